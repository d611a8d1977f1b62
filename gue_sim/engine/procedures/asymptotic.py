"""The asymptotic confidence sequence for a mean."""

from dataclasses import dataclass

import numpy as np

from gue_sim.core.batch import Batch
from gue_sim.core.part import Count, Positive
from gue_sim.core.sets import Focus, Intervals, IntervalSequences, Sequences
from gue_sim.engine.procedures.sequences import MeanSequenceProcedure


@dataclass(frozen=True)
class Asymptotic(MeanSequenceProcedure):
    """The asymptotic confidence sequence of Waudby-Smith and others, for a mean. Its coverage is approximate.

    After t observations with standard deviation s, the set is their mean plus or minus s sqrt(2 (t r + 1) / (t^2 r)
    log(sqrt(t r + 1) / alpha)), with r = (-2 log alpha + log(1 - 2 log alpha)) / `tightest_at`. The approximation
    improves as the sample grows.

    Parameters
    ----------
    tightest_at : float, default 100
        The number of observations at which the set is about as narrow as this family allows.
    warmup : int, default 10
        With fewer observations, or with one, the set is the whole line.
    loss : str or Loss, optional
        The loss that this procedure uses, in place of the study's. It must be the squared loss.
    estimand : str, optional
        The name of the quantity that this procedure estimates, in a study with several estimands.

    Examples
    --------
    >>> import gue_sim
    >>> gue_sim.procedures.Asymptotic(tightest_at=1000).warmup
    10
    """

    tightest_at: Positive = 100.0
    warmup: Count = 10

    def sequences(self, batch: Batch) -> Sequences:
        x, alpha = batch.z[:, None, :, 0], batch.alpha[:, None]
        t = np.arange(1, x.shape[-1] + 1)
        y = x - x[..., :1]
        mean = np.cumsum(y, axis=-1) / t
        squares = np.zeros_like(y)  # the terms of Welford's sum of squares, which are never negative
        squares[..., 1:] = (y[..., 1:] - mean[..., :-1]) ** 2 * t[:-1] / t[1:]
        sd = np.sqrt(np.cumsum(squares, axis=-1) / np.maximum(t - 1, 1))
        r = (-2 * np.log(alpha) + np.log(1 - 2 * np.log(alpha))) / self.tightest_at
        radius = sd * np.sqrt(2 * (t * r + 1) / (t**2 * r) * np.log(np.sqrt(t * r + 1) / alpha))
        radius = np.where(t >= max(self.warmup, 2), radius, np.inf)
        centre, bounds = x[..., :1] + mean, self.loss.bounds
        point, lower, upper = np.clip(centre, *bounds), centre - radius, centre + radius
        return IntervalSequences(Intervals(Focus(bounds=bounds), point, lower, upper, computed=True))
