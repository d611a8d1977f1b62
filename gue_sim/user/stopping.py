"""A stopping rule that the user gives as a function."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gue_sim.core.arrays import Mask
from gue_sim.core.batch import Batch
from gue_sim.core.stopping import StoppingRule
from gue_sim.core.watch import timed_apart, unlogged


@dataclass(frozen=True)
class FunctionRule(StoppingRule):
    """A stopping rule of your own.

    Parameters
    ----------
    function : callable
        ``function(seen, alpha)`` says whether to stop. It gets its own copy of the observations so far.

    Examples
    --------
    >>> import gue_sim
    >>> rule = gue_sim.stopping.Function(lambda seen, alpha: len(seen) == 12)
    >>> ds = gue_sim.run(stopping=rule, calibrator=0.5, replications=20, report=False)
    <BLANKLINE>
    20 replications ...
    >>> float(ds.sample_size.max())
    12.0
    """

    public_name: ClassVar[str] = "Function"

    function: Callable[..., Any]

    def fires(self, batch: Batch) -> Mask:
        return unlogged("the stopping rule", self._fires, batch)

    def _fires(self, batch: Batch) -> Mask:
        samples, levels = batch.samples, batch.alpha.tolist()
        fired = super().fires(batch).repeat(len(levels), axis=1)
        for r, k in np.ndindex(fired.shape[:2]):
            sizes = timed_apart(range(1, samples.lengths[r] + 1))
            first = next((n for n in sizes if self.function(samples.copy_of(r, n), levels[k])), samples.length + 1)
            fired[r, k, first - 1 :] = True
        return fired
