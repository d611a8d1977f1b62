"""What a procedure or a stopping rule is told about its cell before it runs."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from gue_sim.core.arrays import ALL, Array
from gue_sim.core.batch import Batch
from gue_sim.core.generator import Generator
from gue_sim.core.null import Null
from gue_sim.core.target import Target

Trials = tuple[tuple[int, int | None], ...]
"""Replications to try a function on: the number of each, and how many of its rows to use if not all."""

TRIAL_COUNT = 20
"""A function is refused if it fails on this many replications in a row."""
_FIRST_TRIALS = tuple((number, None) for number in range(TRIAL_COUNT))


class Problem(NamedTuple):
    """One estimand in one condition, with the study's settings."""

    generator: Generator
    alpha: Array
    n: int
    """The largest sample size."""
    seed: int = 0
    target: Target = Target(None)
    null: Null = Null()
    compiled: bool = True
    """Whether to use compiled kernels where there are any."""
    factors: Mapping[str, Any] | None = None
    """The factors that the user's functions may name. It is None unless the generator is a function of the user's."""
    trials: Trials = _FIRST_TRIALS
    further_trials: Trials = ()
    """Replications in which a procedure gives estimands that it leaves out of its first trial."""

    def trial_batches(self, trials: Trials | None = None) -> Iterator[Batch]:
        """Yield a batch of one replication for each trial whose data can be drawn."""
        for number, rows in self.trials if trials is None else trials:
            batch = None
            with suppress(Exception, SystemExit):  # the run reports it
                batch = Batch.drawn(self.generator, self.seed, np.array([number]), self.n, self.alpha)
            if batch:
                yield batch.part(ALL, ALL, rows) if rows else batch
