"""The 0-1 loss of a threshold that separates two classes by one covariate.

As a function of the threshold, a weighted sum of these losses is constant between neighbouring observations. Such an
interval is called a piece.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from gue_sim.core.arrays import Array, Extent, Keys, Mask, total
from gue_sim.core.rounding import CANCELLED, tie
from gue_sim.engine.kernels.constants import TIED_SHARE_OF_RANGE
from gue_sim.engine.law import Law
from gue_sim.engine.losses.base import Methods
from gue_sim.engine.losses.estimator import Estimator
from gue_sim.engine.losses.labels import Classifier, signs
from gue_sim.engine.losses.resampler import Resampler
from gue_sim.engine.losses.solver import SetSolver
from gue_sim.engine.search import union
from gue_sim.errors import Unsuitable


class ThresholdEstimator(Estimator["Threshold"]):
    """Estimates the threshold by the fewest errors ("erm"), or by the midpoint of the class means."""

    def fit(self, z: Array) -> Array:
        if self.loss.estimator == "class_means":
            return self.fit_running(z)[0][:, -1]
        return self.weighted_argmin(z, np.ones(z.shape[:2]))

    def fit_running(self, z: Array, done: int = 0, state: Any = None) -> tuple[Array, Any]:
        """Return the estimate after each new row, and a state to continue from.

        For "class_means", the state is each class's sum and count, and the estimate is NaN until both classes are seen.
        """
        if self.loss.estimator == "erm":
            return super().fit_running(z, done, state)
        x, positive = z[:, done:, 0], z[:, done:, 1] > 0
        in_class = np.array([~positive, positive])
        terms = np.array([np.where(in_class, x, 0.0), in_class])
        if done:
            terms[..., 0] += state
        sums, counts = running = np.cumsum(terms, axis=-1)
        with np.errstate(invalid="ignore"):
            return _middle(*(sums / counts))[..., None], running[..., -1].copy()

    def weighted_argmin(self, z: Array, weights: Array) -> Array:
        """Return the middle of the first best piece within the bounds, or its finite end if the piece is unbounded."""
        left, right, value, exists = pieces(z, weights[:, None], self.loss.bounds)
        value = np.where(exists, value, np.inf)
        best = (value <= value.min(-1, keepdims=True) + CANCELLED * total(weights)[:, None, None]).argmax(-1)[..., None]
        left, right = (np.take_along_axis(x, best, -1)[:, 0] for x in (left, right))
        inner = np.where(np.isinf(left), np.nextafter(right - 2 * tie(right), -np.inf), left)
        return np.clip(np.where(np.isinf(left) | np.isinf(right), inner, _middle(left, right)), *self.loss.bounds)


class StepSets(SetSolver["Threshold"]):
    """Finds the threshold loss's sets exactly, as unions of pieces."""

    def extent(self, z: Array, weights: Array, level: Array, estimate: Array) -> Extent:
        left, right, value, exists = pieces(z, weights, self.loss.bounds)
        return union(
            np.clip(left, *self.loss.bounds), np.clip(right, *self.loss.bounds), exists & (value < level[..., None])
        )


class CompiledThresholdEstimator(ThresholdEstimator):
    """Computes the running estimates with the fewest errors in O(log n) for each observation."""

    def fit_running(self, z: Array, done: int = 0, state: Any = None) -> tuple[Array, Any]:
        from gue_sim.engine.kernels.prefix_tree import sorted_places
        from gue_sim.engine.kernels.threshold import running_erm

        if self.loss.estimator == "class_means":
            return super().fit_running(z, done, state)
        return running_erm(*sorted_places(z[..., 0]), z[..., 1] > 0, done, *self.loss.bounds)[..., None], None


class CompiledStepSets(StepSets):
    """Adds a kernel for the infimum over an interval after each observation."""

    def running_infimum(self, z: Array, weights: Array, lower: float, upper: float) -> Array:
        from gue_sim.engine.kernels.prefix_tree import sorted_places
        from gue_sim.engine.kernels.threshold import running_least_sum

        return running_least_sum(*sorted_places(z[..., 0]), z[..., 1] > 0, weights, lower, upper)


class CompiledThresholdResampler(Resampler["Threshold"]):
    """Computes the threshold loss's bootstrap statistics with kernels, without storing the resamples."""

    def bootstrap_online(self, z: Array, theta: Array, keys: Keys, draws: int) -> Array:
        if self.loss.estimator == "erm":
            return super().bootstrap_online(z, theta, keys, draws)
        return self._sums(z, theta, keys, draws, 0, z.shape[1])

    def bootstrap_offline(self, z: Array, theta: Array, keys: Keys, draws: int) -> Array:
        if self.loss.estimator == "erm":
            return super().bootstrap_offline(z, theta, keys, draws)
        return self._sums(z, theta, keys, draws, z.shape[1] // 2, z.shape[1] // 2)

    def bootstrap_estimates(self, z: Array, keys: Keys, draws: int) -> Array:
        from gue_sim.engine.kernels.prefix_tree import sorted_places
        from gue_sim.engine.kernels.threshold import resampled_erm, resampled_midpoints

        x, positive, bounds = z[..., 0], z[..., 1] > 0, self.loss.bounds
        if self.loss.estimator == "erm":
            return np.clip(resampled_erm(*sorted_places(x), positive, keys, draws, *bounds), *bounds)[..., None]
        found = resampled_midpoints(x, positive, keys, draws)[..., None]
        return np.where(np.isnan(found), self.loss.initial_estimate(2), np.clip(found, *bounds))

    def moments_by_observation(self, z: Array, theta: Array, resampled: Array) -> Array:
        from gue_sim.engine.kernels.threshold import excess_moments_by_observation

        return excess_moments_by_observation(z, theta[:, 0], resampled[..., 0])

    def _sums(self, z: Array, theta: Array, keys: Keys, draws: int, first: int, seen: int) -> Array:
        """Return each resample's sum of excess losses from row `first` on, estimating from the first `seen` rows."""
        from gue_sim.engine.kernels.threshold import class_means_sums

        x, positive = z[..., 0], (z[..., 1] > 0).astype(float)
        start = self.loss.initial_estimate(2)[0]
        return class_means_sums(x, positive, theta[:, 0], keys, draws, first, seen, start, *self.loss.bounds)


@dataclass(frozen=True)
class Threshold(Classifier):
    """The 0-1 loss of a threshold between two classes: 1{x <= theta, y = 1} + 1{x > theta, y = 0}.

    An observation is a covariate x and a label y. Class 1 must be the class with the larger x.

    Parameters
    ----------
    estimator : {"erm", "class_means"}
        "erm" takes the middle of the first gap between observations that gives the fewest errors. "class_means" takes
        the midpoint of the two class means.
    start : float, optional
        The estimate before any data. Without one, the first observation adds no evidence.
    lower, upper : float, optional
        Bounds on theta. The estimate is clipped to them, and the set is restricted to them.
    focus : int, default -1
        Has no effect, as theta is one number.

    Examples
    --------
    >>> import gue_sim
    >>> z = [[1, 0], [2, 0], [3, 1], [4, 0], [5, 1], [6, 1]]
    >>> fit = gue_sim.online(z, gue_sim.losses.Threshold(), calibrator=1)
    >>> fit.estimate
    2.5
    """

    estimator: Literal["erm", "class_means"] = "erm"

    functional = "threshold"
    methods = Methods(ThresholdEstimator, StepSets)
    compiled_methods = Methods(CompiledThresholdEstimator, CompiledStepSets, CompiledThresholdResampler)
    range = 0.0, 1.0

    def __call__(self, theta: Array, z: Array) -> Array:
        cut = theta[..., 0] + tie(theta[..., 0])
        return ((z[..., 0] <= cut) == (z[..., 1] > 0)).astype(float)

    @property
    def depends_on(self) -> tuple[str, ...]:
        return ("direction",)  # class 1 is on the right, and ties go to the left

    def rounding(self, theta: Array, z: Array) -> Array:
        return np.zeros(len(z))

    def n_parameters(self, columns: int) -> int:
        return 1

    def check_columns(self, columns: int) -> None:
        if columns != 2:
            raise self.wrong_columns("one covariate and a label", columns)
        super().check_columns(columns)

    def true_minimiser(self, law: Law) -> Array:
        classes = law.classes()
        slope = classes.slope * classes.direction[0]
        if slope <= 0:
            raise Unsuitable("The threshold loss has no minimiser unless class 1 lies to the right of class 0.")
        return np.clip([-classes.intercept / slope], *self.bounds)


def pieces(z: Array, weights: Array, bounds: tuple[float, float]) -> tuple[Array, Array, Array, Mask]:
    """Split the line of thresholds into the pieces [left, right) on which the weighted sum of losses is constant.

    Return the left ends, the right ends, the sum on each piece, and whether each piece exists. A piece does not exist
    if its ends are tied or if it lies outside the bounds. The last axis of each array has length n + 1.
    """
    order = np.argsort(z[:, None, :, 0], axis=-1, kind="stable")
    x = np.take_along_axis(z[:, None, :, 0], order, -1)
    jumps = np.take_along_axis(weights * signs(z)[:, None], order, -1)
    value = np.cumsum(np.concatenate([total(np.maximum(-jumps, 0))[..., None], jumps], axis=-1), axis=-1)
    far = np.full_like(x[..., :1], np.inf)
    left, right = np.concatenate([-far, x], axis=-1), np.concatenate([x, far], axis=-1)
    least = 2 * tie(np.minimum(np.abs(left), np.abs(right))) + TIED_SHARE_OF_RANGE * (x[..., -1:] - x[..., :1])
    return left, right, value, (right - left > least) & (left <= bounds[1]) & (right > bounds[0])


def _middle(a: Array, b: Array) -> Array:
    """Return the midpoint of a and b. If they cancel up to rounding it is exactly 0, to tie with data at 0."""
    with np.errstate(invalid="ignore"):
        middle = a / 2 + b / 2
    return np.where(np.abs(middle) <= CANCELLED * np.abs(a), 0.0, middle)


def running_class_sums(z: Array, values: Array) -> Array:
    """Return the running sums of `values` over class 0 and over class 1, shaped (2, R, n)."""
    positive = z[..., 1] > 0
    return np.cumsum([np.where(positive, 0.0, values), np.where(positive, values, 0.0)], axis=-1)
