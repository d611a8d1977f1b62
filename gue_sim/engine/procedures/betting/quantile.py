"""Bets on the q-quantile of any distribution.

An observation z settles two bets against theta, with the gains 1{z > theta} / (1 - q) - 1 and 1{z < theta} / q - 1. A
gain is the profit for each unit staked. The e-value G is the average of the two wealths.
"""

from dataclasses import dataclass

import numpy as np

from gue_sim.core.arrays import ALL, Array, Extent, Mask
from gue_sim.core.rounding import tie
from gue_sim.engine.procedures.betting.base import Bets
from gue_sim.engine.procedures.betting.wealth import log_average, log_wealth_of_counts


@dataclass
class QuantileBets(Bets):
    """Bets on the q-quantile. G averages the wealth from betting up, on z > theta, and down, on z < theta.

    An observation that equals theta up to rounding loses both bets.
    """

    q: float

    @property
    def winning_gains(self) -> tuple[float, float]:
        """The gain of a bet up that wins, and of a bet down that wins. A bet that loses gains -1."""
        return self.q / (1 - self.q), (1 - self.q) / self.q

    def log_gue(self, theta: Array) -> Array:
        return log_average(self._log_wealth_up(theta[0]), self._log_wealth_down(theta[0]))

    def _above(self, theta: float) -> Mask:
        return self.z[..., 0] > theta + tie(theta)

    def _below(self, theta: float) -> Mask:
        return self.z[..., 0] < theta - tie(theta)

    def _log_wealth_up(self, theta: float) -> Array:
        return self.log_wealth(np.where(self._above(theta), self.winning_gains[0], -1.0))

    def _log_wealth_down(self, theta: float) -> Array:
        return self.log_wealth(np.where(self._below(theta), self.winning_gains[1], -1.0))

    def _final_log_gue(self, ordered: Array, theta: Array) -> Array:
        """Return the final log G of one sorted sample at each theta."""
        n, least, greatest = len(ordered), theta - tie(theta), theta + tie(theta)
        above, below = n - np.searchsorted(ordered, greatest, "right"), np.searchsorted(ordered, least)
        up, down = self.winning_gains
        return log_average(log_wealth_of_counts(above, n - above, up), log_wealth_of_counts(below, n - below, down))

    def extent(self) -> Extent:
        """Return the ends and widths of the final sets.

        G is no larger at an observation than just beside it, so every finite end is an observation.
        """
        ends = np.empty((2, len(self.z), len(self.alpha)))
        for row, ordered in enumerate(np.sort(self.z[..., 0])):
            theta = np.concatenate([[-np.inf], ordered, [np.inf]])
            inside = self._final_log_gue(ordered, theta) < self.log_threshold[:, None]
            ends[:, row] = theta[inside.argmax(-1)], theta[::-1][inside[:, ::-1].argmax(-1)]
        return Extent.between(ends[0], ends[1], self.limits)

    def least_log_gue(self, lower: float, upper: float) -> Array:
        ordered = np.sort(self.z[..., 0])
        return np.array(
            [self._final_log_gue(x, np.unique(np.clip([lower, *x, upper], lower, upper))).min() for x in ordered]
        )

    def meets_within(self, lower: float, upper: float) -> Mask:
        """Return whether the set after each observation overlaps [lower, upper], shaped (R, A, n).

        The interval must lie within `self.limits`. An upper and a lower bound on the infimum of G over the interval
        decide most cases. The infimum is computed exactly only in the few where 1/alpha lies between those bounds.
        """
        n, threshold = np.arange(1, self.length + 1), self.log_threshold[:, None]
        up, down = self._log_wealth_up(upper), self._log_wealth_down(lower)
        at_an_end = np.minimum(
            log_average(up, self._log_wealth_down(upper)), log_average(self._log_wealth_up(lower), down)
        )
        above, below = np.cumsum(self._above(upper), axis=-1), np.cumsum(self._below(lower), axis=-1)
        holds_estimate = (above <= (1 - self.q) * n) & (below <= self.q * n)  # G is at most 1 at the sample quantile
        met = holds_estimate[:, None] | (at_an_end[:, None] < threshold)
        for row, step in np.argwhere((~met & (log_average(up, down)[:, None] < threshold)).any(axis=1)):
            met[row, :, step] = self.at(slice(row, row + 1), ALL, step + 1).meets(lower, upper)[0]
        return met
