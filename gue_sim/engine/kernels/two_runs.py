"""Order statistics of a growing sample that is held as two sorted arrays, or runs.

New observations join the short run, so that most updates need not copy the long one.
"""

from typing import NamedTuple

import numpy as np

from gue_sim.core.arrays import Array
from gue_sim.engine.kernels.common import kernel, routine


class TwoRuns(NamedTuple):
    """A sample held as a long and a short run, each an array (k, count) that is sorted by its first row.

    Any other rows, such as weights, belong to the values in the first. The earlier observations are in the long run,
    and how many they are depends only on the sample size. Ties stay in their order of arrival.
    """

    long: Array
    short: Array

    @classmethod
    def empty(cls, k: int) -> "TwoRuns":
        """Return a sample with no observations, whose runs have k rows."""
        return cls(np.empty((k, 0)), np.empty((k, 0)))

    def extended(self, rows: Array) -> "TwoRuns":
        """Return the sample with the new observations `rows` (k, count) added.

        The short run is merged into the long one about every 2 sqrt(n) observations.
        """
        long, short = self
        done = long.shape[1] + short.shape[1]
        n = done + rows.shape[1]
        moving = n - n % (2 << n.bit_length() // 2) - done
        if moving > 0:
            long, short = _merge(long, _merge(short, _sorted(rows[:, :moving]))), np.empty((len(rows), 0))
        return TwoRuns(long, _merge(short, _sorted(rows[:, max(moving, 0) :])))


def _sorted(rows: Array) -> Array:
    """Return the columns of `rows` in the order of its first row. Ties keep their order."""
    return rows if rows.shape[1] < 2 else rows[:, np.argsort(rows[0], kind="stable")]


@kernel
def _merge(old: Array, new: Array) -> Array:
    """Merge two runs into one. Of tied values, those of `old` come first."""
    out, places = np.empty((len(old), old.shape[1] + new.shape[1])), np.searchsorted(old[0], new[0], "right")
    for k in range(len(old)):
        start = 0
        for j in range(len(places) + 1):
            stop = places[j] if j < len(places) else old.shape[1]
            source, target = old[k, start:stop], out[k, start + j :]
            for i in range(len(source)):
                target[i] = source[i]
            if j < len(places):
                out[k, stop + j], start = new[k, j], stop
    return out


@routine
def select(first: Array, second: Array, rank: int) -> float:
    """Return the value of this rank, counted from 0, in the union of two sorted arrays."""
    low, high = max(0, rank - len(first)), min(rank, len(second))
    while low < high:  # how many of the `rank` smaller values are in the second run
        taken = (low + high) // 2
        if second[taken] < first[rank - taken - 1]:
            low = taken + 1
        else:
            high = taken
    return min(first[rank - low] if rank - low < len(first) else np.inf, second[low] if low < len(second) else np.inf)


@routine
def count_below(first: Array, second: Array, x: float) -> int:
    """Return how many values of two sorted arrays are less than x."""
    return int(np.searchsorted(first, x) + np.searchsorted(second, x))


@routine
def count_above(first: Array, second: Array, x: float) -> int:
    """Return how many values of two sorted arrays are greater than x."""
    return len(first) + len(second) - int(np.searchsorted(first, x, "right") + np.searchsorted(second, x, "right"))
