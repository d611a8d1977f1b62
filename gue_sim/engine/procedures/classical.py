"""The z and t intervals, for a mean or for the midpoint of two class means."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple, Self

import numpy as np

from gue_sim.core.arrays import Array
from gue_sim.core.batch import Batch
from gue_sim.core.part import Positive
from gue_sim.core.problem import Problem
from gue_sim.core.rounding import resolution
from gue_sim.core.sets import Focus, Intervals
from gue_sim.engine.generator import law_of
from gue_sim.engine.losses.threshold import running_class_sums
from gue_sim.engine.procedures.base import LossProcedure


class GroupMeans(NamedTuple):
    """Statistics of a sample's mean, or of the midpoint of its two class means, after each observation.

    The arrays are shaped (R, n), for R replications of n observations. They are NaN until there are enough observations
    to compute them.
    """

    centre: Array
    """The mean, or the midpoint."""
    se_at_unit_sd: Array
    """The standard error of `centre` if the standard deviation is 1."""
    sd: Array
    """The standard deviation, pooled over the classes."""
    freedom: Array
    """The degrees of freedom of `sd`, shaped (n,)."""
    smallest_group: Array
    """The number of observations in the smaller class, or in the sample if there are no classes."""

    @classmethod
    def of(cls, z: Array) -> "GroupMeans":
        """Compute the statistics of samples (R, n, d). A second column, if there is one, holds the class labels."""
        x = z[..., 0] - z[:, :1, 0]
        powers = np.ones_like(x), x, x**2
        labelled = z.shape[2] > 1
        count, first, second = (running_class_sums(z, v) if labelled else np.cumsum(v, axis=-1)[None] for v in powers)
        groups = len(count)
        freedom = np.arange(1.0, z.shape[1] + 1) - groups
        freedom[freedom < 1] = np.nan
        with np.errstate(divide="ignore", invalid="ignore"):
            sd = np.sqrt(np.maximum((second - first**2 / count).sum(axis=0), 0) / freedom)
            centre = z[:, :1, 0] + (first / count).mean(axis=0)
            return cls(centre, np.sqrt((1 / count).sum(axis=0)) / groups, sd, freedom, count.min(axis=0))

    def last(self) -> "GroupMeans":
        """Return only the statistics after the last observation."""
        return GroupMeans(*(x[..., -1:] for x in self))


@lru_cache(maxsize=2)
def _t_critical_values(freedom: bytes, alpha: bytes) -> Array:
    """Return Student's two-sided critical values (A, n), for A levels and n degrees of freedom.

    They are slow to compute, and a stopping rule needs the same ones for every batch. The arrays are passed as bytes so
    that they can be keys of the cache.
    """
    from scipy.special import stdtrit

    return -stdtrit(np.frombuffer(freedom), np.frombuffer(alpha)[:, None] / 2)


@dataclass(frozen=True)
class TInterval(LossProcedure):
    """Student's interval for a mean, or for the midpoint of two class means.

    Parameters
    ----------
    loss : str, Loss or callable, optional
        The loss that this procedure uses, in place of the study's.
    estimand : str, optional
        The name of the quantity that this procedure estimates, in a study with several estimands.

    Examples
    --------
    >>> import gue_sim
    >>> procedures = {"mine": gue_sim.procedures.TInterval()}
    >>> settings = "n=40 replications=50 cluster=serial".split()
    >>> results = gue_sim.run(*settings, "report=false", procedures=procedures)  # doctest: +ELLIPSIS
    <BLANKLINE>
    50 replications ...
    >>> round(float(results.covered.sel(procedure="mine", alpha=0.1).mean()), 2)
    0.9
    """

    functionals = ("mean", "threshold")
    purpose = "about means, so it suits the squared and threshold losses"

    def smallest(self) -> int:
        return 2

    def radius(self, means: GroupMeans, alpha: Array) -> Array:
        """Return the intervals' half-widths (R, A, n). They are NaN where there are too few observations."""
        return _t_critical_values(means.freedom.tobytes(), alpha.tobytes()) * (means.sd * means.se_at_unit_sd)[:, None]

    def sets(self, batch: Batch) -> Intervals:
        means = GroupMeans.of(batch.z).last()
        radius = self.radius(means, batch.alpha)[..., 0]
        known = np.isfinite(radius)
        lower, upper = (np.where(known, means.centre + side * radius, side * np.inf) for side in (-1, 1))
        bounds = self.loss.bounds
        point, x = np.clip(means.centre, *bounds), batch.z[..., :1]
        step = resolution(np.nan_to_num(point), x.min(axis=1), x.max(axis=1))
        return Intervals(Focus(bounds=bounds), point, lower, upper, computed=True, resolution=step)


@dataclass(frozen=True)
class ZInterval(TInterval):
    """The normal interval for a mean, or for the midpoint of two class means.

    Parameters
    ----------
    sigma : float or "sample", optional
        The standard deviation. By default it is the distribution's own.
    loss : str, Loss or callable, optional
        The loss that this procedure uses, in place of the study's.
    estimand : str, optional
        The name of the quantity that this procedure estimates, in a study with several estimands.

    Examples
    --------
    >>> import gue_sim
    >>> procedures = {"mine": gue_sim.procedures.ZInterval(sigma=1)}
    >>> settings = "n=40 replications=50 cluster=serial".split()
    >>> results = gue_sim.run(*settings, "report=false", procedures=procedures)  # doctest: +ELLIPSIS
    <BLANKLINE>
    50 replications ...
    >>> round(float(results.covered.sel(procedure="mine", alpha=0.1).mean()), 2)
    0.88
    """

    sigma: Positive | Literal["sample"] | None = None

    def bind(self, problem: Problem) -> Self:
        return super().bind(problem).replace(sigma=self.sigma or law_of(problem.generator).std())

    def smallest(self) -> int:
        return 2 if self.sigma == "sample" else 1

    def radius(self, means: GroupMeans, alpha: Array) -> Array:
        from scipy.special import ndtri

        sigma = self.sigma if isinstance(self.sigma, float) else means.sd
        return -ndtri(alpha[:, None] / 2) * (sigma * means.se_at_unit_sd)[:, None]
