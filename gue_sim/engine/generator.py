"""Where a scenario's data come from: the contract, and a distribution with its selection."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gue_sim.core.arrays import BATCH_ELEMENTS, Index
from gue_sim.core.samples import ArraySamples, Samples
from gue_sim.engine.distributions.base import Distribution
from gue_sim.engine.drawing import Sampler
from gue_sim.engine.law import Law
from gue_sim.engine.losses.base import Loss
from gue_sim.engine.selection import Selection
from gue_sim.errors import Unsuitable


class Source(ABC):
    shared: ClassVar[bool] = False
    """Whether a draw is dear, so that the cells which use it are best computed together."""

    @abstractmethod
    def draw(self, seed: int, replications: Index, n: int) -> Samples: ...

    @property
    @abstractmethod
    def law(self) -> Law: ...

    @property
    def nested(self) -> bool:
        """Whether a smaller sample is the start of a larger one."""
        return False

    @property
    def has_rows(self) -> bool:
        return True

    def length(self, n: int) -> int:
        """The rows of a sample drawn for this n."""
        return n

    def rows_at_once(self, n: int, levels: int) -> int:
        """How many replications make a batch that fits in memory."""
        return max(1, BATCH_ELEMENTS // (self.length(n) * max(levels, 8)))

    def sampler(self) -> Sampler:
        """Draws further observations like those of a sample."""
        raise Unsuitable("The unit-dominance diagnostic needs independent observations.")

    def notes(self, n: int) -> list[str]:
        return []


@dataclass(frozen=True)
class Sampled(Source):
    distribution: Distribution
    selection: Selection
    loss: Loss
    """For a selection that looks at estimates."""

    def draw(self, seed: int, replications: Index, n: int) -> Samples:
        z, lengths = self.selection.draw(self.distribution, self.loss, seed, replications, self.length(n))
        if not np.isfinite(z).all():
            raise FloatingPointError(f"The {self.distribution.label} distribution drew a value that is not finite.")
        return ArraySamples.of(z, replications, lengths)

    @property
    def law(self) -> Law:
        return self.distribution

    @property
    def nested(self) -> bool:
        return self.distribution.is_independent and self.selection.by_observation

    def length(self, n: int) -> int:
        return min(n, self.distribution.length or n)

    def sampler(self) -> Sampler:
        return self.selection.sampler(self.distribution) if self.nested else super().sampler()

    def notes(self, n: int) -> list[str]:
        short = f"The data end after {self.distribution.length} observations, whatever n is."
        return self.distribution.notes() + [short] * (self.length(n) < n)
