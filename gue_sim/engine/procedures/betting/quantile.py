"""Bets on a quantile of any distribution. The gains are 1{z > theta} / (1 - q) - 1 and 1{z < theta} / q - 1."""

from dataclasses import dataclass

import numpy as np

from gue_sim.engine.arrays import Array, Extent, Mask
from gue_sim.engine.procedures.betting.base import Bets
from gue_sim.engine.procedures.betting.wealth import log_mean, log_wealth_of_counts
from gue_sim.engine.rounding import tie
from gue_sim.engine.search import ALL


@dataclass
class QuantileBets(Bets):
    """An observation that differs from theta by rounding alone wins neither bet."""

    q: float

    @property
    def prizes(self) -> tuple[float, float]:
        """The gains from an observation above theta, and from one below it."""
        return self.q / (1 - self.q), (1 - self.q) / self.q

    def log_gue(self, theta: Array) -> Array:
        return log_mean(self._up(theta[0]), self._down(theta[0]))

    def _above(self, theta: float) -> Mask:
        return self.z[..., 0] > theta + tie(theta)

    def _below(self, theta: float) -> Mask:
        return self.z[..., 0] < theta - tie(theta)

    def _up(self, theta: float) -> Array:
        return self.log_wealth(np.where(self._above(theta), self.prizes[0], -1.0))

    def _down(self, theta: float) -> Array:
        return self.log_wealth(np.where(self._below(theta), self.prizes[1], -1.0))

    def _final(self, ordered: Array, theta: Array) -> Array:
        """The final log G of one sorted sample at each theta."""
        n, least, greatest = len(ordered), theta - tie(theta), theta + tie(theta)
        above, below = n - np.searchsorted(ordered, greatest, "right"), np.searchsorted(ordered, least)
        up, down = self.prizes
        return log_mean(log_wealth_of_counts(above, n - above, up), log_wealth_of_counts(below, n - below, down))

    def extent(self) -> Extent:
        """G is no larger at an observation than on either side of it, so the hull's finite ends are observations."""
        ends = np.empty((2, len(self.z), len(self.alpha)))
        for row, ordered in enumerate(np.sort(self.z[..., 0])):
            theta = np.concatenate([[-np.inf], ordered, [np.inf]])
            inside = self._final(ordered, theta) < self.log_threshold[:, None]
            ends[:, row] = theta[inside.argmax(-1)], theta[::-1][inside[:, ::-1].argmax(-1)]
        return Extent.between(ends[0], ends[1], self.limits)

    def least_log_gue(self, lower: float, upper: float) -> Array:
        ordered = np.sort(self.z[..., 0])
        return np.array([self._final(x, np.unique(np.clip([lower, *x, upper], lower, upper))).min() for x in ordered])

    def meets_within(self, lower: float, upper: float) -> Mask:
        """Bounds on the infimum settle all but the few steps at which it is within 1/2 of 1/alpha."""
        n, threshold = np.arange(1, self.length + 1), self.log_threshold[:, None]
        up, down = self._up(upper), self._down(lower)
        at_an_end = np.minimum(log_mean(up, self._down(upper)), log_mean(self._up(lower), down))
        holds_estimate = (  # where G is at most 1
            np.cumsum(self._above(upper), axis=-1) <= (1 - self.q) * n
        ) & (np.cumsum(self._below(lower), axis=-1) <= self.q * n)
        met = holds_estimate[:, None] | (at_an_end[:, None] < threshold)
        for row, step in np.argwhere((~met & (log_mean(up, down)[:, None] < threshold)).any(axis=1)):
            met[row, :, step] = self.at(slice(row, row + 1), ALL, step + 1).meets(lower, upper)[0]
        return met
