"""The base class of distributions."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self, cast

import numpy as np

from gue_sim.core.arrays import Array
from gue_sim.core.part import Part
from gue_sim.engine.distributions.flat_minimum import flat_minimum
from gue_sim.engine.law import Classes, Regression
from gue_sim.engine.losses.base import Loss
from gue_sim.engine.losses.location import Quantile
from gue_sim.errors import Unsuitable

NODES = 1 << 18
"""The number of points with which a risk is integrated numerically."""


@dataclass(frozen=True)
class Distribution(Part, ABC):
    """A source of random observations. A subclass needs only `sample`.

    The other methods give the facts from which losses find their true minimisers, and which the Law protocol lists.
    Each raises Unsuitable unless the subclass knows the answer.
    """

    group: ClassVar[str] = "distribution"
    is_independent: ClassVar[bool] = True
    """Whether the observations of a sample are independent and identically distributed."""
    pooled: ClassVar[bool] = True
    """Whether the rows from one call of `sample` may be divided among several replications.

    If so, many short samples can be drawn in one call.
    """

    @abstractmethod
    def sample(self, rng: np.random.Generator, n: int) -> Array:
        """Draw n observations, shaped (n,) or (n, d), using no random numbers but those of `rng`."""

    @property
    def columns(self) -> int:
        """The number of columns in an observation."""
        return 1

    @property
    def length(self) -> int | None:
        """The largest possible sample size, or None if there is no limit."""
        return None

    def bind(self, sizes: list[int]) -> Self:
        """Return this distribution, prepared to draw samples of these sizes."""
        return self

    def true_minimiser(self, loss: Loss) -> Array:
        """Return the theta that minimises the expected loss under this distribution."""
        return loss.true_minimiser(self)

    def minimisers(self, loss: Loss, truth: Array) -> tuple[float, float] | None:
        """Return the least and the greatest minimiser of the risk of one parameter, or None if they are not known."""
        if loss.functional == "quantile":
            low, high = np.clip(self.quantile_range(cast(Quantile, loss).q), *loss.bounds)
            return low, high
        atoms = self.atoms() if loss.functional != "mean" and len(truth) == 1 else None
        return atoms and flat_minimum(loss, *atoms, truth[0])

    def atoms(self) -> tuple[Array, Array] | None:
        """Return the values (m, d) and weights (m,) of a discrete distribution, or None for any other."""
        return None

    def notes(self) -> list[str]:
        """Return caveats to show with the results of a study of this distribution."""
        return []

    def digest(self) -> str | None:
        """Return a checksum of the data in any file that the settings name."""
        return None

    def lacks(self, what: str) -> Unsuitable:
        """Return an Unsuitable error which says that this distribution has no `what`, such as "known mean"."""
        return Unsuitable(f"The {self.label} distribution has no {what}.")

    def mean(self) -> float:
        raise self.lacks("known mean")

    def std(self) -> float:
        raise self.lacks("known variance")

    def support(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def quantile(self, q: float) -> float:
        raise self.lacks("known quantiles")

    def quantile_range(self, q: float) -> tuple[float, float]:
        """Return the least and the greatest q-quantile, which differ where the cdf is flat at q."""
        return (self.quantile(q),) * 2

    def classes(self) -> Classes:
        """Describe how the label depends on the covariates, for a classification loss."""
        raise self.lacks("class labels")

    def quantile_line(self, q: float) -> Array:
        """Return the intercept and slopes that minimise the risk of the q-quantile regression loss."""
        raise self.lacks("linear conditional quantiles: try distribution=linear")

    def centres(self, k: int) -> Array:
        """Return the k centroids that minimise the risk of k-means."""
        raise self.lacks("known cluster centres: try distribution=clusters")

    def nodes(self) -> tuple[Array, Array]:
        """Return points (m, d) and weights (m,) whose weighted sums approximate expectations."""
        raise self.lacks("rule of integration, which this loss needs for its true minimiser")

    def regression(self, moment: int) -> Regression:
        """Return a weighted sample whose regression gives the true coefficients.

        The loss has a finite risk only if the response has moments up to the order `moment`.
        """
        if self.columns == 1 and moment:
            try:
                self.mean() if moment == 1 else self.std()
            except Unsuitable:
                raise self.infinite_risk(moment) from None
        return Regression(*self.nodes(), np.zeros(self.columns), np.eye(self.columns))

    def infinite_risk(self, moment: int) -> Unsuitable:
        """Return the error for a loss that needs a moment of this order, which the distribution does not have."""
        what = "mean" if moment == 1 else "variance"
        return self.lacks(f"finite {what}, so the risk of this loss is infinite. Try a quantile loss")


def normal_nodes(dimensions: int) -> Array:
    """Return NODES evenly spread standard normal points, from a scrambled Sobol' sequence with a fixed seed."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    return ndtri(qmc.Sobol(dimensions, bits=52, rng=0).random(NODES))
