"""Bets on the mean of data in [a, b]. The gains are (z - theta) / (theta - a) and (theta - z) / (b - theta).

Each side is worked in distances from its bound, so that a far origin costs no digits. log G is convex in theta,
and at most 0 at the sample's mean.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gue_sim.engine.arrays import Array, Extent, Mask, average
from gue_sim.engine.procedures.betting.base import Bets
from gue_sim.engine.procedures.betting.wealth import final_log_wealth, log_mean
from gue_sim.engine.search import bisect

DEEPEST = 700.0
"""An end that is nearer its bound than exp(-DEEPEST) times the mean's distance is put there."""


def gains(y: Array, t: Array | float) -> Array:
    """For observations and theta at distances y and t from a bound. At t = 0 they are the limits from within."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(y > 0, y / t, 0.0) - 1


@dataclass
class MeanBets(Bets):
    bounds: tuple[float, float]

    final_log_wealth = staticmethod(final_log_wealth)

    @cached_property
    def distances(self) -> dict[int, Array]:
        """(R, n) from the lower bound (0) and from the upper one (1), where it is finite."""
        x = self.z[..., 0].clip(*self.bounds)
        return {side: np.abs(x - bound) for side, bound in enumerate(self.bounds) if abs(bound) < np.inf}

    def log_gue(self, theta: Array) -> Array:
        return _combined([self.log_wealth(gains(y, abs(theta[0] - self.bounds[s]))) for s, y in self.distances.items()])

    def _final(self, side: int, t: Array, rows: slice = slice(None)) -> Array:
        """(R, K) the final log G at distances t (R, K) from one bound."""
        span = self.bounds[1] - self.bounds[0]
        return _combined(
            [
                self.final_log_wealth(gains(y[rows, None], (t if s == side else span - t)[..., None]))
                for s, y in self.distances.items()
            ]
        )

    def nearest(self, side: int) -> Array:
        """(R, A) how near the set comes to a finite bound."""
        mean = average(self.distances[side])[:, None]
        depth = np.zeros((len(self.z), len(self.alpha)))
        depth = bisect(lambda d: self._final(side, mean * np.exp(-d)) < self.log_threshold, depth, depth + DEEPEST, 64)
        return mean * np.exp(-depth)

    def extent(self) -> Extent:
        none = np.zeros((len(self.z), len(self.alpha)))
        low, high = (self.nearest(side) if side in self.distances else none for side in (0, 1))
        return Extent.between(self.bounds[0] + low, self.bounds[1] - high, self.limits)

    def least_log_gue(self, lower: float, upper: float) -> Array:
        from scipy.optimize import minimize_scalar

        least = np.minimum(*(self.log_gue(np.array([end]))[:, -1] for end in (lower, upper)))
        if len(self.distances) == 1 or lower == upper:  # one side alone is monotone
            return least
        for row in range(len(self.z)):
            found = minimize_scalar(
                lambda t, row=row: self._final(0, np.array([[t]]), slice(row, row + 1)).item(),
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


def _combined(sides: list[Array]) -> Array:
    return log_mean(*sides) if len(sides) == 2 else sides[0]
