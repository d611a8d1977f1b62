"""The Sequential state contract: `init` and `update`, for estimates, rates and e-processes.

A state is never edited, so an update that fails leaves nothing behind. No bit of a state's results depends on how
the rows were cut into updates.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from gue_sim.engine.arrays import Array, Keys
from gue_sim.engine.calibrators.base import Calibrator, Progress, check_rates
from gue_sim.engine.losses.base import Loss
from gue_sim.engine.streaming.history import History


class Seen(NamedTuple):
    """The rows (n, d) so far, of which all but the first `done` are new, with t_0 to t_n and the rates (n,)."""

    z: Array
    done: int
    estimates: Array
    rates: Array

    def part(self, done: int, size: int) -> "Seen":
        return Seen(self.z[:size], done, self.estimates[: size + 1], self.rates[:size])


class Evidence(ABC):
    """G for one sample, and its set at one level."""

    @abstractmethod
    def log_gue(self, theta: Array) -> float: ...

    @abstractmethod
    def interval(self, focus: int) -> tuple[float, float]: ...

    @abstractmethod
    def e_value(self, lower: float, upper: float) -> float:
        """The infimum of G with the focus coordinate in [lower, upper]."""


class EProcess(Evidence):
    """Evidence that takes further rows. A new one has seen none."""

    @abstractmethod
    def update(self, seen: Seen) -> Self: ...


class State(NamedTuple):
    z: History
    estimates: History
    rates: History
    warm: Any
    """The estimator's own state."""
    memory: Any
    """The calibrator's."""
    evidence: EProcess

    @property
    def seen(self) -> Seen:
        return Seen(self.z.values, self.z.length, self.estimates.values, self.rates.values)


@dataclass(frozen=True)
class Stream:
    """Takes each new row through an estimator, a calibrator if there is one, and an e-process."""

    loss: Loss
    calibrator: Calibrator | None
    process: EProcess
    alpha: Array
    keys: Keys

    def init(self, columns: int) -> State:
        z, estimates, rates = np.empty((0, columns)), self.loss.initial_estimate(columns)[None], np.empty(0)
        return State(History(z), History(estimates), History(rates), None, None, self.process)

    def update(self, state: State, rows: Array) -> State:
        done, z = state.z.length, state.z.extended(rows)
        self.loss.check_data(z.values)
        new_estimates, warm = self.loss.estimation.estimates_for_new_rows(z.values[None], done, state.warm)
        estimates, rates, memory = state.estimates.extended(new_estimates[0]), state.rates, None
        if self.calibrator is not None:
            progress = Progress(self.loss, z.values, done, estimates.values, self.alpha, self.keys)
            new_rates, memory = self.calibrator.next_rates(progress, state.memory)
            rates = rates.extended(self.calibrator.factor * check_rates(new_rates))
        evidence = state.evidence.update(Seen(z.values, done, estimates.values, rates.values))
        return State(z, estimates, rates, warm, memory, evidence)
