"""A whole procedure given as a function."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gue_sim.engine.losses.function import drop_unit_axis
from gue_sim.engine.procedures.base import Batch, Intervals, Procedure
from gue_sim.engine.streams import Use, substream


@dataclass(frozen=True)
class Function(Procedure):
    """function(sample, alpha) gives (lower, upper) for the focus coordinate, or (lower, upper, estimate).

    Without an estimate of its own it reports the loss's. If it has a parameter `rng`, it gets a seeded Generator.
    """

    function: Callable[..., Any]

    def sets(self, batch: Batch) -> Intervals:
        loss, z, alpha, keys = batch
        random = "rng" in inspect.signature(self.function).parameters
        ends = np.empty((2, len(z), len(alpha)))
        estimate = np.repeat(loss.estimation.estimate(z)[:, None], len(alpha), axis=1)
        for r, key in enumerate(substream(keys, Use.USER, z.shape[1])):
            for k, level in enumerate(alpha):
                extra = {"rng": np.random.default_rng(key)} if random else {}
                found = np.array(self.function(drop_unit_axis(z[r]).copy(), float(level), **extra), dtype=float)
                if found.shape not in ((2,), (3,)) or np.isnan(found[:2]).any():
                    raise ValueError(f"The procedure returned {found}, not the numbers (lower, upper).")
                ends[:, r, k] = found[:2]
                if len(found) == 3:
                    estimate[r, k, loss.focus] = found[2]
        return Intervals(loss, estimate, *ends)
