"""Evidence for any loss: it reads all the past rows whenever it is asked."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gue_sim.engine.arrays import Array
from gue_sim.engine.losses.base import Loss
from gue_sim.engine.procedures.betting.base import BettingSets
from gue_sim.engine.procedures.betting.procedure import Betting
from gue_sim.engine.procedures.gue_sets import GueSets, Terms
from gue_sim.engine.streaming.base import EProcess, Evidence, Seen


@dataclass(frozen=True)
class GueEvidence(Evidence):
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
    loss: Loss
    alpha: Array
    seen: Seen | None = None

    def update(self, seen: Seen) -> Self:
        self.loss.loss_or_zero(seen.estimates[seen.done : -1], seen.z[seen.done :])  # raises unless finite
        return replace(self, seen=seen)

    def _evidence(self) -> GueEvidence:
        assert self.seen is not None
        z, _, estimates, rates = self.seen
        terms = Terms.against(self.loss, z[None], rates[None, None], estimates[None, :-1])
        return GueEvidence(GueSets(terms, self.alpha, estimates[-1:]))

    def log_gue(self, theta: Array) -> float:
        return self._evidence().log_gue(theta)

    def interval(self, focus: int) -> tuple[float, float]:
        return self._evidence().interval(focus)

    def e_value(self, lower: float, upper: float) -> float:
        return self._evidence().e_value(lower, upper)


@dataclass(frozen=True)
class BettingProcess(EProcess):
    procedure: Betting
    alpha: Array
    seen: Seen | None = None

    def update(self, seen: Seen) -> Self:
        self.procedure.check_data(seen.z[seen.done :])
        updated = replace(self, seen=seen)
        if self.procedure.by_loss and not np.isnan(seen.estimates[-1]).any():
            updated.log_gue(seen.estimates[-1])  # raises if the loss leaves its range
        return updated

    def _sets(self, procedure: Betting) -> BettingSets:
        assert self.seen is not None
        return BettingSets(procedure.bets(self.seen.z[None], self.alpha, self.seen.estimates[None]))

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
