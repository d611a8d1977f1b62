"""The fixed-n procedure of the experiment `sample_sizes`: the exact sign test, as an interval for the median.

The experiment's file names this function by `_target_`, and its stores record that name, so it must not change.
"""

import numpy as np
from scipy.special import bdtr

from gue_sim.core.arrays import Array
from gue_sim.user.result import Result


def median_interval(z: Array, alpha: float) -> Result:
    """Return the medians that the two-sided sign test does not reject, with at most alpha/2 in each tail.

    They run from the kth least observation to the kth greatest. If the sample is too small to reject, k is 0 and the
    interval is the whole line.
    """
    n = len(z)
    k = np.count_nonzero(bdtr(np.arange(n), n, 0.5) <= alpha / 2)
    ordered = np.concatenate([[-np.inf], np.sort(z), [np.inf]])
    return Result(estimate=np.median(z), lower=ordered[k], upper=ordered[n + 1 - k])
