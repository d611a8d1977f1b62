"""Optional results of the built-in procedures, kept only for the replications that keep their paths.

They are the log of the GUe-value G at the null, a check of the unit-dominance condition, and the outline of a set.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from gue_sim.core.arrays import ALL
from gue_sim.core.output_arrays import OutputArrays, pairs_by_size, values_after
from gue_sim.core.outputs import OBSERVATION, STEP, Axis, Output
from gue_sim.core.problem import Problem
from gue_sim.core.procedure import Diagnostic, FinishedBatch, Procedure
from gue_sim.core.seeding import Draw, generator
from gue_sim.engine.generator import DistributionGenerator
from gue_sim.engine.procedures.outputs import LOG_GUE
from gue_sim.errors import Unsuitable

_ANGLES = 360
_ANGLE = Axis("angle", _ANGLES)


def _is_e_process(procedure: Procedure, outputs: list[Output]) -> bool:
    """Whether a cell has one log G that is updated with each observation."""
    return LOG_GUE in outputs and procedure.sequential and not procedure.refits


@dataclass(frozen=True)
class LogGueAtNull(Diagnostic):
    """The log of the GUe-value at the null value `test.point`, at each stored sample size."""

    theta: Any = None

    outputs = (Output("log_gue_null_path", "log G at the null", (STEP,), is_path=True),)

    def bind(self, problem: Problem, procedure: Procedure, outputs: list[Output]) -> Self | None:
        applies = problem.null.theta is not None and _is_e_process(procedure, outputs)
        return replace(self, theta=problem.null.theta) if applies else None

    def compute(self, run: FinishedBatch) -> OutputArrays:
        assert run.sequences is not None
        found, last = OutputArrays(*run.last.shape), run.last[..., None]
        at_steps = values_after(run.sequences.measure(self.theta)[LOG_GUE.name], np.minimum(run.steps, last))
        found[self.outputs[0].name] = np.where(run.steps <= last, at_steps, np.nan)
        return found


@dataclass(frozen=True)
class UnitDominance(Diagnostic):
    """The unit-dominance expectation at each step, estimated from fresh observations, and its standard error.

    The condition holds if this expectation is at most 1. `GueSequences.dominance` gives its formula.
    """

    draws: int
    problem: Any = None

    outputs = (
        Output("dominance_path", "estimate of the unit-dominance expectation", (STEP,), is_path=True),
        Output("dominance_se_path", "standard error of dominance_path", (STEP,), is_path=True),
    )

    def bind(self, problem: Problem, procedure: Procedure, outputs: list[Output]) -> Self | None:
        if not (isinstance(problem.generator, DistributionGenerator) and problem.generator.nested):
            raise Unsuitable("The unit-dominance diagnostic needs independent observations.")
        return replace(self, problem=problem) if _is_e_process(procedure, outputs) else None

    def compute(self, run: FinishedBatch) -> OutputArrays:
        found, problem, steps = OutputArrays(*run.last.shape), self.problem, run.steps
        sequences: Any = run.sequences
        for row, number in enumerate(run.batch.samples.replications):
            fresh = problem.generator.sampler()(generator(problem.seed, Draw.FRESH, number), self.draws)
            fresh = fresh.reshape(len(fresh), -1)
            both = sequences.dominance(row, problem.target.truth, fresh, np.minimum(steps, run.last.max()))
            both = np.where(steps <= run.last[row, :, None], both, np.nan)
            for output, values in zip(self.outputs, both, strict=True):
                found.put(output.name, steps.shape, (slice(row, row + 1), ALL, ALL), values)
        return found


@dataclass(frozen=True)
class Outline(Diagnostic):
    """Points round a convex set of two parameters, and the sample that it was made from."""

    procedure: Any = None

    outputs = (
        Output("outline_x", "first coordinate of the set's outline", (_ANGLE,), is_path=True),
        Output("outline_y", "second coordinate of the set's outline", (_ANGLE,), is_path=True),
        Output("sample_x", "covariate", (OBSERVATION,), is_path=True),
        Output("sample_y", "response or label", (OBSERVATION,), is_path=True),
    )

    def bind(self, problem: Problem, procedure: Procedure, outputs: list[Output]) -> Self:
        if procedure.shape().parameters is None:
            raise Unsuitable("outline=true needs a joint set, and this procedure gives an interval.")
        if not procedure.shape().has_outline:
            raise Unsuitable("outline=true needs a hinge or quantile_regression loss with one covariate.")
        return replace(self, procedure=procedure)

    def compute(self, run: FinishedBatch) -> OutputArrays:
        found, angles = OutputArrays(*run.last.shape), np.linspace(0, 2 * np.pi, _ANGLES, endpoint=False)
        for n, pairs in pairs_by_size(run.last):
            part = run.batch.part(pairs.rows, pairs.levels, n)
            points = self.procedure.sets(part).support(np.column_stack([np.cos(angles), np.sin(angles)]))
            points = np.where(np.isfinite(points).all(axis=(2, 3), keepdims=True), points, np.nan)
            padded = np.pad(part.z[:, None], ((0, 0), (0, 0), (0, run.largest - n), (0, 0)), constant_values=np.nan)
            coordinates = (array[..., j] for array in (points, padded) for j in (0, 1))
            for output, values in zip(self.outputs, coordinates, strict=True):
                found.put(output.name, values.shape[-1:], (*pairs.index, ALL), pairs.pick(values))
        return found
