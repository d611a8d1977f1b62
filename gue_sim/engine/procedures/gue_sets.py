"""The terms of log G = sum_i w_i [l(theta; Z_i) - l(t_i; Z_i)], and the sets that they cut out."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gue_sim.engine.arrays import Array, Extent, Index, Mask, average, total
from gue_sim.engine.losses.base import Loss
from gue_sim.engine.procedures.sets import Sequences, Sets, Values, pick
from gue_sim.engine.search import ALL, Rows

HUGE = 2.0**20
"""A weighted loss so large that subtracting it costs log G more than 1e-10."""
CLOSE = 1e-11
"""Two ways to add up the same losses agree within this share."""
CLEAR = 1e-6
"""A point whose losses fall short of a set's level by this share is inside, however the set's ends were found."""


@dataclass
class Terms:
    """The terms of log G: observations (R, n, d), weights (R, A or 1, n) and plug-in losses (R, n)."""

    loss: Loss
    z: Array
    weights: Array
    plug_in: Array
    estimates: Array | None = None
    """(R, n or 1, p) the plug-ins themselves. With them, terms whose losses are huge keep their digits."""

    @classmethod
    def against(cls, loss: Loss, z: Array, rates: Array, estimates: Array) -> "Terms":
        """A term whose plug-in estimate does not exist yet has weight 0."""
        weights = rates * np.broadcast_to(~np.isnan(estimates[..., 0]), z.shape[:2])[:, None]
        return cls(loss, z, weights, loss.loss_or_zero(estimates, z), estimates)

    def log_gue(self, theta: Array) -> Array:
        """(R, A or 1, n) log G after each term. It is infinite outside the bounds."""
        lower, upper = self.loss.bounds
        if (theta < lower).any() or (theta > upper).any():
            return np.full(self.weights.shape, np.inf)
        excess = self.loss.loss_or_zero(theta, self.z) - self.plug_in
        if self.estimates is not None and self.weights.max(initial=0) * self.plug_in.max(initial=0) > HUGE:
            far = self.weights * self.plug_in[:, None] > HUGE
            exact = self.loss.difference(theta, np.where(np.isnan(self.estimates), theta, self.estimates), self.z)
            return np.cumsum(self.weights * np.where(far, exact[:, None], excess[:, None]), axis=-1)
        return np.cumsum(self.weights * excess[:, None], axis=-1)

    def e_value(self, lower: float, upper: float) -> float:
        """The infimum of the first sample's G, at its first level, with the focus coordinate in [lower, upper]."""
        lower, upper = max(lower, self.loss.bounds[0]), min(upper, self.loss.bounds[1])
        weights = self.weights[0, 0]
        if lower > upper or not weights.any():
            return np.inf if lower > upper else 1.0
        null, suffered = (self.z[0], weights, lower, upper), weights @ self.plug_in[0]
        if suffered > HUGE and self.loss.n_parameters(self.z.shape[2]) == 1:
            least = self.log_gue(self.loss.solver.argmin_within(*null))[0, 0, -1]
        else:
            least = self.loss.solver.infimum(*null) - suffered
        with np.errstate(over="ignore"):
            return float(np.exp(least))

    def part(self, rows: Rows, levels: Rows, size: int) -> "Terms":
        weights = pick(self.weights[..., :size], rows, levels)
        estimates = None if self.estimates is None else self.estimates[rows, :size]
        return Terms(self.loss, self.z[rows, :size], weights, self.plug_in[rows, :size], estimates)


@dataclass
class GueSets(Sets):
    terms: Terms
    alpha: Array
    estimate: Array
    """(R, p)."""
    values: Values = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.point = self.estimate[:, [self.terms.loss.focus]]

    @cached_property
    def level(self) -> Array:
        """(R, A) the set is where the weighted sum of losses is below this."""
        return total(self.terms.weights * self.terms.plug_in[:, None]) - np.log(self.alpha)

    def measure(self, theta: Array) -> Values:
        log_gue = self.terms.log_gue(theta)[..., -1]
        return {"covered": log_gue < -np.log(self.alpha), "log_gue": log_gue}

    def contains(self, theta: Array) -> Mask:
        return self.measure(theta)["covered"]

    def extent(self) -> Extent:
        return self.terms.loss.solver.extent(self.terms.z, self.terms.weights, self.level, self.estimate)

    def meets(self, lower: float, upper: float) -> Mask:
        loss = self.terms.loss
        lower, upper = max(lower, loss.bounds[0]), min(upper, loss.bounds[1])
        if lower > upper:
            return np.zeros(self.level.shape, dtype=bool)
        if loss.convex:
            return super().meets(lower, upper)
        within = loss.replace(lower=lower, upper=upper)  # the hull will not do: the set may have gaps
        return ~np.isnan(within.solver.extent(self.terms.z, self.terms.weights, self.level, self.estimate).lower)

    def support(self, directions: Array) -> Array:
        return self.terms.loss.solver.support(self.terms.z, self.terms.weights, self.level, directions)


@dataclass
class GueSequences(Sequences):
    terms: Terms
    alpha: Array
    estimates: Array
    """(R, n + 1, p) t_0 to t_n."""
    values: Values

    def __post_init__(self) -> None:
        self.length = self.terms.z.shape[1]

    def measure(self, theta: Array) -> Values:
        log_gue = self.terms.log_gue(theta)
        return {"covered": log_gue < -np.log(self.alpha)[:, None], "log_gue": log_gue}

    def at(self, rows: Rows, levels: Rows, size: int) -> GueSets:
        return GueSets(self.terms.part(rows, levels, size), self.alpha[levels], self.estimates[rows, size])

    def meets(self, lower: float, upper: float) -> Mask:
        """One pass settles what it clearly can. Every other step is left to its own set."""
        terms, loss = self.terms, self.terms.loss
        null = max(lower, loss.bounds[0]), min(upper, loss.bounds[1])
        if null[0] > null[1]:
            return np.zeros((len(terms.z), len(self.alpha), self.length), dtype=bool)
        level = np.cumsum(terms.weights * terms.plug_in[:, None], axis=-1) - np.log(self.alpha)[:, None]
        least = loss.solver.running_infimum(terms.z, terms.weights, *null)
        if least is None:
            clear = (self._sum_at_a_point_in(*null) < (1 - CLEAR) * level) & loss.convex
            met = clear.copy()
        else:
            met, clear = least < level, np.abs(least - level) > CLOSE * level
        for step in np.flatnonzero(~clear.all(axis=(0, 1))).tolist():
            rows = np.flatnonzero(~clear[..., step].all(axis=1))
            met[rows, :, step] = self.at(rows, ALL, step + 1).meets(lower, upper)
        return met

    def _sum_at_a_point_in(self, lower: float, upper: float) -> Array:
        """(R, A or 1, n) the weighted losses so far at the last estimate, moved into the null. NaN if there is none."""
        loss, theta = self.terms.loss, self.estimates[:, -1:].copy()
        theta[..., loss.focus] = np.clip(theta[..., loss.focus], lower, upper)
        losses = np.where(np.isnan(theta).any(axis=-1), np.nan, loss.loss_or_zero(theta, self.terms.z))
        return np.cumsum(self.terms.weights * losses[:, None], axis=-1)

    def dominance(self, row: int, truth: Array, fresh: Array, steps: Index) -> Array:
        """E[exp(-w_n (l(t_{n-1}; Z) - l(truth; Z)))], with the rate w_n held at the value that was used."""
        found = np.empty((2, self.terms.weights.shape[1], len(steps)))
        for k, step in enumerate(steps):
            excess = self.terms.loss.excess(truth, self.estimates[row, step - 1], fresh)
            with np.errstate(over="ignore", invalid="ignore"):
                factors = np.exp(self.terms.weights[row, :, step - 1, None] * excess)
                mean = average(factors)
                found[..., k] = mean, np.sqrt(total((factors - mean[:, None]) ** 2) / (len(fresh) - 1) / len(fresh))
        return found
