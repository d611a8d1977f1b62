"""A stream of observations, and the states that let a fit take more of them.

A state is never edited, so an update that fails leaves the fit as it was. The results do not depend, in any bit, on how
the observations were divided between updates.

An e-process is an e-value G(theta) that is updated as observations arrive: the online GUe-value, or the wealth in
betting.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from gue_sim.core.arrays import Array, Keys
from gue_sim.engine.calibrators.base import Calibrator, RowsSoFar, check_rates
from gue_sim.engine.losses.base import Loss
from gue_sim.engine.streaming.growing_array import GrowingArray


class RatedRows(NamedTuple):
    """One sample's observations so far, with their running estimates and learning rates."""

    z: Array
    """The observations, shaped (n, d)."""
    done: int
    """How many observations the e-process has already taken in. The others are new to it."""
    estimates: Array
    """The running estimates after 0, 1, ..., n observations, shaped (n + 1, p)."""
    rates: Array
    """Each observation's learning rate. Betting has none, so its array is empty."""

    def up_to(self, size: int, done: int) -> "RatedRows":
        """Return the first `size` observations, of which all but the first `done` count as new."""
        return RatedRows(self.z[:size], done, self.estimates[: size + 1], self.rates[:size])


class EValue(ABC):
    """The e-value G of one sample as a function of theta, and the confidence set that it gives at one level."""

    @abstractmethod
    def log_gue(self, theta: Array) -> float:
        """Return log G at theta (p,)."""

    @abstractmethod
    def interval(self, focus: int) -> tuple[float, float]:
        """Return the ends of the set along the coordinate `focus`. They are NaN if the set is empty."""

    @abstractmethod
    def e_value(self, lower: float, upper: float) -> float:
        """Return the infimum of G over the thetas whose focus coordinate is in [lower, upper]."""


class EProcess(EValue):
    """An e-value that can take in further observations. A newly constructed one has none."""

    @abstractmethod
    def update(self, rows: RatedRows) -> Self:
        """Return a copy that has taken in the new observations."""


class StreamState(NamedTuple):
    """Everything that a stream has computed from its observations so far."""

    z: GrowingArray
    estimates: GrowingArray
    rates: GrowingArray
    estimator: Any
    """The state that the estimator returned from the last update."""
    calibrator: Any
    """The state that the calibrator returned from the last update."""
    process: EProcess

    @property
    def rows(self) -> RatedRows:
        return RatedRows(self.z.values, self.z.length, self.estimates.values, self.rates.values)


@dataclass(frozen=True)
class Stream:
    """Passes each new observation through an estimator, a calibrator if there is one, and an e-process."""

    loss: Loss
    calibrator: Calibrator | None
    empty_process: EProcess
    alpha: Array
    keys: Keys
    refit_growth: float = 0.0

    def init(self, columns: int) -> StreamState:
        """Return the state before any observation, for data with this many columns."""
        z, estimates, rates = np.empty((0, columns)), self.loss.initial_estimate(columns)[None], np.empty(0)
        return StreamState(
            GrowingArray(z), GrowingArray(estimates), GrowingArray(rates), None, None, self.empty_process
        )

    def estimate(self, rows: RatedRows) -> Array:
        """Return the estimate (p,) from all these observations."""
        return self.loss.estimation.reported_estimate(rows.z[None], rows.estimates[-1:], self.refit_growth)[0]

    def update(self, state: StreamState, new_rows: Array) -> StreamState:
        """Return the state after some more observations, shaped (m, d)."""
        done, z = state.z.length, state.z.extended(new_rows)
        self.loss.check_data(z.values)
        as_batch = z.values[None]
        estimation, growth = self.loss.estimation, self.refit_growth
        new_estimates, estimator_state = estimation.estimates_for_new_rows(as_batch, done, state.estimator, growth)
        estimates = state.estimates.extended(new_estimates[0])
        rates, calibrator_state = state.rates, None
        if self.calibrator is not None:
            so_far = RowsSoFar(self.loss, as_batch, done, estimates.values[None], self.alpha, self.keys, growth)
            new_rates, calibrator_state = self.calibrator.online_rates(so_far, state.calibrator)
            rates = rates.extended(self.calibrator.factor * check_rates(new_rates[0, 0]))
        process = state.process.update(RatedRows(z.values, done, estimates.values, rates.values))
        return StreamState(z, estimates, rates, estimator_state, calibrator_state, process)
