"""Bets on the minimiser of a loss whose range has length B. The gain is (l(theta; z_i) - l(t_{i-1}; z_i)) / B."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from gue_sim.engine import search
from gue_sim.engine.arrays import Array, Extent, Mask
from gue_sim.engine.losses.estimator import centre_and_spread
from gue_sim.engine.losses.threshold import pieces
from gue_sim.engine.procedures.betting.base import Bets
from gue_sim.engine.procedures.betting.wealth import final_log_wealth, log_wealth_of_counts
from gue_sim.engine.rounding import slack
from gue_sim.engine.search import ALL, Rows
from gue_sim.errors import BadInput


def range_of(loss: Any) -> tuple[float, float, float] | None:
    """The least and the greatest value that a loss declares, and B. With B alone, the first two are infinite."""
    declared = getattr(loss, "range", None)
    if declared is None:
        return None
    return (-np.inf, np.inf, declared) if np.isscalar(declared) else (*declared, declared[1] - declared[0])


@dataclass
class BoundedBets(Bets):
    estimates: Array
    """(R, n + 1, p) t_0 to t_n."""

    def part(self, rows: Rows, levels: Rows, size: int) -> Self:
        z, estimates = self.z[rows, :size], self.estimates[rows, : size + 1]
        return replace(self, z=z, alpha=self.alpha[levels], estimates=estimates)

    def estimate(self) -> Array:
        return self.estimates[:, -1]

    @cached_property
    def plug_in(self) -> Array:
        """(R, n) l(t_{i-1}; z_i), and NaN where there is no estimate yet."""
        before = self.estimates[:, :-1]
        return np.where(np.isnan(before[..., 0]), np.nan, self.loss.loss_or_zero(before, self.z))

    def gains(self, theta: Array, rows: Rows = ALL) -> Array:
        """(R, n) for theta (R or 1, p)."""
        values, plug_in = self.loss.loss_or_zero(theta[:, None], self.z[rows]), self.plug_in[rows]
        length = self.check_range(np.concatenate([values, plug_in], axis=-1))
        return np.clip(np.nan_to_num((values - plug_in) / length), -1, 1)

    def check_range(self, values: Array) -> float:
        """B, unless a row of values (R, K) belies it."""
        low, high, length = range_of(self.loss) or (np.nan,) * 3
        least, most = np.fmin.reduce(values, axis=-1), np.fmax.reduce(values, axis=-1)
        beyond = np.max([low - least, most - high, most - least - length], axis=0)
        for row in np.flatnonzero(beyond > slack(most, length)):
            declared = f"[{low:g},{high:g}]" if np.isfinite(low) else f"{length:g}"
            raise BadInput(
                f"The {self.loss.label} loss took values from {least[row]:g} to {most[row]:g}, which "
                f"loss.range={declared} does not allow. Betting needs a range that holds for every observation and "
                "every theta: widen it, or bound theta with loss.lower and loss.upper."
            )
        return length

    def log_gue(self, theta: Array) -> Array:
        return self.log_wealth(self.gains(theta[None]))

    def _along_focus(self, sample_of: np.ndarray) -> search.Family:
        """The final log G as the focus coordinate leaves the estimate. Function k is that of sample_of[k]."""

        def f(t: Array, functions: Rows) -> Array:
            rows = sample_of[functions]
            theta = np.nan_to_num(self.estimates[rows, -1])
            theta[:, self.loss.focus] = t
            with np.errstate(over="ignore"):  # the scan goes far
                return final_log_wealth(self.gains(theta, rows))

        return f

    def _centre_and_spread(self) -> tuple[Array, Array]:
        (middle, spread), estimate = centre_and_spread(self.z), self.estimate()[:, self.loss.focus]
        return np.where(np.isnan(estimate), middle, estimate), spread

    def extent(self) -> Extent:
        rows, levels = len(self.z), len(self.alpha)
        sample_of, level = np.arange(rows).repeat(levels), np.tile(self.log_threshold, rows)
        f, (centre, spread) = self._along_focus(sample_of), self._centre_and_spread()
        points = search.points_for_set(f, level, centre[sample_of], spread[sample_of], self.limits)
        return Extent(*(x.reshape(rows, levels) for x in search.sublevel(f, level, points, self.limits)))

    def least_log_gue(self, lower: float, upper: float) -> Array:
        f, (centre, spread) = self._along_focus(np.arange(len(self.z))), self._centre_and_spread()
        near = np.clip(search.scan_points(centre, spread, (-np.inf, np.inf)), lower, upper)
        points = np.sort(np.column_stack([near, search.scan_points(centre, spread, (lower, upper))]))
        return f(search.minimise(f, points, (lower, upper)), ALL)


class ThresholdBets(BoundedBets):
    """Each gain is 1, 0 or -1, and G is constant between the observations, so the sets are exact."""

    def _pieces(self, bounds: tuple[float, float]) -> tuple[Array, Array, np.ndarray, np.ndarray, Mask]:
        """(R, 1, n + 1) each piece's ends, its numbers of gains of 1 and of -1, and whether it exists."""
        plug_in_errs = np.stack([self.plug_in == 0, self.plug_in == 1], axis=1).astype(float)
        left, right, errors, real = pieces(self.z, plug_in_errs, bounds)
        wins, losses = errors[:, :1], plug_in_errs[:, 1:].sum(axis=-1, keepdims=True) - errors[:, 1:]
        return left, right, wins.astype(np.intp), losses.astype(np.intp), real

    def inside(self, wins: np.ndarray, losses: np.ndarray) -> Mask:
        return log_wealth_of_counts(wins, losses, 1.0) < self.log_threshold[:, None]

    def extent(self) -> Extent:
        left, right, wins, losses, real = self._pieces(self.limits)
        return search.union(np.clip(left, *self.limits), np.clip(right, *self.limits), real & self.inside(wins, losses))

    def least_log_gue(self, lower: float, upper: float) -> Array:
        _, _, wins, losses, real = self._pieces((lower, upper))
        return np.where(real, log_wealth_of_counts(wins, losses, 1.0), np.inf).min(axis=-1)[:, 0]
