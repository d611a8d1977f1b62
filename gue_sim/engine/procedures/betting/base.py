"""What the three kinds of bet share: a set is {theta: log G < log(1/alpha)}, with no running intersection."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gue_sim.engine.arrays import Array, Extent, Index, Mask
from gue_sim.engine.losses.base import Loss
from gue_sim.engine.procedures.betting.wealth import log_wealth
from gue_sim.engine.procedures.sets import Sequences, Sets, Values
from gue_sim.engine.search import Rows


@dataclass
class Bets(Sequences):
    """Bets against each theta on samples z (R, n, d), for sets at levels alpha (A,)."""

    loss: Loss
    z: Array
    alpha: Array
    limits: tuple[float, float]
    """The values that theta can have. Outside them G is infinite."""

    log_wealth = staticmethod(log_wealth)

    def __post_init__(self) -> None:
        self.length, self.values, self.log_threshold = self.z.shape[1], {}, -np.log(self.alpha)

    @abstractmethod
    def log_gue(self, theta: Array) -> Array:
        """(R, n) log G after each observation, for a theta within the limits."""

    @abstractmethod
    def least_log_gue(self, lower: float, upper: float) -> Array:
        """(R,) the infimum of the final log G over an interval within the limits."""

    @abstractmethod
    def extent(self) -> Extent:
        """(R, A) of the final sets."""

    def meets_within(self, lower: float, upper: float) -> Mask:
        """`meets`, for an interval within the limits."""
        return super().meets(lower, upper)

    def estimate(self) -> Array:
        return self.loss.estimation.estimate(self.z)

    def part(self, rows: Rows, levels: Rows, size: int) -> Self:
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
        """Unit dominance is a condition on a learning rate, and there is none."""
        return np.full((2, 1, len(steps)), np.nan)


class BettingSets(Sets):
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
        """(R,) the infimum of log G over any interval."""
        lower, upper = max(lower, self.bets.limits[0]), min(upper, self.bets.limits[1])
        return self.bets.least_log_gue(lower, upper) if lower <= upper else np.full(len(self.bets.z), np.inf)

    def meets(self, lower: float, upper: float) -> Mask:
        return self.least_log_gue(lower, upper)[:, None] < self.bets.log_threshold
