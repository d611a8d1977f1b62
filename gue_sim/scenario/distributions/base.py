"""The Distribution contract."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self, cast

import numpy as np

from gue_sim.engine.arrays import Array
from gue_sim.engine.law import Classes, Regression
from gue_sim.engine.losses.base import Loss
from gue_sim.engine.losses.location import Quantile
from gue_sim.engine.part import Part
from gue_sim.errors import Unsuitable
from gue_sim.scenario.distributions.flat import flat_minimum

NODES = 1 << 18


@dataclass(frozen=True)
class Distribution(Part, ABC):
    """A source of observations. It answers those questions of engine.law.Law that it can."""

    group: ClassVar[str] = "distribution"
    is_independent: ClassVar[bool] = True
    """Whether the observations of a sample are independent and alike."""
    pooled: ClassVar[bool] = True
    """Whether one call of `sample` may serve several replications."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, n: int) -> Array:
        """(n,) or (n, d) observations, drawn with `rng` alone."""

    @property
    def columns(self) -> int:
        return 1

    @property
    def length(self) -> int | None:
        """The most observations that a sample can have."""
        return None

    def bind(self, sizes: list[int]) -> Self:
        """A copy that is ready to draw samples of these sizes."""
        return self

    def true_minimiser(self, loss: Loss) -> Array:
        """(p,) the true minimiser of the loss's risk."""
        return loss.true_minimiser(self)

    def minimisers(self, loss: Loss, truth: Array) -> tuple[float, float] | None:
        """The least and the greatest minimiser of a risk of one parameter, where they can be told."""
        if loss.functional == "quantile":
            low, high = np.clip(self.quantile_range(cast(Quantile, loss).q), *loss.bounds)
            return low, high
        atoms = self.atoms() if loss.functional != "mean" and len(truth) == 1 else None
        return atoms and flat_minimum(loss, *atoms, truth[0])

    def atoms(self) -> tuple[Array, Array] | None:
        """The nodes of a discrete distribution."""
        return None

    def notes(self) -> list[str]:
        """What a reader of the results should know."""
        return []

    def digest(self) -> str | None:
        """A checksum of any data that the settings point to."""
        return None

    def lacks(self, what: str) -> Unsuitable:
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
        """The least and the greatest q-quantile."""
        return (self.quantile(q),) * 2

    def classes(self) -> Classes:
        raise self.lacks("class labels")

    def quantile_line(self, q: float) -> Array:
        raise self.lacks("linear conditional quantiles: try distribution=linear")

    def centres(self, k: int) -> Array:
        raise self.lacks("known cluster centres: try distribution=clusters")

    def nodes(self) -> tuple[Array, Array]:
        raise self.lacks("rule of integration, which this loss needs for its true minimiser")

    def regression(self, moment: int) -> Regression:
        if self.columns == 1 and moment:
            try:
                self.mean() if moment == 1 else self.std()
            except Unsuitable:
                raise self.infinite_risk(moment) from None
        return Regression(*self.nodes(), np.zeros(self.columns), np.eye(self.columns))

    def infinite_risk(self, moment: int) -> Unsuitable:
        what = "mean" if moment == 1 else "variance"
        return self.lacks(f"finite {what}, so the risk of this loss is infinite. Try a quantile loss")


def normal_nodes(dimensions: int) -> Array:
    """(NODES, dimensions) evenly spread standard normal points: a fixed, scrambled Sobol' sequence."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    return ndtri(qmc.Sobol(dimensions, bits=52, rng=0).random(NODES))
