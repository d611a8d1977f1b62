"""The base class of the estimators, which find the theta that minimises a sample's summed loss."""

from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from gue_sim.core.arrays import Array, total
from gue_sim.core.rounding import constant, resolution
from gue_sim.engine import nelder_mead, search
from gue_sim.engine.losses.definition import LossDefinition
from gue_sim.engine.refit_schedule import next_size

L = TypeVar("L", bound=LossDefinition)


@dataclass(frozen=True)
class Estimator(Generic[L]):
    """Finds the estimates of any loss by numerical search. A subclass uses a quicker method that suits its loss.

    Callers use `estimate` and `estimates`. A subclass overrides `fit`, `fit_running` or `weighted_argmin`.
    """

    loss: L

    def estimate(self, z: Array) -> Array:
        """Return each sample's estimate (R, p), clipped to the bounds, or the starting value if there is none yet."""
        rows, n, columns = z.shape
        return self._clip_and_fill(self.fit(z) if n else np.full((rows, 1), np.nan), columns)

    def estimates(self, z: Array, refit_growth: float = 0.0) -> Array:
        """Return t_0 to t_n, shaped (R, n + 1, p), where t_k is the estimate from the first k observations.

        With a positive `refit_growth`, t_k is the estimate from the last size up to k in the refit schedule.
        """
        fitted, _ = self.estimates_for_new_rows(z, 0, None, refit_growth)
        start = np.full_like(fitted[:, :1], self.loss.initial_estimate(z.shape[2]))
        return np.concatenate([start, fitted], axis=1)

    def reported_estimate(self, z: Array, latest: Array, refit_growth: float) -> Array:
        """Return the estimates (R, p) from all the rows of z, given the `latest` of their running `estimates`.

        Under a refit schedule, the running estimates may lack the newest rows, so the samples are fitted afresh.
        """
        return self.estimate(z) if refit_growth else latest

    def estimates_for_new_rows(self, z: Array, done: int, state: Any, refit_growth: float) -> tuple[Array, Any]:
        """Return the `estimates` after each row beyond the first `done`, and a state, as `fit_running` describes."""
        if refit_growth:
            fitted, state = self._fit_on_schedule(z, done, state, refit_growth)
        else:
            fitted, state = self.fit_running(z, done, state)
        return self._clip_and_fill(fitted, z.shape[2]), state

    def _fit_on_schedule(self, z: Array, done: int, state: Any, growth: float) -> tuple[Array, Any]:
        """Like `fit_running`, but repeat each fit until the next size in the refit schedule.

        The state is that next size, and the latest fit.
        """
        size, latest = state or (1, np.nan)
        fitted = np.empty((len(z), z.shape[1] - done, self.loss.n_parameters(z.shape[2])))
        fitted[:] = latest
        while size <= z.shape[1]:
            latest, following = self.fit(z[:, :size])[:, None], next_size(size, growth)
            fitted[:, size - done - 1 : following - done - 1] = latest
            size = following
        return fitted, (size, latest)

    def fit(self, z: Array) -> Array:
        """Return the estimates (R, p) from samples (R, n, d) with n >= 1, or NaN where a sample gives none yet."""
        return self.weighted_argmin(z, np.ones(z.shape[:2]))

    def fit_running(self, z: Array, done: int = 0, state: Any = None) -> tuple[Array, Any]:
        """Return `fit` after each row beyond the first `done`, shaped (R, n - done, p), and a state to continue from.

        A study makes one call for a whole batch. A fit that takes more rows calls again for its one sample (R = 1),
        with all the rows so far and the state from its last call. That state must not be edited, and the estimates
        must not depend, in any bit, on how the rows were divided between calls.
        """
        return np.stack([self.fit(z[:, :k]) for k in range(done + 1, z.shape[1] + 1)], axis=1), None

    def weighted_argmin(self, z: Array, weights: Array) -> Array:
        """Return the minimisers (R, p) of the weighted sums of losses, for samples (R, n, d) and weights (R, n)."""
        rows, _, columns = z.shape
        p = self.loss.n_parameters(columns)
        bounds = self.loss.bounds
        if p == 1:
            points = search.scan_points(*centre_and_spread(z), bounds, stride=3)
            return search.minimise(self.sum_along_focus(z, weights, np.zeros((rows, 1))), points, bounds)[:, None]

        def minimiser(sample: Array, w: Array) -> Array:
            return nelder_mead.minimise(
                lambda theta: self.loss.weighted_sum(theta, sample, w) / w.sum(),
                lambda theta: total(w * np.abs(self.loss(theta[..., None, :], sample))) / w.sum(),
                self.loss.search_start(columns),
                bounds,
            )

        return np.array([minimiser(sample, w) for sample, w in zip(z, weights, strict=True)])

    def empirical_minimiser(self, points: Array) -> Array:
        """Return the true minimiser (p,) for the distribution in which each row of `points` is equally likely."""
        return self.weighted_argmin(points[None], np.ones((1, len(points))))[0]

    def sandwich(self, z: Array) -> tuple[Array, Array]:
        """Return the estimates (R, p), and the sandwich standard errors (R,) of their focus coordinate.

        A standard error is NaN where the sample does not determine it.
        """
        raise NotImplementedError

    def _clip_and_fill(self, fitted: Array, columns: int) -> Array:
        """Clip fits to the bounds, and put the starting value in place of those that are NaN."""
        missing, within = np.isnan(fitted), fitted.clip(*self.loss.bounds)
        return np.where(missing, self.loss.initial_estimate(columns), within) if missing.any() else within

    def sum_along_focus(self, z: Array, weights: Array, through: Array) -> search.Family:
        """Return each sample's weighted sum of losses as a function of the focus coordinate of theta.

        The other coordinates are fixed at their values in `through`, which holds one theta for each sample.
        """

        def f(t: Array, rows: search.Rows) -> Array:
            theta = np.nan_to_num(through[rows])
            theta[:, self.loss.focus] = t
            with np.errstate(all="ignore"):  # the scan goes far, perhaps out of the loss's domain
                value = self.loss.weighted_sum(theta, z[rows], weights[rows])
            return np.where(np.isnan(value), np.inf, value)

        return f


def centre_and_spread(z: Array) -> tuple[Array, Array]:
    """Return the median and the spread of each sample's first column, as a first guess at theta and its scale."""
    least, low, middle, high, most = np.quantile(z[..., 0], [0, 0.1, 0.5, 0.9, 1], axis=-1)
    span = np.where(constant(least, most), np.where(middle == 0, 1.0, np.abs(middle)), most - least)
    return middle, np.where(high - low > resolution(middle, least, most), high - low, span)
