"""Tolerances for numbers that differ only by rounding error. All code that compares computed numbers uses them."""

import numpy as np
from numpy.typing import ArrayLike

from gue_sim.core.arrays import Array, Mask

LAST_BITS = 4 * 2.0**-52
"""The share of a number's size that a few operations may spoil. Any more would blur data far from 0."""
CANCELLED = 2.0**-44
"""The same for a number that is left over from larger ones, such as the difference of two readings."""
TIE = 1e-9
NEGLIGIBLE = 1e-9
"""The share of a spread, such as an interval's width, that says nothing."""
FAR = 2.0**14
"""The size beyond which a number is not taken to be left over from larger ones."""


def slack(size: ArrayLike, spread: ArrayLike = 0.0) -> Array:
    """How far rounding may move a number of this size, among others with this spread. Infinite ones count as 0."""
    size, spread = (np.where(np.isfinite(x), np.abs(x), 0.0) for x in (size, spread))
    return LAST_BITS * size + NEGLIGIBLE * spread


def equal(a: ArrayLike, b: ArrayLike, spread: ArrayLike = 0.0) -> Mask:
    """Whether a and b are equal up to rounding. Without the data's `spread`, nothing but 0 equals 0."""
    with np.errstate(invalid="ignore"):
        return np.equal(a, b) | (np.abs(np.subtract(a, b)) <= slack(np.maximum(np.abs(a), np.abs(b)), spread))


def tie(theta: Array | float) -> Array:
    """How far from theta an observation still equals it. Far from 0 only the last bits count."""
    size = np.where(np.isinf(theta), 0.0, np.abs(theta))
    return LAST_BITS / 2 * size + CANCELLED * np.minimum(size, FAR)


def constant(low: Array, high: Array) -> Mask:
    """Whether numbers that range from low to high are one number up to rounding."""
    return high - low <= CANCELLED * np.maximum(-low, high)


def resolution(at: Array, low: Array, high: Array) -> Array:
    """The least difference near `at` that is not rounding, in data that range from low to high.

    The range counts in full only up to the size of `at`, so that an outlier does not blur the other values.
    """
    size, span = np.abs(at), high - low
    varied = LAST_BITS * size + NEGLIGIBLE * np.minimum(span, size) + CANCELLED / 4 * span
    return np.where(constant(low, high), CANCELLED * size, varied)


def typical(x: Array) -> Array:
    """The size of x along its last axis, outliers aside: the 0.9 quantile of |x|, or the largest if that is noise."""
    ordered = np.sort(np.abs(x), axis=-1)
    most, largest = ordered[..., 9 * x.shape[-1] // 10], ordered[..., -1]
    return np.where(most > CANCELLED * largest, most, largest)
