"""Stopping rules. `n` caps them all."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from gue_sim.engine.arrays import Array, Mask, dot
from gue_sim.engine.law import Law
from gue_sim.engine.losses.base import Loss
from gue_sim.engine.losses.function import drop_unit_axis
from gue_sim.engine.losses.location import Quantile, Squared
from gue_sim.engine.losses.threshold import Threshold
from gue_sim.engine.part import Count, NonNegative, Part, Real
from gue_sim.engine.procedures.base import Batch
from gue_sim.engine.procedures.classical import GroupMeans, TInterval, ZInterval
from gue_sim.errors import Unsuitable


@dataclass(frozen=True)
class StoppingRule(Part, ABC):
    group: ClassVar[str] = "stopping"
    stops_early: ClassVar[bool] = True
    watches_sets: ClassVar[bool] = False

    @abstractmethod
    def fires(self, batch: Batch, covered: Mask | None) -> Mask:
        """(R, A or 1, n) whether to stop after each observation, judged on the observations up to it.

        A rule that `watches_sets` is told whether each of the procedure's sets holds the truth.
        """

    def bind(self, loss: Loss, law: Law, truth: Array) -> Self:
        """The rule with any constants filled in. Raises Unsuitable if it makes no sense."""
        return self


@dataclass(frozen=True)
class Fixed(StoppingRule):
    """Takes exactly n observations."""

    stops_early: ClassVar[bool] = False

    def fires(self, batch: Batch, covered: Mask | None) -> Mask:
        return np.zeros((len(batch.z), 1, batch.z.shape[1]), dtype=bool)


@dataclass(frozen=True)
class SumOfSquares(StoppingRule):
    """Stops once the sum of the squared observations, or of their covariates, exceeds the limit."""

    limit: NonNegative = 10.0

    def fires(self, batch: Batch, covered: Mask | None) -> Mask:
        x = batch.z[..., :-1] if batch.loss.response else batch.z
        return np.cumsum(dot(x, x), axis=-1)[:, None] > self.limit


@dataclass(frozen=True)
class Reject(StoppingRule):
    """Stops once the classical test at level alpha rejects `null_value` (None: the truth).

    That is the t interval for a mean, the z interval with known sigma for a threshold, and the sign test for a
    quantile. It waits for `least` observations, of each class if there are two.
    """

    null_value: Real | None = 0.0
    least: Count = 1

    def bind(self, loss: Loss, law: Law, truth: Array) -> Self:
        if not isinstance(loss, Squared | Threshold | Quantile):
            raise Unsuitable(f"stopping=reject needs a classical interval, and the {loss.label} loss has none.")
        interval = ZInterval(law.std()) if isinstance(loss, Threshold) else TInterval()
        return self.replace(null_value=truth[0] if self.null_value is None else self.null_value, _interval=interval)

    def fires(self, batch: Batch, covered: Mask | None) -> Mask:
        loss, z, alpha, _ = batch
        assert self.null_value is not None
        if isinstance(loss, Quantile):
            return self._sign_test(z[..., 0] - self.null_value, loss.q, alpha) & (
                np.arange(1, z.shape[1] + 1) >= self.least
            )
        means = GroupMeans.of(z)
        distance = np.where(means.smallest_group >= self.least, np.abs(means.centre - self.null_value), np.nan)
        return distance[:, None] > vars(self)["_interval"].radius(means, alpha)

    @staticmethod
    def _sign_test(x: Array, q: float, alpha: Array) -> Mask:
        from scipy.special import bdtr

        n = np.arange(1, x.shape[1] + 1)
        too_low = bdtr(np.cumsum(x <= 0, axis=-1), n, q)
        too_high = bdtr(np.cumsum(x >= 0, axis=-1), n, 1 - q)
        return np.minimum(too_low, too_high)[:, None] <= alpha[:, None] / 2


@dataclass(frozen=True)
class FirstMiss(StoppingRule):
    """Stops once the procedure's own set excludes the truth: the worst that any rule can do."""

    watches_sets: ClassVar[bool] = True

    def fires(self, batch: Batch, covered: Mask | None) -> Mask:
        assert covered is not None
        return ~covered


@dataclass(frozen=True)
class Function(StoppingRule):
    """function(seen, alpha) says whether to stop, given the observations so far."""

    function: Callable[..., Any]

    def fires(self, batch: Batch, covered: Mask | None) -> Mask:
        rows, n, _ = batch.z.shape
        fired = np.zeros((rows, len(batch.alpha), n), dtype=bool)
        for r, k in np.ndindex(fired.shape[:2]):
            sample = drop_unit_axis(batch.z[r]).copy()
            first = next((i for i in range(n) if self.function(sample[: i + 1], float(batch.alpha[k]))), n)
            fired[r, k, first:] = True
        return fired
