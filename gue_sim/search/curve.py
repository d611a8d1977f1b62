"""The two fits that the search for a root makes to its points: an isotonic one, and a smooth one near the root."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import isotonic_regression
from scipy.special import chdtrc, ndtr, ndtri, softmax, xlogy

from gue_sim.core.arrays import Array, Mask
from gue_sim.core.rounding import CANCELLED

HUGE = 1e100
"""Stands for an infinite mean, so that sums of squares stay finite."""
GRID = np.linspace(-2, 2, 801)
"""The window of the smooth fit, in units of its `width` from its `centre`."""
PRIOR_SD = np.array([10, 10, 0.3, 0.2, 0.1])
"""The prior standard deviations of a shape's intercept, slope and three corrections, relative to the points' size."""


@dataclass(frozen=True)
class Measurements:
    """The pooled outcomes of the points tried, in order of their position on the scale of the search."""

    position: Array
    count: Array
    mean: Array
    variance: Array
    is_share: bool

    def __len__(self) -> int:
        return len(self.position)

    def __getitem__(self, rows: Mask | slice) -> "Measurements":
        return Measurements(self.position[rows], self.count[rows], self.mean[rows], self.variance[rows], self.is_share)

    def pooled_variance(self) -> float:
        """Return the variance of one replication, pooled over the points. It is at least that of rounding error."""
        finite = np.abs(self.mean) < HUGE
        freedom = (self.count - 1) * finite
        rounding = CANCELLED * np.abs(self.mean[finite]).max(initial=1e-30)
        return float(max(freedom @ self.variance / max(freedom.sum(), 1), rounding**2 * self.count.sum()))

    def misfit(self, expected: Array | float) -> Array:
        """Return each point's squared distance from its expected mean, in standard errors: a share's deviance."""
        if self.is_share:
            p, q = self.mean, np.clip(expected, 1e-12, 1 - 1e-12)
            return 2 * self.count * (xlogy(p, p / q) + xlogy(1 - p, (1 - p) / (1 - q)))
        # A few skewed values often understate their variance, so a point takes its neighbours' if that is larger.
        padded = np.pad(np.maximum(self.variance, self.pooled_variance()), 1)
        return self.count * (self.mean - expected) ** 2 / np.max([padded[:-2], padded[1:-1], padded[2:]], axis=0)

    def contradict(self, fitted: Array, parameters: int) -> bool:
        """Return whether a chi-squared test rejects a fit with this many parameters, at the level 0.002."""
        return len(self) > parameters and chdtrc(len(self) - parameters, self.misfit(fitted).sum()) < 0.002


class MonotoneFit:
    """The isotonic regression of the points, which assumes nothing of the curve but that it rises or falls.

    Attributes
    ----------
    sign
        1 if a rising curve fits better, and -1 if a falling one does.
    root
        The position at which the fit crosses the target. It is infinite if that is beyond the points.
    distance
        How far the fit is past the target at each point, in standard deviations of one replication. It is moved
        1.5 standard errors towards 0, so that noise does not look like a steep curve. It rises with the position.
    """

    def __init__(self, points: Measurements, target: float) -> None:
        self.points = points
        fits = {sign: isotonic_regression(points.mean, weights=points.count, increasing=sign > 0).x for sign in (1, -1)}
        self.sign = min(fits, key=lambda sign: points.count @ (points.mean - fits[sign]) ** 2)
        self.fitted = fits[self.sign]
        first_past = int(np.searchsorted(self.sign * self.fitted, self.sign * target))
        _, level = np.unique(self.fitted, return_inverse=True)
        count = np.bincount(level, points.count)[level]
        if points.is_share:
            # One more replication at the target keeps a few that all agree from seeming far from it.
            share = (count * self.fitted.clip(0, 1) + target) / (count + 1)
            excess = 2 * (np.arcsin(np.sqrt(share)) - np.arcsin(np.sqrt(target)))
        else:
            nearby = points[max(first_past - 3, 0) : first_past + 3]
            excess = (self.fitted - target) / np.sqrt(nearby.pooled_variance())
        self.root = float(np.interp(0, self.sign * excess, points.position, left=-np.inf, right=np.inf))

        size = np.maximum(np.abs(excess) - 1.5 / np.sqrt(count), 0)
        before, after = np.maximum.accumulate(size[:first_past][::-1]), np.maximum.accumulate(size[first_past:])
        self.distance = np.r_[-before[::-1], after]

    def position_at(self, distance: float) -> float:
        """Return where the fit is this far past the target, by interpolation. It is infinite beyond the points."""
        return float(np.interp(distance, self.distance, self.points.position, left=-np.inf, right=np.inf))

    def is_contradicted(self) -> bool:
        """Return whether the points are further from the fit than noise explains."""
        return self.points.contradict(self.fitted, parameters=len(np.unique(self.fitted)))


@cache
def _shapes() -> tuple[Array, Array]:
    """Return the terms of the smooth fit, shaped (point of GRID, shape, term), and each shape's log prior probability.

    A shape is a monotone curve in t with the slope exp(a t + b t^2). It is straight if a and b are 0, levels off on one
    side if a is not 0, and is S-shaped if b is negative. The prior of a is Cauchy. The terms of a shape are a constant,
    the curve itself, and three corrections whose slopes are the curve's times t, t^2 and t^3.
    """
    a = np.repeat(np.sinh(np.linspace(-2.5, 2.5, 13)), 3)
    b = np.tile([-0.4, 0, 0.2], 13) * (0.5 + np.abs(a))
    t = GRID[:, None]
    slopes = np.exp(a * t + b * t**2)[..., None] * t[..., None] ** np.arange(len(PRIOR_SD) - 1)
    curves = cumulative_trapezoid(slopes, GRID, axis=0, initial=0)
    return np.insert(curves - curves[len(GRID) // 2], 0, 1, axis=2), -np.log1p(a**2) / 2


class LocalFit:
    """A Bayesian average of smooth curves for a mean, or for the probit of a share, less that of the target.

    Each shape of `_shapes` is fitted as a linear model in t = (position - centre)/width, with a normal prior on its
    coefficients, and is weighted by its posterior probability. The posterior of the root therefore allows for every
    shape that the points do not rule out. The first axis of `weights`, `coefficients` and `covariance` is the shape.
    """

    def __init__(self, points: Measurements, target: float, centre: float, width: float) -> None:
        self.points, self.target, self.centre, self.width = points, target, centre, width
        fit = self._fit_share if points.is_share else self._fit_mean
        self.coefficients, self.covariance, log_evidence = fit(self._terms(points.position))
        self.weights = softmax(log_evidence + _shapes()[1])
        # No shape is exact, however small the noise.
        self.covariance[:, 0, 0] += (1e-4 * self.coefficients[:, 1]) ** 2

    def _terms(self, position: Array) -> Array:
        """Return the design matrix of each shape, shaped (shape, position, term)."""
        table = _shapes()[0]
        index = np.interp((position - self.centre) / self.width, GRID, np.arange(len(GRID)))
        i = np.minimum(index.astype(int), len(GRID) - 2)
        return (table[i] + (index - i)[:, None, None] * (table[i + 1] - table[i])).swapaxes(0, 1)

    def _prior_precision(self, x: Array, response: Array) -> Array:
        """Return each shape's prior precision. The corrections are on the scale of the slope."""
        count = self.points.count
        size = np.sqrt(count @ response**2 / (count @ x[..., :2] ** 2)) + 1e-40
        return np.eye(len(PRIOR_SD)) / (size[:, None, [0, 1, 1, 1, 1]] * PRIOR_SD) ** 2

    def _fit_share(self, x: Array) -> tuple[Array, Array, Array]:
        """Return the coefficients, their covariance and the log evidence, by three steps of Fisher scoring."""
        count, observed, origin = self.points.count, self.points.mean, ndtri(self.target)
        probit = ndtri((count * observed + self.target) / (count + 1))
        prior = self._prior_precision(x, probit - origin)
        for _ in range(3):
            share, slope = ndtr(probit), _normal_density(probit)
            weight = count * slope**2 / (share * (1 - share))
            coefficients, precision = _least_squares(x, probit - origin + (observed - share) / slope, weight, prior)
            fitted = origin + _times(x, coefficients)
            probit = fitted.clip(probit - 1, probit + 1).clip(-7, 7)
        misfit = self.points.misfit(ndtr(fitted))
        covariance = np.asarray(np.linalg.inv(precision), float)
        return coefficients, covariance, _log_evidence(misfit, coefficients, prior, precision)

    def _fit_mean(self, x: Array) -> tuple[Array, Array, Array]:
        """Return the coefficients by least squares, their sandwich covariance and the log evidence.

        A point's own variance is no part of its weight: under skewed noise that would favour the low means.
        """
        count, response = self.points.count, self.points.mean - self.target
        prior = self._prior_precision(x, response)
        # With no noise the prior must still count, or too few points would leave the equations singular.
        pooled = max(self.points.pooled_variance(), 1e-12 * float(count @ response**2))
        coefficients, precision = _least_squares(x, response, count / pooled, prior)
        variance = ((count - 1) * self.points.variance + pooled) / count
        inverse, middle = np.linalg.inv(precision), (x.swapaxes(1, 2) * count * variance / pooled**2) @ x + prior
        misfit = count * (response - _times(x, coefficients)) ** 2 / pooled
        return coefficients, inverse @ middle @ inverse, _log_evidence(misfit, coefficients, prior, precision)

    def mean_at(self, position: Array) -> Array:
        """Return the fitted measure."""
        excess = self.weights @ _times(self._terms(position), self.coefficients)
        return ndtr(ndtri(self.target) + excess) if self.points.is_share else self.target + excess

    def root_quantile(self, sign: int, probability: float, near: float) -> float:
        """Return where the curve has this posterior probability of being past the target, in the direction `sign`.

        Of several such positions, the one closest to `near` is returned. It is NaN if there is none in the window.
        """
        grid = self.centre + self.width * GRID[::20]
        for _ in range(3):
            x = self._terms(grid)
            sd = np.sqrt(np.abs(np.einsum("spt,spt->sp", x @ self.covariance, x)))
            surplus = self.weights @ ndtr(sign * _times(x, self.coefficients) / sd) - probability
            [before] = np.nonzero((surplus[:-1] < 0) & (surplus[1:] >= 0))
            if not len(before):
                return np.nan
            i = before[np.argmin(np.abs(grid[before] - near))]
            quantile = float(np.interp(0, surplus[i : i + 2], grid[i : i + 2]))
            grid = np.linspace(grid[i], grid[i + 1], 15)
            if surplus[i + 1] - surplus[i] < min(probability, 1 - probability) / 2:  # Interpolation is accurate.
                break
        return quantile

    def step_for(self, distance: float, root: float) -> float:
        """Return the least step from `root` that moves the measure by this many standard deviations, or infinity."""
        if self.points.is_share:
            sd = np.sqrt(self.target * (1 - self.target)) / _normal_density(ndtri(self.target))
        else:
            sd = np.sqrt(self.points.pooled_variance())
        grid = self.centre + self.width * GRID[::20]
        excess = self.weights @ _times(self._terms(grid), self.coefficients)
        return float(np.abs(grid - root)[np.abs(excess) >= distance * sd].min(initial=np.inf))

    def is_contradicted(self) -> bool:
        """Return whether the points are further from the fit than noise explains, and by over 1% of its rise."""
        fitted = self.mean_at(self.points.position)
        matters = np.abs(self.points.mean - fitted).max() > 0.01 * np.ptp(fitted)
        return matters and self.points.contradict(fitted, parameters=3)


def _times(matrices: Array, vectors: Array) -> Array:
    """Return the product of each shape's matrix and its vector."""
    return (matrices @ vectors[..., None])[..., 0]


def _least_squares(x: Array, response: Array, weight: Array, prior: Array) -> tuple[Array, Array]:
    """Return the posterior mean and precision of each shape's coefficients."""
    weighted = x.swapaxes(1, 2) * weight[..., None, :]
    precision = weighted @ x + prior
    return np.asarray(np.linalg.solve(precision, weighted @ response[..., None])[..., 0], float), precision


def _log_evidence(misfit: Array, coefficients: Array, prior: Array, precision: Array) -> Array:
    """Return Laplace's approximation to each shape's log marginal likelihood, up to a constant."""
    penalty = np.sum(coefficients * _times(prior, coefficients), axis=1)
    return (np.linalg.slogdet(prior)[1] - np.linalg.slogdet(precision)[1] - misfit.sum(axis=1) - penalty) / 2


def _normal_density(z: Array) -> Array:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
