"""Scenarios and cells: parts that have been checked to fit together."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from gue_sim.engine.arrays import Array, Index
from gue_sim.engine.losses.base import Loss
from gue_sim.engine.losses.piecewise import PiecewiseLinear
from gue_sim.engine.procedures.base import Procedure, Sequential
from gue_sim.engine.procedures.function import Function
from gue_sim.engine.procedures.gue import Gue, Online
from gue_sim.errors import BadInput, Unsuitable
from gue_sim.scenario.distributions.base import Distribution
from gue_sim.scenario.null import Null
from gue_sim.scenario.selection import Samples, Selection
from gue_sim.scenario.stopping import StoppingRule

Engine = Literal["numba", "numpy"]


def true_minimiser(distribution: Distribution, loss: Loss) -> Array:
    """(p,) the minimiser of the risk before any selection."""
    loss.check_columns(distribution.columns)
    truth = np.asarray(distribution.true_minimiser(loss), dtype=float)
    p = loss.n_parameters(distribution.columns)
    if truth.shape != (p,) or not np.isfinite(truth).all():
        raise Unsuitable(f"The true minimiser of the {loss.label} loss came out as {truth}, not {p} number(s).")
    return truth


@dataclass(frozen=True)
class Scenario:
    distribution: Distribution
    loss: Loss
    stopping: StoppingRule
    selection: Selection
    seed: int
    truth: Array

    @property
    def nested(self) -> bool:
        """Whether a smaller sample is the start of a larger one."""
        return self.distribution.independent and self.selection.by_observation

    def length(self, n: int) -> int:
        return min(n, self.distribution.length or n)

    def draw(self, replications: Index, n: int) -> Samples:
        samples = self.selection.draw(self.distribution, self.loss, self.seed, replications, self.length(n))
        if not np.isfinite(samples.z).all():
            raise FloatingPointError(f"The {self.distribution.label} distribution drew a value that is not finite.")
        return samples


@dataclass(frozen=True)
class Cell:
    """A scenario with one procedure, and what to record of it."""

    scenario: Scenario
    procedure: Procedure
    null: Null
    dominance: int = 0
    outline: bool = False
    engine: Engine = "numba"

    def check(self, sizes: list[int]) -> None:
        scenario, loss, columns = self.scenario, self.scenario.loss, self.scenario.distribution.columns
        self.null.check(loss, columns, self.extent_kind)
        if scenario.length(min(sizes)) < self.procedure.smallest():
            least = self.procedure.smallest()
            raise BadInput(
                f"n={min(sizes)} is too small for the {self.procedure.label} procedure. Use n={least} or more."
            )
        if self.dominance and not scenario.nested:
            raise Unsuitable("The unit-dominance diagnostic needs independent observations.")
        if self.outline and isinstance(self.procedure, Function):
            raise Unsuitable("outline=true needs a joint set, and this procedure gives an interval.")
        if self.outline and (loss.n_parameters(columns) != 2 or not isinstance(loss, PiecewiseLinear)):
            raise Unsuitable("outline=true needs a hinge or quantile_regression loss with one covariate.")

    @property
    def extent_kind(self) -> str:
        return self.procedure.extent_kind(self.scenario.loss, self.scenario.distribution.columns)

    @property
    def engine_used(self) -> str:
        """Only the built-in losses have kernels."""
        return self.scenario.loss.compiled().engine if self.engine == "numba" else "numpy"

    @property
    def trajectories(self) -> list[str]:
        """The variables that this cell records for the replications that keep paths."""
        names = []
        if isinstance(self.procedure, Sequential):
            names += ["covered_path", "width_path"]
        if isinstance(self.procedure, Online):
            names += ["omega_path", "log_gue_path"]
            names += ["log_gue_null_path"] if self.null.point is not None else []
            names += ["dominance_path", "dominance_se_path"] if self.dominance else []
        if self.outline:
            names += ["outline_x", "outline_y", "sample_x", "sample_y"]
        return names

    def notes(self, sizes: list[int]) -> list[str]:
        scenario = self.scenario
        notes = scenario.distribution.notes() + self.procedure.notes(scenario.length(min(sizes)))
        if scenario.length(max(sizes)) < max(sizes):
            notes.append(f"The data end after {scenario.distribution.length} observations, whatever n is.")
        if isinstance(self.procedure, Gue) and self.extent_kind == "slice":
            notes.append("lower, upper and width describe the slice through the estimate; coverage is joint.")
        return notes
