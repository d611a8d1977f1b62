"""The two fits that the search for a root makes to its points: a monotone one, and a local polynomial."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import ndtr, ndtri, xlogy

from gue_sim.core.arrays import Array, Mask
from gue_sim.core.rounding import CANCELLED

HUGE = 1e100
"""Stands for an infinite mean, so that sums of squares stay finite."""


@dataclass(frozen=True)
class Measurements:
    """The pooled outcomes of the points tried, in order of their position on the scale of the search."""

    position: Array
    count: Array
    mean: Array
    variance: Array
    is_share: bool

    def select(self, which: Mask | slice) -> "Measurements":
        """Return some of the points."""
        columns = (self.position[which], self.count[which], self.mean[which], self.variance[which])
        return Measurements(*columns, self.is_share)  # type: ignore[call-arg]

    def pooled_variance(self) -> float:
        """Return the variance of one replication, pooled over the points. It is at least that of rounding error."""
        finite = np.abs(self.mean) < HUGE
        freedom = (self.count - 1) * finite
        rounding = CANCELLED * np.abs(self.mean[finite]).max(initial=1 / HUGE)
        return max(freedom @ self.variance / max(freedom.sum(), 1), rounding**2 * self.count.sum())

    def misfit(self, fitted: Array) -> Array:
        """Return each point's squared distance from a fitted mean, in standard errors. A share's is its deviance."""
        if self.is_share:
            p, q = self.mean, np.clip(fitted, 1e-12, 1 - 1e-12)
            return 2 * self.count * (xlogy(p, p / q) + xlogy(1 - p, (1 - p) / (1 - q)))
        return self.count * (self.mean - fitted) ** 2 / np.maximum(self.variance, self.pooled_variance())


class MonotoneFit:
    """The isotonic regression of the points, rising or falling, whichever fits better. It assumes no shape.

    `distance` is how far the fit is past the target at each point, in standard deviations of one replication. It rises
    with the position, whichever way the measure goes. `crossing` is the index of the first point past the target.
    """

    def __init__(self, points: Measurements, target: float) -> None:
        self.points = points
        fits = {sign: sign * isotonic_regression(sign * points.mean, weights=points.count).x for sign in (1, -1)}
        self.sign = min(fits, key=lambda sign: points.count @ (points.mean - fits[sign]) ** 2)
        self.fitted = fits[self.sign]
        self.crossing = int(np.searchsorted(self.sign * self.fitted, self.sign * target))
        if points.is_share:
            excess = 2 * (np.arcsin(np.sqrt(self.fitted.clip(0, 1))) - np.arcsin(np.sqrt(target)))
        else:
            nearby = points.select(slice(max(self.crossing - 3, 0), self.crossing + 3))
            excess = (self.fitted - target) / np.sqrt(nearby.pooled_variance())
        self.distance = self.sign * excess

    def position_at(self, distance: float) -> float:
        """Return where the fit is this far past the target, by interpolation. It is infinite beyond the points."""
        return float(np.interp(distance, self.distance, self.points.position, left=-np.inf, right=np.inf))


class LocalFit:
    """A polynomial for the measure, or for the probit of a share, fitted to points near `centre`."""

    def __init__(self, points: Measurements, target: float, centre: float, width: float, degree: int) -> None:
        self.points, self.centre, self.width, self.degree = points, centre, width, degree
        self.origin = ndtri(target) if points.is_share else target
        x = self._powers(points.position)
        if points.is_share:
            response = ndtri((points.count * points.mean + target) / (points.count + 1)) - self.origin
        else:
            response = points.mean - target
        rise = np.sqrt(points.count @ response**2 / (points.count @ x[:, 1] ** 2 + 1e-12)) + 1 / HUGE
        penalty = np.diag(np.array([0.1, 0.1, 2, 4, 8, 16])[: degree + 1] / rise) ** 2
        if points.is_share:
            self.coefficients = np.zeros(degree + 1)
            for _ in range(20):
                probit = np.clip(self.origin + x @ self.coefficients, -5, 5)
                share, slope = ndtr(probit), np.exp(-(probit**2) / 2) / np.sqrt(2 * np.pi)
                weight = points.count * slope**2 / (share * (1 - share))
                self.covariance = np.linalg.inv((x.T * weight) @ x + penalty)
                score = x.T @ (weight * (points.mean - share) / slope) - penalty @ self.coefficients
                step = self.covariance @ score
                self.coefficients += step / max(1, np.abs(x @ step).max())
                if step @ score < 1e-4:
                    break
        else:
            pooled = points.pooled_variance()
            weight = points.count / pooled
            inverse = np.linalg.inv((x.T * weight) @ x + penalty)
            self.coefficients = inverse @ x.T @ (weight * response)
            own = ((points.count - 1) * points.variance + pooled) / points.count
            self.covariance = inverse @ ((x.T * (weight * own / pooled)) @ x + penalty) @ inverse

    def _powers(self, position: Array) -> Array:
        return np.vander((position - self.centre) / self.width, self.degree + 1, increasing=True)

    def mean_at(self, position: Array) -> Array:
        """Return the fitted measure."""
        value = self.origin + self._powers(position) @ self.coefficients
        return ndtr(value) if self.points.is_share else value

    def z_at(self, position: Array) -> Array:
        """Return how far the fit is above the target, in its standard errors."""
        x = self._powers(position)
        return x @ self.coefficients / np.sqrt(np.sum(x @ self.covariance * x, axis=1))
