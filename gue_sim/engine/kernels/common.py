"""The decorators that compile kernels, and the small functions that several kernels share."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from gue_sim.core.arrays import Array
from gue_sim.core.rounding import CANCELLED, FAR, LAST_BITS
from gue_sim.core.streams import GAMMA, MIX_1, MIX_2
from gue_sim.engine.kernels.uncached import compile_uncached, report_unusable_cache

F = TypeVar("F", bound=Callable[..., Any])


def routine(function: F) -> F:
    """Compile a function that other compiled code calls. It is compiled on first use and cached on disk."""
    try:
        from gue_sim.engine.kernels.cache import CachedFunction

        return function if numba.config.DISABLE_JIT else cast(F, CachedFunction(function))  # type: ignore[attr-defined]
    except Exception as error:  # the cache builds on private parts of numba, which any release may change
        report_unusable_cache(error)
        return cast(F, compile_uncached(function))


def kernel(function: F) -> F:
    """Compile a function that Python calls.

    Array arguments are made writable and C-ordered, as numba would compile another version for each other layout.
    """
    compiled = routine(function)

    def call(*arguments: Any) -> Any:
        return compiled(*[x.copy() if isinstance(x, np.ndarray) and not x.flags.carray else x for x in arguments])

    return cast(F, call)


def inline(function: F) -> F:
    """Mark a small function to be compiled into each of its callers."""
    return cast(F, numba.njit(inline="always", error_model="numpy")(function))


@inline
def resampled_row(key: np.uint64, position: int, n: int) -> np.uint64:
    """Return the row, out of n, that `streams.resample` draws at this position of the random stream `key`."""
    x = key + np.uint64(position + 1) * GAMMA
    x = (x ^ (x >> np.uint64(30))) * MIX_1
    x = (x ^ (x >> np.uint64(27))) * MIX_2
    x = x ^ (x >> np.uint64(31))
    return ((x >> np.uint64(32)) * np.uint64(n)) >> np.uint64(32)


@inline
def clip(x: float, lower: float, upper: float) -> float:
    """Return x clipped to the bounds. NaN stays NaN."""
    return lower if x < lower else upper if x > upper else x


@inline
def tie(theta: float) -> float:
    """Return how far from theta an observation still counts as equal to it. This is `rounding.tie` for one number."""
    size = 0.0 if np.isinf(theta) else abs(theta)
    return LAST_BITS / 2 * size + CANCELLED * min(size, FAR)


@routine
def inner(a: Array, b: Array) -> float:
    """Return the inner product of two vectors."""
    result = 0.0
    for j in range(len(a)):
        result += a[j] * b[j]
    return result


@routine
def invert(matrix: Array, size: int, inverse: Array) -> None:
    """Write the inverse of the leading size x size corner of `matrix` to `inverse`, overwriting that corner.

    The method is Gauss-Jordan elimination with partial pivoting.
    """
    for i in range(size):
        for j in range(size):
            inverse[i, j] = i == j
    for c in range(size):
        pivot = c
        for i in range(c + 1, size):
            if abs(matrix[i, c]) > abs(matrix[pivot, c]):
                pivot = i
        scale = 1 / matrix[pivot, c]
        for j in range(size):
            matrix[pivot, j], matrix[c, j] = matrix[c, j], matrix[pivot, j] * scale
            inverse[pivot, j], inverse[c, j] = inverse[c, j], inverse[pivot, j] * scale
        for i in range(size):
            factor = matrix[i, c]
            if i != c:
                for j in range(size):
                    matrix[i, j] -= factor * matrix[c, j]
                    inverse[i, j] -= factor * inverse[c, j]
