"""Whether a risk that is computed on nodes hangs on the farthest of them, and so may have no minimiser."""

import numpy as np

from gue_sim.engine.arrays import Array
from gue_sim.engine.losses.definition import LossDefinition
from gue_sim.engine.rounding import LAST_BITS

STEPS = 2.0 ** np.arange(-160, 160, 2)
TYPICAL_NODES = 64


def dominated_by_tails(loss: LossDefinition, theta: Array, points: Array, weights: Array) -> bool:
    """Whether the farthest nodes make much of the change in the risk when theta moves a little."""
    typical = points[
        np.searchsorted(np.cumsum(weights), (np.arange(TYPICAL_NODES) + 0.5) / TYPICAL_NODES * weights.sum())
    ]
    moves = np.array([_small_move(loss, theta, typical, way) for axis in np.eye(len(theta)) for way in (axis, -axis)])
    with np.errstate(all="ignore"):
        here = loss(theta, points)
        rounding = LAST_BITS * np.abs(here)  # far out, the change is lost in rounding
        contribution = weights * (np.abs(loss(moves[:, None], points) - here).sum(axis=0) + rounding)
    if len(weights) > 100_000 and np.ptp(weights) == 0:  # an even spread of points, whose ends are the tails
        return not np.sort(contribution)[-8:].sum() <= 0.1 * contribution.sum()
    return not contribution[weights < 1e-10 * weights.max()].sum() <= 0.01 * contribution.sum()


def _small_move(loss: LossDefinition, theta: Array, typical: Array, direction: Array) -> Array:
    """The nearest theta that changes typical losses by 1%, whatever its origin and unit; theta itself if none does."""
    with np.errstate(all="ignore"):
        here = loss(theta, typical)
        size = np.abs(here).mean()
        for candidate in np.clip(theta + STEPS[:, None] * direction, *loss.bounds):
            change = np.abs(loss(candidate, typical) - here).mean()
            if not change <= 0.01 * size:
                return candidate if np.isfinite(change) else theta
    return theta
