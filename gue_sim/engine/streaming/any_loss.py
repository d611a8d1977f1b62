"""E-values of one sample, for any loss.

These classes compute confidence sets with the same code as a study does, so each query reads every observation.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gue_sim.core.arrays import Array
from gue_sim.engine.losses.base import Loss
from gue_sim.engine.procedures.betting.base import BettingSets
from gue_sim.engine.procedures.betting.procedure import Betting
from gue_sim.engine.procedures.gue_sets import GueSets, Terms
from gue_sim.engine.streaming.base import EProcess, EValue, RatedRows


@dataclass(frozen=True)
class GueValue(EValue):
    """The GUe-value of a batch of one sample."""

    sets: GueSets

    def log_gue(self, theta: Array) -> float:
        return float(self.sets.terms.log_gue(theta)[0, 0, -1])

    def interval(self, focus: int) -> tuple[float, float]:
        terms = replace(self.sets.terms, loss=self.sets.terms.loss.replace(focus=focus))
        lower, upper, _ = replace(self.sets, terms=terms).extent()
        return lower.item(), upper.item()

    def e_value(self, lower: float, upper: float) -> float:
        return self.sets.terms.e_value(lower, upper)


@dataclass(frozen=True)
class GueProcess(EProcess):
    """The online GUe for any loss. An update only stores the observations."""

    loss: Loss
    alpha: Array
    refit_growth: float = 0.0
    rows: RatedRows | None = None

    def update(self, rows: RatedRows) -> Self:
        self.loss.loss_or_zero(rows.estimates[rows.done : -1], rows.z[rows.done :])  # raises if a loss is not finite
        return replace(self, rows=rows)

    def _current(self) -> GueValue:
        assert self.rows is not None
        z, _, estimates, rates = self.rows
        terms = Terms.from_estimates(self.loss, z[None], rates[None, None], estimates[None, :-1])
        return GueValue(GueSets(terms, self.alpha, estimates[-1:]))

    def log_gue(self, theta: Array) -> float:
        return self._current().log_gue(theta)

    def interval(self, focus: int) -> tuple[float, float]:
        sets = self._current().sets  # a slice of the set passes through the estimate from all the observations
        estimate = self.loss.estimation.reported_estimate(sets.terms.z, sets.estimate, self.refit_growth)
        return GueValue(replace(sets, estimate=estimate)).interval(focus)

    def e_value(self, lower: float, upper: float) -> float:
        return self._current().e_value(lower, upper)


@dataclass(frozen=True)
class BettingProcess(EProcess):
    """The betting e-process for any loss that it suits. An update only checks and stores the observations."""

    procedure: Betting
    alpha: Array
    rows: RatedRows | None = None

    def update(self, rows: RatedRows) -> Self:
        self.procedure.check_data(rows.z[rows.done :])
        updated = replace(self, rows=rows)
        if self.procedure.bets_on_loss and not np.isnan(rows.estimates[-1]).any():
            updated.log_gue(rows.estimates[-1])  # raises if the loss leaves its range
        return updated

    def _sets(self, procedure: Betting) -> BettingSets:
        assert self.rows is not None
        return BettingSets(procedure.bets(self.rows.z[None], self.alpha, self.rows.estimates[None]))

    def log_gue(self, theta: Array) -> float:
        return self._sets(self.procedure).measure(theta)["log_gue"].item()

    def interval(self, focus: int) -> tuple[float, float]:
        procedure, loss = self.procedure, self.procedure.loss
        along = procedure if focus == loss.focus else procedure.replace(loss=loss.replace(focus=focus))
        lower, upper, _ = self._sets(along).extent()
        return lower.item(), upper.item()

    def e_value(self, lower: float, upper: float) -> float:
        with np.errstate(over="ignore"):
            return np.exp(self._sets(self.procedure).least_log_gue(lower, upper)).item()
