"""An estimate of the largest rate that the central condition allows."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gue_sim.engine.arrays import Array, Keys
from gue_sim.engine.calibrators.base import Calibrator, Progress, along_prefixes, renewing, schedule
from gue_sim.engine.losses.base import Loss
from gue_sim.engine.part import Count, Draws, NonNegative, Whole
from gue_sim.engine.rounding import LAST_BITS, NEGLIGIBLE, constant
from gue_sim.engine.streams import Use, substream


@dataclass(frozen=True)
class Central(Calibrator):
    """max(0, 2 mean(D) / mean(D^2)), where D is a bootstrap estimate's excess loss at an observation.

    To second order, E exp(-w D) <= 1 holds up to this w. It needs no grid and no alpha.

    Parameters
    ----------
    warmup : int, default 10
        The rate is 0 until it has seen this many observations.
    draws : int, default 30
        Bootstrap estimates for each rate.
    dense : int, default 1000
        Online, the rate is renewed after each observation up to this many,
    growth : float, default 0.05
        and then whenever the sample has grown by this share.
    factor : float, default 0.5
        Multiplies the rate.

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

    def online(self, loss: Loss, z: Array, alpha: Array, keys: Keys) -> Array:
        estimates = loss.estimation.estimates(z)
        sizes = schedule(z.shape[1], max(self.dense, self.warmup), self.growth)
        return along_prefixes(
            lambda past: self._rate(loss, past, estimates[:, past.shape[1]], keys),
            z,
            [size for size in sizes if size >= self.warmup],
        )

    def onward(self, progress: Progress, memory: Any) -> tuple[Array, Any]:
        def rate(size: int) -> Array:
            return self._rate(progress.loss, progress.z[None, :size], progress.estimates[None, size], progress.keys)

        return renewing(rate, progress, memory, max(self.warmup, 1), self.dense, self.growth)

    def _rate(self, loss: Loss, z: Array, theta: Array, keys: Keys) -> Array:
        first, second = loss.resampler.central_moments(z, theta, substream(keys, Use.CENTRAL, z.shape[1]), self.draws)
        return largest_rate(loss, z, theta, first, second)[:, None]

    def notes(self, seen: int) -> list[str]:
        if seen >= self.warmup:
            return []
        return [f"The {self.label} rate is 0 until it has seen calibrator.warmup={self.warmup} observations."]


def largest_rate(loss: Loss, z: Array, theta: Array, first: Array, second: Array) -> Array:
    """(R,) 2 mean(D) / mean(D^2), and 0 where every D or their mean is 0 up to rounding."""
    size = np.sqrt(second)
    real = (first > 0) & loss.resampler.exceeds_rounding(size, theta, z)
    if (faint := real & (first < size / 256)).any():  # as where the risk is flat
        real[faint] = first[faint] > _precision(z[faint]) * size[faint]
    return np.divide(2 * first, second, out=np.zeros_like(first), where=real)


def _precision(z: Array) -> Array:
    """(R,) rounding as a share of the range, in the coarsest column of samples (R, n, d)."""
    low, high = z.min(axis=1), z.max(axis=1)
    span = np.where(constant(low, high), np.inf, high - low)
    return NEGLIGIBLE + (LAST_BITS * np.maximum(-low, high) / span).max(axis=-1)
