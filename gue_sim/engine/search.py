"""One-dimensional searches on many functions at once, for sets and estimates that have no closed form.

Every search takes a fixed number of steps, so a row's result does not depend on the other rows.
"""

from collections.abc import Callable

import numpy as np

from gue_sim.engine.arrays import Array, Extent, Index, Mask

Rows = Index | slice
Family = Callable[[Array, Rows], Array]
"""f(t, rows): the functions numbered `rows`, each at its own t."""

ALL = slice(None)
_GOLDEN = (np.sqrt(5) - 1) / 2
_REACH = 2.0 ** np.concatenate([[-16, -12, -8, -6], np.arange(-5, 4, 0.5), [4, 5, 6, 8, 12, 16, 22, 28]])


def bisect(inside: Callable[[Array], Mask], yes: Array, no: Array, steps: int = 56) -> Array:
    """The last point from `yes` towards `no` at which `inside` holds."""
    for _ in range(steps):
        middle = (yes + no) / 2
        holds = inside(middle)
        yes, no = np.where(holds, middle, yes), np.where(holds, no, middle)
    return yes


def scan_points(centre: Array, scale: Array, bounds: tuple[float, float], stride: int = 1) -> Array:
    """Sorted points for each row: even between finite bounds, else ever wider apart around the centre."""
    if np.isfinite(bounds).all():
        return np.tile(np.linspace(*bounds, 128 // stride + 1), (len(centre), 1))
    reach = _REACH[::-stride]
    offsets = np.concatenate([-reach, [0], reach[::-1]])
    return np.clip(np.clip(centre, *bounds)[:, None] + scale[:, None] * offsets, *bounds)


def _values(f: Family, points: Array) -> Array:
    return np.stack([f(t, ALL) for t in points.T], axis=-1)


def minimise(f: Family, points: Array) -> Array:
    """The best scanned point, refined by golden-section search between its neighbours."""
    return _refine(f, points, _values(f, points))[0]


def _refine(f: Family, points: Array, values: Array) -> tuple[Array, Array]:
    rows = np.arange(len(points))
    ties = values == values.min(axis=-1, keepdims=True)
    best = np.where(ties, np.abs(np.arange(points.shape[1]) - points.shape[1] // 2), np.inf).argmin(axis=-1)
    found = points[rows, best]
    low = np.where(points < found[:, None], points, points[:, :1]).max(axis=-1)
    high = np.where(points > found[:, None], points, points[:, -1:]).min(axis=-1)
    value = values[rows, best]
    for _ in range(48):
        right = high - found > found - low
        trial = found + (1 - _GOLDEN) * (np.where(right, high, low) - found)
        trial_value = f(trial, ALL)
        better = trial_value < value
        edge = np.where(better, found, trial)
        low, high = np.where(better == right, edge, low), np.where(better == right, high, edge)
        found, value = np.where(better, trial, found), np.where(better, trial_value, value)
    return found, value


def sublevel(f: Family, level: Array, points: Array, bounds: tuple[float, float]) -> Extent:
    """The hull and length of {t: f(t) < level}.

    Exact for a convex f. Otherwise a piece that lies wholly between two scanned points is missed.
    A set that reaches the last scanned point is taken to go on to the bound.
    """
    values = _values(f, points)
    best, least = _refine(f, points, values)
    order = np.argsort(np.column_stack([points, best]), axis=-1, kind="stable")
    points = np.take_along_axis(np.column_stack([points, best]), order, -1)
    inside = np.take_along_axis(np.column_stack([values, least]), order, -1) < level[:, None]
    left, right = points[:, :-1].copy(), points[:, 1:].copy()
    rows, gaps = np.nonzero(inside[:, :-1] != inside[:, 1:])
    leaving = inside[rows, gaps]
    a, b = left[rows, gaps], right[rows, gaps]
    if rows.size:
        edge = bisect(lambda t: f(t, rows) < level[rows], np.where(leaving, a, b), np.where(leaving, b, a))
        left[rows, gaps], right[rows, gaps] = np.where(leaving, a, edge), np.where(leaving, edge, b)
    left[inside[:, 0], 0], right[inside[:, -1], -1] = bounds
    return union(left, right, inside[:, :-1] | inside[:, 1:])


def union(left: Array, right: Array, used: Mask) -> Extent:
    """The hull and total length of the disjoint intervals marked `used`, along the last axis."""
    hull = Extent.between(np.where(used, left, np.inf).min(-1), np.where(used, right, -np.inf).max(-1))
    return hull._replace(width=np.ascontiguousarray(np.where(used, right - left, 0.0)).sum(-1))
