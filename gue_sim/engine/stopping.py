"""The stopping rules that depend on the study's loss."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self, cast

import numpy as np

from gue_sim.core.arrays import Array, Mask, dot
from gue_sim.core.batch import Batch
from gue_sim.core.part import Count, NonNegative, Real
from gue_sim.core.problem import Problem
from gue_sim.core.rounding import resolution, slack
from gue_sim.core.stopping import StoppingRule
from gue_sim.engine.drawing import FIRST_COLUMNS
from gue_sim.engine.generator import law_of
from gue_sim.engine.losses.base import Loss
from gue_sim.engine.losses.location import Quantile
from gue_sim.engine.procedures.classical import GroupMeans, TInterval, ZInterval
from gue_sim.errors import Unsuitable


@dataclass(frozen=True)
class _RuleWithLoss(StoppingRule):
    """The base of the stopping rules that hold the study's loss."""

    loss: Loss = field(init=False, repr=False, compare=False)

    def with_defaults(self, study_part: Callable[[str], Any]) -> Self:
        return self.replace(loss=study_part("loss"))


@dataclass(frozen=True)
class SumOfSquares(_RuleWithLoss):
    """Stops once the sum of the squared observations, or of their covariates, exceeds `limit`.

    Parameters
    ----------
    limit : float
        The sum of squares must exceed this value. Sampling goes on if they are equal.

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

    def bind(self, problem: Problem) -> Self:
        return self.replace(covariates=max(law_of(problem.generator).columns - self.loss.response, 1))

    def fires(self, batch: Batch) -> Mask:
        x = batch.z[..., : self.covariates]
        return np.cumsum(dot(x, x), axis=-1)[:, None] > self.limit + slack(self.limit, self.limit)


@dataclass(frozen=True)
class Reject(_RuleWithLoss):
    """Stops once the classical test at level alpha rejects `null_value`.

    The test is based on the t interval for a mean, the z interval with known sigma for a threshold, and the sign test
    for a quantile.

    Parameters
    ----------
    null_value : float or None
        The value that is tested. None means the true value.
    least : int
        The fewest observations at which sampling may stop. If there are two classes, each needs this many.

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

    def bind(self, problem: Problem) -> Self:
        loss, truth = self.loss, problem.target.truth
        if loss.functional not in ("mean", "threshold", "quantile"):
            raise Unsuitable(f"stopping=reject needs a classical interval, and the {loss.label} loss has none.")
        if self.null_value is None and (truth is None or problem.target.varies):
            raise Unsuitable("stopping=reject needs stopping.null_value or a fixed truth.")
        loss.check_columns(law_of(problem.generator).columns)
        return self.replace(
            null_value=np.asarray(truth)[0] if self.null_value is None else self.null_value,
            q=cast(Quantile, loss).q if loss.functional == "quantile" else None,
            interval=ZInterval(law_of(problem.generator).std()) if loss.functional == "threshold" else TInterval(),
        )

    def fires(self, batch: Batch) -> Mask:
        z, alpha = batch.z, batch.alpha
        assert self.null_value is not None
        early = z[:, :FIRST_COLUMNS, 0]  # the range of the first observations sets the allowance for rounding
        tie = resolution(np.array(self.null_value), early.min(axis=-1), early.max(axis=-1))[:, None]
        if self.q is not None:
            enough = np.arange(1, z.shape[1] + 1) >= self.least
            return self._sign_test(z[..., 0] - self.null_value, tie, self.q, alpha) & enough
        means = GroupMeans.of(z)
        distance = np.where(means.smallest_group >= self.least, np.abs(means.centre - self.null_value), np.nan)
        return np.where(distance > tie, distance, 0)[:, None] > self.interval.radius(means, alpha)

    @staticmethod
    def _sign_test(x: Array, tie: Array, q: float, alpha: Array) -> Mask:
        """Return whether the sign test rejects that the q-quantile of x is 0, after each observation (R, A, n).

        A value within `tie` of 0 counts as 0.
        """
        from scipy.special import bdtr

        n = np.arange(1, x.shape[1] + 1)
        too_low = bdtr(np.cumsum(x <= tie, axis=-1), n, q)
        too_high = bdtr(np.cumsum(x >= -tie, axis=-1), n, 1 - q)
        return np.minimum(too_low, too_high)[:, None] <= (alpha + slack(alpha, alpha))[:, None] / 2
