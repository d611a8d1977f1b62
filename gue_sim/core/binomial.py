"""Exact binomial intervals and tests for a share of replications, such as a coverage."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, betaincinv

from gue_sim.core.arrays import Array


def exact_interval(share: ArrayLike, count: ArrayLike) -> tuple[Array, Array]:
    """Return the 95% Clopper-Pearson interval of a share of `count` replications. It is NaN where the share is NaN."""
    hits, misses = _split(share, count)
    lower = np.where(hits == 0, 0.0, betaincinv(hits, misses + 1, 0.025))
    upper = np.where(misses == 0, 1.0, betaincinv(hits + 1, misses, 0.975))
    return lower, upper


def shortfall_p_value(share: ArrayLike, count: ArrayLike, alpha: ArrayLike) -> Array:
    """Return the probability of a coverage at most `share`, if each set covers with probability 1 - alpha."""
    hits, misses = _split(share, count)
    return np.where(misses == 0, 1.0, betainc(misses, hits + 1, alpha))


def excess_p_value(share: ArrayLike, count: ArrayLike, coverage: ArrayLike) -> Array:
    """Return the probability of a coverage at least `share`, if each set covers with the probability `coverage`."""
    hits, misses = _split(share, count)
    return np.where(hits == 0, 1.0, betainc(hits, misses + 1, coverage))


def _split(share: ArrayLike, count: ArrayLike) -> tuple[Array, Array]:
    """Return the numbers of hits and of misses that make up a share of `count` replications."""
    hits: Any = np.round(np.multiply(share, count, dtype=float))
    return hits, np.subtract(count, hits)
