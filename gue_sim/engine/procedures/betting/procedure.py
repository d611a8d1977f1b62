"""The `betting` procedure, which picks the kind of bet that suits the loss, or explains why none does."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any, Self, cast

import numpy as np

from gue_sim.core.arrays import Array
from gue_sim.core.batch import Batch
from gue_sim.core.outputs import Output
from gue_sim.core.part import Bound
from gue_sim.core.problem import Problem
from gue_sim.core.procedure import Sequential, SetShape
from gue_sim.core.rounding import tie
from gue_sim.engine.generator import law_of
from gue_sim.engine.law import Law
from gue_sim.engine.losses.location import Quantile
from gue_sim.engine.procedures.base import LossProcedure
from gue_sim.engine.procedures.betting.base import Bets
from gue_sim.engine.procedures.betting.bounded import BoundedBets, ThresholdBets, declared_range
from gue_sim.engine.procedures.betting.mean import MeanBets
from gue_sim.engine.procedures.betting.quantile import QuantileBets
from gue_sim.engine.procedures.outputs import LOG_GUE
from gue_sim.errors import BadInput, Unsuitable

_BETS = {"mean": MeanBets, "quantile": QuantileBets, "threshold": ThresholdBets, None: BoundedBets}


@dataclass(frozen=True)
class Betting(LossProcedure, Sequential):
    """Confidence sequences by betting. Their coverage at all times is proved, and they need no learning rate.

    The procedure suits a quantile of any distribution, the mean of bounded data, and any loss that declares a `range`,
    as the threshold and savage losses do.

    Parameters
    ----------
    bounds : (float, float), optional
        Values between which every observation must lie. For a mean they default to the distribution's support,
        and if one is infinite or None the sets are one-sided. A quantile needs none.
    loss : str or Loss, optional
        The loss that this procedure uses, in place of the study's.
    estimand : str, optional
        The name of the quantity that this procedure estimates, in a study with several estimands.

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
        """The `bounds` on the data as two numbers, with infinity for a bound that is not given."""
        low, high = self.bounds or (None, None)
        return -np.inf if low is None else low, np.inf if high is None else high

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest possible theta, given the bounds on the data and those of the loss."""
        return max(self.ends[0], self.loss.bounds[0]), min(self.ends[1], self.loss.bounds[1])

    @property
    def bets_on_loss(self) -> bool:
        """Whether the bets are on the values of the loss. For a mean or a quantile they are on the observations."""
        return self.loss.functional not in ("mean", "quantile")

    @property
    def q(self) -> float:
        return cast(Quantile, self.loss).q

    def bind(self, problem: Problem) -> Self:
        bound = super().bind(problem)
        if bound.loss.functional == "mean" and self.bounds is None:
            with suppress(Unsuitable):
                bound = bound.replace(bounds=law_of(problem.generator).support())
        bound.check()
        if not bound.bets_on_loss:
            bound._check_truth(law_of(problem.generator))
            for batch in islice(problem.trial_batches(), 0 if self.bounds is None else 1):
                bound.check_data(batch.z)
        return bound

    def check(self) -> None:
        """Raise Unsuitable unless the proof of coverage applies to this loss with these bounds."""
        loss, (low, high) = self.loss, self.ends
        if loss.functional == "mean" and not (low < high and np.isfinite([low, high]).any()):
            raise Unsuitable(
                "Betting on a mean needs bounds that the data cannot pass: set bounds=[low,high], with one of them "
                "infinite for a one-sided set. A quantile, as with loss=absolute, needs none."
            )
        if self.bets_on_loss and declared_range(loss) is None:
            raise Unsuitable(
                f"Betting needs a loss with a known range, and the {loss.label} loss has none. It suits a quantile "
                "(absolute, quantile), a mean with bounds (squared), threshold, savage, and a function of your own "
                "with loss.range=[low,high]."
            )
        if self.bets_on_loss and self.bounds is not None:
            raise Unsuitable(
                f"bounds={list(self.ends)} are for the data of a mean or a quantile, not for the {loss.label} loss. "
                "Leave them out; to bound theta, set loss.lower and loss.upper."
            )

    def _check_truth(self, law: Law) -> None:
        """Raise Unsuitable if the loss's bounds exclude the true mean or quantile.

        The study's truth would then be the nearest value within the bounds, for which the proof does not hold.
        """
        unbounded = None
        with suppress(Unsuitable):
            if np.isfinite(self.loss.bounds).any():
                unbounded = self.loss.replace(lower=None, upper=None).true_minimiser(law)[0]
        if unbounded is not None and not self.loss.bounds[0] <= unbounded <= self.loss.bounds[1]:
            raise Unsuitable(
                f"Betting covers the {self.loss.functional} itself, which is {unbounded:g}: loss.lower and loss.upper "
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

    def shape(self) -> SetShape:
        p = self.loss.n_parameters(self.columns)
        return SetShape(p, "exact" if p == 1 else "slice", self.loss.focus)

    def notes(self, n: int) -> list[str]:
        if self.loss.functional != "mean" or np.isfinite(self.ends).all():
            return []
        side = "upper" if np.isfinite(self.ends[0]) else "lower"
        return [f"The data have no {side} bound, so the betting sets have no {side} end."]

    def sequences(self, batch: Batch) -> Bets:
        self.check_data(batch.z)
        return self.bets(batch.z, batch.alpha, self.loss.estimation.estimates(batch.z) if self.bets_on_loss else None)

    def bets(self, z: Array, alpha: Array, estimates: Array | None) -> Bets:
        """Return the bets on samples z. The running `estimates` (R, n + 1, p) are needed only if `bets_on_loss`."""
        loss = self.loss
        kinds: Any = _BETS
        if loss.engine == "numba":
            from gue_sim.engine.kernels.betting import BETS

            kinds = BETS
        if self.bets_on_loss:
            last_field: Any = estimates
        else:
            last_field = self.ends if loss.functional == "mean" else self.q
        return kinds.get(loss.functional, kinds[None])(loss, z, alpha, self.limits, last_field)
