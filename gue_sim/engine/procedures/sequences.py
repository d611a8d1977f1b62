"""Confidence sequences for a mean: empirical Bernstein for bounded data, Catoni's for a known variance."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from gue_sim.core.arrays import Array, Rows, total
from gue_sim.core.batch import Batch
from gue_sim.core.part import OPTIONAL, Positive, Real
from gue_sim.core.problem import Problem
from gue_sim.core.procedure import Sequential
from gue_sim.core.sets import Focus, Intervals, IntervalSequences, Sequences, Values
from gue_sim.engine.generator import law_of
from gue_sim.engine.losses.base import Loss
from gue_sim.engine.procedures.base import LossProcedure
from gue_sim.engine.search import bisect
from gue_sim.errors import Unsuitable


class MeanSequenceProcedure(LossProcedure, Sequential):
    """The base class of the confidence sequences that are only for a mean."""

    functionals = ("mean",)
    purpose = "for a mean, so it needs the squared loss"


@dataclass(frozen=True)
class EmpiricalBernstein(MeanSequenceProcedure):
    """Waudby-Smith and Ramdas's predictable plug-in empirical Bernstein sequence (PrPl-EB), for a bounded mean.

    Each set is intersected with all those before it.

    Parameters
    ----------
    bounds : (float, float), optional
        The least and greatest possible observation. By default they are the distribution's.
    loss : str, Loss or callable, optional
        The loss that this procedure uses, in place of the study's.
    estimand : str, optional
        The name of the quantity that this procedure estimates, in a study with several estimands.

    Examples
    --------
    >>> import gue_sim
    >>> procedures = {"mine": gue_sim.procedures.EmpiricalBernstein()}
    >>> settings = "distribution=beta n=40 replications=50 cluster=serial".split()
    >>> results = gue_sim.run(*settings, "report=false", procedures=procedures)  # doctest: +ELLIPSIS
    <BLANKLINE>
    50 replications ...
    >>> round(float(results.covered.sel(procedure="mine", alpha=0.1).mean()), 2)
    1.0
    """

    bounds: tuple[Real, Real] | None = None

    def bind(self, problem: Problem) -> Self:
        bound = super().bind(problem)
        low, high = self.bounds or law_of(problem.generator).support()
        if not (np.isfinite([low, high]).all() and low < high):
            raise Unsuitable(f"empirical_bernstein needs data within finite bounds, not [{low:g}, {high:g}].")
        return bound.replace(bounds=(low, high))

    def sequences(self, batch: Batch) -> Sequences:
        assert self.bounds is not None
        low, high = self.bounds
        x = (batch.z[:, None, :, 0] - low) / (high - low)
        if x.min() < 0 or x.max() > 1:
            raise ValueError(f"An observation lies outside the bounds [{low:g}, {high:g}].")
        t = np.arange(1, x.shape[-1] + 1)
        log_threshold = np.log(2 / batch.alpha)[:, None]
        mean = (0.5 + np.cumsum(x, axis=-1)) / (t + 1)
        variance = (0.25 + np.cumsum((x - mean) ** 2, axis=-1)) / (t + 1)
        bet = np.minimum(0.5, np.sqrt(2 * log_threshold / (_lagged(variance, 0.25) * t * np.log1p(t))))
        cost = np.cumsum((x - _lagged(mean, 0.5)) ** 2 * (-np.log1p(-bet) - bet), axis=-1)
        stake = np.cumsum(bet, axis=-1)
        centre, radius = np.cumsum(bet * x, axis=-1) / stake, (log_threshold + cost) / stake
        lower = np.maximum.accumulate(np.maximum(centre - radius, 0), axis=-1)
        upper = np.minimum.accumulate(np.minimum(centre + radius, 1), axis=-1)
        return _BernsteinSequences(self.loss, batch.z, low + (high - low) * lower, low + (high - low) * upper)


def _lagged(x: Array, first: float) -> Array:
    """Shift x one step later along its last axis, and put `first` at the start."""
    return np.concatenate([np.full_like(x[..., :1], first), x[..., :-1]], axis=-1)


class _BernsteinSequences(IntervalSequences):
    """The empirical Bernstein intervals after each observation, given their endpoints.

    The point estimate comes from the loss, and is computed only at the sample sizes that are asked for.
    """

    def __init__(self, loss: Loss, z: Array, lower: Array, upper: Array) -> None:
        super().__init__(Intervals(Focus(bounds=loss.bounds), lower, lower, upper))
        self.loss, self.z = loss, z

    def at(self, rows: Rows, levels: Rows, size: int) -> Intervals:
        return replace(super().at(rows, levels, size), point=self.loss.estimation.estimate(self.z[rows, :size]))


@dataclass(frozen=True)
class Catoni(MeanSequenceProcedure):
    """The Catoni-style sequence of Wang and Ramdas, for a mean with a known variance.

    Parameters
    ----------
    variance : float, optional
        By default it is the distribution's own.
    standardise : bool, default False
        Divides the first bets by the standard deviation, so that the sets rescale with the data.
    loss : str, Loss or callable, optional
        The loss that this procedure uses, in place of the study's.
    estimand : str, optional
        The name of the quantity that this procedure estimates, in a study with several estimands.

    Examples
    --------
    >>> import gue_sim
    >>> procedures = {"mine": gue_sim.procedures.Catoni(variance=1)}
    >>> settings = "n=40 replications=50 cluster=serial".split()
    >>> results = gue_sim.run(*settings, "report=false", procedures=procedures)  # doctest: +ELLIPSIS
    <BLANKLINE>
    50 replications ...
    >>> round(float(results.covered.sel(procedure="mine", alpha=0.1).mean()), 2)
    1.0
    """

    variance: Positive | None = None
    standardise: bool = field(default=False, kw_only=True, metadata=OPTIONAL)

    @property
    def depends_on(self) -> tuple[str, ...]:
        return () if self.standardise else ("unit",)

    def notes(self, n: int) -> list[str]:
        if self.standardise or self.variance is None or self.variance <= 25:
            return []
        return [
            f"catoni's first bets suit a variance near 1, so at {self.variance:g} its sets are wider than they need "
            "be. Give the procedure standardise=true."
        ]

    def bind(self, problem: Problem) -> Self:
        return super().bind(problem).replace(variance=self.variance or law_of(problem.generator).std() ** 2)

    def sequences(self, batch: Batch) -> Sequences:
        assert self.variance is not None
        t = np.arange(1, batch.z.shape[1] + 1)
        log_threshold = np.log(2 / batch.alpha)[:, None]
        late = t > 2 * log_threshold
        h_squared = 2 * self.variance * log_threshold / np.where(late, t - 2 * log_threshold, 1.0)
        early = np.minimum(t**-0.5, 0.1) / (np.sqrt(self.variance) if self.standardise else 1.0)
        bet = np.where(late, np.sqrt(2 * log_threshold / (t * (self.variance + h_squared))), early)
        return _CatoniSequences(self.loss, batch.z, bet, self.variance * np.cumsum(bet**2, axis=-1) / 2 + log_threshold)


def _influence(x: Array) -> Array:
    """Catoni's influence function."""
    with np.errstate(over="ignore"):
        return np.sign(x) * np.log1p(np.abs(x) + x**2 / 2)


@dataclass
class _CatoniSequences(Sequences):
    """The sets {theta: |sum_i influence(bet_i (x_i - theta))| <= limit}. `bet` and `limit` are shaped (A, n)."""

    loss: Loss
    z: Array
    bet: Array
    limit: Array

    def __post_init__(self) -> None:
        self.length, self.values = self.z.shape[1], {}

    def measure(self, theta: Array) -> Values:
        score = np.cumsum(_influence(self.bet * (self.z[:, None, :, 0] - theta)), axis=-1)
        lower, upper = self.loss.bounds
        return {"covered": (np.abs(score) <= self.limit) & (lower <= theta[0] <= upper)}

    def at(self, rows: Rows, levels: Rows, size: int) -> Intervals:
        loss, z = self.loss, self.z[rows, :size]
        bet, limit = self.bet[levels, :size], self.limit[levels, size - 1]
        # This far beyond the data every term exceeds limit / size, since influence(x) > log(1 + x).
        reach = np.expm1(np.minimum(limit / size, 600)) / bet.min(axis=-1)

        def lower_end(x: Array) -> Array:
            def inside(theta: Array) -> np.ndarray:
                return total(_influence(bet * (x[:, None] - theta[..., None]))) <= limit

            least, far = x.min(axis=-1)[:, None], np.broadcast_to(reach, (len(x), len(reach)))
            if (too_far := reach * bet.max(axis=-1) > 2**12).any():  # too far to bisect, so first find the magnitude
                power = bisect(lambda k: ~inside(least - far * 2.0**k), 0 * far, 0 * far - 1000, 10)
                far = np.where(too_far, far * 2.0**power, far)
            return bisect(inside, x.max(axis=-1)[:, None] + 0 * reach, least - far)

        return Intervals(
            Focus(bounds=loss.bounds), loss.estimation.estimate(z), lower_end(z[..., 0]), -lower_end(-z[..., 0])
        )
