"""Order statistics of a sample that is held as two sorted runs, so that a stream can add to the short one."""

from typing import NamedTuple

import numpy as np

from gue_sim.engine.arrays import Array
from gue_sim.engine.kernels.common import kernel, routine


class TwoRuns(NamedTuple):
    """Arrays (k, count) whose first row is sorted. The other rows, such as weights, go with it.

    Where the earlier rows end and the later begin depends on their number alone, and ties stay in order of arrival.
    """

    long: Array
    short: Array

    @classmethod
    def empty(cls, k: int) -> "TwoRuns":
        return cls(np.empty((k, 0)), np.empty((k, 0)))

    def extended(self, rows: Array) -> "TwoRuns":
        """The short run is emptied into the long one about every 2 sqrt(n) rows."""
        long, short = self
        done = long.shape[1] + short.shape[1]
        n = done + rows.shape[1]
        moving = n - n % (2 << n.bit_length() // 2) - done
        if moving > 0:
            long, short = _merge(long, _merge(short, _sorted(rows[:, :moving]))), np.empty((len(rows), 0))
        return TwoRuns(long, _merge(short, _sorted(rows[:, max(moving, 0) :])))


def _sorted(rows: Array) -> Array:
    return rows if rows.shape[1] < 2 else rows[:, np.argsort(rows[0], kind="stable")]


@kernel
def _merge(old: Array, new: Array) -> Array:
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
    """The value of this rank, from 0."""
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
    return int(np.searchsorted(first, x) + np.searchsorted(second, x))


@routine
def count_above(first: Array, second: Array, x: float) -> int:
    return len(first) + len(second) - int(np.searchsorted(first, x, "right") + np.searchsorted(second, x, "right"))
