"""A distribution given only as a function that draws from it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from gue_sim.engine.arrays import Array
from gue_sim.engine.losses.base import Loss
from gue_sim.engine.part import Real
from gue_sim.errors import BadInput, Unsuitable
from gue_sim.scenario.distributions.base import Distribution

DRAWS = 1 << 20


@dataclass(frozen=True)
class Function(Distribution):
    """function(rng, n) gives n independent observations, one a row.

    Without `truth`, the true minimiser is estimated from a million draws.
    """

    function: Callable[..., Any]
    truth: Real | tuple[Real, ...] | None = None

    pooled: ClassVar[bool] = False  # a call that raises must fail one replication only

    def sample(self, rng: Generator, n: int) -> Array:
        drawn = np.asarray(self.function(rng, n), dtype=float)
        if drawn.ndim not in (1, 2) or len(drawn) != n:
            raise BadInput(f"The distribution returned shape {drawn.shape} for n={n}, not one observation a row.")
        return drawn.reshape(n, -1)

    @cached_property
    def columns(self) -> int:
        """Found from the first trial that works, since a sampler may fail now and then."""
        for seed in range(20):
            try:
                first, again = (self.sample(np.random.default_rng(seed), 32) for _ in range(2))
            except Exception as error:
                failure = error
                continue
            if not np.array_equal(first, again, equal_nan=True):
                raise BadInput(f"The distribution {self.label} must take all its random numbers from `rng`.")
            return first.shape[1]
        raise BadInput(f"The distribution {self.label} cannot draw: {type(failure).__name__}: {failure}")

    def true_minimiser(self, loss: Loss) -> Array:
        if self.truth is not None:
            return np.atleast_1d(self.truth)
        loss, points = loss.compiled(), self.sample(np.random.default_rng(0), DRAWS)
        loss.check_data(points)
        truth = loss.estimation.argmin_over(points)
        # From 64 times as many draws, a minimiser that exists wanders far less. A Cauchy mean does not.
        spread = [
            np.median(np.abs(loss.estimation.estimate(p) - truth)) for p in (self._split(points, m) for m in (64, 4096))
        ]
        if spread[1] > 0.6 * spread[0] > 0:
            raise Unsuitable(
                f"Estimates of the {loss.label} loss's minimiser do not settle on draws from {self.label}, so it "
                "may have none. If you know it, give distribution.truth."
            )
        return truth

    @staticmethod
    def _split(points: Array, size: int) -> Array:
        return points[: 64 * size].reshape(64, size, -1)

    def quantile(self, q: float) -> float:
        return float(np.quantile(self.sample(np.random.default_rng(0), DRAWS)[:, 0], q))

    def notes(self) -> list[str]:
        note = f"The truth is estimated from {DRAWS:,} draws, which is fine while n is far smaller than that."
        return [note] if self.truth is None else []

    @property
    def label(self) -> str:
        return getattr(self.function, "__name__", "given")
