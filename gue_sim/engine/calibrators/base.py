"""The Calibrator contract."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from gue_sim.engine.arrays import Array, Keys
from gue_sim.engine.losses.base import Loss
from gue_sim.engine.part import NonNegative, Part

Timing = Literal["inclusive", "predictable"]


@dataclass(frozen=True, kw_only=True)
class Calibrator(Part, ABC):
    """Rates before `factor`. A level axis of length 1 says that the rate does not depend on alpha."""

    factor: NonNegative = 1.0

    group: ClassVar[str] = "calibrator"
    smallest_part: ClassVar[int] = 1
    """The fewest observations that an offline first part may have."""

    @abstractmethod
    def offline(self, loss: Loss, first: Array, alpha: Array, keys: Keys) -> Array:
        """(R, A) or (R, 1) rates from the first part (R, n, d) of each sample."""

    def online(self, loss: Loss, z: Array, alpha: Array, keys: Keys) -> Array:
        """(R, A, n) or (R, 1, n) rates. By default w_1 = 0 and w_i is the offline rate of what came before."""
        return along_prefixes(lambda past: self.offline(loss, past, alpha, keys), z, range(1, z.shape[1] + 1))

    def check(self, loss: Loss, columns: int, alpha: Array, split: float | None) -> None:
        """Raise Unsuitable if the calibrator makes no sense here. `split` is None for the online GUe."""

    def notes(self, seen: int) -> list[str]:
        """What a reader of the results should know, when the rate comes from this many observations."""
        return []

    @property
    def ends(self) -> tuple[float, float] | None:
        """The least and greatest candidate, where the rate is picked from a grid."""
        return None


def schedule(n: int, dense: int, growth: float) -> Iterator[int]:
    """The prefix sizes at which to calibrate: each one up to `dense`, then whenever the sample has grown."""
    size = 1
    while size <= n:
        yield size
        size = size + 1 if size < dense else max(size + 1, math.ceil(size * (1 + growth) - 1e-9))


def along_prefixes(
    rate: Callable[[Array], Array], z: Array, sizes: Sequence[int], timing: Timing = "predictable"
) -> Array:
    """(R, A, n) for each observation, the rate from the latest prefix that it may use; 0 before the first."""
    usable = np.arange(z.shape[1]) + (timing == "inclusive")
    sizes = [size for size in sizes if size <= usable[-1]]
    rates = [rate(z[:, :size]) for size in sizes]
    table = np.stack([np.zeros_like(rates[0]) if rates else np.zeros((len(z), 1)), *rates], axis=-1)
    return table.take(np.searchsorted(sizes, usable, side="right"), axis=-1)
