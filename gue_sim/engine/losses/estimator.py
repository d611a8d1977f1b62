"""Estimates of theta. This class finds them numerically, for any loss; a subclass knows a quicker way."""

from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from gue_sim.engine import search
from gue_sim.engine.arrays import Array
from gue_sim.engine.losses.definition import Definition

L = TypeVar("L", bound=Definition)


@dataclass(frozen=True)
class Estimator(Generic[L]):
    loss: L

    def estimate(self, z: Array) -> Array:
        """(R, p) estimates within the bounds; t_0 where the sample gives none."""
        rows, n, columns = z.shape
        return self._settled(self.fit(z) if n else np.full((rows, 1), np.nan), columns)

    def estimates(self, z: Array) -> Array:
        """(R, n + 1, p): t_0 to t_n, where t_k comes from the first k observations alone."""
        fitted = self.fit_running(z)
        return self._settled(np.concatenate([np.full_like(fitted[:, :1], np.nan), fitted], axis=1), z.shape[2])

    def fit(self, z: Array) -> Array:
        """(R, p) estimates from samples (R, n, d), n >= 1. NaN where there is none yet."""
        return self.weighted_argmin(z, np.ones(z.shape[:2]))

    def fit_running(self, z: Array) -> Array:
        """(R, n, p): `fit` after each observation."""
        return np.stack([self.fit(z[:, :k]) for k in range(1, z.shape[1] + 1)], axis=1)

    def fit_onward(self, z: Array, done: int, warm: Any) -> tuple[Array, Any]:
        """(n - done, p) `fit` after each new row of one sample (n, d), and the `warm` start for the next call.

        `warm` is None at first, and is never edited. No bit may depend on how the rows were cut into calls.
        """
        return np.concatenate([self.fit(z[None, :k]) for k in range(done + 1, len(z) + 1)]), None

    def weighted_argmin(self, z: Array, weights: Array) -> Array:
        """(R, p) minimisers of the weighted sum of losses, found numerically."""
        rows, _, columns = z.shape
        p = self.loss.n_parameters(columns)
        if p == 1:
            return search.minimise(self.along_focus(z, weights, np.zeros((rows, 1))), self.scan_points(z, None, 3))[
                :, None
            ]
        from scipy.optimize import minimize

        def descend(sample: Array, w: Array) -> Array:
            theta = np.clip(np.nan_to_num(self.loss.initial(columns)), *self.loss.bounds)
            for step in (0.5, 0.01):  # Nelder-Mead can stall on a kink, and a restart frees it
                simplex = theta + step * np.vstack([np.zeros(p), np.diag(np.maximum(1, np.abs(theta)))])
                theta = minimize(
                    lambda t: float(self.loss.weighted(t, sample, w) / w.sum()),
                    theta,
                    method="Nelder-Mead",
                    bounds=[self.loss.bounds] * p,
                    options={"xatol": 1e-7, "fatol": 1e-12, "maxfev": 1000 * p, "initial_simplex": simplex},
                ).x
            return theta

        return np.array([descend(sample, w) for sample, w in zip(z, weights, strict=True)])

    def argmin_over(self, points: Array) -> Array:
        """(p,) the minimiser of the risk when each row of `points` is equally likely."""
        return self.weighted_argmin(points[None], np.ones((1, len(points))))[0]

    def sandwich(self, z: Array) -> tuple[Array, Array]:
        """(R, p) estimates, and (R,) the robust standard errors of their focus coordinate: NaN where there is none."""
        raise NotImplementedError

    def _settled(self, fitted: Array, columns: int) -> Array:
        return np.where(np.isnan(fitted), self.loss.initial(columns), np.clip(fitted, *self.loss.bounds))

    def along_focus(self, z: Array, weights: Array, through: Array) -> search.Family:
        def f(t: Array, rows: search.Rows) -> Array:
            theta = np.nan_to_num(through[rows])
            theta[:, self.loss.focus] = t
            with np.errstate(all="ignore"):  # the scan goes far, perhaps out of the loss's domain
                value = self.loss.weighted(theta, z[rows], weights[rows])
            return np.where(np.isnan(value), np.inf, value)

        return f

    def scan_points(self, z: Array, centre: Array | None, stride: int = 1) -> Array:
        low, middle, high = np.quantile(z[..., 0], [0.1, 0.5, 0.9], axis=-1)
        scale = np.where(high > low, high - low, np.maximum(np.abs(middle), 1.0))
        centre = middle if centre is None else np.where(np.isnan(centre), middle, centre)
        return search.scan_points(centre, scale, self.loss.bounds, stride)
