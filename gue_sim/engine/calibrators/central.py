"""The default calibrator, which estimates the largest learning rate that the central condition allows."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gue_sim.core.arrays import Array, Keys
from gue_sim.core.part import Count, Draws, NonNegative, Whole
from gue_sim.core.rounding import LAST_BITS, NEGLIGIBLE, constant
from gue_sim.core.streams import Use, substream
from gue_sim.engine.calibrators.base import Calibrator, RowsSoFar, rates_on_schedule
from gue_sim.engine.losses.base import Loss


@dataclass(frozen=True)
class Central(Calibrator):
    """Estimates the largest learning rate that the central condition allows.

    The learning rate is max(0, 2 mean(D) / mean(D^2)). An excess loss D is one observation's loss at a bootstrap
    estimate minus its loss at the sample's own estimate.

    To second order, the central condition E exp(-w D) <= 1 holds for every rate w up to this one. The rate needs no
    grid of candidates, and does not depend on alpha.

    Parameters
    ----------
    warmup : int, default 10
        The learning rate is 0 until it has seen this many observations.
    draws : int, default 30
        Bootstrap estimates for each learning rate.
    dense : int, default 1000
        Online, the learning rate is recomputed after each observation until there are this many.
    growth : float, default 0.05
        Beyond `dense` observations, the learning rate is recomputed whenever the sample has grown by this share.
    factor : float, default 0.5
        Multiplies the learning rate.

    Examples
    --------
    >>> import gue_sim
    >>> z = [2.1, 0.4, 1.3, 0.9, 3.2, 1.1, 0.2, 1.7]
    >>> fit = gue_sim.online(z, calibrator=gue_sim.calibrators.Central(warmup=5))
    >>> fit.omega.round(2).tolist()
    [0.0, 0.0, 0.0, 0.0, 0.0, 0.23, 0.27, 0.25]
    """

    factor: NonNegative = field(default=0.5, kw_only=True)
    warmup: Whole = 10
    draws: Draws = 30
    dense: Count = 1000
    growth: NonNegative = 0.05

    def offline(self, loss: Loss, first: Array, alpha: Array, keys: Keys) -> Array:
        if first.shape[1] < self.warmup:
            return np.zeros((len(first), 1))
        return self._rate(loss, first, loss.estimation.estimate(first), keys)

    def rates_for_new_rows(self, rows: RowsSoFar, state: Any) -> tuple[Array, Any]:
        def calibrate(size: int) -> Array:
            return self._rate(rows.loss, rows.z[:, :size], rows.estimates[:, size], rows.keys)

        return rates_on_schedule(calibrate, rows, state, max(self.warmup, 1), self.dense, self.growth)

    def _rate(self, loss: Loss, z: Array, theta: Array, keys: Keys) -> Array:
        """Return the learning rates (R, 1) for samples z (R, n, d) whose estimates are theta (R, p)."""
        keys = substream(keys, Use.CENTRAL, z.shape[1])
        mean, mean_square = loss.resampler.central_moments(z, theta, keys, self.draws)
        return largest_rate(loss, z, theta, mean, mean_square)[:, None]

    def notes(self, seen: int) -> list[str]:
        if seen >= self.warmup:
            return []
        return [f"The {self.label} rate is 0 until it has seen calibrator.warmup={self.warmup} observations."]


def largest_rate(loss: Loss, z: Array, theta: Array, mean: Array, mean_square: Array) -> Array:
    """Return 2 mean(D) / mean(D^2) for each sample, given those two moments of the excess losses D.

    The learning rate is 0 where mean(D) is negative, and where it or every D differs from 0 only by rounding.
    """
    size = np.sqrt(mean_square)
    positive = (mean > 0) & loss.resampler.exceeds_rounding(size, theta, z)
    if (nearly_zero := positive & (mean < size / 256)).any():  # this happens where the risk is flat
        positive[nearly_zero] = mean[nearly_zero] > _precision(z[nearly_zero]) * size[nearly_zero]
    return np.divide(2 * mean, mean_square, out=np.zeros_like(mean), where=positive)


def _precision(z: Array) -> Array:
    """Return each sample's rounding error as a share of a column's range, in the column where that is largest."""
    low, high = z.min(axis=1), z.max(axis=1)
    span = np.where(constant(low, high), np.inf, high - low)
    return NEGLIGIBLE + (LAST_BITS * np.maximum(-low, high) / span).max(axis=-1)
