"""What bets on a mean, on a quantile and on a bounded loss have in common.

G(theta) is the e-value against theta, which is the wealth of a gambler who bets against it. The confidence set after
each observation is {theta: log G < log(1/alpha)}. It is not intersected with the earlier sets.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gue_sim.core.arrays import Array, Extent, Index, Mask, Rows
from gue_sim.core.sets import Sequences, Sets, Values
from gue_sim.engine.losses.base import Loss
from gue_sim.engine.procedures.betting.wealth import log_wealth


@dataclass
class Bets(Sequences):
    """The bets against every theta, and the confidence sets that they give.

    z holds the samples, shaped (R, n, d), and `alpha` holds the A levels.
    """

    loss: Loss
    z: Array
    alpha: Array
    limits: tuple[float, float]
    """The least and the greatest possible value of theta. Outside them the e-value is infinite."""

    log_wealth = staticmethod(log_wealth)

    def __post_init__(self) -> None:
        self.length, self.values, self.log_threshold = self.z.shape[1], {}, -np.log(self.alpha)

    @abstractmethod
    def log_gue(self, theta: Array) -> Array:
        """Return the log of the e-value against theta after each observation, shaped (R, n).

        theta must lie within `self.limits`, its range of possible values.
        """

    @abstractmethod
    def least_log_gue(self, lower: float, upper: float) -> Array:
        """Return each sample's least final log e-value over [lower, upper], which must lie within `self.limits`."""

    @abstractmethod
    def extent(self) -> Extent:
        """Return the endpoints and widths of the confidence sets after the last observation, each shaped (R, A)."""

    def meets_within(self, lower: float, upper: float) -> Mask:
        """Return whether the set after each observation overlaps [lower, upper], shaped (R, A, n).

        The interval must lie within `self.limits`.
        """
        return super().meets(lower, upper)

    def estimate(self) -> Array:
        return self.loss.estimation.estimate(self.z)

    def part(self, rows: Rows, levels: Rows, size: int) -> Self:
        """Return the bets on the first `size` observations, for the replications `rows` and the alphas `levels`."""
        return replace(self, z=self.z[rows, :size], alpha=self.alpha[levels])

    def at(self, rows: Rows, levels: Rows, size: int) -> "BettingSets":
        return BettingSets(self.part(rows, levels, size))

    def measure(self, theta: Array) -> Values:
        possible = ((self.limits[0] <= theta) & (theta <= self.limits[1])).all()
        log_gue = (self.log_gue(theta) if possible else np.full(self.z.shape[:2], np.inf))[:, None]
        return {"covered": log_gue < self.log_threshold[:, None], "log_gue": log_gue}

    def meets(self, lower: float, upper: float) -> Mask:
        lower, upper = max(lower, self.limits[0]), min(upper, self.limits[1])
        if lower > upper:
            return np.zeros((len(self.z), len(self.alpha), self.length), dtype=bool)
        return self.meets_within(lower, upper)

    def dominance(self, row: int, truth: Array, fresh: Array, steps: Index) -> Array:
        """Return NaN. Unit dominance is a condition on a learning rate, and betting has none."""
        return np.full((2, 1, len(steps)), np.nan)


class BettingSets(Sets):
    """The confidence sets that a `Bets` object gives after the last observation."""

    def __init__(self, bets: Bets) -> None:
        self.bets, self.values = bets, {}

    @cached_property
    def estimate(self) -> Array:
        return self.bets.estimate()

    @property
    def point(self) -> Array:  # type: ignore[override]
        return self.estimate[:, [self.bets.loss.focus]]

    def measure(self, theta: Array) -> Values:
        return {name: path[..., -1] for name, path in self.bets.measure(theta).items()}

    def contains(self, theta: Array) -> Mask:
        return self.measure(theta)["covered"]

    def extent(self) -> Extent:
        return self.bets.extent()

    def least_log_gue(self, lower: float, upper: float) -> Array:
        """Return each sample's least log e-value over [lower, upper], or infinity if no theta there is possible."""
        lower, upper = max(lower, self.bets.limits[0]), min(upper, self.bets.limits[1])
        return self.bets.least_log_gue(lower, upper) if lower <= upper else np.full(len(self.bets.z), np.inf)

    def meets(self, lower: float, upper: float) -> Mask:
        return self.least_log_gue(lower, upper)[:, None] < self.bets.log_threshold
