"""A null hypothesis to test in a study."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gue_sim.core.arrays import Array
from gue_sim.core.part import Bound, Part, Real
from gue_sim.errors import Unsuitable


@dataclass(frozen=True)
class Null(Part):
    """The null that theta is `point`, or that its focus coordinate is from `lower` to `upper`.

    A procedure rejects it if its confidence set holds no such theta.
    """

    point: Real | tuple[Real, ...] | None = None
    lower: Bound | None = None
    upper: Bound | None = None

    group: ClassVar[str] = "test"

    def validate(self) -> None:
        if self.point is not None and (self.lower is not None or self.upper is not None):
            raise self.bad("point", "cannot go with test.lower or test.upper. For an interval set test.point=null")
        if self.interval[0] > self.interval[1]:
            raise self.bad("lower", f"is above test.upper={self.upper}")

    def __bool__(self) -> bool:
        return (self.point, self.lower, self.upper) != (None, None, None)

    @property
    def theta(self) -> Array | None:
        return None if self.point is None else np.atleast_1d(self.point)

    @property
    def interval(self) -> tuple[float, float]:
        return -np.inf if self.lower is None else self.lower, np.inf if self.upper is None else self.upper

    def check(self, in_truth: int | None, in_set: int | None, extent: str) -> None:
        """Raise Unsuitable unless the null fits a truth and a set of these lengths. None stands for an unknown one."""
        p = in_truth or (in_set if self.theta is not None and len(self.theta) > 1 else None) or 1
        if self.theta is not None and len(self.theta) != p:
            raise Unsuitable(f"test.point has {len(self.theta)} number(s), but theta has {p}.")
        if self and (self.theta is None or in_set != p) and extent == "slice":
            raise Unsuitable("An interval null needs the set's projection, which this loss lacks.")
