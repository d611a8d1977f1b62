"""What the engine may ask about the distribution of the data, to find true minimisers and known constants."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from gue_sim.core.arrays import Array


class Classes(NamedTuple):
    """The distribution of two classes whose log-odds are linear in the covariates x.

    The log-odds are `intercept + slope * u`, where u = x'direction. `density` is the density of u, and `centre` and
    `scale` give its location and spread.
    """

    intercept: float
    slope: float
    direction: Array
    density: Callable[[Array], Array]
    centre: float
    scale: float

    def log_odds(self) -> Array:
        """Return the intercept of the log-odds, and then their slope in each covariate."""
        return np.array([self.intercept, *(self.slope * self.direction)])


class Regression(NamedTuple):
    """A regression problem that symmetry has reduced to fewer coefficients.

    For any loss of the residual, the true minimiser is `offset + lift @ t`, where t minimises the same loss over the
    `points` (m, d) with the `weights` (m,). `offset` is shaped (p,) and `lift` (p, d).
    """

    points: Array
    weights: Array
    offset: Array
    lift: Array


class Law(Protocol):
    """The distribution of one observation. A method raises Unsuitable if its answer is undefined or unknown."""

    @property
    def columns(self) -> int:
        """The number of columns in an observation."""

    def mean(self) -> float:
        """Return the mean of an observation that is one number."""

    def std(self) -> float:
        """Return the standard deviation. For labelled data, it is the standard deviation within a class."""

    def support(self) -> tuple[float, float]:
        """Return the least and the greatest possible value, either of which may be infinite."""

    def quantile(self, q: float) -> float:
        """Return the q-quantile of the first column."""

    def classes(self) -> Classes:
        """Describe the two classes, if the last column is a label whose log-odds are linear."""

    def quantile_line(self, q: float) -> Array:
        """Return the intercept and slopes of the response's conditional q-quantile."""

    def centres(self, k: int) -> Array:
        """Return the k true centroids of k-means, shaped (k, d)."""

    def nodes(self) -> tuple[Array, Array]:
        """Return points (n, d) and weights (n,) for numerical integration against the distribution."""

    def regression(self, moment: int) -> Regression:
        """Describe the regression of the last column on the others. That column must have this finite moment."""
