"""The decorator for kernels, and the helpers that they share."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np

from gue_sim.engine.arrays import Array
from gue_sim.engine.streams import GAMMA, MIX_1, MIX_2

F = TypeVar("F", bound=Callable[..., Any])

_SOURCES = sorted(Path(__file__).parent.parent.rglob("*.py"))
_STAMP = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:12]


def kernel(function: F) -> F:
    """Compile on first use and cache on disk.

    numba notices edits to a kernel's own file only, not to the helpers and constants compiled into it.
    Naming the cache after all the engine's source keeps an upgrade from running stale code.
    """
    function.__qualname__ += f"_{_STAMP}"
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy")(function)  # type: ignore[return-value]
    except RuntimeError:  # no folder can hold the cache
        return numba.njit(nogil=True, error_model="numpy")(function)  # type: ignore[return-value]


def inline(function: F) -> F:
    return numba.njit(inline="always", error_model="numpy")(function)  # type: ignore[return-value]


def packed(x: np.ndarray) -> np.ndarray:
    """A writable C-ordered array, so that each kernel is compiled for one signature."""
    return np.require(x, requirements="CW")


@inline
def pick(key: np.uint64, position: int, n: int) -> np.uint64:
    """The row that streams.resample takes at this position."""
    x = key + np.uint64(position + 1) * GAMMA
    x = (x ^ (x >> np.uint64(30))) * MIX_1
    x = (x ^ (x >> np.uint64(27))) * MIX_2
    x = x ^ (x >> np.uint64(31))
    return ((x >> np.uint64(32)) * np.uint64(n)) >> np.uint64(32)


@inline
def clip(x: float, lower: float, upper: float) -> float:
    return lower if x < lower else upper if x > upper else x


@inline
def inner(a: Array, b: Array) -> float:
    result = 0.0
    for j in range(len(a)):
        result += a[j] * b[j]
    return result


@kernel
def invert(matrix: Array, size: int, inverse: Array) -> None:
    """Gauss-Jordan elimination with pivoting on the leading size x size corner, which it overwrites."""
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
