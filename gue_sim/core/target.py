"""The Target contract: what is estimated, and its true value."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gue_sim.core.arrays import Array


class DefaultEstimator(Protocol):
    """The estimator that comes with a target. It serves a procedure that gives an interval and no estimate."""

    @property
    def engine(self) -> str:
        """Either "numba" or "numpy"."""

    def __call__(self, z: Array) -> Array:
        """Return the estimate of the focus coordinate from each sample of z, which is shaped (R, n, d)."""


@dataclass(frozen=True)
class Target:
    """One estimand of a scenario."""

    truth: Array | None
    """The true value, shaped (p,). It is None if nobody knows it, as in a study of tests."""
    name: str | None = None
    """None if it is the study's only estimand and has no name."""
    focus: int = -1
    """The coordinate that estimates and intervals describe."""
    bounds: tuple[float, float] = (-np.inf, np.inf)
    """The least and the greatest value that the estimand can have."""
    notes: tuple[str, ...] = ()
    """Caveats about the truth, to be shown with the results."""
    estimator: DefaultEstimator | None = None
