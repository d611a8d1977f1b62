"""Distributions of covariates with a label or a response, which is the last column."""

from dataclasses import dataclass, field
from typing import Annotated, ClassVar

import numpy as np
from numpy.random import Generator
from pydantic import Field

from gue_sim.core.arrays import Array, dot, total
from gue_sim.core.part import OPTIONAL, Fraction, Positive, Real
from gue_sim.engine.distributions.base import NODES, Distribution, normal_nodes
from gue_sim.engine.distributions.clusters import Clusters
from gue_sim.engine.law import Classes, Regression


def normal_density(x: Array, mean: float = 0.0, sd: float = 1.0) -> Array:
    return np.exp(-(((x - mean) / sd) ** 2) / 2) / (sd * np.sqrt(2 * np.pi))


def _normal_grid(count: int = 1 << 16, reach: float = 8) -> tuple[Array, Array]:
    """Return evenly spaced points, and weights whose sums approximate expectations under the standard normal."""
    x = reach * np.arange(1 - count, count, 2) / count
    return x, normal_density(x) / total(normal_density(x))


def _half_normal_grid(count: int) -> tuple[Array, Array]:
    """Return points and weights for the absolute value of a standard normal.

    The points are densest near 0, where a power of |x| is not smooth.
    """
    root = (np.arange(count) + 0.5) / count
    x = 9 * root**4
    weights = root**3 * normal_density(x)
    return x, weights / total(weights)


@dataclass(frozen=True)
class LinearPredictor(Distribution):
    """The base class of models in which y depends on intercept + slopes'x, for independent standard normal x."""

    intercept: Real = 0.0
    slopes: Annotated[tuple[Real, ...], Field(min_length=1)] = (1.0,)

    @property
    def columns(self) -> int:
        return len(self.slopes) + 1

    def quantile(self, q: float) -> float:
        from scipy.special import ndtri

        return float(ndtri(q))

    def predict(self, x: Array) -> Array:
        """Return intercept + slopes'x for each row of covariates x."""
        return self.intercept + dot(x, np.array(self.slopes))


@dataclass(frozen=True)
class LogisticModel(LinearPredictor):
    """P(y = 1) = expit(intercept + slopes'x); otherwise y = -1. The covariates are independent and standard normal.

    Parameters
    ----------
    intercept : float, default 0
    slopes : sequence of float, default (1,)
        One for each covariate.

    Examples
    --------
    >>> import gue_sim
    >>> gue_sim.distributions.Logistic(-1, [2]).true_minimiser(gue_sim.losses.Logistic()).tolist()
    [-1.0, 2.0]
    """

    public_name: ClassVar[str] = "Logistic"

    def sample(self, rng: Generator, n: int) -> Array:
        x = rng.normal(size=(n, len(self.slopes)))
        return np.column_stack([x, np.where(rng.logistic(size=n) < self.predict(x), 1.0, -1.0)])

    def classes(self) -> Classes:
        length = float(np.linalg.norm(self.slopes))
        return Classes(self.intercept, length, np.array(self.slopes) / (length or 1), normal_density, 0.0, 1.0)

    def nodes(self) -> tuple[Array, Array]:
        from scipy.special import expit

        x = normal_nodes(len(self.slopes))
        points = [np.column_stack([x, np.full(NODES, y)]) for y in (-1, 1)]
        return np.concatenate(points), np.concatenate([expit(y * self.predict(x)) for y in (-1, 1)]) / NODES

    def regression(self, moment: int) -> Regression:
        """Reduce the covariates to their component along the slopes, as the label depends on nothing else."""
        from scipy.special import expit

        classes, (u, weights) = self.classes(), _normal_grid()
        points = np.concatenate([np.column_stack([u, np.full(len(u), y)]) for y in (-1, 1)])
        chance = expit(points[:, 1] * (classes.intercept + classes.slope * points[:, 0]))
        lift = np.zeros((self.columns, 2))
        lift[0, 0], lift[1:, 1] = 1, classes.direction
        return Regression(points, np.tile(weights, 2) * chance, np.zeros(self.columns), lift)


@dataclass(frozen=True)
class Linear(LinearPredictor):
    """y = intercept + slopes'x + quadratic (v^2 - 1) + scale |v|^heteroskedasticity e, where v is the last covariate.

    The covariates are independent and standard normal. The last two terms have the same distribution at v and at -v. So
    the true slopes of every regression loss are `slopes`, even where a straight line is the wrong model.

    Parameters
    ----------
    intercept : float
    slopes : sequence of float
        One for each covariate.
    scale : float
    df : float, optional
        e is Student's t with these degrees of freedom, or standard normal without them.
    heteroskedasticity : float
        The power of |v| that multiplies the errors, from 0 to 4.
    quadratic : float
        Adds curvature to the mean of y, without changing the least-squares line.

    Examples
    --------
    >>> import gue_sim
    >>> wrong = gue_sim.distributions.Linear(slopes=[2.0], heteroskedasticity=1, quadratic=0.5)
    >>> wrong.true_minimiser(gue_sim.losses.LeastSquares())
    array([0., 2.])
    """

    scale: Positive = 1.0
    df: Positive | None = None
    heteroskedasticity: Annotated[float, Field(ge=0, le=4)] = field(default=0.0, kw_only=True, metadata=OPTIONAL)
    quadratic: Real = field(default=0.0, kw_only=True, metadata=OPTIONAL)

    def sample(self, rng: Generator, n: int) -> Array:
        x = rng.normal(size=(n, len(self.slopes)))
        noise = rng.normal(size=n) if self.df is None else rng.standard_t(self.df, n)
        return np.column_stack([x, self.predict(x) + self._residual(x[:, -1], self.scale * noise)])

    def _residual(self, v: Array, noise: Array) -> Array:
        """Return y less its linear part, given the last covariate v and the scaled error."""
        return self.quadratic * (v**2 - 1) + np.abs(v) ** self.heteroskedasticity * noise

    def _error_quantile(self, q: Array | float) -> Array:
        """Return the q-quantile of scale times e."""
        from scipy.special import ndtri, stdtrit

        return self.scale * (ndtri(q) if self.df is None else stdtrit(self.df, q))

    def quantile_line(self, q: float) -> Array:
        linear = not self.quadratic and (not self.heteroskedasticity or q == 0.5)
        return np.array(
            [self.intercept + (self._error_quantile(q) if linear else self._residual_quantile(q)), *self.slopes]
        )

    def _residual_quantile(self, q: float) -> float:
        """Return the q-quantile of y less its linear part, over all values of the last covariate."""
        from scipy.optimize import brentq
        from scipy.special import ndtr, stdtr

        v, weights = _half_normal_grid(1 << 16)
        middle, spread = self.quadratic * (v**2 - 1), self.scale * v**self.heteroskedasticity

        def excess(t: float) -> float:
            e = (t - middle) / spread
            return float(total(weights * (ndtr(e) if self.df is None else stdtr(self.df, e)))) - q

        at_each_v = middle + spread * self._error_quantile(q) / self.scale
        return brentq(excess, at_each_v.min(), at_each_v.max(), xtol=1e-14 * self.scale, maxiter=500)

    def nodes(self) -> tuple[Array, Array]:
        from scipy.special import ndtr

        points = normal_nodes(self.columns)
        points[:, -1] = self.predict(points[:, :-1]) + self._residual(
            points[:, -2], self._error_quantile(ndtr(points[:, -1]))
        )
        return points, np.full(NODES, 1 / NODES)

    def regression(self, moment: int) -> Regression:
        """Return weighted residuals. The true slopes are known, so a loss has only to find the residuals' location."""
        from scipy.special import ndtr

        if self.df is not None and self.df <= moment:
            raise self.infinite_risk(moment)
        count, stride = 317_811, 196_418  # Fibonacci numbers, which spread the pairs (v, e) most evenly
        (v, v_weights), (score, weights) = _half_normal_grid(count), _normal_grid(count, 8 if self.df is None else 12)
        pairing = np.arange(count) * stride % count
        noise = (np.sign(score) * self._error_quantile(ndtr(-np.abs(score))))[pairing]
        points = self._residual(v, np.array([noise, -noise])).reshape(-1, 1)
        weights = np.tile(v_weights * weights[pairing], 2)
        return Regression(
            points, weights / total(weights), np.array([self.intercept, *self.slopes]), np.eye(self.columns, 1)
        )


@dataclass(frozen=True)
class TwoNormals(Distribution):
    """Two normal classes: the label y is 1 with probability `weight` and else 0, and x ~ N(means[y], scale^2).

    Parameters
    ----------
    means : (float, float), default (5, 10)
        The mean of x in class 0 and in class 1.
    scale : float, default 100
        The standard deviation within a class.
    weight : float, default 0.5
        The share of class 1.

    Examples
    --------
    >>> import gue_sim
    >>> gue_sim.distributions.TwoNormals([0, 2], 1).true_minimiser(gue_sim.losses.Logistic()).tolist()
    [-2.0, 2.0]
    """

    means: tuple[Real, Real] = (5.0, 10.0)
    scale: Positive = 100.0
    weight: Fraction = 0.5

    @property
    def columns(self) -> int:
        return 2

    def sample(self, rng: Generator, n: int) -> Array:
        y = rng.random(n) < self.weight
        return np.column_stack([np.where(y, self.means[1], self.means[0]) + self.scale * rng.normal(size=n), y])

    def std(self) -> float:
        return self.scale

    def quantile(self, q: float) -> float:
        return Clusters(tuple((mean,) for mean in self.means), (1 - self.weight, self.weight), self.scale).quantile(q)

    def classes(self) -> Classes:
        middle, gap = (self.means[0] + self.means[1]) / 2, self.means[1] - self.means[0]
        direction, slope = np.array([np.copysign(1, gap)]), abs(gap) / self.scale**2

        def density(u: Array) -> Array:
            zero, one = (normal_density(u * direction, mean, self.scale) for mean in self.means)
            return (1 - self.weight) * zero + self.weight * one

        centre = middle * direction[0]
        intercept = np.log(self.weight / (1 - self.weight)) - slope * centre
        return Classes(intercept, slope, direction, density, centre, self.scale + abs(gap) / 24)

    def nodes(self) -> tuple[Array, Array]:
        x = self.scale * normal_nodes(1)
        points = [np.column_stack([mean + x, np.full(NODES, y)]) for y, mean in enumerate(self.means)]
        return np.concatenate(points), np.repeat([1 - self.weight, self.weight], NODES) / NODES

    def regression(self, moment: int) -> Regression:
        x, weights = _normal_grid()
        points = [np.column_stack([mean + self.scale * x, np.full(len(x), y)]) for y, mean in enumerate(self.means)]
        weights = np.outer([1 - self.weight, self.weight], weights).ravel()
        return Regression(np.concatenate(points), weights, np.zeros(2), np.eye(2))
