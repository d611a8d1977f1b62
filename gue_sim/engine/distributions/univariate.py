"""The built-in distributions of one number."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from gue_sim.core.arrays import Array
from gue_sim.core.part import Positive, Real
from gue_sim.engine.distributions.from_scipy import CheckedUnivariate, Univariate
from gue_sim.engine.distributions.scipy_laws import law_of_draws, shape_names
from gue_sim.errors import BadInput, unknown


def _stats() -> Any:
    from scipy import stats  # slow to import, and workers that only draw do not need it

    return stats


@dataclass(frozen=True)
class Normal(Univariate):
    """The normal distribution.

    Parameters
    ----------
    loc, scale : float
        The mean and the standard deviation.

    Examples
    --------
    >>> from gue_sim.distributions import Normal
    >>> round(Normal(10, 2).quantile(0.975), 2)
    13.92
    """

    loc: Real = 0.0
    scale: Positive = 1.0

    def sample(self, rng: Generator, n: int) -> Array:
        return rng.normal(self.loc, self.scale, n)

    def law(self) -> Any:
        return _stats().norm(self.loc, self.scale)

    def mean(self) -> float:
        """Return the mean without importing scipy.stats, which is slow, and which the default study does not need."""
        return self.loc + 0.0 if type(self) is Normal else super().mean()


@dataclass(frozen=True)
class Exponential(Univariate):
    """The exponential distribution.

    Parameters
    ----------
    loc : float
        The least value.
    scale : float
        The mean distance from `loc`.

    Examples
    --------
    >>> from gue_sim.distributions import Exponential
    >>> Exponential(1, 2).mean()
    3.0
    """

    loc: Real = 0.0
    scale: Positive = 1.0

    def sample(self, rng: Generator, n: int) -> Array:
        return self.loc + rng.exponential(self.scale, n)

    def law(self) -> Any:
        return _stats().expon(self.loc, self.scale)


@dataclass(frozen=True)
class Beta(Univariate):
    """The beta distribution on [0, 1].

    Parameters
    ----------
    a, b : float
        The density is proportional to x^(a - 1) (1 - x)^(b - 1).

    Examples
    --------
    >>> from gue_sim.distributions import Beta
    >>> Beta(1, 3).mean()
    0.25
    """

    a: Positive = 5.0
    b: Positive = 2.0

    def sample(self, rng: Generator, n: int) -> Array:
        return rng.beta(self.a, self.b, n)

    def law(self) -> Any:
        return _stats().beta(self.a, self.b)


@dataclass(frozen=True)
class StudentT(Univariate):
    """Student's t distribution.

    Parameters
    ----------
    df : float
        The degrees of freedom. The mean exists if df > 1, and the variance if df > 2.

    Examples
    --------
    >>> from gue_sim.distributions import StudentT
    >>> round(StudentT(3).std() ** 2, 6)
    3.0
    """

    df: Positive = 3.0

    def sample(self, rng: Generator, n: int) -> Array:
        return rng.standard_t(self.df, n)

    def law(self) -> Any:
        return _stats().t(self.df)


@dataclass(frozen=True)
class Lognormal(Univariate):
    """The exponential of a normal variable.

    Parameters
    ----------
    sigma : float
        The standard deviation of the logarithm, whose mean is 0.

    Examples
    --------
    >>> from gue_sim.distributions import Lognormal
    >>> Lognormal(1.5).quantile(0.5)
    1.0
    """

    sigma: Positive = 1.0

    def sample(self, rng: Generator, n: int) -> Array:
        return rng.lognormal(0.0, self.sigma, n)

    def law(self) -> Any:
        return _stats().lognorm(self.sigma)


@dataclass(frozen=True)
class Triangular(Univariate):
    """The triangular distribution.

    Parameters
    ----------
    left, mode, right : float
        Where the density starts, peaks and ends.

    Examples
    --------
    >>> from gue_sim.distributions import Triangular
    >>> Triangular(0, 0, 3).mean()
    1.0
    """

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
class Scipy(CheckedUnivariate):
    """Any univariate distribution of scipy.stats. Its moments and quantiles are checked against its draws.

    Parameters
    ----------
    name : str
        The family's name in scipy.stats.
    parameters : dict
        Its shapes, `loc` and `scale`, by name. In a config, each is a setting of its own.

    Examples
    --------
    >>> from gue_sim.distributions import Scipy
    >>> Scipy("gamma", {"a": 2, "scale": 3}).mean()
    6.0
    """

    name: str = "norm"
    parameters: dict[str, Real] = field(default_factory=dict)

    other_settings: ClassVar[str] = "parameters"

    def validate(self) -> None:
        stats = _stats()
        families = {k: v for k, v in vars(stats).items() if isinstance(v, stats.rv_continuous | stats.rv_discrete)}
        if self.name not in families:
            raise unknown("scipy.stats distribution", self.name, families)
        family = families[self.name]
        shapes = shape_names(family)
        names = [*shapes, "loc"] + ([] if hasattr(family, "pmf") else ["scale"])
        for name in self.parameters.keys() - set(names):
            raise unknown("setting", f"distribution.{name}", [f"distribution.{other}" for other in names])
        if missing := [f"+distribution.{name}=..." for name in shapes if name not in self.parameters]:
            raise BadInput(f"distribution.name={self.name} needs {' and '.join(missing)}")
        if np.isnan(self._frozen.support()).any():
            raise BadInput(f"The parameters {self.parameters} are out of range for scipy.stats.{self.name}.")

    def sample(self, rng: Generator, n: int) -> Array:
        return self._frozen.rvs(n, random_state=rng)

    @cached_property
    def _frozen(self) -> Any:
        whole = {name: int(value) if value.is_integer() else value for name, value in self.parameters.items()}
        return getattr(_stats(), self.name)(**whole)

    def law(self) -> Any:
        return law_of_draws(self._frozen, self.name, self.parameters.get("loc", 0), self.parameters.get("scale", 1))

    @property
    def label(self) -> str:
        return self.name
