"""A cautious version of the central calibrator, for skewed or heavy-tailed data."""

from dataclasses import dataclass

import numpy as np

from gue_sim.core.arrays import Array, Keys
from gue_sim.core.part import Count
from gue_sim.core.streams import Use, substream
from gue_sim.engine.calibrators.central import Central, largest_rate
from gue_sim.engine.losses.base import Loss


@dataclass(frozen=True)
class Guarded(Central):
    """`Central`'s learning rate, reduced when a few observations account for most of the spread.

    Let s_j be the mean square, over the bootstrap estimates, of the excess loss (see `Central`) at observation j. Then
    about c = (sum s_j)^2 / sum s_j^2 observations account for the spread, and the learning rate is multiplied by
    clip((c - 3) / 10, 0, 1). The sets miss less often than `Central`'s on skewed data, but nothing is proved.

    Parameters
    ----------
    warmup : int, default 10
        The learning rate is 0 until it has seen this many observations.
    draws : int, default 30
        Bootstrap estimates for each learning rate.
    dense : int, default 100
        Online, the learning rate is recomputed after each observation until there are this many.
    growth : float, default 0.05
        Beyond `dense` observations, the learning rate is recomputed whenever the sample has grown by this share.
    factor : float, default 0.5
        Multiplies the learning rate.

    Examples
    --------
    One observation accounts for nearly all the spread here, so the learning rate is 0 and the set is unbounded.

    >>> import gue_sim
    >>> z = [0, 1, 0, 1, 90, 0, 1, 1, 0, 1, 0, 0, 1]
    >>> gue_sim.online(z, calibrator=gue_sim.calibrators.Guarded()).interval()
    (-inf, inf)
    """

    dense: Count = 100

    def _rate(self, loss: Loss, z: Array, theta: Array, keys: Keys) -> Array:
        keys = substream(keys, Use.CENTRAL, z.shape[1])
        mean, mean_square, effective_count = loss.resampler.guarded_moments(z, theta, keys, self.draws)
        central = largest_rate(loss, z, theta, mean, mean_square)
        return (central * np.clip((effective_count - 3) / 10, 0, 1))[:, None]
