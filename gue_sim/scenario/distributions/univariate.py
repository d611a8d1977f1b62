"""Distributions of one number, with their moments and quantiles from scipy.stats."""

from abc import abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from gue_sim.engine.arrays import Array
from gue_sim.engine.part import Positive, Real
from gue_sim.errors import BadInput, unknown
from gue_sim.scenario.distributions.base import NODES, Distribution


def _stats() -> Any:
    from scipy import stats  # slow to import, and workers that only draw do not need it

    return stats


class Univariate(Distribution):
    @abstractmethod
    def law(self) -> Any:
        """The frozen scipy.stats distribution."""

    def mean(self) -> float:
        return self._finite(self.law().mean(), "mean, so the squared loss has no minimiser. Try loss=absolute")

    def std(self) -> float:
        return self._finite(self.law().std(), "finite variance")

    def _finite(self, value: float, what: str) -> float:
        if not np.isfinite(value):
            raise self.lacks(what)
        return float(value)

    def support(self) -> tuple[float, float]:
        low, high = self.law().support()
        return float(low), float(high)

    def quantile(self, q: float) -> float:
        """The middle of the set of minimisers, which for a discrete distribution can be an interval."""
        law = self.law()
        return float(law.ppf([q * (1 - 1e-12), q * (1 + 1e-12)]).mean() if hasattr(law.dist, "pmf") else law.ppf(q))

    def nodes(self) -> tuple[Array, Array]:
        law = self.law()
        if hasattr(law.dist, "pmf"):
            points = np.arange(law.ppf(1e-13), min(law.ppf(1 - 1e-13), law.ppf(1e-13) + NODES) + 1)
            return points[:, None], law.pmf(points)
        score = np.linspace(-7.5, 7.5, NODES // 4)  # normal scores reach far into both tails
        tail = _stats().norm.sf(np.abs(score))
        points, weights = np.where(score < 0, law.ppf(tail), law.isf(tail)), np.exp(-(score**2) / 2)
        return points[:, None], weights / weights.sum()


@dataclass(frozen=True)
class Normal(Univariate):
    loc: Real = 0.0
    scale: Positive = 1.0

    def sample(self, rng: Generator, n: int) -> Array:
        return rng.normal(self.loc, self.scale, n)

    def law(self) -> Any:
        return _stats().norm(self.loc, self.scale)


@dataclass(frozen=True)
class Exponential(Univariate):
    loc: Real = 0.0
    scale: Positive = 1.0

    def sample(self, rng: Generator, n: int) -> Array:
        return self.loc + rng.exponential(self.scale, n)

    def law(self) -> Any:
        return _stats().expon(self.loc, self.scale)


@dataclass(frozen=True)
class Beta(Univariate):
    a: Positive = 5.0
    b: Positive = 2.0

    def sample(self, rng: Generator, n: int) -> Array:
        return rng.beta(self.a, self.b, n)

    def law(self) -> Any:
        return _stats().beta(self.a, self.b)


@dataclass(frozen=True)
class StudentT(Univariate):
    df: Positive = 3.0

    def sample(self, rng: Generator, n: int) -> Array:
        return rng.standard_t(self.df, n)

    def law(self) -> Any:
        return _stats().t(self.df)


@dataclass(frozen=True)
class Lognormal(Univariate):
    sigma: Positive = 1.0

    def sample(self, rng: Generator, n: int) -> Array:
        return rng.lognormal(0.0, self.sigma, n)

    def law(self) -> Any:
        return _stats().lognorm(self.sigma)


@dataclass(frozen=True)
class Triangular(Univariate):
    left: Real = 0.0
    mode: Real = 1.0
    right: Real = 2.0

    def validate(self) -> None:
        if not self.left <= self.mode <= self.right or self.left == self.right:
            raise self.bad("mode", f"does not lie in a range from left={self.left} to right={self.right}")

    def sample(self, rng: Generator, n: int) -> Array:
        return rng.triangular(self.left, self.mode, self.right, n)

    def law(self) -> Any:
        span = self.right - self.left
        return _stats().triang((self.mode - self.left) / span, self.left, span)


@dataclass(frozen=True)
class Scipy(Univariate):
    """Any univariate distribution of scipy.stats. In a config, each parameter is a setting of its own."""

    name: str = "norm"
    parameters: dict[str, Real] = field(default_factory=dict)

    other_settings: ClassVar[str] = "parameters"

    def validate(self) -> None:
        stats = _stats()
        families = {k: v for k, v in vars(stats).items() if isinstance(v, stats.rv_continuous | stats.rv_discrete)}
        if self.name not in families:
            raise unknown("scipy.stats distribution", self.name, families)
        family = families[self.name]
        shapes = (family.shapes or "").replace(",", " ").split()
        names = [*shapes, "loc"] + ([] if hasattr(family, "pmf") else ["scale"])
        for name in self.parameters.keys() - set(names):
            raise unknown("setting", f"distribution.{name}", [f"distribution.{other}" for other in names])
        if missing := [f"+distribution.{name}=..." for name in shapes if name not in self.parameters]:
            raise BadInput(f"distribution.name={self.name} needs {' and '.join(missing)}")
        if np.isnan(self.support()).any():
            raise BadInput(f"The parameters {self.parameters} are out of range for scipy.stats.{self.name}.")

    def sample(self, rng: Generator, n: int) -> Array:
        return self._frozen.rvs(n, random_state=rng)

    @cached_property
    def _frozen(self) -> Any:
        whole = {name: int(value) if value.is_integer() else value for name, value in self.parameters.items()}
        return getattr(_stats(), self.name)(**whole)

    def law(self) -> Any:
        return self._frozen

    @property
    def label(self) -> str:
        return self.name
