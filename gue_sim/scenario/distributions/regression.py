"""Covariates with a label or a response in the last column."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.random import Generator
from pydantic import Field

from gue_sim.engine.arrays import Array, dot
from gue_sim.engine.law import Classes
from gue_sim.engine.part import Fraction, Positive, Real
from gue_sim.scenario.distributions.base import NODES, Distribution, normal_nodes
from gue_sim.scenario.distributions.clusters import Clusters


def _normal_density(x: Array, mean: float = 0.0, sd: float = 1.0) -> Array:
    return np.exp(-(((x - mean) / sd) ** 2) / 2) / (sd * np.sqrt(2 * np.pi))


@dataclass(frozen=True)
class LinearPredictor(Distribution):
    """One independent standard normal covariate for each slope."""

    intercept: Real = 0.0
    slopes: Annotated[tuple[Real, ...], Field(min_length=1)] = (1.0,)

    @property
    def columns(self) -> int:
        return len(self.slopes) + 1

    def quantile(self, q: float) -> float:
        from scipy.special import ndtri

        return float(ndtri(q))

    def predict(self, x: Array) -> Array:
        return self.intercept + dot(x, np.array(self.slopes))


@dataclass(frozen=True)
class Logistic(LinearPredictor):
    """P(y = 1) = expit(intercept + slopes'x); otherwise y = -1."""

    def sample(self, rng: Generator, n: int) -> Array:
        x = rng.normal(size=(n, len(self.slopes)))
        return np.column_stack([x, np.where(rng.logistic(size=n) < self.predict(x), 1.0, -1.0)])

    def classes(self) -> Classes:
        length = float(np.linalg.norm(self.slopes))
        return Classes(self.intercept, length, np.array(self.slopes) / (length or 1), _normal_density, 0.0, 1.0)

    def nodes(self) -> tuple[Array, Array]:
        from scipy.special import expit

        x = normal_nodes(len(self.slopes))
        points = [np.column_stack([x, np.full(NODES, y)]) for y in (-1, 1)]
        return np.concatenate(points), np.concatenate([expit(y * self.predict(x)) for y in (-1, 1)]) / NODES


@dataclass(frozen=True)
class Linear(LinearPredictor):
    """y = intercept + slopes'x + scale e, where e is standard normal, or Student's t if `df` is given."""

    scale: Positive = 1.0
    df: Positive | None = None

    def sample(self, rng: Generator, n: int) -> Array:
        x = rng.normal(size=(n, len(self.slopes)))
        noise = rng.normal(size=n) if self.df is None else rng.standard_t(self.df, n)
        return np.column_stack([x, self.predict(x) + self.scale * noise])

    def _noise(self, q: Array | float) -> Array:
        from scipy.special import ndtri, stdtrit

        return self.scale * (ndtri(q) if self.df is None else stdtrit(self.df, q))

    def quantile_line(self, q: float) -> Array:
        return np.array([self.intercept + self._noise(q), *self.slopes])

    def nodes(self) -> tuple[Array, Array]:
        from scipy.special import ndtr

        points = normal_nodes(self.columns)
        points[:, -1] = self.predict(points[:, :-1]) + self._noise(ndtr(points[:, -1]))
        return points, np.full(NODES, 1 / NODES)


@dataclass(frozen=True)
class TwoNormals(Distribution):
    """A label y, which is 1 with probability `weight` and else 0, and x ~ N(means[y], scale^2)."""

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
            zero, one = (_normal_density(u * direction, mean, self.scale) for mean in self.means)
            return (1 - self.weight) * zero + self.weight * one

        centre = middle * direction[0]
        intercept = np.log(self.weight / (1 - self.weight)) - slope * centre
        return Classes(intercept, slope, direction, density, centre, self.scale + abs(gap) / 24)

    def nodes(self) -> tuple[Array, Array]:
        x = self.scale * normal_nodes(1)
        points = [np.column_stack([mean + x, np.full(NODES, y)]) for y, mean in enumerate(self.means)]
        return np.concatenate(points), np.repeat([1 - self.weight, self.weight], NODES) / NODES
