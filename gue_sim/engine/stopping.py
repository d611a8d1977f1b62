"""Stopping rules. `n` caps them all."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self, cast

import numpy as np

from gue_sim.core.arrays import Array, Mask, dot
from gue_sim.core.outputs import COVERED, REJECTED, Output
from gue_sim.core.part import Count, NonNegative, Part, Real
from gue_sim.core.rounding import resolution, slack
from gue_sim.core.sets import Values
from gue_sim.engine.drawing import FIRST_COLUMNS
from gue_sim.engine.losses.location import Quantile
from gue_sim.engine.procedures.base import Batch, Problem
from gue_sim.engine.procedures.classical import GroupMeans, TInterval, ZInterval
from gue_sim.errors import Unsuitable


@dataclass(frozen=True)
class StoppingRule(Part):
    group: ClassVar[str] = "stopping"
    stops_early: ClassVar[bool] = True
    watches: ClassVar[Output | None] = None
    """The output of the procedure that it goes by, if it does not go by the data."""
    needs: ClassVar[str] = ""
    """What that output takes, in words."""
    uses_loss: ClassVar[bool] = False

    def fires(self, batch: Batch) -> Mask:
        """(R, A or 1, n) whether to stop after each observation, judged on the observations up to it."""
        return np.zeros((len(batch.keys), 1, batch.samples.length), dtype=bool)

    def fires_on(self, scored: Values) -> Mask:
        """The same for a rule that `watches`, from the procedure's scores."""
        raise NotImplementedError

    def bind(self, problem: Problem) -> Self:
        """A copy with any constants filled in. Raises Unsuitable if it makes no sense."""
        return self


@dataclass(frozen=True)
class FixedSize(StoppingRule):
    """Takes exactly n observations.

    Examples
    --------
    >>> import gue_sim
    >>> ds = gue_sim.run(stopping=gue_sim.stopping.Fixed(), calibrator=0.5, replications=20, report=False)
    <BLANKLINE>
    20 replications ...
    >>> float(ds.sample_size.min())
    30.0
    """

    public_name: ClassVar[str] = "Fixed"

    stops_early = False


@dataclass(frozen=True)
class SumOfSquares(StoppingRule):
    """Stops once the sum of the squared observations, or of their covariates, exceeds the limit.

    Parameters
    ----------
    limit : float
        A sum that equals it does not stop.

    Examples
    --------
    >>> import gue_sim
    >>> rule = gue_sim.stopping.SumOfSquares(limit=3)
    >>> ds = gue_sim.run(stopping=rule, calibrator=0.5, replications=20, report=False)
    <BLANKLINE>
    20 replications ...
    >>> bool(ds.sample_size.mean() < 10)
    True
    """

    limit: NonNegative = 10.0
    covariates: int = field(init=False, repr=False, compare=False)

    uses_loss = True

    def bind(self, problem: Problem) -> Self:
        return self.replace(covariates=max(problem.law.columns - problem.loss.response, 1))

    def fires(self, batch: Batch) -> Mask:
        x = batch.z[..., : self.covariates]
        return np.cumsum(dot(x, x), axis=-1)[:, None] > self.limit + slack(self.limit, self.limit)


@dataclass(frozen=True)
class Reject(StoppingRule):
    """Stops once the classical test at level alpha rejects a value.

    That is the t interval for a mean, the z interval with known sigma for a threshold, and the sign test for a
    quantile.

    Parameters
    ----------
    null_value : float or None
        The value that is tested. None is the truth.
    least : int
        The observations to wait for, of each class if there are two.

    Examples
    --------
    >>> import gue_sim
    >>> rule = gue_sim.stopping.Reject(null_value=100, least=10)
    >>> ds = gue_sim.run(stopping=rule, calibrator=0.5, replications=20, report=False)
    <BLANKLINE>
    20 replications ...
    >>> float(ds.sample_size.max())
    10.0
    """

    null_value: Real | None = 0.0
    least: Count = 1
    q: float | None = field(init=False, repr=False, compare=False)
    interval: TInterval = field(init=False, repr=False, compare=False)

    uses_loss = True

    def bind(self, problem: Problem) -> Self:
        loss, truth = problem.loss, problem.target.truth
        if loss.functional not in ("mean", "threshold", "quantile"):
            raise Unsuitable(f"stopping=reject needs a classical interval, and the {loss.label} loss has none.")
        if self.null_value is None and truth is None:
            raise Unsuitable("stopping=reject needs stopping.null_value or a truth.")
        loss.check_columns(problem.law.columns)
        return self.replace(
            null_value=np.asarray(truth)[0] if self.null_value is None else self.null_value,
            q=cast(Quantile, loss).q if loss.functional == "quantile" else None,
            interval=ZInterval(problem.law.std()) if loss.functional == "threshold" else TInterval(),
        )

    def fires(self, batch: Batch) -> Mask:
        z, alpha = batch.z, batch.alpha
        assert self.null_value is not None
        early = z[:, :FIRST_COLUMNS, 0]  # their range tells rounding from a difference
        tie = resolution(np.array(self.null_value), early.min(axis=-1), early.max(axis=-1))[:, None]
        if self.q is not None:
            enough = np.arange(1, z.shape[1] + 1) >= self.least
            return self._sign_test(z[..., 0] - self.null_value, tie, self.q, alpha) & enough
        means = GroupMeans.of(z)
        distance = np.where(means.smallest_group >= self.least, np.abs(means.centre - self.null_value), np.nan)
        return np.where(distance > tie, distance, 0)[:, None] > self.interval.radius(means, alpha)

    @staticmethod
    def _sign_test(x: Array, tie: Array, q: float, alpha: Array) -> Mask:
        from scipy.special import bdtr

        n = np.arange(1, x.shape[1] + 1)
        too_low = bdtr(np.cumsum(x <= tie, axis=-1), n, q)
        too_high = bdtr(np.cumsum(x >= -tie, axis=-1), n, 1 - q)
        return np.minimum(too_low, too_high)[:, None] <= (alpha + slack(alpha, alpha))[:, None] / 2


@dataclass(frozen=True)
class FirstMiss(StoppingRule):
    """Stops once the procedure's own set excludes the truth: the worst that any rule can do.

    Examples
    --------
    >>> import gue_sim
    >>> ds = gue_sim.run(stopping=gue_sim.stopping.FirstMiss(), calibrator=0.5, replications=20, report=False)
    <BLANKLINE>
    20 replications ...
    >>> bool((ds.covered <= ds.capped).all())
    True
    """

    watches = COVERED
    needs = "a truth, and a procedure that gives a set"

    def fires_on(self, scored: Values) -> Mask:
        return ~scored["covered"]


@dataclass(frozen=True)
class FirstRejection(StoppingRule):
    """Stops each procedure once its own p-value, or its own set, rejects the null.

    Examples
    --------
    >>> import gue_sim
    >>> rule = gue_sim.stopping.FirstRejection()
    >>> ds = gue_sim.run("test.point=5", stopping=rule, calibrator=0.5, replications=20, report=False)
    <BLANKLINE>
    20 replications ...
    >>> bool(ds.rejected.all())
    True
    """

    watches = REJECTED
    needs = "a procedure that gives a p-value, or a null such as test.point=0"

    def fires_on(self, scored: Values) -> Mask:
        return scored["rejected"]


@dataclass(frozen=True)
class FunctionRule(StoppingRule):
    """A stopping rule of your own.

    Parameters
    ----------
    function : callable
        ``function(seen, alpha)`` says whether to stop. It gets its own copy of the observations so far.

    Examples
    --------
    >>> import gue_sim
    >>> rule = gue_sim.stopping.Function(lambda seen, alpha: len(seen) == 12)
    >>> ds = gue_sim.run(stopping=rule, calibrator=0.5, replications=20, report=False)
    <BLANKLINE>
    20 replications ...
    >>> float(ds.sample_size.max())
    12.0
    """

    public_name: ClassVar[str] = "Function"

    function: Callable[..., Any]

    def fires(self, batch: Batch) -> Mask:
        samples, levels = batch.samples, batch.alpha.tolist()
        fired = super().fires(batch).repeat(len(levels), axis=1)
        for r, k in np.ndindex(fired.shape[:2]):
            sizes = range(1, samples.lengths[r] + 1)
            first = next((n for n in sizes if self.function(samples.copy_of(r, n), levels[k])), samples.length + 1)
            fired[r, k, first - 1 :] = True
        return fired
