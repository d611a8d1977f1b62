"""Whether a few observations carry the spread from which a calibrator learns its rate."""

import numpy as np

from gue_sim.engine.arrays import Array
from gue_sim.engine.losses.base import Loss

KURTOSIS_LIMIT = 8
_DIRECTIONS = 8
_MOST_ROWS = 2000  # From which each direction is found.
_STEP = 0.05  # The share of the way from the estimate to a subsample's.


def few_carry_the_spread(z: Array, loss: Loss, estimate: Array) -> bool:
    """Whether the data have heavy tails, and the loss passes them on to the observations' scores.

    The kurtosis of the scores is mean(s^2) / mean(s)^2, with s as in `_squared_scores`. For a mean it is the data's.
    A quantile's scores are capped, so that different rows share the largest: then no tail is heavy enough to matter.
    """
    if len(z) <= KURTOSIS_LIMIT or not np.isfinite(estimate).all():
        return False
    if not any(_is_heavy(column**2) for column in _deviations(z, loss.response)):
        return False
    squares = _squared_scores(z, loss, estimate)
    largest = z[squares >= 0.99 * squares.max()]
    capped = len(largest) > 2 and np.ptp(largest, axis=0).any()
    return _is_heavy(squares) and not capped


def _is_heavy(squares: Array) -> bool:
    return bool(np.mean(squares**2) > KURTOSIS_LIMIT * np.mean(squares) ** 2)


def _deviations(z: Array, response: bool) -> list[Array]:
    """Each column about its mean, scaled to at most 1. For a regression: no indicators, and the residuals too."""
    centred = z - z.mean(axis=0)
    centred /= np.maximum(np.abs(centred).max(axis=0), np.finfo(float).tiny)
    if not response:
        return list(centred.T)
    x, y = centred[:, :-1], centred[:, -1]
    measured = [column for column in x.T if ((column > column.min()) & (column < column.max())).any()]
    return [*measured, y - x @ np.linalg.lstsq(x, y)[0]]


def _squared_scores(z: Array, loss: Loss, estimate: Array) -> Array:
    """s_j, the sum over some nearby theta of (l(theta; z_j) - l(estimate; z_j))^2, scaled to at most 1."""
    rng, size = np.random.default_rng(0), min(len(z) // 2, _MOST_ROWS)
    subsamples = np.stack([z[rng.choice(len(z), size, replace=False)] for _ in range(_DIRECTIONS)])
    steps = _STEP * (loss.estimation.estimate(subsamples) - estimate)
    nearby = np.clip(estimate + np.concatenate([steps, -steps]), *loss.bounds)
    at_estimate = loss(estimate, z)
    roots = np.zeros(len(z))
    for theta in nearby[np.isfinite(nearby).all(axis=1)]:
        roots = np.hypot(roots, loss(theta, z) - at_estimate)
    return (roots / (roots.max() or 1.0)) ** 2
