"""The two fits that the search for a root makes to its points: a monotone one, and a local polynomial."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import chdtrc, ndtr, ndtri, xlogy

from gue_sim.core.arrays import Array, Mask
from gue_sim.core.rounding import CANCELLED

HUGE = 1e100
"""Stands for an infinite mean, so that sums of squares stay finite."""
PRIOR_SD = np.array([10, 10, 1 / 4, 1 / 6, 1 / 12, 1 / 24])
"""The prior standard deviation of each coefficient of the polynomial, as a multiple of its rise over one `width`."""
HIGHEST_DEGREE = len(PRIOR_SD) - 1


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
        if points.is_share:
            excess = 2 * (np.arcsin(np.sqrt(self.fitted.clip(0, 1))) - np.arcsin(np.sqrt(target)))
        else:
            nearby = points[max(first_past - 3, 0) : first_past + 3]
            excess = (self.fitted - target) / np.sqrt(nearby.pooled_variance())
        self.root = float(np.interp(0, self.sign * excess, points.position, left=-np.inf, right=np.inf))

        _, level = np.unique(self.fitted, return_inverse=True)
        size = np.maximum(np.abs(excess) - 1.5 / np.sqrt(np.bincount(level, points.count)[level]), 0)
        before, after = np.maximum.accumulate(size[:first_past][::-1]), np.maximum.accumulate(size[first_past:])
        self.distance = np.r_[-before[::-1], after]

    def position_at(self, distance: float) -> float:
        """Return where the fit is this far past the target, by interpolation. It is infinite beyond the points."""
        return float(np.interp(distance, self.distance, self.points.position, left=-np.inf, right=np.inf))

    def is_contradicted(self) -> bool:
        """Return whether the points are further from the fit than noise explains."""
        return self.points.contradict(self.fitted, parameters=len(np.unique(self.fitted)))


class LocalFit:
    """A polynomial in (position - centre)/width for a mean, or for the probit of a share, less that of the target.

    A weak normal prior on the coefficients keeps the fit stable, and lets its standard error allow for the curvature
    between points that are too few to show it.
    """

    def __init__(self, points: Measurements, target: float, centre: float, width: float, degree: int) -> None:
        self.points, self.target, self.centre, self.width, self.degree = points, target, centre, width, degree
        fit = self._fit_share if points.is_share else self._fit_mean
        self.coefficients, self.covariance = fit(self._powers(points.position))
        self.covariance[0, 0] += (1e-4 * self.coefficients[1]) ** 2  # No polynomial is exact, however small the noise.

    def _powers(self, position: Array) -> Array:
        return np.vander((position - self.centre) / self.width, self.degree + 1, increasing=True)

    def _prior_precision(self, x: Array, response: Array) -> Array:
        count = self.points.count
        rise = np.sqrt(count @ response**2 / (count @ x[:, 1] ** 2)) + 1e-40
        return np.diag((rise * PRIOR_SD[: self.degree + 1]) ** -2)

    def _fit_share(self, x: Array) -> tuple[Array, Array]:
        """Return the coefficients and their covariance, from the binomial likelihood by Fisher scoring."""
        count, observed, origin = self.points.count, self.points.mean, ndtri(self.target)
        prior = self._prior_precision(x, ndtri((count * observed + self.target) / (count + 1)) - origin)
        coefficients = np.zeros(self.degree + 1)
        for _ in range(30):
            probit = np.clip(origin + x @ coefficients, -7, 7)
            share, slope = ndtr(probit), _normal_density(probit)
            weight = count * slope**2 / (share * (1 - share))
            covariance = np.linalg.inv((x.T * weight) @ x + prior)
            score = x.T @ (weight * (observed - share) / slope) - prior @ coefficients
            step = covariance @ score
            coefficients += step / max(1, np.abs(x @ step).max())
            if step @ score < 1e-4:
                break
        return coefficients, covariance

    def _fit_mean(self, x: Array) -> tuple[Array, Array]:
        """Return the coefficients by least squares, and their sandwich covariance.

        A point's own variance is no part of its weight: under skewed noise that would favour the low means.
        """
        count, response, pooled = self.points.count, self.points.mean - self.target, self.points.pooled_variance()
        prior = self._prior_precision(x, response)
        # With no noise the prior must still count, or too few points would leave the equations singular.
        pooled = max(pooled, 1e-12 * count.sum() / prior[2, 2])
        variance = ((count - 1) * self.points.variance + pooled) / count
        inverse = np.linalg.inv((x.T * count / pooled) @ x + prior)
        middle = (x.T * count * variance / pooled**2) @ x + prior
        return inverse @ x.T @ (count * response / pooled), inverse @ middle @ inverse

    def mean_at(self, position: Array) -> Array:
        """Return the fitted measure."""
        excess = self._powers(position) @ self.coefficients
        return ndtr(ndtri(self.target) + excess) if self.points.is_share else self.target + excess

    def crossing(self, sign: int, excess: float = 0.0) -> float:
        """Return where the polynomial passes `excess` in the direction `sign`, or NaN if it does not in the window."""
        grid = np.linspace(-2, 2, 1001)
        past = sign * np.polyval(self.coefficients[::-1], grid) - excess
        [before] = np.nonzero((past[:-1] < 0) & (past[1:] >= 0))
        if not len(before):
            return np.nan
        i = before[np.argmin(np.abs(grid[before]))]
        return self.centre + self.width * float(np.interp(0, past[i : i + 2], grid[i : i + 2]))

    def interval(self, sign: int, root: float) -> Array:
        """Return where the polynomial is 1.96 standard errors short of the target, and as far past it.

        A second pass takes the standard errors at the ends that the first found, to allow for the error in the slope.
        """
        ends = np.array([root, root])
        for _ in range(2):
            x = self._powers(ends)
            margins = np.array([-1.96, 1.96]) * np.sqrt(np.sum(x @ self.covariance * x, axis=1))
            ends = np.array([self.crossing(sign, margin) for margin in margins])
        return ends

    def step_for(self, distance: float) -> float:
        """Return the change in position that moves the measure by this many standard deviations, at the centre."""
        if self.points.is_share:
            sd = np.sqrt(self.target * (1 - self.target)) / _normal_density(ndtri(self.target))
        else:
            sd = np.sqrt(self.points.pooled_variance())
        return distance * sd * self.width / abs(self.coefficients[1])

    def needs_highest_term(self) -> bool:
        """Return whether the last coefficient is more than two standard errors from 0."""
        return self.coefficients[-1] ** 2 > 2**2 * self.covariance[-1, -1]

    def is_contradicted(self) -> bool:
        """Return whether the points are further from the fit than noise explains, and by over 1% of its rise."""
        fitted = self.mean_at(self.points.position)
        matters = np.abs(self.points.mean - fitted).max() > 0.01 * np.ptp(fitted)
        return matters and self.points.contradict(fitted, parameters=self.degree + 1)


def _normal_density(z: Array) -> Array:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
