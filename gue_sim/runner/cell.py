"""Scenarios and cells: parts that have been checked to fit together."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gue_sim.core import outputs as o
from gue_sim.core.arrays import Array, Index
from gue_sim.core.null import Null
from gue_sim.core.streams import replication_keys
from gue_sim.core.target import Target
from gue_sim.engine.generator import Source
from gue_sim.engine.procedures.base import Batch, Procedure, SetShape
from gue_sim.engine.stopping import StoppingRule
from gue_sim.errors import BadInput, Unsuitable
from gue_sim.user.generator import TRIALS


@dataclass(frozen=True)
class Scenario:
    """How data arise, and what is true."""

    source: Source
    target: Target
    stopping: StoppingRule
    seed: int

    def batch(self, replications: Index, n: int, alpha: Array) -> Batch:
        return _batch(self.source, self.seed, replications, n, alpha)


def _batch(source: Source, seed: int, replications: Index, n: int, alpha: Array) -> Batch:
    return Batch(source.draw(seed, replications, n), alpha, replication_keys(seed, replications))


@dataclass(frozen=True)
class Trials:
    """Some replications whose data can be drawn, one at a time. By default they are the first ones."""

    source: Source
    seed: int
    n: int
    alpha: Array
    chosen: tuple[tuple[int, int | None], ...] = tuple((number, None) for number in range(TRIALS))
    """The number of each, and how many of its rows to use if not all."""

    def __iter__(self) -> Iterator[Batch]:
        for number, rows in self.chosen:
            batch = None
            with suppress(Exception, SystemExit):
                batch = _batch(self.source, self.seed, np.array([number]), self.n, self.alpha)
                batch = batch.part(slice(None), slice(None), rows) if rows else batch
            if batch:
                yield batch


@dataclass(frozen=True)
class Cell:
    """A scenario with one procedure, and what to record of it."""

    scenario: Scenario
    procedure: Procedure
    null: Null
    dominance: int = 0
    outline: bool = False

    @cached_property
    def shape(self) -> SetShape:
        return self.procedure.shape(self.scenario.source.law)

    @cached_property
    def outputs(self) -> list[o.Output]:
        """What the procedure gives, and what follows from it."""
        found, truth = self.procedure.outputs(), self.scenario.target.truth
        if o.WIDTH in found:
            found += [o.COVERED] * (truth is not None) + [o.REJECTED] * bool(self.null)
        if truth is None or not self.judges_jointly(truth):
            found = [output for output in found if output != o.LOG_GUE]
        if self.scenario.source.has_rows:
            found += [o.SAMPLE_SIZE, o.CAPPED]
        if self.procedure.sequential:
            found += [o.ALWAYS_COVERED] * (o.COVERED in found) + [o.EVER_REJECTED] * (o.REJECTED in found)
            found += [path for final, path in o.PATHS.items() if final in found]
            if o.LOG_GUE in found and not self.procedure.refits:
                found += [o.LOG_GUE_NULL_PATH] * (self.null.theta is not None) + [*o.DOMINANCE] * bool(self.dominance)
        return list(dict.fromkeys(found + [*o.OUTLINE] * self.outline))

    @property
    def nested(self) -> bool:
        """Whether one run to the largest n gives the results at every smaller one."""
        return self.scenario.source.nested and not self.procedure.sees_length

    def judges_jointly(self, theta: Array) -> bool:
        """Otherwise theta is one number, which is held against the focus coordinate of a larger set."""
        return self.shape.parameters in (None, len(theta))

    def check(self, sizes: list[int]) -> None:
        source, stopping, procedure = self.scenario.source, self.scenario.stopping, self.procedure
        if not source.has_rows and (procedure.sequential or stopping.stops_early):
            raise BadInput(
                "Monitoring and stopping take the first rows of the data, so the generator must return an array, a "
                "DataFrame, a list, or a dict or tuple of columns of one length."
            )
        if source.length(min(sizes)) < (least := procedure.smallest()):
            raise BadInput(f"n={min(sizes)} is too small for the {procedure.label} procedure. Use n={least} or more.")
        self._check_theta()
        if stopping.watches and stopping.watches not in self.outputs:
            raise Unsuitable(f"stopping={stopping.label} needs {stopping.needs}.")
        if self.dominance:
            source.sampler()
        if self.outline and self.shape.parameters is None:
            raise Unsuitable("outline=true needs a joint set, and this procedure gives an interval.")
        if self.outline and not self.shape.has_outline:
            raise Unsuitable("outline=true needs a hinge or quantile_regression loss with one covariate.")

    def _check_theta(self) -> None:
        target, (p, extent, _) = self.scenario.target, self.shape
        if p is None and self.scenario.source.shared and target.truth is not None and len(target.truth) > 1:
            raise Unsuitable("A function's Result is for one number, and the truth has several. Give each a name.")
        if target.truth is not None and not self.judges_jointly(target.truth):
            if len(target.truth) > 1 or extent == "slice":
                raise Unsuitable(f"The truth has {len(target.truth)} number(s), but the procedure's theta has {p}.")
        elif (
            p and target.truth is not None and any(loss.focus % p != target.focus % p for loss in self.procedure.losses)
        ):
            raise Unsuitable(f"The procedure's loss must have the study's loss.focus={target.focus}.")
        self.null.check(len(target.truth) if target.truth is not None else None, p, extent)

    @property
    def engine(self) -> str:
        """Only the built-in losses have kernels."""
        return "numba" if any(loss.engine == "numba" for loss in self.procedure.losses) else "numpy"

    def notes(self, sizes: list[int]) -> list[str]:
        source = self.scenario.source
        notes = [*source.notes(max(sizes)), *self.scenario.target.notes]
        notes += self.procedure.notes(source.length(min(sizes)))
        if self.shape.extent == "slice":
            notes.append("lower, upper and width describe the slice through the estimate; coverage is joint.")
        return notes
