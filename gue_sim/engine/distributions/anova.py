"""Two-way random effects: a mean plus centred exponential row, column and error terms."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from gue_sim.core.arrays import Array
from gue_sim.core.part import Count, NonNegative, Real
from gue_sim.engine.distributions.base import NODES, Distribution, normal_nodes


@dataclass(frozen=True)
class Anova(Distribution):
    """A mean plus three centred exponential effects, all drawn afresh for each observation.

    Parameters
    ----------
    loc : float
        The mean.
    variances : three floats
        The variances of the row, column and error terms.

    Examples
    --------
    >>> from gue_sim.distributions import Anova
    >>> Anova(10, (1, 1, 2)).std()
    2.0
    """

    loc: Real = 10.0
    variances: tuple[NonNegative, NonNegative, NonNegative] = (0.1, 0.05, 1.0)

    def sample(self, rng: Generator, n: int) -> Array:
        return self.loc + np.sum(self.effects(rng, (n, n, n)), axis=0)

    def effects(self, rng: Generator, shapes: tuple[int | tuple[int, int], ...]) -> list[Array]:
        """Draw the row, column and error terms, as arrays of the three given shapes."""
        return [np.sqrt(v) * (rng.exponential(size=s) - 1) for v, s in zip(self.variances, shapes, strict=True)]

    def mean(self) -> float:
        return self.loc

    def std(self) -> float:
        return float(np.sqrt(sum(self.variances)))

    def quantile(self, q: float) -> float:
        """Invert the cdf of a sum of exponentials, which is a phase-type distribution."""
        from scipy.linalg import expm
        from scipy.optimize import brentq

        scales = np.sqrt([v for v in self.variances if v > 0])
        rates = scales.sum() / scales
        chain = np.diag(-rates) + np.diag(rates[:-1], 1)
        return self.loc + scales.sum() * (brentq(lambda t: 1 - expm(chain * t)[0].sum() - q, 0, 50, xtol=1e-15) - 1)

    def validate(self) -> None:
        if not any(self.variances):
            raise self.bad("variances", "leaves nothing random")

    def nodes(self) -> tuple[Array, Array]:
        from scipy.special import log_ndtr

        points = self.loc + (-log_ndtr(normal_nodes(3)) - 1) @ np.sqrt(self.variances)
        return points[:, None], np.full(NODES, 1 / NODES)


@dataclass(frozen=True)
class AnovaCrossed(Anova):
    """The entries of a two-way table, row by row. Entries in one row or column share its random effect.

    Parameters
    ----------
    loc, variances
        As for `Anova`.
    shape : two ints
        The rows and columns of the table. A sample ends with its last cell.

    Examples
    --------
    >>> from gue_sim.distributions import AnovaCrossed
    >>> AnovaCrossed(shape=(4, 5)).length
    20
    """

    shape: tuple[Count, Count] = (10, 10)

    is_independent: ClassVar[bool] = False

    @property
    def length(self) -> int:
        return self.shape[0] * self.shape[1]

    def sample(self, rng: Generator, n: int) -> Array:
        rows, columns, errors = self.effects(rng, ((self.shape[0], 1), self.shape[1], self.shape))
        return (self.loc + rows + columns + errors).ravel()[:n]
