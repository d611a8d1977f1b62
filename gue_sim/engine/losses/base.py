"""The Loss contract. Its methods are the numpy engine: they define what a kernel must compute."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from gue_sim.engine import search
from gue_sim.engine.arrays import Array, Extent, Keys, average, batches, total
from gue_sim.engine.law import Law
from gue_sim.engine.part import Bound, Part, Real
from gue_sim.engine.streams import resample
from gue_sim.errors import Unsuitable


@dataclass(frozen=True, kw_only=True)
class Loss(Part, ABC):
    """l(theta; z). A subclass needs only `__call__`; whatever else it leaves out is found numerically."""

    start: Real | tuple[Real, ...] | None = None
    lower: Bound | None = None
    upper: Bound | None = None
    focus: int = -1

    group: ClassVar[str] = "loss"
    engine: ClassVar[str] = "numpy"
    convex: ClassVar[bool] = False
    """True where sets and their projections are known to be intervals."""
    response: ClassVar[bool] = False
    """True where the last column is a response or a label."""

    @abstractmethod
    def __call__(self, theta: Array, z: Array) -> Array:
        """The loss of theta (..., p) at z (..., d), broadcast over the leading axes."""

    # What the loss fits

    def validate(self) -> None:
        if not self.bounds[0] < self.bounds[1]:
            raise self.bad("lower", f"is not below loss.upper={self.upper}")

    @property
    def bounds(self) -> tuple[float, float]:
        return -np.inf if self.lower is None else self.lower, np.inf if self.upper is None else self.upper

    def n_parameters(self, columns: int) -> int:
        """The length of theta for observations with this many columns."""
        return 1

    def needs(self, columns: int) -> str | None:
        """What an observation must be, if this many columns will not do."""
        return None

    def check(self, columns: int) -> None:
        if needed := self.needs(columns):
            raise Unsuitable(f"The {self.label} loss needs {needed}, but the data have {columns} column(s).")
        p = self.n_parameters(columns)
        if isinstance(self.start, tuple) and len(self.start) not in (1, p):
            raise Unsuitable(f"loss.start has {len(self.start)} number(s), but theta has {p}.")
        if not -p <= self.focus < p:
            raise Unsuitable(f"loss.focus={self.focus} is not a coordinate of theta: use 0 to {p - 1}.")

    def check_data(self, z: Array) -> None:
        """Raise BadInput if these observations (n, d) are not of the kind that the loss expects."""

    def extent_kind(self, columns: int) -> str:
        return "exact" if self.n_parameters(columns) == 1 else "projection" if self.convex else "slice"

    def compiled(self) -> Self:
        """The same loss with its hot steps in numba kernels, if it is a built-in one."""
        from gue_sim.engine.kernels.twins import twin

        return twin(self)

    # Estimates

    def fit(self, z: Array) -> Array:
        """(R, p) estimates from samples (R, n, d), n >= 1. NaN where there is none yet."""
        return self.minimise(z, np.ones(z.shape[:2]))

    def fit_running(self, z: Array) -> Array:
        """(R, n, p): `fit` after each observation."""
        return np.stack([self.fit(z[:, :k]) for k in range(1, z.shape[1] + 1)], axis=1)

    def initial(self, columns: int) -> Array:
        """t_0: `start`, or NaN without one."""
        start = np.nan if self.start is None else self.start
        return np.clip(np.broadcast_to(start, self.n_parameters(columns)), *self.bounds)

    def _settled(self, fitted: Array, columns: int) -> Array:
        return np.where(np.isnan(fitted), self.initial(columns), np.clip(fitted, *self.bounds))

    def estimate(self, z: Array) -> Array:
        """(R, p) estimates within the bounds; t_0 where the sample gives none."""
        rows, n, columns = z.shape
        return self._settled(self.fit(z) if n else np.full((rows, 1), np.nan), columns)

    def estimates(self, z: Array) -> Array:
        """(R, n + 1, p): t_0 to t_n, where t_k comes from the first k observations alone."""
        fitted = self.fit_running(z)
        return self._settled(np.concatenate([np.full_like(fitted[:, :1], np.nan), fitted], axis=1), z.shape[2])

    def minimise(self, z: Array, weights: Array) -> Array:
        """(R, p) minimisers of the weighted sum of losses, found numerically."""
        rows, _, columns = z.shape
        p = self.n_parameters(columns)
        if p == 1:
            return search.minimise(self._along(z, weights, np.zeros((rows, 1))), self._scan(z, None, 3))[:, None]
        from scipy.optimize import minimize

        def descend(sample: Array, w: Array) -> Array:
            theta = np.clip(np.nan_to_num(self.initial(columns)), *self.bounds)
            for step in (0.5, 0.01):  # Nelder-Mead can stall on a kink, and a restart frees it
                simplex = theta + step * np.vstack([np.zeros(p), np.diag(np.maximum(1, np.abs(theta)))])
                theta = minimize(
                    lambda t: float(self.weighted(t, sample, w) / w.sum()),
                    theta,
                    method="Nelder-Mead",
                    bounds=[self.bounds] * p,
                    options={"xatol": 1e-7, "fatol": 1e-12, "maxfev": 1000 * p, "initial_simplex": simplex},
                ).x
            return theta

        return np.array([descend(sample, w) for sample, w in zip(z, weights, strict=True)])

    # True minimisers

    def true_minimiser(self, law: Law) -> Array:
        """(p,) the minimiser of the risk under a distribution."""
        points, weights = law.nodes()
        theta = self.minimise(points[None], weights[None])[0]
        nearby = np.clip(theta + np.array([[0.01], [-0.01]]) * (1 + np.abs(theta)), *self.bounds)
        pull = (weights * np.abs(self(nearby[:, None], points) - self(theta, points))).sum(axis=0)
        if not pull[weights < 1e-10 * weights.max()].sum() <= 0.01 * pull.sum():
            raise Unsuitable(
                f"The risk of the {self.label} loss does not settle: it hangs on the distribution's farthest "
                "tails, so there may be no minimiser."
            )
        return theta

    def minimiser_over(self, points: Array) -> Array:
        """(p,) the minimiser of the risk when each row of `points` is equally likely."""
        return self.minimise(points[None], np.ones((1, len(points))))[0]

    # Sets

    def weighted(self, theta: Array, z: Array, weights: Array) -> Array:
        """sum_i w_i l(theta; z_i), for theta (..., p), z (..., n, d) and weights (..., n)."""
        return total(weights * self(theta[..., None, :], z))

    def extent(self, z: Array, weights: Array, level: Array, estimate: Array) -> Extent:
        """{theta: sum_i w_i l(theta; z_i) < level} along the focus coordinate, as (R, A) arrays.

        weights are (R, A, n), or (R, 1, n) if all levels share them; level is (R, A); estimate is (R, p).
        """
        rows, levels = level.shape
        z, estimate = np.repeat(z, levels, axis=0), np.repeat(estimate, levels, axis=0)
        weights = np.broadcast_to(weights, (rows, levels, z.shape[1])).reshape(rows * levels, -1)
        points = self._scan(z, estimate[:, self.focus])
        found = search.sublevel(self._along(z, weights, estimate), level.ravel(), points, self.bounds)
        return Extent(*(x.reshape(rows, levels) for x in found))

    def infimum(self, z: Array, weights: Array, lower: float, upper: float) -> float:
        """The least weighted sum for one sample (n, d) with the focus coordinate in [lower, upper]."""
        within = self.replace(lower=lower, upper=upper)
        return float(self.weighted(within.minimise(z[None], weights[None])[0], z, weights))

    def _along(self, z: Array, weights: Array, through: Array) -> search.Family:
        def f(t: Array, rows: search.Rows) -> Array:
            theta = np.nan_to_num(through[rows])
            theta[:, self.focus] = t
            with np.errstate(all="ignore"):  # the scan goes far, perhaps out of the loss's domain
                value = self.weighted(theta, z[rows], weights[rows])
            return np.where(np.isnan(value), np.inf, value)

        return f

    def _scan(self, z: Array, centre: Array | None, stride: int = 1) -> Array:
        low, middle, high = np.quantile(z[..., 0], [0.1, 0.5, 0.9], axis=-1)
        scale = np.where(high > low, high - low, np.maximum(np.abs(middle), 1.0))
        centre = middle if centre is None else np.where(np.isnan(centre), middle, centre)
        return search.scan_points(centre, scale, self.bounds, stride)

    # Resampling: the hot steps of the calibrators

    def online_sum(self, z: Array, theta: Array) -> Array:
        """(R,) the online log G at rate 1: sum_i l(theta; z_i) - l(t_{i-1}; z_i)."""
        return total(self.excess(theta[:, None], self.estimates(z)[:, :-1], z))

    def offline_sum(self, z: Array, theta: Array) -> Array:
        """(R,) the offline log G at rate 1, with the sample split in half."""
        half = z.shape[1] // 2
        return total(self.excess(theta[:, None], self.estimate(z[:, :half])[:, None], z[:, half:]))

    def excess(self, theta: Array, plug_in: Array, z: Array) -> Array:
        """l(theta; z) - l(plug_in; z), and 0 where either has no estimate yet."""
        known = ~(np.isnan(theta[..., 0]) | np.isnan(plug_in[..., 0]))
        return np.where(known, self.loss_or_zero(theta, z) - self.loss_or_zero(plug_in, z), 0.0)

    def loss_or_zero(self, theta: Array, z: Array) -> Array:
        """The loss, and 0 where theta is NaN. A loss that is itself NaN is an error, never a miss."""
        missing = np.isnan(theta[..., 0])
        values = np.where(missing, 0.0, self(theta, z)) if missing.any() else self(theta, z)
        if not np.isfinite(values).all():
            raise FloatingPointError(f"The {self.label} loss is not finite at an estimate or at the truth.")
        return values

    def bootstrap_online(self, z: Array, theta: Array, keys: Keys, draws: int) -> Array:
        """(R, B) `online_sum` of each resample."""
        return on_resamples(self.online_sum, z, theta, keys, draws)

    def bootstrap_offline(self, z: Array, theta: Array, keys: Keys, draws: int) -> Array:
        """(R, B) `offline_sum` of each resample."""
        return on_resamples(self.offline_sum, z, theta, keys, draws)

    def bootstrap_estimates(self, z: Array, keys: Keys, draws: int) -> Array:
        """(R, B, p) the estimate from each resample."""
        return on_resamples(lambda sample, _: self.estimate(sample), z, z[:, 0], keys, draws)

    def central_moments(self, z: Array, theta: Array, keys: Keys, draws: int) -> tuple[Array, Array]:
        """(R,) mean(D) and mean(D^2), where D_bj = l(t_b; z_j) - l(theta; z_j)."""
        resampled = self.bootstrap_estimates(z, keys, draws)
        first, second = np.empty((2, len(z)))
        for rows in batches(len(z), draws * z.shape[1]):
            d = self.excess(resampled[rows, :, None], theta[rows, None, None], z[rows, None])
            d = d.reshape(len(d), -1)
            first[rows], second[rows] = average(d), average(d**2)
        return first, second


def on_resamples(
    statistic: Callable[[Array, Array], Array],
    z: Array,
    theta: Array,
    keys: Keys,
    draws: int,
    draw: Callable[[Array, Keys, int], Array] = resample,
) -> Array:
    """(R, B, ...) statistic(resample, theta), a few replications at a time."""
    results = []
    for rows in batches(len(z), draws * z[0].size):
        samples = draw(z[rows], keys[rows], draws)
        flat = statistic(samples.reshape(-1, *z.shape[1:]), np.repeat(theta[rows], draws, axis=0))
        results.append(flat.reshape(len(samples), draws, *flat.shape[1:]))
    return np.concatenate(results)
