"""Confidence sets from an estimate and its covariance: the bootstrap, and Powell's sandwich for quantile regression."""

from dataclasses import dataclass
from typing import ClassVar, Self, cast

import numpy as np

from gue_sim.core.arrays import Array, Extent, Mask, average, dot, total
from gue_sim.core.batch import Batch
from gue_sim.core.part import Draws, Positive, Whole
from gue_sim.core.problem import Problem
from gue_sim.core.rounding import resolution, slack
from gue_sim.core.sets import Focus, Intervals, Sets
from gue_sim.core.streams import Use, substream
from gue_sim.engine.distributions.regression import normal_density
from gue_sim.engine.losses.quantile_regression import QuantileRegression
from gue_sim.engine.procedures.base import LossProcedure
from gue_sim.errors import Unsuitable


@dataclass
class Ellipses(Sets):
    """The sets {theta: (theta - estimate)' V^-1 (theta - estimate) <= a chi-squared quantile}.

    V is each replication's `covariance`, shaped (R, p, p), and only the chosen `coordinates` of theta count. A singular
    V gives a flat ellipse, and one that is NaN gives the whole space.
    """

    axis: Focus
    alpha: Array
    estimate: Array
    covariance: Array
    coordinates: list[int]
    root: Array | None = None
    """A matrix (R, m, p) with root' root = V, if one is known.

    A covariate far from 0 makes an ellipse very thin. Its width is then lost to rounding in V, but not in the root.
    """

    def __post_init__(self) -> None:
        from scipy.special import chdtri

        self.radius = np.sqrt(chdtri(len(self.coordinates), self.alpha))
        self.point, self.values = self.estimate[:, [self.axis.focus]], {}
        self.known = np.reshape(np.isfinite(self.covariance).all(axis=(1, 2)), (-1, 1))

    def contains(self, theta: Array) -> Mask:
        """Return whether each ellipse contains theta. A flat one is first given the thickness of the rounding error."""
        chosen = self.coordinates
        root = np.nan_to_num(_square_root(self.covariance) if self.root is None else self.root)[..., chosen]
        sd = np.sqrt(total(root.swapaxes(1, 2) ** 2))
        rounding = slack(np.abs(self.estimate[:, chosen]) + 4 * sd) + 1e-100
        thickened = np.concatenate([root, rounding[:, None] * np.eye(len(chosen))], axis=1)
        triangle = cast(Array, np.linalg.qr(thickened, mode="r"))
        gaps = (theta - self.estimate)[:, chosen]
        for j in range(len(chosen)):  # forward substitution
            gaps[:, j] /= triangle[:, j, j]
            gaps[:, j + 1 :] -= gaps[:, [j]] * triangle[:, j, j + 1 :]
        with np.errstate(over="ignore"):
            return (total(gaps**2)[:, None] <= self.radius**2) | ~self.known

    def extent(self) -> Extent:
        focus, bounds = self.axis
        half = np.where(self.known, np.sqrt(self.covariance[:, focus, focus, None]) * self.radius, np.inf)
        return Extent.between(self.point - half, self.point + half, bounds)

    def support(self, directions: Array) -> Array:
        stretched = dot(self.covariance[:, None], directions[:, None])
        with np.errstate(divide="ignore", invalid="ignore"):
            reach = stretched / np.sqrt(dot(stretched, directions))[..., None]
        return self.estimate[:, None, None] + self.radius[:, None, None] * reach[:, None]


def _square_root(covariance: Array) -> Array:
    """Return matrices S with S' S = V for covariances V (R, p, p), whatever the units of the coordinates."""
    covariance = np.nan_to_num(covariance)
    scale = np.sqrt(np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 1e-200))[:, None]
    variances, axes = np.linalg.eigh(covariance / scale / scale.swapaxes(1, 2))
    return np.sqrt(np.maximum(variances, 1e-16))[..., None] * axes.swapaxes(1, 2) * scale


def _gram(x: Array, weights: Array | float = 1.0) -> Array:
    """Return sum_i w_i x_i x_i', shaped (R, p, p), for rows x (R, n, p)."""
    columns = x.swapaxes(1, 2)
    return total(columns[:, None] * (columns * weights)[:, :, None])


@dataclass(frozen=True)
class BootstrapInterval(LossProcedure):
    """The symmetric bootstrap interval, or for a vector theta the ellipse from the bootstrap covariance.

    The interval's half-width is the 1 - alpha quantile of the distances from the resamples' estimates to the sample's.

    Parameters
    ----------
    draws : int, default 1000
        The number of resamples.
    closed : bool, default True
        Whether an interval includes its ends, which matters for discrete data.
    coordinates : tuple of int, optional
        Restricts an ellipse to these coordinates of theta.
    loss : str, Loss or callable, optional
        The loss that this procedure uses, in place of the study's.
    estimand : str, optional
        The name of the quantity that this procedure estimates, in a study with several estimands.

    Examples
    --------
    >>> import gue_sim
    >>> procedures = {"mine": gue_sim.procedures.Bootstrap(draws=200)}
    >>> settings = "n=40 replications=50 cluster=serial".split()
    >>> results = gue_sim.run(*settings, "report=false", procedures=procedures)  # doctest: +ELLIPSIS
    <BLANKLINE>
    50 replications ...
    >>> round(float(results.covered.sel(procedure="mine", alpha=0.1).mean()), 2)
    0.86
    """

    public_name: ClassVar[str] = "Bootstrap"

    draws: Draws = 1000
    closed: bool = True
    coordinates: tuple[Whole, ...] | None = None

    def bind(self, problem: Problem) -> Self:
        bound = super().bind(problem)
        p = bound.loss.n_parameters(bound.columns)
        chosen = self.coordinates
        if chosen is None:
            return bound
        if bound.loss.focus % p not in chosen or max(chosen) >= p or len({*chosen}) < len(chosen):
            raise Unsuitable(
                f"The bootstrap's coordinates={list(chosen)} must be distinct, below {p}, and include loss.focus."
            )
        return bound

    def smallest(self) -> int:
        return 2

    def sets(self, batch: Batch) -> Sets:
        loss, z, alpha, keys = self.loss, batch.z, batch.alpha, batch.keys
        axis = Focus(loss.focus, loss.bounds)
        estimate = loss.estimation.estimate(z)
        resampled = loss.resampler.bootstrap_estimates(z, substream(keys, Use.BASELINE, z.shape[1]), self.draws)
        p = estimate.shape[1]
        if p > 1:
            resampled = loss.reordered_to_match(resampled, estimate[:, None])
            centred, freedom = resampled - average(resampled.swapaxes(1, 2))[:, None], self.draws - 1
            chosen = list(self.coordinates or range(p))
            return Ellipses(axis, alpha, estimate, _gram(centred) / freedom, chosen, centred / np.sqrt(freedom))
        with np.errstate(invalid="ignore"):  # a resample with no estimate is infinitely far away
            distance = np.nan_to_num(np.abs(resampled[..., 0] - estimate), nan=np.inf, posinf=np.inf)
            radius = np.quantile(distance, 1 - alpha, axis=-1).T
        lower, upper = (np.where(np.isfinite(radius), estimate + s * radius, s * np.inf) for s in (-1, 1))
        x = z[..., :1] if loss.functional else np.nan_to_num(resampled)  # a user's theta may be on another scale
        step = resolution(np.nan_to_num(estimate), x.min(axis=1), x.max(axis=1))
        return Intervals(axis, estimate, lower, upper, self.closed, computed=True, resolution=step)


@dataclass(frozen=True)
class Powell(LossProcedure):
    """Powell's kernel sandwich ellipse for quantile regression, as R's summary.rq(se = "ker") computes it.

    Parameters
    ----------
    bandwidth : float, default 1
        Multiplies the kernel's width.
    loss : str, Loss or callable, optional
        The loss that this procedure uses, in place of the study's.
    estimand : str, optional
        The name of the quantity that this procedure estimates, in a study with several estimands.

    Examples
    --------
    >>> import gue_sim
    >>> procedures = {"mine": gue_sim.procedures.Powell()}
    >>> settings = "distribution=linear loss=quantile_regression n=40 replications=50 cluster=serial".split()
    >>> results = gue_sim.run(*settings, "report=false", procedures=procedures)  # doctest: +ELLIPSIS
    <BLANKLINE>
    50 replications ...
    >>> round(float(results.covered.sel(procedure="mine", alpha=0.1).mean()), 2)
    1.0
    """

    bandwidth: Positive = 1.0

    functionals = ("quantile_line",)
    purpose = "for the quantile_regression loss"

    def smallest(self) -> int:
        return 3

    def sets(self, batch: Batch) -> Ellipses:
        loss, z = cast(QuantileRegression, self.loss), batch.z
        scaled = loss.scaled(z)
        x, y = loss.design(scaled.z)
        rows, n, p = x.shape
        fitted = loss.estimation.estimate(scaled.z)
        u = y - dot(x, fitted[:, None])
        sd = np.sqrt(total((u - average(u)[:, None]) ** 2) / max(n - 1, 1))
        low, high = np.quantile(u, [0.25, 0.75], axis=-1)
        c = self.bandwidth * _normal_quantile_range(loss.q, n) * np.minimum(sd, (high - low) / 1.34)
        offsets = np.abs(scaled.centre / scaled.scale)
        rounding = slack(dot(np.abs(fitted[:, 1:]), offsets[:, :-1]) + offsets[:, -1], 0.1)
        usable = c > rounding  # an exact fit has no residuals from which to estimate a density
        c = np.where(usable, c, 1.0)[:, None]
        hessian = _gram(x, (normal_density(u / c) / c)[:, None])
        usable &= np.linalg.matrix_rank(hessian) == p
        inverse = np.linalg.inv(hessian[usable])
        root = np.full((rows, n, p), np.nan)
        root[usable] = np.sqrt(loss.q * (1 - loss.q)) * dot(inverse[:, None], x[usable, :, None])
        root = scaled.step_in_data_units(root)
        return Ellipses(Focus(loss.focus), batch.alpha, scaled.in_data_units(fitted), _gram(root), list(range(p)), root)


def _normal_quantile_range(q: float, n: int) -> float:
    """Return Phi^-1(q + h) - Phi^-1(q - h), where h is the Hall-Sheather bandwidth for n observations."""
    from scipy.special import ndtri

    x = ndtri(q)
    h = n ** (-1 / 3) * ndtri(0.975) ** (2 / 3) * (1.5 * normal_density(x) ** 2 / (2 * x**2 + 1)) ** (1 / 3)
    while q - h < 0 or q + h > 1:
        h /= 2
    return float(ndtri(q + h) - ndtri(q - h))
