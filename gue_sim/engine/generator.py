"""The data generator of a study that is defined by a distribution and a loss.

Such a study has one estimand: the theta that minimises the expected loss.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from gue_sim.core.arrays import Array, Index
from gue_sim.core.generator import Generator
from gue_sim.core.memo import Memo
from gue_sim.core.outputs import ALWAYS_COVERED, CAPPED, PATHS, SAMPLE_SIZE
from gue_sim.core.samples import ArraySamples, Samples
from gue_sim.core.target import Target
from gue_sim.engine.distributions.base import Distribution
from gue_sim.engine.drawing import Sampler
from gue_sim.engine.law import Law
from gue_sim.engine.losses.base import Loss
from gue_sim.engine.procedures.outputs import AT_CAP, AT_FLOOR, GUE_PATHS, LOG_GUE, OMEGA
from gue_sim.engine.selection import Selection
from gue_sim.engine.truth import risk_minimiser
from gue_sim.errors import Unsuitable
from gue_sim.user.generator import FunctionGenerator


@dataclass(frozen=True)
class DistributionGenerator(Generator):
    """Draws observations from a distribution, and discards those that the study's `selection` rules out."""

    distribution: Distribution
    selection: Selection
    loss: Loss
    compiled: bool = True
    targets: tuple[Target, ...] = ()

    standing_outputs = (
        *(ALWAYS_COVERED, LOG_GUE, OMEGA, SAMPLE_SIZE, CAPPED, AT_FLOOR, AT_CAP),
        *PATHS.values(),
        *GUE_PATHS.values(),
    )

    def bind(self, sizes: list[int], seed: int, factors: Mapping[str, Any], memo: Memo) -> Self:
        distribution = memo.get((id(self.distribution), *sizes), lambda: self.distribution.bind(sizes))
        pair = id(distribution), id(self.loss), *sizes
        target = memo.get(pair, lambda: risk_minimiser(distribution, self.loss, sizes))
        selection = memo.get((id(self.selection), *pair), lambda: self.selection.bind(distribution, self.loss, sizes))
        target = replace(target, estimator=_LossEstimator(self._loss_on_engine.with_labels_matching(target.truth)))
        return replace(self, distribution=distribution, selection=selection, targets=(target,))

    @property
    def _loss_on_engine(self) -> Loss:
        """The loss, on the engine that the study chose."""
        return self.loss.compiled() if self.compiled else self.loss

    def draw(self, seed: int, replications: Index, n: int) -> Samples:
        z, lengths = self.selection.draw(self.distribution, self._loss_on_engine, seed, replications, self.length(n))
        if not np.isfinite(z).all():
            raise FloatingPointError(f"The {self.distribution.label} distribution drew a value that is not finite.")
        return ArraySamples.of(z, replications, lengths, seed).with_truths(self.targets)

    @property
    def given_truth(self) -> Any:
        truth = self.targets[0].truth
        return None if truth is None else float(truth[0]) if len(truth) == 1 else truth

    @property
    def nested(self) -> bool:
        return self.distribution.is_independent and self.selection.by_observation

    def length(self, n: int) -> int:
        return min(n, self.distribution.length or n)

    def sampler(self) -> Sampler:
        """Return a function that draws further observations like those of a sample."""
        return self.selection.sampler(self.distribution)

    def notes(self, n: int) -> list[str]:
        short = f"The data end after {self.distribution.length} observations, whatever n is."
        return self.distribution.notes() + [short] * (self.length(n) < n)


@dataclass(frozen=True)
class _LossEstimator:
    """The minimiser of the loss over a sample, as the target's default estimator."""

    loss: Loss

    @property
    def engine(self) -> str:
        return self.loss.engine

    def __call__(self, z: Array) -> Array:
        return self.loss.estimation.estimate(z)[:, self.loss.focus]


def law_of(generator: Generator) -> Law:
    """Return what a built-in procedure may ask about the distribution behind a generator's data."""
    if isinstance(generator, DistributionGenerator):
        return generator.distribution
    assert isinstance(generator, FunctionGenerator)
    return _UnknownLaw(generator)


@dataclass(frozen=True)
class _UnknownLaw(Distribution):
    """The distribution behind a user's generator. Nothing is known of it but its number of columns."""

    generator: Any

    @property
    def columns(self) -> int:
        return self.generator.numeric_columns()

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        raise self.lacks("independent draws")

    def lacks(self, what: str) -> Unsuitable:
        return Unsuitable(f"The generator {self.generator.name} has no {what}: give it as a setting of the procedure.")
