"""Finds the interval over which a risk of one parameter stays at its minimum."""

import numpy as np

from gue_sim.core.arrays import Array, Mask
from gue_sim.engine.losses.base import Loss
from gue_sim.engine.search import bisect

NARROWEST = 1e-3
"""The narrowest flat interval that is looked for, as a share of the data's spread.

Over a much shorter interval, even a smooth minimum is flat up to rounding.
"""


def flat_minimum(loss: Loss, points: Array, weights: Array, theta: float) -> tuple[float, float] | None:
    """Return the ends of the interval around the minimiser theta on which the risk is constant, or None.

    The risk is that of the discrete distribution with these points (m, d) and weights (m,).
    """
    x = points[:, 0] - points[weights.argmax(), 0]
    spread = np.average(np.abs(x), weights=weights)
    least = loss(np.array([theta]), points)

    def flat(t: Array) -> Mask:
        with np.errstate(all="ignore"):
            change = loss(np.clip(t, *loss.bounds)[:, None, None], points) - least
        return np.abs(change @ weights) <= 1e-11 * (np.abs(change) @ weights)

    sides = np.array([-1.0, 1.0])
    near = np.clip(theta + NARROWEST * spread * sides, *loss.bounds)
    if not (flat(near) & (near != theta)).any():
        return None
    far = theta + 2 * np.ptp(x) * sides
    ends = np.where(flat(far), np.inf * sides, bisect(flat, np.full(2, theta), far, steps=44))
    low, high = np.clip(np.round(ends, 8 - int(np.log10(spread))), *loss.bounds) + 0.0
    return float(low), float(high)
