"""Bets on the minimiser of a bounded loss l, whose values span a range of length B.

Observation i settles a bet against theta, with the gain (l(theta; z_i) - l(t_{i-1}; z_i)) / B. The gain is the profit
for each unit staked, and t_{i-1} is the estimate from the earlier observations. The e-value G is the gambler's wealth.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from gue_sim.core.arrays import ALL, Array, Extent, Mask, Rows
from gue_sim.core.rounding import slack
from gue_sim.engine import search
from gue_sim.engine.losses.estimator import centre_and_spread
from gue_sim.engine.losses.threshold import pieces
from gue_sim.engine.procedures.betting.base import Bets
from gue_sim.engine.procedures.betting.wealth import final_log_wealth, log_wealth_of_counts
from gue_sim.errors import BadInput


def declared_range(loss: Any) -> tuple[float, float, float] | None:
    """Return the least and the greatest value that a loss declares and the length between them, or None.

    If the loss declares only the length, the first two are infinite.
    """
    declared = getattr(loss, "range", None)
    if declared is None:
        return None
    return (-np.inf, np.inf, declared) if np.isscalar(declared) else (*declared, declared[1] - declared[0])


@dataclass
class BoundedBets(Bets):
    """Bets on any bounded loss. The ends of the sets are found by a numerical search."""

    estimates: Array
    """The estimates from the first 0, 1, ..., n observations, shaped (R, n + 1, p)."""

    def part(self, rows: Rows, levels: Rows, size: int) -> Self:
        z, estimates = self.z[rows, :size], self.estimates[rows, : size + 1]
        return replace(self, z=z, alpha=self.alpha[levels], estimates=estimates)

    def estimate(self) -> Array:
        return self.estimates[:, -1]

    @cached_property
    def plug_in(self) -> Array:
        """Each observation's loss at the estimate before it, shaped (R, n). It is NaN where there is no estimate."""
        before = self.estimates[:, :-1]
        return np.where(np.isnan(before[..., 0]), np.nan, self.loss.loss_or_zero(before, self.z))

    def gains(self, theta: Array, rows: Rows = ALL) -> Array:
        """Return the profit per unit staked of each observation's bet against theta, shaped (R, n).

        theta is shaped (R, p), or (1, p) if it is the same for every sample.
        """
        values, plug_in = self.loss.loss_or_zero(theta[:, None], self.z[rows]), self.plug_in[rows]
        length = self.check_range(np.concatenate([values, plug_in], axis=-1))
        return np.clip(np.nan_to_num((values - plug_in) / length), -1, 1)

    def check_range(self, values: Array) -> float:
        """Return the length of the loss's declared range. Raise BadInput if some row of losses does not fit in it."""
        low, high, length = declared_range(self.loss) or (np.nan,) * 3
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
        """Return the final log G as functions of the focus coordinate, with the other coordinates at the estimate.

        Function k belongs to the replication sample_of[k].
        """

        def f(t: Array, functions: Rows) -> Array:
            rows = sample_of[functions]
            theta = np.nan_to_num(self.estimates[rows, -1])
            theta[:, self.loss.focus] = t
            with np.errstate(over="ignore"):  # the search tries extreme values of theta
                return final_log_wealth(self.gains(theta, rows))

        return f

    def _centre_and_spread(self) -> tuple[Array, Array]:
        """Return where each sample's search starts, and the scale of its steps."""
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
    """Bets on the 0-1 loss of a threshold. G is constant between the observations, so the sets are exact."""

    def _pieces(self, bounds: tuple[float, float]) -> tuple[Array, Array, np.ndarray, np.ndarray, Mask]:
        """Describe the n + 1 intervals into which the observations cut the line, as arrays (R, 1, n + 1).

        They are each interval's left and right ends, its numbers of gains of 1 and of -1, and whether it has any point
        within the bounds.
        """
        plug_in_errs = np.stack([self.plug_in == 0, self.plug_in == 1], axis=1).astype(float)
        left, right, errors, real = pieces(self.z, plug_in_errs, bounds)
        wins, losses = errors[:, :1], plug_in_errs[:, 1:].sum(axis=-1, keepdims=True) - errors[:, 1:]
        return left, right, wins.astype(np.intp), losses.astype(np.intp), real

    def inside(self, wins: np.ndarray, losses: np.ndarray) -> Mask:
        """Return whether a theta with these numbers of gains of 1 and of -1 is in the set at each level."""
        return log_wealth_of_counts(wins, losses, 1.0) < self.log_threshold[:, None]

    def extent(self) -> Extent:
        left, right, wins, losses, real = self._pieces(self.limits)
        return search.union(np.clip(left, *self.limits), np.clip(right, *self.limits), real & self.inside(wins, losses))

    def least_log_gue(self, lower: float, upper: float) -> Array:
        _, _, wins, losses, real = self._pieces((lower, upper))
        return np.where(real, log_wealth_of_counts(wins, losses, 1.0), np.inf).min(axis=-1)[:, 0]
