"""The Procedure contract: ways to make confidence sets, and what can be asked of the sets."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from gue_sim.engine.arrays import Array, Extent, Keys, Mask
from gue_sim.engine.law import Law
from gue_sim.engine.losses.base import Loss
from gue_sim.engine.part import Part
from gue_sim.engine.search import Rows


class Batch(NamedTuple):
    """What a procedure works on: samples z (R, n, d), levels (A,) and each replication's random stream (R,)."""

    loss: Loss
    z: Array
    alpha: Array
    keys: Keys

    def part(self, rows: Rows, levels: Rows, size: int) -> "Batch":
        return Batch(self.loss, self.z[rows, :size], self.alpha[levels], self.keys[rows])


class Sets(ABC):
    """One confidence set for each replication and level."""

    estimate: Array
    """(R, p), or (R, A, p) where it depends on the level."""

    @abstractmethod
    def contains(self, theta: Array) -> Mask:
        """(R, A)."""

    @abstractmethod
    def extent(self) -> Extent:
        """(R, A) ends and width along the focus coordinate."""

    def meets(self, lower: float, upper: float) -> Mask:
        """(R, A) whether the set has a point whose focus coordinate is in [lower, upper]."""
        extent = self.extent()
        return (extent.lower <= upper) & (extent.upper >= lower)

    def measure(self, theta: Array) -> dict[str, np.ndarray]:
        """`covered`, and whatever else the procedure can say at theta, by the store's names."""
        return {"covered": self.contains(theta)}

    def support(self, directions: Array) -> Array:
        """(R, A, directions, p) the points of a convex set that lie furthest in each direction."""
        raise NotImplementedError


class Sequences(ABC):
    """A set after every observation, for each replication and level."""

    @abstractmethod
    def measure(self, theta: Array) -> dict[str, np.ndarray]:
        """As Sets.measure, with a last axis over the observations."""

    @abstractmethod
    def at(self, rows: Rows, levels: Rows, size: int) -> Sets:
        """The sets after `size` observations."""


@dataclass(frozen=True)
class Procedure(Part, ABC):
    """Makes one set from a sample."""

    group: ClassVar[str] = "procedure"

    @abstractmethod
    def sets(self, batch: Batch) -> Sets:
        """Any n >= 1 must work, since a stopping rule may stop early; too few observations give the whole space."""

    def bind(self, loss: Loss, law: Law, alpha: Array) -> Self:
        """The procedure with any known constants taken from the law. Raises Unsuitable if it makes no sense."""
        return self

    def smallest(self) -> int:
        """The least n worth asking for."""
        return 1

    def notes(self, n: int) -> list[str]:
        """What a reader of its results at this size should know."""
        return []

    def extent_kind(self, loss: Loss, columns: int) -> str:
        return "exact" if loss.n_parameters(columns) == 1 else "projection"


class Sequential(Procedure):
    """Makes a set after every observation, from the observations so far alone."""

    @abstractmethod
    def sequences(self, batch: Batch) -> Sequences: ...

    def sets(self, batch: Batch) -> Sets:
        return self.sequences(batch).at(slice(None), slice(None), batch.z.shape[1])


@dataclass
class Intervals(Sets):
    """Intervals for the focus coordinate, cut to the loss's bounds."""

    loss: Loss
    estimate: Array
    lower: Array
    upper: Array
    closed: bool = True

    def contains(self, theta: Array) -> Mask:
        return self.meets(theta[self.loss.focus], theta[self.loss.focus])

    def meets(self, lower: float, upper: float) -> Mask:
        lower, upper = max(lower, self.loss.bounds[0]), min(upper, self.loss.bounds[1])
        before = np.less_equal if self.closed else np.less
        return before(self.lower, upper) & before(lower, self.upper) & before(self.lower, self.upper) & (lower <= upper)

    def extent(self) -> Extent:
        some = self.meets(-np.inf, np.inf)
        return Extent.between(np.where(some, self.lower, np.nan), self.upper, self.loss.bounds)
