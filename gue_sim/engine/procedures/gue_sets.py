"""The GUe-value G as a sum over observations, and the confidence sets that it defines.

log G(theta) = sum_i w_i [l(theta; Z_i) - l(t_i; Z_i)], and each summand is called a term. Here l is the loss, w_i is a
learning rate, and t_i is the plug-in estimate: an estimate of theta that does not use the observation Z_i.

In array shapes, R counts replications, A levels of alpha, n observations, d their columns, and p the coordinates of
theta.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gue_sim.core.arrays import ALL, Array, Extent, Index, Mask, Rows, average, total
from gue_sim.core.sets import Sequences, Sets, Values, pick
from gue_sim.engine.losses.base import Loss

HUGE_LOSS = 2.0**20
"""Subtracting a weighted loss above this size would put a rounding error of more than 1e-10 into log G."""
SUMMATION_ERROR = 1e-11
"""The largest relative difference between two ways to add up the same losses."""
SAFE_MARGIN = 1e-6
"""A theta whose summed loss is below a set's cutoff by this share is inside, whichever solver finds the set."""
SHORTEST_RUN = 8
"""The fewest consecutive steps for which it pays to try to reject a null with one set, rather than one set each."""


@dataclass
class Terms:
    """The summands of log G, one for each observation, for a batch of samples."""

    loss: Loss
    z: Array
    """The observations that enter the sum, shaped (R, n, d). For the offline GUe they are the second part."""
    weights: Array
    """Each term's learning rate w_i, shaped (R, A or 1, n)."""
    plug_in: Array
    """The loss l(t_i; Z_i) of each plug-in estimate, shaped (R, n)."""
    estimates: Array | None = None
    """The plug-in estimates t_i, shaped (R, n or 1, p). They let terms with huge losses be computed precisely."""

    @classmethod
    def from_estimates(cls, loss: Loss, z: Array, rates: Array, estimates: Array) -> "Terms":
        """Build the summands of log G for the observations z, shaped (R, n, d).

        `rates` holds each observation's learning rate, shaped (R, A or 1, n or 1). `estimates` holds the estimate that
        each observation is compared with, shaped (R, n or 1, p). An observation whose estimate is NaN, because there is
        none yet, gets weight 0.
        """
        weights = rates * np.broadcast_to(~np.isnan(estimates[..., 0]), z.shape[:2])[:, None]
        return cls(loss, z, weights, loss.loss_or_zero(estimates, z), estimates)

    def log_gue(self, theta: Array) -> Array:
        """Return log G at theta after each term, shaped (R, A or 1, n). It is infinite outside the loss's bounds."""
        lower, upper = self.loss.bounds
        if (theta < lower).any() or (theta > upper).any():
            return np.full(self.weights.shape, np.inf)
        excess = self.loss.loss_or_zero(theta, self.z) - self.plug_in
        if self.estimates is not None and self.weights.max(initial=0) * self.plug_in.max(initial=0) > HUGE_LOSS:
            huge = self.weights * self.plug_in[:, None] > HUGE_LOSS
            exact = self.loss.difference(theta, np.where(np.isnan(self.estimates), theta, self.estimates), self.z)
            return np.cumsum(self.weights * np.where(huge, exact[:, None], excess[:, None]), axis=-1)
        return np.cumsum(self.weights * excess[:, None], axis=-1)

    def e_value(self, lower: float, upper: float) -> float:
        """Return the infimum of G with the focus coordinate in [lower, upper], for the first sample and level."""
        lower, upper = max(lower, self.loss.bounds[0]), min(upper, self.loss.bounds[1])
        weights = self.weights[0, 0]
        if lower > upper or not weights.any():
            return np.inf if lower > upper else 1.0
        null, plug_in_total = (self.z[0], weights, lower, upper), weights @ self.plug_in[0]
        if plug_in_total > HUGE_LOSS and self.loss.n_parameters(self.z.shape[2]) == 1:
            least = self.log_gue(self.loss.solver.argmin_within(*null))[0, 0, -1]
        else:
            least = self.loss.solver.infimum(*null) - plug_in_total
        with np.errstate(over="ignore"):
            return float(np.exp(least))

    def part(self, rows: Rows, levels: Rows, size: int) -> "Terms":
        """Return the first `size` summands, for the replications `rows` and the alphas `levels`."""
        weights = pick(self.weights[..., :size], rows, levels)
        estimates = None if self.estimates is None else self.estimates[rows, :size]
        return Terms(self.loss, self.z[rows, :size], weights, self.plug_in[rows, :size], estimates)


@dataclass
class GueSets(Sets):
    """The GUe's confidence set for each replication and level, after the last observation."""

    terms: Terms
    alpha: Array
    estimate: Array
    """The estimate from each whole sample, shaped (R, p)."""
    values: Values = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.point = self.estimate[:, [self.terms.loss.focus]]

    @cached_property
    def level(self) -> Array:
        """The value (R, A) that a theta's weighted sum of losses must stay below for theta to be in the set."""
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
        within = loss.replace(lower=lower, upper=upper)  # the set may have gaps, so its ends do not decide
        return ~np.isnan(within.solver.extent(self.terms.z, self.terms.weights, self.level, self.estimate).lower)

    def support(self, directions: Array) -> Array:
        return self.terms.loss.solver.support(self.terms.z, self.terms.weights, self.level, directions)


@dataclass
class GueSequences(Sequences):
    """The online GUe's confidence sets after each observation, for each replication and level."""

    terms: Terms
    alpha: Array
    estimates: Array
    """The running estimates after 0, 1, ..., n observations, shaped (R, n + 1, p)."""
    values: Values
    refit_growth: float = 0.0

    def __post_init__(self) -> None:
        self.length = self.terms.z.shape[1]

    def measure(self, theta: Array) -> Values:
        log_gue = self.terms.log_gue(theta)
        return {"covered": log_gue < -np.log(self.alpha)[:, None], "log_gue": log_gue}

    def at(self, rows: Rows, levels: Rows, size: int) -> GueSets:
        terms = self.terms.part(rows, levels, size)
        estimate = terms.loss.estimation.reported_estimate(terms.z, self.estimates[rows, size], self.refit_growth)
        return GueSets(terms, self.alpha[levels], estimate)

    def meets(self, lower: float, upper: float) -> Mask:
        """Return whether each step's set has a point whose focus coordinate is in [lower, upper], shaped (R, A, n).

        A step is a number of observations. One pass over the observations decides most steps, and a whole set is
        computed only for the others.
        """
        terms, loss = self.terms, self.terms.loss
        null = max(lower, loss.bounds[0]), min(upper, loss.bounds[1])
        if null[0] > null[1]:
            return np.zeros((len(terms.z), len(self.alpha), self.length), dtype=bool)
        level = np.cumsum(terms.weights * terms.plug_in[:, None], axis=-1) - np.log(self.alpha)[:, None]
        least = loss.solver.running_infimum(terms.z, terms.weights, *null)
        if least is None:
            decided = (self._losses_at_a_point_in(*null) < (1 - SAFE_MARGIN) * level) & loss.convex
            met = decided.copy()
            if loss.convex and loss.nonnegative:
                self._mark_rejections(decided, level, null, 0, self.length)
        else:
            met, decided = least < level, np.abs(least - level) > SUMMATION_ERROR * level
        for step in np.flatnonzero(~decided.all(axis=(0, 1))).tolist():
            rows = np.flatnonzero(~decided[..., step].all(axis=1))
            met[rows, :, step] = self.at(rows, ALL, step + 1).meets(lower, upper)
        return met

    def _mark_rejections(self, decided: Mask, level: Array, null: tuple[float, float], start: int, stop: int) -> None:
        """Set `decided` (R, A, n) for whole runs of the steps in range(start, stop) whose sets all miss the null.

        The loss is nonnegative, so both the sum of losses and its cutoff `level` grow with each step. The set with the
        first step's sum and the last step's cutoff therefore contains the set of every step in between. If it meets the
        null, each half of the steps is tried in turn.
        """
        rows = np.flatnonzero((~decided[..., start:stop]).any(axis=1).sum(axis=-1) >= SHORTEST_RUN)
        if not rows.size:
            return
        if stop <= 1.5 * start:  # for a longer run, that set is too large to be of use
            first, cutoff = self.terms.part(rows, ALL, start + 1), (1 + SAFE_MARGIN) * level[rows, :, stop - 1]
            outer = first.loss.solver.extent(first.z, first.weights, cutoff, self.estimates[rows, start + 1])
            decided[rows, :, start:stop] |= ~((outer.lower <= null[1]) & (outer.upper >= null[0]))[..., None]
        middle = (start + stop) // 2
        self._mark_rejections(decided, level, null, start, middle)
        self._mark_rejections(decided, level, null, middle, stop)

    def _losses_at_a_point_in(self, lower: float, upper: float) -> Array:
        """Return the running weighted sum of losses (R, A or 1, n) at one theta in the null [lower, upper].

        That theta is the final estimate, with its focus coordinate clipped to the null. Without an estimate the sums
        are NaN.
        """
        loss, theta = self.terms.loss, self.estimates[:, -1:].copy()
        theta[..., loss.focus] = np.clip(theta[..., loss.focus], lower, upper)
        losses = np.where(np.isnan(theta).any(axis=-1), np.nan, loss.loss_or_zero(theta, self.terms.z))
        return np.cumsum(self.terms.weights * losses[:, None], axis=-1)

    def dominance(self, row: int, truth: Array, fresh: Array, steps: Index) -> Array:
        """Estimate E[exp(-w_n (l(t_{n-1}; Z) - l(truth; Z)))] and its standard error at the given steps n.

        The expectation is over the `fresh` observations Z. The learning rate w_n and the estimate t_{n-1} are those of
        the replication `row`. The result is shaped (2, A or 1, steps).
        """
        found = np.empty((2, self.terms.weights.shape[1], len(steps)))
        for k, step in enumerate(steps):
            excess = self.terms.loss.excess(truth, self.estimates[row, step - 1], fresh)
            with np.errstate(over="ignore", invalid="ignore"):
                factors = np.exp(self.terms.weights[row, :, step - 1, None] * excess)
                mean = average(factors)
                found[..., k] = mean, np.sqrt(total((factors - mean[:, None]) ** 2) / (len(fresh) - 1) / len(fresh))
        return found
