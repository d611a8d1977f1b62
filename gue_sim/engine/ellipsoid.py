"""The ellipsoid method, for convex functions that may have kinks and whose gradients are not given.

The method keeps an ellipsoid that contains the solution. Each step cuts it in half through its centre, and encloses the
better half in a smaller ellipsoid. Slopes are finite differences along the ellipsoid's own axes, so the method does not
depend on the units or correlations of theta's coordinates.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gue_sim.core.arrays import Array, Index, dot

ConvexFunctions = Callable[[Array, Index], Array]
"""`f(points, rows)` evaluates the functions numbered `rows`, each at its own points (rows, count, p).

The value is infinite where a function is undefined.
"""

FIRST_RADIUS = 1e10
"""How far the search extends from the inner point in each coordinate, in units of the region's scale."""
STEP = 1e-3
"""The first step tried for a finite difference, as a share of the ellipsoid's axis."""
TOLERANCE = 1e-9
"""The search stops when no point of the ellipsoid could improve the result by more than this."""


class Region(NamedTuple):
    """The boxes to search, one for each function. Every field is shaped (R, p).

    A box runs from `lower` to `upper` and contains the point `inner`. `scale` is a distance along each coordinate over
    which the function changes by about 1.
    """

    inner: Array
    scale: Array
    lower: Array
    upper: Array


def minimise(f: ConvexFunctions, region: Region) -> Array:
    """Return each function's minimiser within its box, shaped (R, p)."""
    return _search(f, region, None, np.full(len(region.inner), np.inf))


def furthest_points(f: ConvexFunctions, region: Region, level: Array, direction: Array) -> Array:
    """Return the point of each set {f <= level} that lies furthest in a direction (p,), shaped (R, p).

    The point is infinite if the set is unbounded in that direction. `region.inner` must lie in the set.
    """
    found = _search(f, region, direction, level)
    unbounded = dot(found - region.inner, direction) > FIRST_RADIUS / 1000 * dot(region.scale, np.abs(direction))
    return np.where(unbounded[:, None], np.copysign(np.inf, direction), found)


def _search(f: ConvexFunctions, region: Region, direction: Array | None, level: Array) -> Array:
    """Run the ellipsoid method, and return the best point found for each function, shaped (R, p).

    If `direction` is None, minimise f. Otherwise find the point of {f <= level} that lies furthest in that direction.
    """
    count, p = region.inner.shape
    lower = np.maximum(region.lower, region.inner - FIRST_RADIUS * region.scale)
    upper = np.minimum(region.upper, region.inner + FIRST_RADIUS * region.scale)
    centres, best, rows = region.inner.copy(), region.inner.copy(), np.arange(count)
    axes = np.eye(p) * (np.sqrt(p) * (upper - lower))[:, None]
    least = np.full(count, np.inf)
    for _ in range(400 * p * (p + 1)):
        x, a = centres[rows], axes[rows]
        beyond = np.maximum(lower[rows] - x, x - upper[rows]) / region.scale[rows]
        worst, outside = beyond.argmax(axis=1), beyond.max(axis=1) > 0
        value, cut = _slopes(f, x, a, rows, region.inner[rows], np.flatnonzero(~outside))
        feasible = ~outside & (value <= level[rows]) & (value < np.inf)
        score, unit = value, np.ones(len(rows))
        if direction is not None:
            score, unit = -dot(x - region.inner[rows], direction), dot(region.scale[rows], np.abs(direction))
            cut[feasible] = -dot(a, direction)[feasible]
        side = np.sign(x - region.inner[rows])[np.arange(len(rows)), worst]
        cut[outside] = (side[:, None] * a[np.arange(len(rows)), :, worst])[outside]
        better = feasible & (score < least[rows])
        least[rows[better]], best[rows[better]] = score[better], x[better]
        length = np.sqrt(dot(cut, cut))
        possible_gain = length if direction is None else np.sqrt(dot(dot(a, direction), dot(a, direction)))
        done = (length == 0) | ((feasible | (direction is not None)) & (possible_gain <= TOLERANCE * unit))
        rows, x, a, normal = rows[~done], x[~done], a[~done], cut[~done] / length[~done, None]
        if not rows.size:
            break
        radius = dot(a.swapaxes(1, 2), normal[:, None])
        centres[rows] = x - radius / (p + 1)
        axes[rows] = (
            p / np.sqrt(p**2 - 1) * (a - (1 - np.sqrt((p - 1) / (p + 1))) * normal[..., None] * radius[:, None])
        )
    return best


def _slopes(f: ConvexFunctions, x: Array, axes: Array, rows: Index, inner: Array, wanted: Index) -> tuple[Array, Array]:
    """Return f at the centres x, and its slope along each axis of the ellipsoid, for the centres listed in `wanted`.

    Each step is shortened until f is nearly linear over it. Where f overflows, the slopes are taken at a point nearer
    `inner`, which by convexity gives a valid cut too.
    """
    p, at = x.shape[1], x.copy()
    value, slopes, steps = np.full(len(x), np.inf), np.zeros_like(x), np.full(x.shape, STEP)
    for attempt in range(200):
        if not wanted.size:
            return value, slopes
        offsets = steps[wanted, :, None] * axes[wanted]
        values = f(at[wanted, None] + np.concatenate([0 * offsets[:, :1], offsets, -offsets], axis=1), rows[wanted])
        here, ahead, behind = np.split(np.minimum(values, 1e140), [1, p + 1], axis=1)
        finite = here[:, 0] < 1e100
        if not attempt:
            value[wanted] = values[:, 0]
        slopes[wanted] = (ahead - behind) / (2 * steps[wanted])
        bend = np.abs(ahead + behind - 2 * here) - 1e-3 - 1e-10 * np.abs(here)
        bent = finite[:, None] & (bend > 0.01 * steps[wanted] * np.abs(slopes[wanted]).max(axis=1, keepdims=True))
        bent |= finite[:, None] & (np.maximum(ahead, behind) == 1e140)
        steps[wanted] /= np.where(bent, 16, 1)
        at[wanted] = np.where(finite[:, None], at[wanted], (at + inner)[wanted] / 2)
        wanted = wanted[~finite | bent.any(axis=1)]
    raise FloatingPointError("The loss is not finite near its minimiser.")
