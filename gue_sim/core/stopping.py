"""The contract of a stopping rule, and the rules that need no statistics of their own. `n` caps every rule."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from gue_sim.core.arrays import Mask
from gue_sim.core.batch import Batch
from gue_sim.core.outputs import COVERED, REJECTED, Output
from gue_sim.core.part import Part
from gue_sim.core.problem import Problem
from gue_sim.core.sets import Values


@dataclass(frozen=True)
class StoppingRule(Part):
    """A rule that looks at the data defines `fires`. One that looks at the procedure's results defines `fires_on`."""

    group: ClassVar[str] = "stopping"
    stops_early: ClassVar[bool] = True
    watches: ClassVar[Output | None] = None
    """The output of the procedure that the rule looks at, or None if it looks at the data."""
    needs: ClassVar[str] = ""
    """What a cell needs in order to have that output, in words for an error message."""

    def fires(self, batch: Batch) -> Mask:
        """Return whether to stop after each observation, judged on those up to it. The shape is (R, A or 1, n)."""
        return np.zeros((len(batch.keys), 1, batch.samples.length), dtype=bool)

    def fires_on(self, scores: Values) -> Mask:
        """Return whether to stop, judged from the procedure's results.

        `scores` holds the results by name. The rule reads the one that `watches` names, such as "covered", and returns
        an array of the same shape.
        """
        raise NotImplementedError

    def bind(self, problem: Problem) -> Self:
        """Return a copy that is ready to run on this problem. Raises Unsuitable if it makes no sense there."""
        return self


@dataclass(frozen=True)
class FixedSize(StoppingRule):
    """Takes exactly n observations.

    Examples
    --------
    >>> import gue_sim
    >>> ds = gue_sim.run(stopping=gue_sim.stopping.Fixed(), calibrator=0.5, replications=20, report=False)
    <BLANKLINE>
    20 replications ...
    >>> float(ds.sample_size.min())
    30.0
    """

    public_name: ClassVar[str] = "Fixed"

    stops_early = False


@dataclass(frozen=True)
class FirstMiss(StoppingRule):
    """Stops once the procedure's own set excludes the truth: the worst that any rule can do.

    Examples
    --------
    >>> import gue_sim
    >>> ds = gue_sim.run(stopping=gue_sim.stopping.FirstMiss(), calibrator=0.5, replications=20, report=False)
    <BLANKLINE>
    20 replications ...
    >>> bool((ds.covered <= ds.capped).all())
    True
    """

    watches = COVERED
    needs = "a truth, and a procedure that gives a set"

    def fires_on(self, scores: Values) -> Mask:
        return ~scores["covered"]


@dataclass(frozen=True)
class FirstRejection(StoppingRule):
    """Stops each procedure once its own p-value, or its own set, rejects the null.

    Examples
    --------
    >>> import gue_sim
    >>> rule = gue_sim.stopping.FirstRejection()
    >>> ds = gue_sim.run("test.point=5", stopping=rule, calibrator=0.5, replications=20, report=False)
    <BLANKLINE>
    20 replications ...
    >>> bool(ds.rejected.all())
    True
    """

    watches = REJECTED
    needs = "a procedure that gives a p-value, or a null such as test.point=0"

    def fires_on(self, scores: Values) -> Mask:
        return scores["rejected"]
