"""The `betting` procedure: it picks the bets that suit a loss, or says what it would need."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any, Self, cast

import numpy as np

from gue_sim.engine.arrays import Array
from gue_sim.engine.law import Law
from gue_sim.engine.losses.location import Quantile
from gue_sim.engine.part import Bound
from gue_sim.engine.procedures.base import Batch, LossProcedure, Problem, Sequential, SetShape
from gue_sim.engine.procedures.betting.base import Bets
from gue_sim.engine.procedures.betting.bounded import BoundedBets, ThresholdBets, range_of
from gue_sim.engine.procedures.betting.mean import MeanBets
from gue_sim.engine.procedures.betting.quantile import QuantileBets
from gue_sim.engine.procedures.outputs import LOG_GUE, Output
from gue_sim.engine.rounding import tie
from gue_sim.errors import BadInput, Unsuitable

_BETS = {"mean": MeanBets, "quantile": QuantileBets, "threshold": ThresholdBets, None: BoundedBets}


@dataclass(frozen=True)
class Betting(LossProcedure, Sequential):
    """Sets that are proved to hold the truth at all times, with no learning rate.

    It suits a quantile of any distribution, the mean of bounded data, and any loss that declares a `range`, as
    threshold and savage do.

    Parameters
    ----------
    bounds : (float, float), optional
        Values between which every observation must lie. For a mean they default to the distribution's support,
        and if one is infinite or None the sets are one-sided. A quantile needs none.
    loss : str or Loss, optional
        Its own loss, in place of the study's.
    estimand : str, optional
        The name of what it estimates, in a study with several.

    Examples
    --------
    >>> import gue_sim
    >>> gue_sim.procedures.Betting(bounds=(0, 1)).bounds
    (0.0, 1.0)
    """

    bounds: tuple[Bound | None, Bound | None] | None = None

    def validate(self) -> None:
        if not self.ends[0] < self.ends[1]:
            raise self.bad("bounds", "is not [low, high] with low below high")

    @property
    def ends(self) -> tuple[float, float]:
        """`bounds` as two numbers."""
        low, high = self.bounds or (None, None)
        return -np.inf if low is None else low, np.inf if high is None else high

    @property
    def limits(self) -> tuple[float, float]:
        """The values that theta can have."""
        return max(self.ends[0], self.loss.bounds[0]), min(self.ends[1], self.loss.bounds[1])

    @property
    def by_loss(self) -> bool:
        """Whether it bets on the values of the loss, and not on the observations themselves."""
        return self.loss.functional not in ("mean", "quantile")

    @property
    def q(self) -> float:
        return cast(Quantile, self.loss).q

    def bind(self, problem: Problem) -> Self:
        bound = super().bind(problem)
        if bound.loss.functional == "mean" and self.bounds is None:
            with suppress(Unsuitable):
                bound = bound.replace(bounds=problem.law.support())
        bound.check()
        if not bound.by_loss:
            bound._check_truth(problem.law)
            for batch in islice(problem.trials, self.bounds is not None):
                bound.check_data(batch.z)
        return bound

    def check(self) -> None:
        """Raise Unsuitable unless there is a proof for the loss."""
        loss, (low, high) = self.loss, self.ends
        if loss.functional == "mean" and not (low < high and np.isfinite([low, high]).any()):
            raise Unsuitable(
                "Betting on a mean needs bounds that the data cannot pass: set bounds=[low,high], with one of them "
                "infinite for a one-sided set. A quantile, as with loss=absolute, needs none."
            )
        if self.by_loss and range_of(loss) is None:
            raise Unsuitable(
                f"Betting needs a loss with a known range, and the {loss.label} loss has none. It suits a quantile "
                "(absolute, quantile), a mean with bounds (squared), threshold, savage, and a function of your own "
                "with loss.range=[low,high]."
            )
        if self.by_loss and self.bounds is not None:
            raise Unsuitable(
                f"bounds={list(self.ends)} are for the data of a mean or a quantile, not for the {loss.label} loss. "
                "Leave them out; to bound theta, set loss.lower and loss.upper."
            )

    def _check_truth(self, law: Law) -> None:
        """The proof is for the mean or the quantile itself, not for the nearest value within the loss's bounds."""
        free = None
        with suppress(Unsuitable):
            if np.isfinite(self.loss.bounds).any():
                free = self.loss.replace(lower=None, upper=None).true_minimiser(law)[0]
        if free is not None and not self.loss.bounds[0] <= free <= self.loss.bounds[1]:
            raise Unsuitable(
                f"Betting covers the {self.loss.functional} itself, which is {free:g}: loss.lower and loss.upper "
                "must not leave it out."
            )

    def check_data(self, z: Array) -> None:
        """Raise BadInput for an observation that is beyond the bounds by more than rounding."""
        low, high = self.ends
        if self.bounds is None or low <= z.min() <= z.max() <= high:
            return
        rounding = tie(np.array(self.ends)).max()
        outside = (z < low - rounding) | (z > high + rounding)
        if outside.any():
            raise BadInput(
                f"The observation {z[outside][0]:.15g} lies outside bounds=[{low:.15g},{high:.15g}]. Give bounds that "
                "no observation can pass, chosen without looking at the data."
            )

    def outputs(self) -> list[Output]:
        return [*super().outputs(), LOG_GUE]

    def shape(self, law: Law) -> SetShape:
        p = self.loss.n_parameters(law.columns)
        return SetShape(p, "exact" if p == 1 else "slice")

    def notes(self, n: int) -> list[str]:
        if self.loss.functional != "mean" or np.isfinite(self.ends).all():
            return []
        side = "upper" if np.isfinite(self.ends[0]) else "lower"
        return [f"The data have no {side} bound, so the betting sets have no {side} end."]

    def sequences(self, batch: Batch) -> Bets:
        self.check_data(batch.z)
        return self.bets(batch.z, batch.alpha, self.loss.estimation.estimates(batch.z) if self.by_loss else None)

    def bets(self, z: Array, alpha: Array, estimates: Array | None) -> Bets:
        """`estimates` (R, n + 1, p) are needed only `by_loss`."""
        loss = self.loss
        kinds: Any = _BETS
        if loss.engine == "numba":
            from gue_sim.engine.kernels.betting import BETS

            kinds = BETS
        own = estimates if self.by_loss else self.ends if loss.functional == "mean" else self.q
        return kinds.get(loss.functional, kinds[None])(loss, z, alpha, self.limits, own)
