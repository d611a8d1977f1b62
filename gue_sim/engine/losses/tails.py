"""Detects an expected loss that is dominated by the extreme tails, so that its numerical minimiser is unreliable."""

import numpy as np

from gue_sim.core.arrays import Array
from gue_sim.core.rounding import LAST_BITS
from gue_sim.engine.losses.definition import LossDefinition

STEPS = 2.0 ** np.arange(-160, 160, 2)
"""The distances tried, smallest first, when looking for a small move of theta."""
TYPICAL_NODES = 64
"""How many nodes, spread evenly by weight, stand for the bulk of the distribution."""


def dominated_by_tails(loss: LossDefinition, theta: Array, points: Array, weights: Array) -> bool:
    """Return whether the most extreme nodes cause much of the change in the expected loss when theta moves a little.

    `points` (n, d) and `weights` (n,) are the nodes of the numerical integration.
    """
    shares = (np.arange(TYPICAL_NODES) + 0.5) / TYPICAL_NODES
    typical = points[np.searchsorted(np.cumsum(weights), shares * weights.sum())]
    moves = np.array([_small_move(loss, theta, typical, way) for axis in np.eye(len(theta)) for way in (axis, -axis)])
    with np.errstate(all="ignore"):
        here = loss(theta, points)
        rounding = LAST_BITS * np.abs(here)  # at an extreme node, rounding can hide a change this large
        contribution = weights * (np.abs(loss(moves[:, None], points) - here).sum(axis=0) + rounding)
    if len(weights) > 100_000 and np.ptp(weights) == 0:  # equal weights do not reveal the tails
        return not np.sort(contribution)[-8:].sum() <= 0.1 * contribution.sum()
    return not contribution[weights < 1e-10 * weights.max()].sum() <= 0.01 * contribution.sum()


def _small_move(loss: LossDefinition, theta: Array, typical: Array, direction: Array) -> Array:
    """Return the nearest point in this direction from theta that changes the losses at the `typical` nodes by 1%.

    Return theta itself if there is no such point. The result does not depend on theta's origin or unit.
    """
    with np.errstate(all="ignore"):
        here = loss(theta, typical)
        size = np.abs(here).mean()
        for candidate in np.clip(theta + STEPS[:, None] * direction, *loss.bounds):
            change = np.abs(loss(candidate, typical) - here).mean()
            if not change <= 0.01 * size:
                return candidate if np.isfinite(change) else theta
    return theta
