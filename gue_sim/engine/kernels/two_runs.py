"""Order statistics of a sample that is held as two sorted runs, so that a stream can add to the short one."""

import numpy as np

from gue_sim.engine.arrays import Array
from gue_sim.engine.kernels.common import routine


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
