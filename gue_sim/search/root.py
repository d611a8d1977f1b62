"""The search for the value of one factor at which a monotone measure crosses a target."""

import math
from typing import NamedTuple

import numpy as np

from gue_sim.core.arrays import Array
from gue_sim.errors import BadInput
from gue_sim.search.base import Proposal, Range, Search
from gue_sim.search.curve import HUGE, LocalFit, Measurements, MonotoneFit

OFFSETS = np.array([-1, -0.15, -0.05, 0.05, 0.15, 1])
SHARES = np.array([0.1, 0.2, 0.2, 0.2, 0.2, 0.1])


class Root(NamedTuple):
    """Where the measure crosses the target, with a 95% interval.

    All three are NaN if the target is not reached. An end of the interval is infinite if the points do not bound it.
    `note` is empty unless the answer needs a caveat. `curve` holds values of the factor near the root, and the fitted
    measure at each; both are empty if no curve was fitted.
    """

    solution: float
    lower: float
    upper: float
    note: str
    curve: tuple[Array, Array]


class RootSearch(Search[Root]):
    """Finds where a measure crosses `target` in a range. `factor` and `measure` are the names that notes use."""

    def __init__(
        self,
        range: Range,
        target: float,
        budget: int,
        is_share: bool,
        factor: str = "the factor",
        measure: str = "the measure",
    ) -> None:
        if is_share and not 0 < target < 1:
            raise BadInput(f"target={target} is not between 0 and 1, and {measure} is a share. For 80% use target=0.8.")
        if not math.isfinite(target):
            raise BadInput(f"target={target} cannot be reached. Give a finite number.")
        enough = max(500, round(10 / min(target, 1 - target)) if is_share else 0)
        if budget < enough:
            raise BadInput(f"budget={budget} is too small to find where {measure} is {target}. Use at least {enough}.")
        super().__init__(budget)
        self.range, self.target, self.is_share, self.factor, self.measure = range, target, is_share, factor, measure
        self.ends = self._position(np.array([range.low, range.high], float))

    def _position(self, value: Array) -> Array:
        return np.log(value) if self.range.low > 0 else value

    def _value(self, position: Array) -> Array:
        return np.exp(position) if self.range.low > 0 else position

    def _measurements(self) -> Measurements:
        rows = [(*point, *outcome) for point, outcome in sorted(self.tried.items()) if outcome.count]
        value, count, mean, variance = np.array([row for row in rows if not math.isnan(row[2])]).reshape(-1, 4).T
        variance = np.where(np.isfinite(variance), variance, 0)
        return Measurements(self._position(value), count, mean.clip(-HUGE, HUGE), variance, self.is_share)

    def _proposals_at(self, positions: Array, shares: Array, replications: int) -> list[Proposal]:
        values = self._value(positions)
        step = np.diff(values).min() / 20
        values = np.where(positions <= self.ends[0], self.range.low, values)
        values = np.where(positions >= self.ends[1], self.range.high, values)
        if self.range.integer:
            below, fraction = np.divmod(values, 1)
            values, shares = np.r_[below, below + 1], np.r_[shares * (1 - fraction), shares * fraction]
        counts = np.diff(np.round(np.cumsum(shares) / shares.sum() * replications), prepend=0)
        return [Proposal((self.range.rounded(v, step),), int(n)) for v, n in zip(values, counts, strict=True)]

    def _plan_round(self) -> list[Proposal]:
        left = self.budget - self.spent
        if not self.rounds:
            return self._proposals_at(np.linspace(*self.ends, 8), np.ones(8), max(48, self.budget // 40))
        points = self._measurements()
        if len(points.count) < 2:
            return []
        monotone = MonotoneFit(points, self.target)
        centre, width, _ = self._locate(monotone)
        spend = self.spent * 3 // 4
        spend = left if left < 1.5 * spend else spend
        return self._proposals_at(centre + width * OFFSETS, SHARES, spend)

    def _locate(self, monotone: MonotoneFit) -> tuple[float, float, LocalFit]:
        points = monotone.points
        reach = 2 / self.spent**0.25
        centre = float(np.clip(monotone.position_at(0), *self.ends))
        width = min(centre - monotone.position_at(-reach), monotone.position_at(reach) - centre, np.ptp(self.ends) / 2)
        away = np.abs(points.position - centre)
        window = max(2 * abs(width), np.sort(away)[:4][-1])
        fit = LocalFit(
            points.select((away <= window) & (np.abs(points.mean) < HUGE)), self.target, centre, window / 2, 2
        )
        return centre, min(abs(width), window / 2), fit

    def answer(self) -> Root:
        """Return the root and its interval."""
        nothing = (np.empty(0), np.empty(0))
        points = self._measurements()
        if len(points.count) < 2:
            return Root(math.nan, math.nan, math.nan, f"Fewer than two points gave {self.measure} a value.", nothing)
        monotone = MonotoneFit(points, self.target)
        if not math.isfinite(monotone.position_at(0)):
            end = min(monotone.crossing, len(points.count) - 1)
            note = f"The target is not reached: {self.measure} is {points.mean[end]:.4g} at the nearer end."
            return Root(math.nan, math.nan, math.nan, note, nothing)
        centre, _, fit = self._locate(monotone)
        grid = centre + fit.width * np.linspace(-2, 2, 201)
        z = np.maximum.accumulate(monotone.sign * fit.z_at(grid))
        solution, lower, upper = self._value(np.interp([0, -1.96, 1.96], z, grid)).tolist()
        return Root(solution, lower, upper, "", (self._value(grid), fit.mean_at(grid)))
