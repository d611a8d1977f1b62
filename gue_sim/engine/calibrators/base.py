"""The Calibrator contract."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, Literal, NamedTuple, cast

import numpy as np

from gue_sim.engine.arrays import Array, Keys
from gue_sim.engine.losses.base import Loss
from gue_sim.engine.part import NonNegative, Part

Timing = Literal["inclusive", "predictable"]


class Progress(NamedTuple):
    """A stream's rows (n, d) so far, of which the first `done` have their rates, and its estimates t_0 to t_n."""

    loss: Loss
    z: Array
    done: int
    estimates: Array
    alpha: Array
    keys: Keys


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

    def onward(self, progress: Progress, memory: Any) -> tuple[Array, Any]:
        """(n - done,) `online` for a stream's new rows, and the `memory` for the next call.

        `memory` is None at first, and is never edited.
        """
        loss, z, _, _, alpha, keys = progress
        return renewing(lambda size: self.offline(loss, z[None, :size], alpha, keys), progress, memory)

    def next_rates(self, progress: Progress, memory: Any) -> tuple[Array, Any]:
        """`onward`, unless a subclass has changed `online` and left it behind."""
        if _keeps_onward(cast(Any, type(self))):
            return self.onward(progress, memory)
        loss, z, done, _, alpha, keys = progress
        return self.online(loss, z[None], alpha, keys)[0, 0, done:], None

    def check(self, loss: Loss, columns: int, alpha: Array, split: float | None) -> None:
        """Raise Unsuitable if the calibrator makes no sense here. `split` is None for the online GUe."""

    def notes(self, seen: int) -> list[str]:
        """What a reader of the results should know, when the rate comes from this many observations."""
        return []

    @property
    def ends(self) -> tuple[float, float] | None:
        """The least and greatest candidate, where the rate is picked from a grid."""
        return None


@cache
def _keeps_onward(calibrator: type) -> bool:
    return next("onward" in vars(cls) for cls in calibrator.__mro__ if {"online", "onward"} & vars(cls).keys())


def check_rates(rates: Array) -> Array:
    if not 0 <= rates.min(initial=0) <= rates.max(initial=0) < np.inf:
        raise FloatingPointError("The calibrator gave a rate that is negative or not finite.")
    return rates


def schedule(n: int, dense: int, growth: float) -> Iterator[int]:
    """The prefix sizes at which to calibrate: each one up to `dense`, then whenever the sample has grown."""
    size = 1
    while size <= n:
        yield size
        size = _after(size, dense, growth)


def _after(size: int, dense: int, growth: float) -> int:
    return size + 1 if size < dense else max(size + 1, math.ceil(size * (1 + growth) - 1e-9))


def along_prefixes(
    rate: Callable[[Array], Array], z: Array, sizes: Sequence[int], timing: Timing = "predictable"
) -> Array:
    """(R, A, n) for each observation, the rate from the latest prefix that it may use; 0 before the first."""
    usable = np.arange(z.shape[1]) + (timing == "inclusive")
    sizes = [size for size in sizes if size <= usable[-1]]
    rates = [rate(z[:, :size]) for size in sizes]
    table = np.stack([np.zeros_like(rates[0]) if rates else np.zeros((len(z), 1)), *rates], axis=-1)
    return table.take(np.searchsorted(sizes, usable, side="right"), axis=-1)


def renewing(
    rate: Callable[[int], Array],
    progress: Progress,
    memory: tuple[int, float] | None,
    first: int = 1,
    dense: int = 1,
    growth: float = 0.0,
    timing: Timing = "predictable",
) -> tuple[Array, tuple[int, float]]:
    """`along_prefixes` for a stream, on the `schedule` from size `first`. It remembers the next size, and the rate."""
    due, current = memory or (first, 0.0)
    rates, start = np.empty(len(progress.z) - progress.done), 0
    while (position := due - (timing == "inclusive") - progress.done) < len(rates):
        rates[start:position] = current
        start, current, due = position, rate(due).item(), _after(due, dense, growth)
    rates[start:] = current
    return rates, (due, current)
