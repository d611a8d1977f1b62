"""What procedures make: a confidence set for each replication and level, or one after every observation.

In the shapes here, R counts the replications, A the levels, and p the coordinates of theta.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from gue_sim.core.arrays import ALL, Array, Extent, Mask, Rows, replaced
from gue_sim.core.rounding import slack

Values = dict[str, np.ndarray]
"""Arrays by the names of outputs. If the axis of levels has length 1, its values hold for every level."""

UNDEFINED = "undefined"
"""A key of `values`. It is true where a user's Result held NaN, and so gave no set and no decision."""
LEFT_OUT = "left out"
"""A key of `values`. It is true where the estimand is absent: left out of a mapping, or NaN in a vector."""


class Sets(ABC):
    """A confidence set for each replication and level of a batch."""

    point: Array
    """The estimate of the focus coordinate, shaped (R, A or 1)."""
    values: Values
    """The outputs that are not read from the set, such as a p-value. Each is (R, A or 1), then any axes of its own."""

    @abstractmethod
    def contains(self, theta: Array) -> Mask:
        """Return whether each set holds theta, shaped (R, A)."""

    @abstractmethod
    def extent(self) -> Extent:
        """Return each set's ends and width along the focus coordinate, shaped (R, A)."""

    def meets(self, lower: float, upper: float) -> Mask:
        """Return whether each set has a point whose focus coordinate is in [lower, upper], shaped (R, A)."""
        extent = self.extent()
        return (extent.lower <= upper) & (extent.upper >= lower)

    def measure(self, theta: Array) -> Values:
        """Return `covered`, and any other output that depends on theta."""
        return {"covered": self.contains(theta)}

    def support(self, directions: Array) -> Array:
        """Return the point of each convex set that lies furthest in each direction, shaped (R, A, directions, p)."""
        raise NotImplementedError


class Sequences(ABC):
    """A confidence set after every observation. Its arrays are those of `Sets`, with a third axis of observations."""

    length: int
    values: Values

    @abstractmethod
    def at(self, rows: Rows, levels: Rows, size: int) -> Sets:
        """Return the sets of some replications and levels after `size` observations."""

    @abstractmethod
    def measure(self, theta: Array) -> Values: ...

    def meets(self, lower: float, upper: float) -> Mask:
        return np.stack([self.at(ALL, ALL, n).meets(lower, upper) for n in range(1, self.length + 1)], axis=-1)


def pick(values: np.ndarray, rows: Rows, levels: Rows) -> np.ndarray:
    """Return some replications and levels of an array that is shaped (R, A or 1, ...)."""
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
    """Whether a value within rounding of an end counts as that end. It is false for a user's ends, which are exact."""
    resolution: Array | float = 0.0
    """The least allowance for rounding. It comes from the data, and matters for an interval of almost no width."""

    def contains(self, theta: Array) -> Mask:
        value = theta[self.axis.focus if len(theta) > 1 else 0]
        return self.meets(value, value)

    def meets(self, lower: Array | float, upper: Array | float) -> Mask:
        """The limits may also be arrays that broadcast against the ends."""
        lower, upper = np.maximum(lower, self.axis.bounds[0]), np.minimum(upper, self.axis.bounds[1])
        before = np.less_equal if self.closed else np.less
        first, last = self._ends()
        return before(first, upper) & before(lower, last) & before(first, last) & (lower <= upper)

    def _ends(self) -> tuple[Array, Array]:
        """Return the ends with the allowance for rounding, which moves closed ends out and open ends in."""
        if not self.computed:
            return self.lower, self.upper
        side, width = 1 if self.closed else -1, self.upper - self.lower
        below, above = (side * np.maximum(slack(end, width), self.resolution) for end in (self.lower, self.upper))
        return self.lower - below, self.upper + above

    def extent(self) -> Extent:
        is_empty = ~self.meets(-np.inf, np.inf)
        return Extent.between(replaced(self.lower, is_empty, np.nan), self.upper, self.axis.bounds)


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
