"""What procedures make: a confidence set for each replication and level, or one after every observation."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from gue_sim.core.arrays import ALL, Array, Extent, Index, Mask, Rows
from gue_sim.core.rounding import slack

Values = dict[str, np.ndarray]
"""Arrays by the names of outputs. A level axis of length 1 serves every level."""


class Sets(ABC):
    point: Array
    """(R, A or 1) the estimate of the focus coordinate."""
    values: Values
    """(R, A or 1) the outputs that are not read from the set, such as a rate or a p-value."""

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

    def measure(self, theta: Array) -> Values:
        """`covered`, and any other output that depends on theta."""
        return {"covered": self.contains(theta)}

    def support(self, directions: Array) -> Array:
        """(R, A, directions, p) the points of a convex set that lie furthest in each direction."""
        raise NotImplementedError


class Sequences(ABC):
    """As Sets, with a last axis over the observations."""

    length: int
    values: Values

    @abstractmethod
    def at(self, rows: Rows, levels: Rows, size: int) -> Sets:
        """The sets after `size` observations."""

    @abstractmethod
    def measure(self, theta: Array) -> Values: ...

    def meets(self, lower: float, upper: float) -> Mask:
        return np.stack([self.at(ALL, ALL, n).meets(lower, upper) for n in range(1, self.length + 1)], axis=-1)

    def dominance(self, row: int, truth: Array, fresh: Array, steps: Index) -> Array:
        """(2, A or 1, steps) one replication's unit-dominance expectation over fresh draws, and its standard error."""
        raise NotImplementedError


def pick(values: np.ndarray, rows: Rows, levels: Rows) -> np.ndarray:
    """Some replications and levels of (R, A or 1, ...) values."""
    return values[rows] if values.shape[1] == 1 else values[rows][:, levels]


class Focus(NamedTuple):
    """The coordinate of theta that intervals describe, and the values that it can have."""

    focus: int = -1
    bounds: tuple[float, float] = (-np.inf, np.inf)


@dataclass
class Intervals(Sets):
    """Intervals for the focus coordinate, cut to its bounds."""

    axis: Focus
    point: Array
    lower: Array
    upper: Array
    closed: bool = True
    values: Values = field(default_factory=dict)
    computed: bool = False
    """Whether a value within rounding of an end is at that end. A user's own ends are taken as given."""
    resolution: Array | float = 0.0
    """The data's own rounding, which a computed interval with next to no width cannot show."""

    def contains(self, theta: Array) -> Mask:
        value = theta[self.axis.focus if len(theta) > 1 else 0]
        return self.meets(value, value)

    def meets(self, lower: float, upper: float) -> Mask:
        lower, upper = max(lower, self.axis.bounds[0]), min(upper, self.axis.bounds[1])
        before = np.less_equal if self.closed else np.less
        first, last = self._ends()
        return before(first, upper) & before(lower, last) & before(first, last) & (lower <= upper)

    def _ends(self) -> tuple[Array, Array]:
        """Closed ends move out by their rounding, and open ends in."""
        if not self.computed:
            return self.lower, self.upper
        side, width = 1 if self.closed else -1, self.upper - self.lower
        below, above = (side * np.maximum(slack(end, width), self.resolution) for end in (self.lower, self.upper))
        return self.lower - below, self.upper + above

    def extent(self) -> Extent:
        some = self.meets(-np.inf, np.inf)
        return Extent.between(np.where(some, self.lower, np.nan), self.upper, self.axis.bounds)


class IntervalSequences(Sequences):
    """Intervals whose arrays have a last axis over the observations."""

    def __init__(self, intervals: Intervals) -> None:
        self.intervals, self.values, self.length = intervals, intervals.values, intervals.lower.shape[-1]

    def measure(self, theta: Array) -> Values:
        return self.intervals.measure(theta)

    def meets(self, lower: float, upper: float) -> Mask:
        return self.intervals.meets(lower, upper)

    def at(self, rows: Rows, levels: Rows, size: int) -> Intervals:
        whole = self.intervals
        point, lower, upper = (pick(x[..., size - 1], rows, levels) for x in (whole.point, whole.lower, whole.upper))
        values = {name: pick(x[..., size - 1], rows, levels) for name, x in self.values.items()}
        return replace(whole, point=point, lower=lower, upper=upper, values=values)
