"""The last step of the bootstrap calibration (Algorithm 1): choosing a learning rate from a grid of candidates.

The numpy engine counts the resamples that miss at every candidate. This kernel finds the same candidate by searching
the sorted statistics.
"""

import numpy as np

from gue_sim.core.arrays import Array, Index
from gue_sim.core.rounding import TIE
from gue_sim.engine.kernels.common import inline, kernel


def nearest_candidate(statistics: Array, grid: Array, alpha: Array) -> Index:
    """Return the index in `grid` of the learning rate at which the share of resamples that miss is nearest alpha.

    `statistics` is shaped (replication, resample), with each row in ascending order. A resample misses when the rate
    times its statistic reaches log(1 / alpha). The result is shaped (replication, alpha).
    """
    return _nearest(statistics, grid, alpha * statistics.shape[1], -np.log(alpha))


@inline
def _least_rate_with_misses(ascending: Array, misses: int, log_threshold: float) -> float:
    """Return the smallest learning rate at which at least `misses` resamples miss."""
    if misses == 0:
        return 0.0
    statistic = ascending[len(ascending) - misses]
    return log_threshold / statistic if statistic > 0 else np.inf


@inline
def _grid_position(grid: Array, rate: float) -> int:
    """Return the index of the first learning rate in an evenly spaced `grid` that is at least `rate`."""
    if rate <= grid[0]:
        return 0
    if rate > grid[-1]:
        return len(grid)
    j = int((rate - grid[0]) / (grid[-1] - grid[0]) * (len(grid) - 1))
    while j > 0 and grid[j - 1] >= rate:
        j -= 1
    while grid[j] < rate:
        j += 1
    return j


@kernel
def _nearest(statistics: Array, grid: Array, targets: Array, log_thresholds: Array) -> Index:
    rows, draws = statistics.shape
    chosen = np.zeros((rows, len(targets)), dtype=np.intp)
    for r in range(rows):
        t = statistics[r]
        for k in range(len(targets)):
            target, log_threshold = targets[k], log_thresholds[k]
            enough = int(np.ceil(target))
            above = _grid_position(
                grid, _least_rate_with_misses(t, enough, log_threshold)
            )  # the first candidate with enough misses
            if above == 0:
                continue
            fewer, more = enough - 1, enough
            while _least_rate_with_misses(t, fewer, log_threshold) > grid[above - 1]:
                fewer -= 1
            while (
                above < len(grid)
                and more < draws
                and _least_rate_with_misses(t, more + 1, log_threshold) <= grid[above]
            ):
                more += 1
            below = above == len(grid) or target - fewer <= more - target + TIE
            chosen[r, k] = _grid_position(grid, _least_rate_with_misses(t, fewer, log_threshold)) if below else above
    return chosen
