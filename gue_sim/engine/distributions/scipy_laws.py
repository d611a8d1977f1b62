"""Functions that inspect scipy.stats distributions, and adapters that give other objects a frozen one's interface.

A "law" is a frozen distribution: a family, such as stats.norm, with values for its parameters.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gue_sim.core.arrays import Array
from gue_sim.engine.search import bisect

TURN = 2 * np.pi
CIRCLE_STARTS = {"vonmises": -np.pi, "vonmises_line": -np.pi, "wrapcauchy": 0.0}
"""For each circular family, the start of the interval of length 2 pi onto which scipy wraps its draws.

scipy does not wrap the means and quantiles of these families.
"""


def family(law: Any) -> Any:
    """Return the family of a frozen distribution, or the object itself if it is not frozen."""
    return getattr(law, "dist", law)


def shape_names(scipy_family: Any) -> list[str]:
    """Return the names of a family's parameters other than `loc` and `scale`."""
    return (scipy_family.shapes or "").replace(",", " ").split()


def is_discrete(law: Any) -> bool:
    return hasattr(family(law), "pmf")


def has_formula(law: Any, name: str) -> bool:
    """Return whether the law's family defines the method `name`, such as "ppf", itself.

    If it does not, scipy derives the method numerically, which can take a second for each value.
    """
    owners = [cls.__name__ for cls in type(family(law)).__mro__ if f"_{name}" in vars(cls)]
    return bool(owners) and owners[0] not in ("rv_continuous", "rv_discrete", "rv_generic")


def draws_slowly(law: Any) -> bool:
    """Return whether scipy must invert the cdf numerically for every draw."""
    return hasattr(family(law), "_rvs") and not (has_formula(law, "rvs") or has_formula(law, "ppf"))


def listed_values(law: Any) -> tuple[Array, Array] | None:
    """Return the values and probabilities of an rv_discrete(values=...), or None for any other law."""
    if not hasattr(family(law), "xk"):
        return None
    values, chances = np.asarray(family(law).xk, dtype=float), np.asarray(family(law).pk, dtype=float)
    return (values + (law.support()[0] - values[0]))[chances > 0], chances[chances > 0]


@dataclass(frozen=True)
class RandomVariableAdapter:
    """Gives one of scipy's newer objects, such as stats.Normal(), the method names of a frozen distribution."""

    variable: Any

    def __getattr__(self, name: str) -> Any:
        kinds = {cls.__name__ for cls in type(vars(self).get("variable")).__mro__}
        if name.startswith("_") or (name.endswith("pmf") and "DiscreteDistribution" not in kinds):
            raise AttributeError(name)
        newer = {"ppf": "icdf", "isf": "iccdf", "sf": "ccdf", "std": "standard_deviation"}
        return getattr(self.variable, newer.get(name, name))

    def rvs(self, size: int, random_state: np.random.Generator) -> Array:
        return self.variable.sample(size, rng=random_state)


@dataclass(frozen=True)
class WrappedOnCircle:
    """A law that lies between `ends`, wrapped onto the interval from `start` to `start` + 2 pi."""

    law: Any
    ends: tuple[float, float]
    start: float

    @cached_property
    def _shifts(self) -> Array:
        """The multiples of 2 pi that carry the wrapped interval over the original law's range."""
        first, last = np.floor((np.array(self.ends) - self.start) / TURN)
        return TURN * np.arange(first, last + 1)

    def support(self) -> tuple[float, float]:
        return self.start, self.start + TURN

    def cdf(self, x: Array) -> Array:
        below, upto = (np.clip(np.add.outer(t, self._shifts), *self.ends) for t in (self.start, x))
        return (self.law.cdf(upto) - self.law.cdf(below)).sum(axis=-1)

    def pdf(self, x: Array) -> Array:
        points = np.add.outer(x, self._shifts)
        return (self.law.pdf(points) * ((self.ends[0] <= points) & (points < self.ends[1]))).sum(axis=-1)

    def ppf(self, q: Array) -> Array:
        low, high = (np.full(np.shape(q), end) for end in self.support())
        return bisect(lambda x: self.cdf(x) < q, low, high)

    def isf(self, q: Array) -> Array:
        return self.ppf(1 - q)

    def _moment(self, about: float, order: int) -> float:
        """Return E (X - about)^order, from the cdf by integration by parts."""
        from scipy.integrate import quad

        low, high = self.support()
        breaks = self.ppf(np.array([1e-9, 0.01, 0.25, 0.5, 0.75, 0.99, 1 - 1e-9]))
        area = quad(lambda x: order * (x - about) ** (order - 1) * self.cdf(x), low, high, points=breaks, limit=200)
        return (high - about) ** order - area[0]

    def mean(self) -> float:
        return self._moment(0.0, 1)

    def std(self) -> float:
        return self._moment(self.mean(), 2) ** 0.5


def law_of_draws(law: Any, name: str, loc: float, scale: float) -> Any:
    """Return the law that scipy's draws from the family `name` follow. It is `law`, unless the family is circular."""
    if name not in CIRCLE_STARTS:
        return law
    start = CIRCLE_STARTS[name]
    ends = loc + scale * start, loc + scale * (start + TURN)
    return law if (loc, scale) == (0, 1) else WrappedOnCircle(law, ends, start)
