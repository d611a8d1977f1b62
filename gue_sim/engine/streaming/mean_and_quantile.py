"""Fast e-processes for a mean or a quantile. They keep a summary of the data, so no query reads every observation.

An e-process is an e-value G(theta) that is updated as observations arrive: the online GUe-value, or the wealth in
betting.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from gue_sim.core.arrays import Array
from gue_sim.engine.kernels import betting, running_log_gue
from gue_sim.engine.kernels.two_runs import TwoRuns
from gue_sim.engine.losses.base import Loss
from gue_sim.engine.losses.location import Quantile
from gue_sim.engine.streaming.any_loss import BettingProcess
from gue_sim.engine.streaming.base import EProcess, RatedRows


def _within_bounds(lower: float, upper: float, bounds: tuple[float, float]) -> tuple[float, float]:
    """Return the part of an interval that lies within the bounds, or two NaNs if there is none."""
    lower, upper = max(float(lower), bounds[0]), min(float(upper), bounds[1])
    return (lower, upper) if lower <= upper else (math.nan, math.nan)


@dataclass(frozen=True)
class ConvexProcess(EProcess):
    """The online GUe for a convex loss of one parameter, computed from a summary.

    The summary measures theta from an anchor, which is the first estimate that enters log G with a positive learning
    rate. Data that lie far from 0 therefore lose no precision.
    """

    loss: Loss
    log_threshold: float

    @abstractmethod
    def least_within(self, lower: float, upper: float) -> float:
        """Return the infimum of log G over an interval within the loss's bounds."""

    def log_gue(self, theta: Array) -> float:
        lower, upper = _within_bounds(theta[0], theta[0], self.loss.bounds)
        return self.least_within(lower, upper) if lower <= upper else math.inf

    def e_value(self, lower: float, upper: float) -> float:
        lower, upper = _within_bounds(lower, upper, self.loss.bounds)
        with np.errstate(over="ignore"):
            return float(np.exp(self.least_within(lower, upper))) if lower <= upper else math.inf

    def check_finite(self, value: float) -> None:
        """Raise FloatingPointError unless this value of log G is finite."""
        if not math.isfinite(value):
            raise FloatingPointError(f"The {self.loss.label} loss is not finite at an estimate.")


class Parabola(NamedTuple):
    """The function log G(theta) = least + mass (theta - anchor - centre)^2. `mass` is the sum of the learning rates."""

    anchor: float = 0.0
    mass: float = 0.0
    centre: float = 0.0
    least: float = 0.0


@dataclass(frozen=True)
class MeanProcess(ConvexProcess):
    """The online GUe for the squared loss, whose log G is a parabola."""

    parabola: Parabola = field(default_factory=Parabola)

    def update(self, rows: RatedRows) -> Self:
        z, done, estimates, rates = rows
        parabola = Parabola(
            *running_log_gue.add_squares(z[done:, 0], estimates[done:, 0], rates[done:], *self.parabola)
        )
        self.check_finite(parabola.least)
        return replace(self, parabola=parabola)

    def least_within(self, lower: float, upper: float) -> float:
        anchor, mass, centre, least = self.parabola
        distance = max(lower - anchor - centre, 0.0, centre - (upper - anchor))
        return least + mass * distance * distance if mass else 0.0

    def interval(self, focus: int) -> tuple[float, float]:
        anchor, mass, centre, least = self.parabola
        room = self.log_threshold - least
        radius = math.inf if not mass else math.sqrt(room / mass) if room > 0 else math.nan
        return _within_bounds(anchor + (centre - radius), anchor + (centre + radius), self.loss.bounds)


@dataclass(frozen=True)
class QuantileProcess(ConvexProcess):
    """The online GUe for a quantile loss, whose log G is piecewise linear.

    The observations are kept in two sorted arrays, or runs: a long one and a short one. log G is its value at the
    anchor plus a contribution from each run, and an update usually has to tabulate only the short run again.
    """

    loss: Quantile
    anchor: float = math.nan
    at_anchor: float = 0.0
    runs: TwoRuns = field(default_factory=lambda: TwoRuns.empty(2))
    tables: tuple[Array, Array] | None = None
    """The slopes and values of each run's contribution, or None until some learning rate is positive."""

    def update(self, rows: RatedRows) -> Self:
        (z, done, estimates, rates), slopes = rows, self.loss.slopes
        new = z[done:, 0], estimates[done:, 0], rates[done:]
        weighted, anchor, at_anchor = running_log_gue.add_absolutes(*new, self.anchor, self.at_anchor, *slopes)
        self.check_finite(at_anchor)
        runs = self.runs.extended(weighted)
        if math.isnan(anchor):
            return replace(self, runs=runs)
        unchanged = self.tables if runs.long is self.runs.long else None
        long = unchanged[0] if unchanged else running_log_gue.slopes_and_values(runs.long, anchor, *slopes)
        tables = long, running_log_gue.slopes_and_values(runs.short, anchor, *slopes)
        return replace(self, anchor=anchor, at_anchor=at_anchor, runs=runs, tables=tables)

    def least_within(self, lower: float, upper: float) -> float:
        if self.tables is None:
            return 0.0
        return self.at_anchor + running_log_gue.infimum_within(*self.runs, *self.tables, self.anchor, lower, upper)

    def interval(self, focus: int) -> tuple[float, float]:
        if self.tables is None:
            return self.loss.bounds
        ends = running_log_gue.set_ends(*self.runs, *self.tables, self.anchor, self.log_threshold - self.at_anchor)
        return _within_bounds(*ends, self.loss.bounds)


@dataclass(frozen=True)
class QuantileBettingProcess(BettingProcess):
    """Betting on a quantile. The observations are kept sorted, so a query needs only binary searches."""

    runs: TwoRuns = field(default_factory=lambda: TwoRuns.empty(1))

    def update(self, rows: RatedRows) -> Self:
        self.procedure.check_data(rows.z[rows.done :])
        return replace(self, rows=rows, runs=self.runs.extended(rows.z[rows.done :].T))

    def log_gue(self, theta: Array) -> float:
        (lower, upper), (long, short) = self.procedure.limits, self.runs
        return (
            betting.quantile_log_gue(long[0], short[0], self.procedure.q, theta[0])
            if lower <= theta[0] <= upper
            else math.inf
        )

    def interval(self, focus: int) -> tuple[float, float]:
        ends = betting.quantile_hulls(self.runs.long, self.runs.short[0], self.procedure.q, -np.log(self.alpha))
        return _within_bounds(ends.item(0), ends.item(1), self.procedure.limits)
