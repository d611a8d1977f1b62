"""The Target contract: what is estimated, and its true value."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from gue_sim.core.arrays import Array

Label = str | int
"""The name of an estimand. The entries of a plain array are numbered from 0."""


class Estimands(NamedTuple):
    """What a procedure says that it estimates."""

    labels: Sequence[Label] = ()
    """The names of its estimands. There are none if it estimates the study's only estimand."""
    as_vector: bool = False
    """Whether it gives them as a vector. It then has a result, perhaps an absent one, for every estimand."""
    is_plain_array: bool = False
    """Whether that vector has no labels of its own."""
    fits_axis: bool = False
    """Whether it can compute all its estimands in one cell, along the axis `estimand`."""


class DefaultEstimator(Protocol):
    """The estimator that comes with a target. It serves a procedure that gives an interval and no estimate."""

    @property
    def engine(self) -> str:
        """Either "numba" or "numpy"."""

    def __call__(self, z: Array) -> Array:
        """Return the estimate of the focus coordinate from each sample of z, which is shaped (R, n, d)."""


@dataclass(frozen=True)
class Target:
    """One estimand of a scenario, or all its estimands together along the axis `estimand`."""

    truth: Array | None
    """The true value, shaped (p,). It is None if nobody knows it, as in a study of tests.

    Along an axis, it has an entry for each label, which is NaN if that one is unknown.
    """
    name: Label | None = None
    """None if it is the study's only estimand and has no name."""
    focus: int = -1
    """The coordinate that estimates and intervals describe."""
    bounds: tuple[float, float] = (-np.inf, np.inf)
    """The least and the greatest value that the estimand can have."""
    notes: tuple[str, ...] = ()
    """Caveats about the truth, to be shown with the results."""
    estimator: DefaultEstimator | None = None
    labels: tuple[Label, ...] = ()
    """The estimands along the axis, if it stands for several."""
    varies: bool = False
    """Whether each replication has its own truth. `truth` is then that of the first, and scoring does not use it."""
