"""The samples of a vectorised generator, and how any samples become the stack that a vectorised function receives."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from gue_sim.core.arrays import Array, Index, Rows, drop_unit_axis
from gue_sim.core.samples import ArraySamples, Samples, private_copy
from gue_sim.user import stacks
from gue_sim.user.sample import Sample
from gue_sim.user.stacks import Stack


def equal_runs(numbers: Index) -> Iterator[slice]:
    """Yield a slice for each run of equal numbers."""
    edges = [0, *(np.flatnonzero(numbers[1:] != numbers[:-1]) + 1).tolist(), len(numbers)]
    return (slice(*pair) for pair in pairwise(edges))


def as_rows(positions: Index) -> Rows:
    """Return positions as a slice if they are consecutive, since a slice selects without copying."""
    return slice(positions[0], positions[-1] + 1) if (positions[1:] - positions[:-1] == 1).all() else positions


@dataclass(frozen=True)
class StackedSamples(Samples):
    """Some replications of the batches that a vectorised generator drew."""

    batches: dict[int, Sample]
    """The stack of each whole batch, by its number."""
    batch_size: int
    rows: int | None
    """The number of rows in each sample as it was drawn, or None if it has none."""
    in_trial: bool = False
    """Whether functions are to be called on just these replications. Otherwise they are called on whole batches."""
    is_one_run: bool = False
    """Whether the replications are known to be consecutive and from one batch, which makes them quicker to find."""

    def _data_of(self, rows: Rows) -> dict[str, Any]:
        return {"is_one_run": False}

    def within_batch(self, numbers: Index, lengths: Index) -> "StackedSamples":
        """Return the data of some consecutive replications of one of the batches, which need not be among these."""
        return StackedSamples(
            numbers, lengths, self.draw_key, self.batches, self.batch_size, self.rows, is_one_run=True
        )

    def stack_of(self, member: str) -> Any:
        """Return the `data`, the `truth` or the `extras` of these replications. It may be a view of a batch."""
        if self.is_one_run:
            (number, first), count = divmod(int(self.replications[0]), self.batch_size), len(self.replications)
            whole = getattr(self.batches[number], member)
            return whole if count == self.batch_size else stacks.take(whole, slice(first, first + count))
        numbers, parts = self.replications // self.batch_size, []
        positions = self.replications - numbers * self.batch_size
        for run in equal_runs(numbers):
            whole = getattr(self.batches[numbers[run.start]], member)
            parts.append(Stack(stacks.take(whole, as_rows(positions[run])), run.stop - run.start))
        return stacks.joined(parts)

    def first_rows(self) -> Any:
        """Return the stack of the data, cut to the current length. It may be a view of a batch."""
        data, n = self.stack_of("data"), self.lengths[0]
        return stacks.mapped(lambda column: column[:, :n], data) if self.rows and n < self.rows else data

    @cached_property
    def z(self) -> Array:
        z = np.array(stacks.nan_where_masked(self.first_rows()), dtype=float, order="C")
        if not np.isfinite(z).all():
            raise FloatingPointError("The data hold a value that is not finite.")
        return z.reshape(*z.shape[:2], -1)

    def _one(self, row: int, member: str) -> Any:
        number, position = divmod(int(self.replications[row]), self.batch_size)
        return stacks.take(getattr(self.batches[number], member), position)

    def copy_of(self, row: int, n: int) -> Any:
        data = self._one(row, "data")
        return stacks.mapped(lambda column: private_copy(column[:n] if self.rows else column), data)

    def own_truth(self, row: int) -> Any:
        return private_copy(self._one(row, "truth"))


def for_trial(samples: Samples) -> Samples:
    """Return the same samples, marked so that a trial call is not made on the whole of their batch."""
    return replace(samples, in_trial=True) if isinstance(samples, StackedSamples) else samples


def data_stack(samples: Samples) -> Any:
    """Return a copy of the data as a stack. The samples must have one length."""
    if isinstance(samples, StackedSamples):
        return stacks.copy_of(samples.first_rows())
    if isinstance(samples, ArraySamples):
        return drop_unit_axis(samples.z[:, : samples.lengths[0]]).copy()
    return stacks.stacked([samples.copy_of(row, samples.length) for row in range(len(samples))])


def truth_stack(samples: Samples) -> Any:
    """Return a copy of the samples' own truths as a stack, or None if the truth is fixed."""
    if isinstance(samples, StackedSamples):
        return stacks.copy_of(samples.stack_of("truth"))
    truths = [samples.own_truth(row) for row in range(len(samples))]
    if hasattr(truths[0], "iloc"):
        import pandas as pd

        return pd.DataFrame(truths)
    return stacks.stacked(truths)
