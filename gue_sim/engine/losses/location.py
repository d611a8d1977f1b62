"""The losses that estimate a mean or a quantile. Their sets are found exactly."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from gue_sim.core.arrays import Array, Extent, Index, Keys, Mask, average, total
from gue_sim.core.part import Fraction
from gue_sim.core.rounding import NEGLIGIBLE, resolution
from gue_sim.engine.kernels.constants import WHOLE_NUMBER_TOLERANCE
from gue_sim.engine.law import Law
from gue_sim.engine.losses.base import Loss, Methods
from gue_sim.engine.losses.estimator import Estimator
from gue_sim.engine.losses.resampler import Resampler
from gue_sim.engine.losses.solver import SetSolver

INSERTED_AT_ONCE = 4096
"""How many new rows of a growing sample are passed to the quantile kernel in one call."""


class Location(Loss):
    """The base of the convex losses for which theta and each observation are single numbers."""

    convex: ClassVar[bool] = True

    def check_columns(self, columns: int) -> None:
        if columns != 1:
            raise self.wrong_columns("one number an observation", columns)
        super().check_columns(columns)


class SampleMean(Estimator["Squared"]):
    """Estimates theta by the mean.

    It sums differences from the first observation, so a large offset costs no digits and constant data are exact.
    """

    def fit(self, z: Array) -> Array:
        return z[:, 0] + average(z[..., 0] - z[:, 0])[:, None]

    def fit_running(self, z: Array, done: int = 0, state: Any = None) -> tuple[Array, Any]:
        """Return the mean after each new row, and as the state the sum of all rows' differences from the first row."""
        differences = z[:, done:] - z[:, :1]
        if done:
            differences[0, 0, 0] += state
        sums = differences.cumsum(axis=1)
        return z[:, :1] + sums / np.arange(done + 1.0, z.shape[1] + 1)[:, None], sums.item(-1)

    def weighted_argmin(self, z: Array, weights: Array) -> Array:
        mean = z[:, 0, 0] + total(weights * (z[..., 0] - z[:, 0])) / total(weights)
        return np.clip(mean, *self.loss.bounds)[:, None]

    def sandwich(self, z: Array) -> tuple[Array, Array]:
        n, x = z.shape[1], z[..., 0] - z[:, 0]
        se = np.sqrt(total((x - average(x)[:, None]) ** 2)) / n
        return self.estimate(z), se if n > 1 else np.full_like(se, np.nan)


class QuadraticSets(SetSolver["Squared"]):
    """Finds the sets of the squared loss in closed form."""

    def extent(self, z: Array, weights: Array, level: Array, estimate: Array) -> Extent:
        """Return the endpoints and widths of the sets, by solving a quadratic equation.

        The weighted sum of losses is (total weight) (theta - m)^2 plus its value at m, the weighted mean of the data.
        """
        x = z[:, None, :, 0] - estimate[:, None]
        mass = total(weights)
        with np.errstate(divide="ignore", invalid="ignore"):
            centre = np.where(mass > 0, total(weights * x) / mass, 0.0)
            room = level - total(weights * (x - centre[..., None]) ** 2)
            radius = np.where(room > 0, np.sqrt(room / mass), np.nan)
        return Extent.between(estimate + centre - radius, estimate + centre + radius, self.loss.bounds)

    def running_infimum(self, z: Array, weights: Array, lower: float, upper: float) -> Array:
        origin = z[:, :1]
        x = z[:, None, :, 0] - origin
        mass, first, second = (np.cumsum(weights * x**power, axis=-1) for power in range(3))
        theta = np.clip(first / np.where(mass > 0, mass, 1.0), lower - origin, upper - origin)
        with np.errstate(invalid="ignore", over="ignore"):
            return second + theta * (mass * theta - 2 * first)


class CompiledQuadraticSets(QuadraticSets):
    """Finds the sets of the squared loss with a kernel."""

    def extent(self, z: Array, weights: Array, level: Array, estimate: Array) -> Extent:
        from gue_sim.engine.kernels.squared import set_ends

        lower, upper = estimate + set_ends(z[..., 0] - estimate, weights, level)
        return Extent.between(lower, upper, self.loss.bounds)


class CompiledMeanResampler(Resampler["Squared"]):
    """Computes the squared loss's bootstrap statistics with kernels, without storing the resamples."""

    def bootstrap_online(self, z: Array, theta: Array, keys: Keys, draws: int) -> Array:
        from gue_sim.engine.kernels.squared import online_sums

        return online_sums(
            z[..., 0] - theta, theta[:, 0], keys, draws, self.loss.initial_estimate(1)[0], *self.loss.bounds
        )

    def bootstrap_offline(self, z: Array, theta: Array, keys: Keys, draws: int) -> Array:
        from gue_sim.engine.kernels.squared import resample_sums

        n = z.shape[1]
        y = z[..., 0] - theta
        lower, upper = self.loss.bounds
        t = np.clip(resample_sums(y, keys, draws, 0, n // 2) / (n // 2), lower - theta, upper - theta)
        return t * (2 * resample_sums(y, keys, draws, n // 2, n) - (n - n // 2) * t)

    def bootstrap_estimates(self, z: Array, keys: Keys, draws: int) -> Array:
        from gue_sim.engine.kernels.squared import resample_sums

        n = z.shape[1]
        means = z[:, 0] + resample_sums(z[..., 0] - z[:, 0], keys, draws, 0, n) / n
        return np.clip(means, *self.loss.bounds)[..., None]

    def central_moments(self, z: Array, theta: Array, keys: Keys, draws: int) -> tuple[Array, Array]:
        from gue_sim.engine.kernels.squared import excess_moments

        return excess_moments(z[..., 0] - theta, self.bootstrap_estimates(z, keys, draws)[..., 0] - theta)

    def moments_by_observation(self, z: Array, theta: Array, resampled: Array) -> Array:
        from gue_sim.engine.kernels.squared import excess_moments_by_observation

        return excess_moments_by_observation(z[..., 0] - theta, resampled[..., 0] - theta)


@dataclass(frozen=True)
class Squared(Location):
    """The squared loss (theta - z)^2, which estimates the mean.

    Parameters
    ----------
    start : float, optional
        The estimate before any data. Without one, the first observation adds no evidence.
    lower, upper : float, optional
        Bounds on theta. The estimate is clipped to them, and the set is restricted to them.
    focus : int, default -1
        Has no effect, as theta is one number.

    Examples
    --------
    >>> import gue_sim
    >>> z = [1, 3, 2]
    >>> fit = gue_sim.online(z, gue_sim.losses.Squared(start=0), calibrator=0.5)
    >>> fit.estimate, [round(end, 2) for end in fit.interval()]
    (2.0, [0.27, 3.73])
    """

    functional = "mean"
    has_gradient = True
    methods = Methods(SampleMean, QuadraticSets)
    compiled_methods = Methods(SampleMean, CompiledQuadraticSets, CompiledMeanResampler)

    def __call__(self, theta: Array, z: Array) -> Array:
        return (theta[..., 0] - z[..., 0]) ** 2

    def difference(self, theta: Array, other: Array, z: Array) -> Array:
        return ((theta - other) * ((theta - z) + (other - z)))[..., 0]

    def rounding(self, theta: Array, z: Array) -> Array:
        low, high = z[..., 0].min(axis=-1), z[..., 0].max(axis=-1)
        step = resolution(theta[:, 0], low, high)
        return step * (step + (high - low) / np.sqrt(z.shape[1]))  # the sd is at least range / sqrt(2 n)

    def true_minimiser(self, law: Law) -> Array:
        return np.clip([law.mean()], *self.bounds)


class SampleQuantile(Estimator["Quantile"]):
    """Estimates theta by the sample quantile."""

    def fit(self, z: Array) -> Array:
        rank, pair = self.loss.ranks(np.array(z.shape[1]))
        ordered = np.sort(z[..., 0], axis=-1)
        return ((ordered[:, rank] + ordered[:, rank + pair]) / 2)[:, None]

    def weighted_argmin(self, z: Array, weights: Array) -> Array:
        order = np.argsort(z[..., 0], axis=-1)
        mass = np.cumsum(np.take_along_axis(weights, order, -1), axis=-1)
        reached = mass >= self.loss.q * mass[:, -1:] * (1 - NEGLIGIBLE / z.shape[1])
        rows = np.arange(len(z))
        return np.clip(z[rows, order[rows, reached.argmax(-1)]], *self.loss.bounds)


class QuantileSets(SetSolver["Quantile"]):
    """Finds the sets of the quantile and absolute losses exactly."""

    def extent(self, z: Array, weights: Array, level: Array, estimate: Array) -> Extent:
        """Return the endpoints and widths of the sets.

        The weighted sum of losses is convex, and linear between the sorted observations, so interpolation is exact.
        """
        below, above = self.loss.slopes
        order = np.argsort(z[:, None, :, 0], axis=-1, kind="stable")
        x, w = np.take_along_axis(z[:, None, :, 0], order, -1), np.take_along_axis(weights, order, -1)
        passed = np.cumsum(np.concatenate([np.zeros_like(w[..., :1]), w], axis=-1), axis=-1)
        slope = (above - below) * passed - above * passed[..., -1:]  # slope[j] is the slope just left of x[j]
        first = total(w * above * (x - x[..., :1]))[..., None]
        value = np.cumsum(np.concatenate([first, slope[..., 1:-1] * np.diff(x)], axis=-1), axis=-1)
        room = level[..., None] - value
        inside = room > 0

        def end(knot: Index, side: int) -> Array:
            at = knot[..., None]
            rise = np.abs(np.take_along_axis(slope, at + (side > 0), -1))
            with np.errstate(divide="ignore", invalid="ignore"):
                reached = np.take_along_axis(x, at, -1) + side * np.take_along_axis(room, at, -1) / rise
            return np.where(inside.any(-1), reached[..., 0], np.nan)

        last = x.shape[-1] - 1 - inside[..., ::-1].argmax(-1)
        return Extent.between(end(inside.argmax(-1), -1), end(last, 1), self.loss.bounds)


class CompiledSampleQuantile(SampleQuantile):
    """Computes the running quantiles with kernels."""

    def fit_running(self, z: Array, done: int = 0, state: Any = None) -> tuple[Array, Any]:
        """Return the quantile after each new row, and a state to continue from.

        The first call removes rows from a sorted list, and later calls insert them. Both ways are exact, so they agree.
        The state holds the earlier rows in sorted order. It is first built by the second call, which a study never
        makes.
        """
        from gue_sim.engine.kernels.quantile import quantiles_after_insertions, running_quantiles
        from gue_sim.engine.kernels.quantile_sets import sort_with_ranks
        from gue_sim.engine.kernels.two_runs import TwoRuns

        if not done:
            ranks = self.loss.ranks(np.arange(1, z.shape[1] + 1))
            return running_quantiles(*sort_with_ranks(z), *ranks)[..., None], None
        runs, found = state or TwoRuns.empty(1).extended(z[0, :done].T), []
        for start in range(done, z.shape[1], INSERTED_AT_ONCE):
            rows = z[0, start : start + INSERTED_AT_ONCE].T
            found.append(quantiles_after_insertions(runs.long[0], runs.short[0], rows[0], self.loss.q))
            runs = runs.extended(rows)
        return np.concatenate(found)[None, :, None], runs


class CompiledQuantileSets(QuantileSets):
    """Finds the sets of the quantile and absolute losses, and their running infimum, with kernels."""

    def extent(self, z: Array, weights: Array, level: Array, estimate: Array) -> Extent:
        from gue_sim.engine.kernels.quantile_sets import set_ends

        order = np.argsort(z[..., 0], axis=-1, kind="stable")
        lower, upper = set_ends(z[..., 0], order, weights, level, *self.loss.slopes)
        return Extent.between(lower, upper, self.loss.bounds)

    def running_infimum(self, z: Array, weights: Array, lower: float, upper: float) -> Array:
        from gue_sim.engine.kernels.quantile_sets import running_least_sum, sort_with_ranks

        return running_least_sum(*sort_with_ranks(z), weights, lower, upper, *self.loss.slopes)


class CompiledQuantileResampler(Resampler["Quantile"]):
    """Computes the quantile loss's bootstrap statistics with kernels, without storing the resamples."""

    def bootstrap_online(self, z: Array, theta: Array, keys: Keys, draws: int) -> Array:
        from gue_sim.engine.kernels.quantile import online_sums
        from gue_sim.engine.kernels.quantile_sets import sort_with_ranks

        settings = self.loss.initial_estimate(1)[0], *self.loss.bounds, *self.loss.slopes
        return online_sums(
            *sort_with_ranks(z), *self.loss.ranks(np.arange(1, z.shape[1] + 1)), theta[:, 0], keys, draws, *settings
        )

    def bootstrap_estimates(self, z: Array, keys: Keys, draws: int) -> Array:
        from gue_sim.engine.kernels.quantile import resampled_quantiles
        from gue_sim.engine.kernels.quantile_sets import sort_with_ranks

        rank, pair = self.loss.ranks(np.array(z.shape[1]))
        quantiles = resampled_quantiles(*sort_with_ranks(z), int(rank), int(pair), keys, draws)
        return np.clip(quantiles, *self.loss.bounds)[..., None]

    def central_moments(self, z: Array, theta: Array, keys: Keys, draws: int) -> tuple[Array, Array]:
        from gue_sim.engine.kernels.quantile import excess_moments

        resampled = self.bootstrap_estimates(z, keys, draws)[..., 0]
        return excess_moments(z[..., 0], theta[:, 0], resampled, *self.loss.slopes)

    def moments_by_observation(self, z: Array, theta: Array, resampled: Array) -> Array:
        from gue_sim.engine.kernels.quantile import excess_moments_by_observation

        return excess_moments_by_observation(z[..., 0], theta[:, 0], resampled[..., 0], *self.loss.slopes)


@dataclass(frozen=True)
class Quantile(Location):
    """The quantile loss (z - theta)(q - 1{z < theta}), which estimates the q-quantile.

    If a whole interval minimises the summed loss, the estimate is its middle.

    Parameters
    ----------
    q : float, default 0.5
        The quantile, between 0 and 1.
    start : float, optional
        The estimate before any data. Without one, the first observation adds no evidence.
    lower, upper : float, optional
        Bounds on theta. The estimate is clipped to them, and the set is restricted to them.
    focus : int, default -1
        Has no effect, as theta is one number.

    Examples
    --------
    >>> import gue_sim
    >>> z = [5, 2, 7, 4, 1, 8, 3, 6]
    >>> fit = gue_sim.online(z, gue_sim.losses.Quantile(0.75), calibrator=1)
    >>> fit.estimate
    6.5
    """

    q: Fraction = 0.5

    functional = "quantile"
    methods = Methods(SampleQuantile, QuantileSets)
    compiled_methods = Methods(CompiledSampleQuantile, CompiledQuantileSets, CompiledQuantileResampler)

    @property
    def slopes(self) -> tuple[float, float]:
        """The slopes of the loss in z - theta: (below 0, above 0)."""
        return self.q - 1, self.q

    def __call__(self, theta: Array, z: Array) -> Array:
        residual = z[..., 0] - theta[..., 0]
        return np.maximum(self.slopes[0] * residual, self.slopes[1] * residual)

    def difference(self, theta: Array, other: Array, z: Array) -> Array:
        """Return the loss at `theta` minus the loss at `other`, accurately even if z is far from both.

        The difference is constant on either side of the interval between them, so z is first clipped to that interval.
        """
        return super().difference(theta, other, np.clip(z, np.minimum(theta, other), np.maximum(theta, other)))

    def rounding(self, theta: Array, z: Array) -> Array:
        below, above = self.slopes
        return np.sqrt(-below * above) * resolution(theta[:, 0], z[..., 0].min(axis=-1), z[..., 0].max(axis=-1))

    def ranks(self, n: Index) -> tuple[Index, Mask]:
        """Return where the q-quantile lies in a sorted sample of n points.

        The results are the rank, counted from 0, of the least point that minimises the summed loss, and whether the
        next point minimises it too.
        """
        place = n * self.q
        nearest = np.rint(place)
        whole = (np.abs(place - nearest) <= WHOLE_NUMBER_TOLERANCE * nearest) & (nearest < n)
        return np.where(whole, nearest, np.ceil(place)).astype(np.intp) - 1, whole

    def true_minimiser(self, law: Law) -> Array:
        return np.clip([law.quantile(self.q)], *self.bounds)


@dataclass(frozen=True)
class Absolute(Quantile):
    """The absolute loss |z - theta|, which estimates the median.

    Parameters
    ----------
    start : float, optional
        The estimate before any data. Without one, the first observation adds no evidence.
    lower, upper : float, optional
        Bounds on theta. The estimate is clipped to them, and the set is restricted to them.
    focus : int, default -1
        Has no effect, as theta is one number.

    Examples
    --------
    >>> import gue_sim
    >>> z = [1, 3, 2, 1000]
    >>> fit = gue_sim.online(z, gue_sim.losses.Absolute(), calibrator=1)
    >>> fit.estimate
    2.5
    """

    q: float = field(default=0.5, init=False, repr=False)

    compiled_methods = Quantile.compiled_methods

    @property
    def slopes(self) -> tuple[float, float]:
        return -1.0, 1.0
