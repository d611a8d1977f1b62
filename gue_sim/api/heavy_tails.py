"""Tests whether a few observations account for most of the spread from which a calibrator learns its rate.

An observation's score is the size of its excess loss at thetas near the estimate. For a mean, the score is proportional
to |z - theta|, so the scores have the kurtosis of the data.
"""

import numpy as np

from gue_sim.core.arrays import Array
from gue_sim.engine.losses.base import Loss

KURTOSIS_LIMIT = 8
_DIRECTIONS = 8
"""The number of subsamples whose estimates give the directions from the estimate to nearby thetas."""
_MOST_ROWS = 2000
"""The largest size of such a subsample."""
_STEP = 0.05
"""A nearby theta lies this share of the way from the sample's estimate to a subsample's."""


def few_rows_dominate_spread(z: Array, loss: Loss, estimate: Array) -> bool:
    """Return whether the data have heavy tails, and the scores under this loss have them too."""
    if len(z) <= KURTOSIS_LIMIT or not np.isfinite(estimate).all():
        return False
    *others, last = map(_has_heavy_tails, _deviations(z, loss.response))
    if not (last or any(others)):
        return False
    with np.errstate(all="ignore"):  # A nearby theta may lie outside the domain of a user's loss.
        nearby = _nearby_thetas(z, loss, estimate)
        scores = _scores(z, loss, estimate, nearby)
        if np.mean(scores > 0) < 0.1:  # The loss is a step function, and small moves pass few of its steps.
            return False
        ends = _scores(_copies_at_extremes(z[scores.argmax()], z[:, -1]), loss, estimate, nearby)
        capped = np.isclose(ends[::2], ends[1::2], rtol=1e-6, atol=0).any()  # A quantile loss caps its scores.
        return _has_heavy_tails(scores) and (any(others) or not capped)


def _has_heavy_tails(deviations: Array) -> bool:
    """Return whether the kurtosis of these deviations, about 0, is above KURTOSIS_LIMIT."""
    squares = (deviations / (np.abs(deviations).max() or 1.0)) ** 2
    return bool(np.mean(squares**2) > KURTOSIS_LIMIT * np.mean(squares) ** 2)


def _deviations(z: Array, response: bool) -> list[Array]:
    """Return each column's deviations from its mean.

    For a regression, return those of the covariates that are not indicators, and then the least-squares residuals.
    """
    centred = z - z.mean(axis=0)
    if not response:
        return list(centred.T)
    scaled = centred / np.maximum(np.abs(centred).max(axis=0), np.finfo(float).tiny)
    x, y = scaled[:, :-1], scaled[:, -1]
    return [*(column for column in x.T if len(np.unique(column)) > 2), y - x @ np.linalg.lstsq(x, y)[0]]


def _nearby_thetas(z: Array, loss: Loss, estimate: Array) -> Array:
    """Return thetas on both sides of the estimate, in the directions in which it varies between samples."""
    rng, size = np.random.default_rng(0), min(len(z) // 2, _MOST_ROWS)
    subsamples = np.stack([z[rng.choice(len(z), size, replace=False)] for _ in range(_DIRECTIONS)])
    steps = _STEP * (loss.estimation.estimate(subsamples) - estimate)
    steps = steps[np.isfinite(steps).all(axis=1)]
    return np.clip(estimate + np.concatenate([steps, -steps]), *loss.bounds)


def _scores(z: Array, loss: Loss, estimate: Array, nearby: Array) -> Array:
    """Return each row's score: the root of the sum over the nearby thetas of (l(theta; z) - l(estimate; z))^2."""
    at_estimate, scores = loss(estimate, z), np.zeros(len(z))
    for theta in nearby:
        scores = np.hypot(scores, loss(theta, z) - at_estimate)
    return scores


def _copies_at_extremes(row: Array, last_column: Array) -> Array:
    """Return four copies of a row, which show whether its score keeps growing as the last column becomes extreme.

    Their last entries are that column's least value, a clearly larger one, its greatest value, and a clearly smaller
    one.
    """
    least, greatest, margin = last_column.min(), last_column.max(), 0.01 * np.ptp(last_column)
    above_least = last_column[last_column >= least + margin].min()
    below_greatest = last_column[last_column <= greatest - margin].max()
    rows = np.tile(row, (4, 1))
    rows[:, -1] = least, above_least, greatest, below_greatest
    return rows
