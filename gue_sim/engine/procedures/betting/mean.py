"""Bets on the mean of data that lie in [a, b].

An observation z settles two bets against theta, with the gains (z - theta) / (theta - a) and (theta - z) / (b - theta).
A gain is the profit for each unit staked. The e-value G is the average of the two wealths.

Each of these two bets is computed from distances to its own bound, so data far from 0 lose no precision. The log of G
is convex in theta, and is at most 0 at the sample's mean.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gue_sim.core.arrays import Array, Extent, Mask, average
from gue_sim.engine.procedures.betting.base import Bets
from gue_sim.engine.procedures.betting.wealth import final_log_wealth, log_average
from gue_sim.engine.search import bisect

MAX_DEPTH = 700.0
"""The search for a set's end stops at exp(-MAX_DEPTH) times the distance from the bound to the sample's mean."""


def gains(y: Array, t: Array | float) -> Array:
    """Return the bets' profits per unit staked, for observations at distances y from a bound and theta at distance t.

    At t = 0 each profit is its limit as t falls to 0.
    """
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(y > 0, y / t, 0.0) - 1


@dataclass
class MeanBets(Bets):
    """Bets on the mean of data within `bounds`, one of which may be infinite.

    A `side` is 0 for the lower bound and 1 for the upper bound.
    """

    bounds: tuple[float, float]

    final_log_wealth = staticmethod(final_log_wealth)

    @cached_property
    def distances(self) -> dict[int, Array]:
        """The observations' distances (R, n) from each finite bound, by side."""
        x = self.z[..., 0].clip(*self.bounds)
        return {side: np.abs(x - bound) for side, bound in enumerate(self.bounds) if abs(bound) < np.inf}

    def log_gue(self, theta: Array) -> Array:
        return _average_of_sides(
            [self.log_wealth(gains(y, abs(theta[0] - self.bounds[s]))) for s, y in self.distances.items()]
        )

    def _final_log_gue(self, side: int, t: Array, rows: slice = slice(None)) -> Array:
        """Return the final log G at the thetas that lie at distances t (R, K) from one side's bound."""
        span = self.bounds[1] - self.bounds[0]
        return _average_of_sides(
            [
                self.final_log_wealth(gains(y[rows, None], (t if s == side else span - t)[..., None]))
                for s, y in self.distances.items()
            ]
        )

    def distance_to_bound(self, side: int) -> Array:
        """Return the distance (R, A) between each final set and one side's bound, which must be finite."""
        mean = average(self.distances[side])[:, None]
        depth = np.zeros((len(self.z), len(self.alpha)))
        depth = bisect(
            lambda d: self._final_log_gue(side, mean * np.exp(-d)) < self.log_threshold, depth, depth + MAX_DEPTH, 64
        )
        return mean * np.exp(-depth)

    def extent(self) -> Extent:
        none = np.zeros((len(self.z), len(self.alpha)))
        low, high = (self.distance_to_bound(side) if side in self.distances else none for side in (0, 1))
        return Extent.between(self.bounds[0] + low, self.bounds[1] - high, self.limits)

    def least_log_gue(self, lower: float, upper: float) -> Array:
        from scipy.optimize import minimize_scalar

        least = np.minimum(*(self.log_gue(np.array([end]))[:, -1] for end in (lower, upper)))
        if len(self.distances) == 1 or lower == upper:  # with one finite bound, log G is monotone
            return least
        for row in range(len(self.z)):
            found = minimize_scalar(
                lambda t, row=row: self._final_log_gue(0, np.array([[t]]), slice(row, row + 1)).item(),
                bounds=(lower - self.bounds[0], upper - self.bounds[0]),
                method="bounded",
                options={"xatol": 1e-15 * (upper - lower)},
            )
            least[row] = min(least[row], found.fun)
        return least

    def meets_within(self, lower: float, upper: float) -> Mask:
        x = self.z[..., 0]
        holds_mean = (np.cumsum(x - lower, axis=-1) >= 0) & (np.cumsum(x - upper, axis=-1) <= 0)
        at_an_end = np.minimum(*(self.log_gue(np.array([end])) for end in (lower, upper)))
        return holds_mean[:, None] | (at_an_end[:, None] < self.log_threshold[:, None])


def _average_of_sides(sides: list[Array]) -> Array:
    """Return log G from the log wealth of each side that has a finite bound."""
    return log_average(*sides) if len(sides) == 2 else sides[0]
