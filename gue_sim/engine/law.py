"""What the engine may ask about the distribution behind the data: true minimisers and known constants."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from gue_sim.engine.arrays import Array


class Classes(NamedTuple):
    """Two classes with log-odds `intercept + slope * u`, where u = x'direction has the given density."""

    intercept: float
    slope: float
    direction: Array
    density: Callable[[Array], Array]
    centre: float
    scale: float


class Regression(NamedTuple):
    """A smaller problem, by symmetry: the true minimiser of a loss of residuals is offset + lift t.

    t minimises the same loss over `points` (m, d) with `weights` (m,); `offset` is (p,) and `lift` (p, d).
    """

    points: Array
    weights: Array
    offset: Array
    lift: Array


class Law(Protocol):
    """A method raises Unsuitable where the distribution has no such thing."""

    @property
    def columns(self) -> int: ...

    def mean(self) -> float: ...

    def std(self) -> float:
        """The standard deviation; for labelled data, within a class."""

    def support(self) -> tuple[float, float]: ...

    def quantile(self, q: float) -> float:
        """Of the first column."""

    def classes(self) -> Classes: ...

    def quantile_line(self, q: float) -> Array:
        """Intercept and slopes of the response's conditional quantile."""

    def centres(self, k: int) -> Array: ...

    def nodes(self) -> tuple[Array, Array]:
        """Points (n, d) and weights (n,) that integrate against the distribution."""

    def regression(self, moment: int) -> Regression:
        """Of the last column on the others, if that column has this moment."""
