"""The Target contract: what is estimated, and its true value."""

from dataclasses import dataclass

import numpy as np

from gue_sim.core.arrays import Array


@dataclass(frozen=True)
class Target:
    """One estimand. A loss and a distribution are one way to get one; the user's `truth` is another."""

    truth: Array | None
    """(p,), or None where nobody knows it, as in a study of tests."""
    name: str | None = None
    focus: int = -1
    """The coordinate that estimates and intervals describe."""
    bounds: tuple[float, float] = (-np.inf, np.inf)
    """The values that it can have."""
    notes: tuple[str, ...] = ()
    """What a reader should know of it."""
