"""One-dimensional searches on many functions at once, for sets and estimates that have no closed form.

Each row of an array belongs to one function. The steps and the result of a function's search do not depend on the other
functions. `level` is the cutoff that defines a set {t: f(t) < level}.
"""

from collections.abc import Callable

import numpy as np

from gue_sim.core.arrays import ALL, Array, Extent, Index, Mask, Rows
from gue_sim.core.rounding import LAST_BITS, NEGLIGIBLE

Family = Callable[[Array, Rows], Array]
"""A batch of functions of one number: `f(t, rows)` evaluates the functions numbered `rows`, each at its own t."""

_GOLDEN = (np.sqrt(5) - 1) / 2
_SCAN_OFFSETS = 2.0 ** np.concatenate([[-16, -12, -8, -6], np.arange(-5, 4, 0.5), [4, 5, 6, 8, 12, 16, 22, 28]])
"""The distances from the centre, in units of the scale, at which an unbounded scan evaluates a function."""
_EVERY_MAGNITUDE = np.concatenate([-(2.0 ** np.arange(120, -121, -4)), [0], 2.0 ** np.arange(-120, 121, 4)])


def bisect(inside: Callable[[Array], Mask], yes: Array, no: Array, steps: int = 56) -> Array:
    """Find by bisection the last point on the way from `yes` to `no` at which `inside` holds, for each element.

    `inside` is taken to be true at `yes` and false at `no`.
    """
    for _ in range(steps):
        middle = (yes + no) / 2
        holds = inside(middle)
        yes, no = np.where(holds, middle, yes), np.where(holds, no, middle)
    return yes


def least_step(far_enough: Callable[[Array], Mask], guess: Array, steps: int = 9) -> Array:
    """Return, for each function, about the least step for which `far_enough` holds.

    The search covers steps within a factor of 2^150 of `guess`. If it finds no such least step, `guess` is returned.
    """
    most = np.full(len(guess), 150.0)
    power = bisect(lambda power: far_enough(guess * 2.0**power), most, -most, steps)
    return np.where(np.abs(power) < 149, guess * 2.0**power, guess)


def scan_points(centre: Array, scale: Array, bounds: tuple[float, float], stride: int = 1) -> Array:
    """Return the sorted points at which to evaluate each function, one row for each.

    If both bounds are finite, the points are evenly spaced between them. Otherwise they spread out from `centre`, at
    growing multiples of `scale`. A larger `stride` gives fewer points.
    """
    if np.isfinite(bounds).all():
        return np.tile(np.linspace(*bounds, 128 // stride + 1), (len(centre), 1))
    reach = _SCAN_OFFSETS[::-stride]
    offsets = np.concatenate([-reach, [0], reach[::-1]])
    return np.clip(np.clip(centre, *bounds)[:, None] + scale[:, None] * offsets, *bounds)


def _values(f: Family, points: Array) -> Array:
    """Return each function's values at its row of `points`."""
    return np.stack([f(t, ALL) for t in points.T], axis=-1)


def minimise(f: Family, points: Array, bounds: tuple[float, float]) -> Array:
    """Return each function's minimiser: the best of its `points`, refined by golden-section search.

    If the values at the points show no dip, the minimum may be on another scale, so every order of magnitude is tried.
    """
    values = _values(f, points)
    found, least = _refine(f, points, values)
    with np.errstate(invalid="ignore"):
        dip = values[:, [0, -1]] - least[:, None] > NEGLIGIBLE * np.abs(least[:, None])
    without_dip = np.flatnonzero(~(dip | (points[:, [0, -1]] == bounds)).all(axis=-1) | np.isinf(least))
    if without_dip.size:
        wide = np.tile(np.clip(_EVERY_MAGNITUDE, *bounds), (without_dip.size, 1))
        again, value = _refine(_subset(f, without_dip), wide, _values(_subset(f, without_dip), wide))
        found[without_dip] = np.where(value < least[without_dip], again, found[without_dip])
    return found


def _subset(f: Family, chosen: Index) -> Family:
    """Return the batch that holds only the functions numbered `chosen`."""
    return lambda t, rows: f(t, chosen[rows])


def _refine(f: Family, points: Array, values: Array) -> tuple[Array, Array]:
    """Return each function's minimiser between the neighbours of its best point, and its value there."""
    rows = np.arange(len(points))
    ties = values == values.min(axis=-1, keepdims=True)
    best = np.where(ties, np.abs(np.arange(points.shape[1]) - points.shape[1] // 2), np.inf).argmin(axis=-1)
    found = points[rows, best]
    low = np.where(points < found[:, None], points, points[:, :1]).max(axis=-1)
    high = np.where(points > found[:, None], points, points[:, -1:]).min(axis=-1)
    state = _golden_section(f, low, found, high, values[rows, best])
    for _ in range(3):  # the neighbours may have been far apart on the function's own scale
        low, found, high, value = state
        with np.errstate(invalid="ignore"):
            steep = np.maximum(f(low, ALL), f(high, ALL)) - value > 1e-11 * np.abs(value)
        rough = np.flatnonzero(steep & (high - low > LAST_BITS * np.abs(found)))
        if not rough.size:
            break
        state[:, rough] = _golden_section(_subset(f, rough), *state[:, rough])
    return state[1], state[3]


def _golden_section(f: Family, low: Array, found: Array, high: Array, value: Array) -> Array:
    """Narrow each bracket [low, high] by golden-section search, to about 1e-10 of its width.

    `found` is the best point so far, and `value` is f there. Return the new low, found, high and value, stacked.
    """
    for _ in range(48):
        right = high - found > found - low
        trial = found + (1 - _GOLDEN) * (np.where(right, high, low) - found)
        trial_value = f(trial, ALL)
        better = trial_value < value
        edge = np.where(better, found, trial)
        low, high = np.where(better == right, edge, low), np.where(better == right, high, edge)
        found, value = np.where(better, trial, found), np.where(better, trial_value, value)
    return np.array([low, found, high, value])


def points_for_set(f: Family, level: Array, centre: Array, guess: Array, bounds: tuple[float, float]) -> Array:
    """Return the points at which to evaluate each function in order to find its set {t: f(t) < level}.

    The points lie around `centre`. Their scale is the distance over which f changes by the gap between f(centre) and
    `level`. `guess` is a first guess at that distance, such as the spread of the data.
    """
    centre = np.clip(centre, *bounds)
    value = f(centre, ALL)
    room = np.maximum(np.abs(level - value), 1.0)

    def far_enough(step: Array) -> Mask:
        with np.errstate(invalid="ignore"):
            return np.any([np.abs(f(np.clip(centre + s, *bounds), ALL) - value) >= room for s in (-step, step)], axis=0)

    step = least_step(far_enough, guess)
    if np.isfinite(bounds).all():
        near = np.clip(scan_points(centre, step, (-np.inf, np.inf)), *bounds)
        return np.sort(np.column_stack([scan_points(centre, step, bounds), near]))
    return scan_points(centre, np.where(np.abs(np.log2(step / guess)) < 8, guess, step), bounds)


def sublevel(f: Family, level: Array, points: Array, bounds: tuple[float, float]) -> Extent:
    """Return the outermost endpoints and the total length of each set {t: f(t) < level}.

    f is evaluated at `points`, and each crossing of `level` is refined by bisection. The result is exact for a convex
    f. Otherwise a piece of the set that lies wholly between two points is missed. A set that contains the first or the
    last point is taken to go on to the bound on that side.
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
    """Return the outermost endpoints and the total length of a union of disjoint intervals.

    The intervals run from `left` to `right` along the last axis, and only those marked in `used` count.
    """
    hull = Extent.between(np.where(used, left, np.inf).min(-1), np.where(used, right, -np.inf).max(-1))
    return hull._replace(width=np.ascontiguousarray(np.where(used, right - left, 0.0)).sum(-1))
