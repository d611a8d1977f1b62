"""The profile of a convex function: for each value of the first coordinate, the minimum over the other coordinates.

The projection of the set {f <= level} on the first coordinate ends where the profile reaches the cutoff `level`.
"""

import numpy as np

from gue_sim.core.arrays import Array
from gue_sim.engine.newton import Objective, damped_solve, max_norm, next_trial

ITERATIONS = 300
FAR = 1e4
"""A profile that is still flat at this many times the function's scale is taken to stay flat for ever."""


def furthest_points(f: Objective, best: Array, level: Array) -> Array:
    """Return the point of each set {f <= level} whose first coordinate is greatest, shaped (R, p).

    `best` must minimise f and lie in the set. The point is infinite where the set is unbounded.
    """
    scale = max_norm(best) + f.size
    path, variance = _tangent(f, best)
    distance = np.minimum(np.sqrt(2 * (level - f.value(best)) * variance), 10 * scale)
    low, high = np.zeros(len(best)), np.full(len(best), np.inf)
    ends, rows = best.copy(), np.arange(len(best))
    for _ in range(ITERATIONS):
        if not rows.size:
            return ends
        some, t = f.take(rows), distance[rows]
        ends[rows] = u = some.minimise(best[rows] + t[:, None] * path[rows], held=1)
        path[rows, 1:] = (u - best[rows])[:, 1:] / t[:, None]
        excess, slope = some.value(u) - level[rows], some.derivatives(u).gradient[:, 0]
        inside = excess < 0
        low[rows], high[rows] = np.where(inside, t, low[rows]), np.where(inside, high[rows], t)
        with np.errstate(all="ignore"):
            distance[rows] = next_trial(t - excess / slope, low[rows], high[rows])
        unbounded = inside & (slope <= some.flat) & (t > FAR * scale[rows]) & (high[rows] == np.inf)
        ends[rows[unbounded]] = np.inf
        found = np.abs(excess) <= 1e-12 * t * slope + 1e-15 * np.abs(level[rows])
        rows = rows[~(unbounded | found | (low[rows] >= (1 - 1e-13) * high[rows]))]
    raise ArithmeticError("The search for the end of a set did not converge.")


def value_at(f: Objective, best: Array, shift: Array) -> Array:
    """Return the profile (R,) where the first coordinate exceeds that of the minimiser `best` by `shift` (R,)."""
    return f.value(f.minimise(best + shift[:, None] * _tangent(f, best)[0], held=1))


def _tangent(f: Objective, best: Array) -> tuple[Array, Array]:
    """Describe the profile near the minimiser `best`, from the Hessian there.

    Return how far each coordinate moves along the profile when the first moves by 1, shaped (R, p), and the inverse of
    the profile's curvature, shaped (R,).
    """
    first = np.zeros_like(best)
    first[:, 0] = 1
    hessian = f.derivatives(best).hessian
    weight = np.maximum(max_norm(hessian.reshape(len(best), best.shape[1] ** 2)), 1e-100)[:, None]
    column = damped_solve(hessian / weight[..., None], first, np.ones(len(best)))
    return column / column[:, :1], column[:, 0] / weight[:, 0]
