"""Distributions whose moments and quantiles come from a frozen scipy.stats distribution, which is called their law."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from gue_sim.core.arrays import Array
from gue_sim.engine.distributions import quadrature
from gue_sim.engine.distributions.base import Distribution
from gue_sim.engine.distributions.reference_draws import ReferenceDraws
from gue_sim.engine.distributions.scipy_laws import draws_slowly, is_discrete, listed_values
from gue_sim.engine.distributions.tail_index import tail_index
from gue_sim.engine.search import bisect
from gue_sim.errors import Unsuitable

DRAWS = 8192
"""The number of draws against which scipy's answers are checked."""
NO_MEAN = "mean, so the squared loss has no minimiser. Try loss=absolute"


class Univariate(Distribution):
    """A distribution of one number, whose moments and quantiles are taken from scipy.stats as they are."""

    @abstractmethod
    def law(self) -> Any:
        """Return the frozen scipy.stats distribution."""

    def mean(self) -> float:
        return self._finite(self.law().mean(), NO_MEAN)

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
        return float(self.law().ppf(q))

    def nodes(self) -> tuple[Array, Array]:
        points, weights = quadrature.nodes(self.law())
        return points[:, None], weights


class CheckedUnivariate(Univariate):
    """A scipy.stats distribution whose moments and quantiles are checked against a fixed set of its draws.

    For some families, scipy's formulas are wrong or do not describe what it draws. If the draws contradict scipy's
    answer, the method corrects that answer or raises Unsuitable.
    """

    @cached_property
    def _reference_draws(self) -> ReferenceDraws:
        count = DRAWS // 16 if draws_slowly(self.law()) else DRAWS
        return ReferenceDraws(np.asarray(self.sample(np.random.default_rng(0), count), dtype=float))

    def __getstate__(self) -> dict[str, Any]:
        """Leave the reference draws out of a pickle, as workers do not need them."""
        return {name: value for name, value in vars(self).items() if name != "_reference_draws"}

    def _contradiction_error(self, what: str) -> Unsuitable:
        return Unsuitable(
            f"Draws from the {self.label} distribution contradict the {what} that scipy gives for it. "
            "Draw from it in a function of your own, and the truth is taken from the draws."
        )

    def mean(self) -> float:
        if tail_index(self.law()) <= 1:
            raise self.lacks(NO_MEAN)
        mean, (low, high) = super().mean(), self.law().support()
        self._check_draws()
        if not (low <= mean <= high and self._reference_draws.allows_mean(mean, self._sd)):
            raise self._contradiction_error(f"mean of {mean:g}")
        return mean

    @cached_property
    def _sd(self) -> float:
        """The standard deviation that scipy gives, or infinity if the tails are too heavy for one."""
        if tail_index(self.law()) <= 2:
            return np.inf
        return float(np.nan_to_num(self.law().std(), nan=np.inf, posinf=np.inf))

    def std(self) -> float:
        self._check_draws()
        if not self._reference_draws.allows_sd(self._finite(self._sd, "finite variance")):
            raise self._contradiction_error(f"standard deviation of {self._sd:g}")
        return self._sd

    def support(self) -> tuple[float, float]:
        (low, high), draws = super().support(), self._reference_draws.draws
        return low if low <= draws.min() else -np.inf, high if draws.max() <= high else np.inf

    def quantile(self, q: float) -> float:
        """Return the midpoint of the least and the greatest q-quantile."""
        return float(np.mean(self.quantile_range(q)))

    def quantile_range(self, q: float) -> tuple[float, float]:
        law = self.law()
        low, high = law.ppf(q * (1 + np.array([-1e-12, 1e-12])))
        if not is_discrete(law) and (not low < high or law.pdf(low + (high - low) * np.array([0.3, 0.7])).any()):
            low = high = self._inverse_cdf(q)
        if not self._reference_draws.allows_quantile((low + high) / 2, q):
            raise self._contradiction_error(f"{q:g}-quantile of {low:g}")
        self._check_lattice()
        return float(low), float(high)

    def _inverse_cdf(self, q: float) -> float:
        """Return scipy's q-quantile. If the cdf disagrees with it, solve cdf(x) = q within the range of the draws."""
        law, draws = self.law(), self._reference_draws.draws
        x = float(law.ppf(q))
        if abs(law.cdf(x) - q) < 1e-6 * min(q, 1 - q) or not law.cdf(draws.min()) < q < law.cdf(draws.max()):
            return x
        return float(bisect(lambda t: law.cdf(t) < q, draws.min(), draws.max(), steps=120))

    def nodes(self) -> tuple[Array, Array]:
        self._check_draws()
        points, weights = super().nodes()
        for q in 0.1, 0.5, 0.9:
            first = np.searchsorted(np.cumsum(weights), q)
            around = points[max(0, first - 1) : first + 2, 0]
            if not any(self._reference_draws.allows_quantile(x, q) for x in around):
                raise self._contradiction_error("probabilities")
        return points, weights

    def atoms(self) -> tuple[Array, Array] | None:
        return self.nodes() if is_discrete(self.law()) else None

    def _check_draws(self) -> None:
        """Raise Unsuitable if the draws contradict scipy's median or its first or last decile."""
        for q in 0.1, 0.5, 0.9:
            self.quantile_range(q)

    def _check_lattice(self) -> None:
        """Raise Unsuitable if a discrete law's draws are not among its possible values.

        scipy truncates such draws to whole numbers, even if `loc` has shifted the law away from them.
        """
        law = self.law()
        if is_discrete(law) and not listed_values(law) and not law.pmf(self._reference_draws.draws[:100]).any():
            raise self._contradiction_error("values")
