"""Decides which replications go into each call of a vectorised procedure or `per_replication` function.

With a vectorised generator, a call gets a whole batch even if only some of it is needed, so that neither its rounding
nor its random numbers depend on how the run is divided. Other samples are stacked as they come. A function that draws
random numbers gets those one at a time, each with its own stream.
"""

import hashlib
from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from gue_sim.core import calls
from gue_sim.core.arrays import ALL, Rows
from gue_sim.core.batch import Batch
from gue_sim.core.streams import replication_keys
from gue_sim.user import stacks
from gue_sim.user.stacked_samples import StackedSamples, as_rows
from gue_sim.user.stacks import Stack
from gue_sim.user.vectorized import DEFAULT_BATCH, mark_of


class _Cover(NamedTuple):
    """One call of a vectorised function. It covers some rows of the runner's batch, and perhaps other replications."""

    rows: slice
    whole: Batch
    """All the replications of the call."""
    positions: Rows
    """Where the `rows` are in `whole`."""


class StackedCall(NamedTuple):
    """A vectorised function, ready to be called on any batch."""

    source: Hashable
    case: Hashable
    """Together with `source`, what identifies its calls in the call log."""
    function: Callable[..., Any]
    call: Callable[[Batch], Any]
    """Calls the function on all the replications of a batch, and returns a stack."""
    takes_rng: bool
    may_widen: bool
    """Whether it may be given more replications than are needed. It may not if each costs a plain call."""

    @property
    def most(self) -> int | None:
        """The most replications in one call, if the user has said."""
        mark = mark_of(self.function)
        return mark.batch if mark else None

    def on(self, batch: Batch) -> list[Stack]:
        """Return what the function gives for a batch, as stacks that follow one another."""
        samples = batch.samples
        if not isinstance(samples, StackedSamples) or not self.may_widen:
            return self._as_they_come(batch)
        if samples.in_trial:
            return self._in_parts(batch, self.most or len(samples))
        alike = groupby(self._covers(batch, samples), lambda cover: len(cover.whole.keys))
        return [stack for _, covers in alike for stack in self._from_covers(batch, list(covers))]

    def _from_covers(self, batch: Batch, covers: list[_Cover]) -> list[Stack]:
        """Make some calls of equal size, and return the part of each result that the batch needs."""
        numbers, values = [cover.whole.samples.replications for cover in covers], None
        firsts = np.array([some[0] for some in numbers])
        case = self.case, None  # as in `_logged`, so that a call which has failed here is not made again there
        with suppress(Exception, SystemExit):
            values = calls.current().each(self.source, case, firsts, lambda i: self.call(covers[i].whole), numbers[0])
        if values is not None:
            return [
                Stack(value if positions is ALL else stacks.take(value, positions), rows.stop - rows.start)
                for (rows, _, positions), value in zip(covers, values, strict=True)
            ]
        if len(covers) > 1:  # the log remembers which of them failed
            return [stack for cover in covers for stack in self._from_covers(batch, [cover])]
        # The cause may be a replication that the batch does not need.
        return self._as_they_come(batch.part(covers[0].rows, ALL, batch.samples.length))

    def _covers(self, batch: Batch, samples: StackedSamples) -> Iterator[_Cover]:
        """Yield the calls that cover a batch, whose replications are in rising order."""
        size, numbers, first = samples.batch_size, samples.replications, 0
        most, are_consecutive = min(self.most or size, size), isinstance(as_rows(numbers), slice)
        while first < len(numbers):
            start = int(numbers[first]) - int(numbers[first]) % size % most
            stop = min(start + most, start - start % size + size)
            rows = slice(first, int(numbers.searchsorted(stop)))
            if are_consecutive and stop - start == rows.stop - first:
                whole = samples.within_batch(numbers[rows], samples.lengths[rows])
                yield _Cover(rows, Batch(whole, batch.alpha, batch.keys[rows]), ALL)
            else:
                whole = samples.within_batch(np.arange(start, stop), np.full(stop - start, samples.lengths[0]))
                keys = replication_keys(samples.draw_key, whole.replications)
                yield _Cover(rows, Batch(whole, batch.alpha, keys), as_rows(numbers[rows] - start))
            first = rows.stop

    def _as_they_come(self, batch: Batch) -> list[Stack]:
        samples = batch.samples
        one_by_one = self.takes_rng or (samples.lengths != samples.lengths[0]).any()
        return self._in_parts(batch, 1 if one_by_one else self.most or DEFAULT_BATCH)

    def _in_parts(self, batch: Batch, step: int) -> list[Stack]:
        samples = batch.samples
        parts = (batch.part(slice(i, i + step), ALL, samples.lengths[i]) for i in range(0, len(samples), step))
        return [self._logged(part) for part in parts]

    def _logged(self, batch: Batch) -> Stack:
        numbers = batch.samples.replications
        has_gaps = numbers[-1] - numbers[0] != len(numbers) - 1
        case = self.case, hashlib.sha256(numbers.tobytes()).digest() if has_gaps else None
        return Stack(calls.current().once(self.source, case, numbers, lambda: self.call(batch)), len(numbers))
