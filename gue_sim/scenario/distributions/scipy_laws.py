"""Objects that answer as a frozen scipy.stats distribution does, for those that scipy describes otherwise."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gue_sim.engine.arrays import Array
from gue_sim.engine.search import bisect

TURN = 2 * np.pi
CIRCLE_STARTS = {"vonmises": -np.pi, "vonmises_line": -np.pi, "wrapcauchy": 0.0}
"""scipy wraps the draws of these families onto one turn from here, but not their means and quantiles."""


def family(law: Any) -> Any:
    return getattr(law, "dist", law)


def is_discrete(law: Any) -> bool:
    return hasattr(family(law), "pmf")


def has_formula(law: Any, name: str) -> bool:
    """Whether the family defines this method. If not, scipy derives it from others, which can take a second a value."""
    owners = [cls.__name__ for cls in type(family(law)).__mro__ if f"_{name}" in vars(cls)]
    return bool(owners) and owners[0] not in ("rv_continuous", "rv_discrete", "rv_generic")


def draws_slowly(law: Any) -> bool:
    return hasattr(family(law), "_rvs") and not (has_formula(law, "rvs") or has_formula(law, "ppf"))


def listed_values(law: Any) -> tuple[Array, Array] | None:
    """The values and probabilities of an rv_discrete(values=...)."""
    if not hasattr(family(law), "xk"):
        return None
    values, chances = np.asarray(family(law).xk, dtype=float), np.asarray(family(law).pk, dtype=float)
    return (values + (law.support()[0] - values[0]))[chances > 0], chances[chances > 0]


@dataclass(frozen=True)
class RandomVariable:
    """One of scipy's newer objects, such as stats.Normal(), under the older names."""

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
class Wrapped:
    """A law that lies between `ends`, wrapped onto the turn that begins at `start`."""

    law: Any
    ends: tuple[float, float]
    start: float

    @cached_property
    def _shifts(self) -> Array:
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
        """E (X - about)^order, by parts."""
        from scipy.integrate import quad

        low, high = self.support()
        breaks = self.ppf(np.array([1e-9, 0.01, 0.25, 0.5, 0.75, 0.99, 1 - 1e-9]))
        area = quad(lambda x: order * (x - about) ** (order - 1) * self.cdf(x), low, high, points=breaks, limit=200)
        return (high - about) ** order - area[0]

    def mean(self) -> float:
        return self._moment(0.0, 1)

    def std(self) -> float:
        return self._moment(self.mean(), 2) ** 0.5


def as_drawn(law: Any, name: str, loc: float, scale: float) -> Any:
    """The law that the draws of one of scipy's own families follow."""
    if name not in CIRCLE_STARTS:
        return law
    start = CIRCLE_STARTS[name]
    ends = loc + scale * start, loc + scale * (start + TURN)
    return law if (loc, scale) == (0, 1) else Wrapped(law, ends, start)
