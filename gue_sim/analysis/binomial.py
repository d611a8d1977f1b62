"""Exact inference on a share of replications."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, betaincinv

from gue_sim.analysis.layout import Array


def exact_interval(share: ArrayLike, count: ArrayLike) -> tuple[Array, Array]:
    """The 95% Clopper-Pearson interval; NaN where the share is."""
    hits, misses = _split(share, count)
    lower = np.where(hits == 0, 0.0, betaincinv(hits, misses + 1, 0.025))
    upper = np.where(misses == 0, 1.0, betaincinv(hits + 1, misses, 0.975))
    return lower, upper


def shortfall_p_value(share: ArrayLike, count: ArrayLike, alpha: ArrayLike) -> Array:
    """The chance of so few hits or fewer, if each has probability 1 - alpha."""
    hits, misses = _split(share, count)
    return np.where(misses == 0, 1.0, betainc(misses, hits + 1, alpha))


def _split(share: ArrayLike, count: ArrayLike) -> tuple[Array, Array]:
    hits = np.round(np.multiply(share, count))
    return hits, np.subtract(count, hits)
