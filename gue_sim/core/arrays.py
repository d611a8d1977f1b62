"""Array types and the few helpers that keep results independent of the batch."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Index: TypeAlias = NDArray[np.intp]
Keys: TypeAlias = NDArray[np.uint64]
Rows: TypeAlias = Index | slice

ALL = slice(None)
BATCH_ELEMENTS = 1 << 20


class Extent(NamedTuple):
    """The ends and total length of sets. An empty set has NaN ends and width 0."""

    lower: Array
    upper: Array
    width: Array

    @classmethod
    def between(cls, lower: Array, upper: Array, bounds: tuple[float, float] = (-np.inf, np.inf)) -> "Extent":
        """Intervals cut to the bounds. They are empty where the ends cross or are NaN."""
        lower, upper = np.maximum(lower, bounds[0]), np.minimum(upper, bounds[1])
        is_empty = ~(lower <= upper)
        lower, upper = replaced(lower, is_empty, np.nan), replaced(upper, is_empty, np.nan)
        return cls(lower, upper, replaced(upper - lower, is_empty, 0.0))


def replaced(values: Array | float, mask: Mask, new: float) -> Array:
    """Return np.where(mask, new, values). If that would only copy an array of floats, it returns the array itself."""
    if type(values) is np.ndarray and (values.shape, values.dtype) == (mask.shape, float) and not mask.any():
        return values
    return np.where(mask, new, values)


def total(x: Array) -> Array:
    """Sum over the last axis. numpy picks its order of additions by memory layout, so that is fixed first."""
    return np.ascontiguousarray(x).sum(axis=-1)


def average(x: Array) -> Array:
    return total(x) / x.shape[-1]


def dot(a: Array, b: Array) -> Array:
    """Inner product over a short last axis, without BLAS, whose rounding depends on the batch."""
    result = a[..., 0] * b[..., 0]
    for j in range(1, a.shape[-1]):
        result = result + a[..., j] * b[..., j]
    return result


def drop_unit_axis(x: Array) -> Array:
    """Drop a last axis of length 1, so that users' functions get a scalar where there is one number."""
    return x[..., 0] if x.shape[-1] == 1 else x


def batches(rows: int, elements_per_row: int) -> Iterator[slice]:
    """Return slices of rows that keep temporary arrays to about BATCH_ELEMENTS."""
    size = max(1, BATCH_ELEMENTS // max(1, elements_per_row))
    return (slice(start, start + size) for start in range(0, rows, size))


@cache
def reuse_freed_memory() -> None:
    """Make glibc keep freed arrays of a few megabytes for reuse. With other C libraries this does nothing.

    By default it hands them back to the system, and the page faults of the next array cost several times the arithmetic
    on it. Freeing one large array raises its thresholds, so that it keeps up to twice that much.
    """
    np.empty(16 << 20, np.uint8)


def spread_steps(n: int, count: int) -> Index:
    """Return all of 1..n, or `count` of them: every early step, then log-spaced up to n."""
    steps = [1]
    while steps[-1] < n:
        left = max(1, count - len(steps))
        steps.append(max(steps[-1] + 1, round(steps[-1] * (n / steps[-1]) ** (1 / left))))
    return np.array(steps if n > count else range(1, n + 1))


def round_steps(n: int, count: int) -> Index:
    """Return 1..count, then the numbers with two significant digits, up to n. A larger n only adds to them."""
    later = (digits * 10**zeros for zeros in range(len(str(n))) for digits in range(10, 100))
    return np.array([*range(1, min(n, count) + 1), *(step for step in later if count < step <= n)])
