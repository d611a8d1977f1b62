"""Selection effects: some data are discarded before a procedure sees them.

The true value is still that of the distribution before any selection.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import ClassVar, Literal, NamedTuple, Self

import numpy as np
from numpy.random import Generator

from gue_sim.core.arrays import Array, Index, Mask
from gue_sim.core.part import Count, Part, Positive, Real
from gue_sim.core.rounding import resolution, slack, typical
from gue_sim.core.seeding import Draw, generator
from gue_sim.engine import drawing
from gue_sim.engine.distributions.base import Distribution
from gue_sim.engine.losses.base import Loss
from gue_sim.errors import Unsuitable

CANDIDATES = 32
"""`FileDrawer` draws this many candidate samples at a time."""


class Drawn(NamedTuple):
    """Samples z, shaped (replication, row, column). Only the first `lengths` rows of each replication count."""

    z: Array
    lengths: Index

    @classmethod
    def full(cls, z: Array) -> "Drawn":
        """Return samples in which every row counts."""
        return cls(z, np.full(len(z), z.shape[1]))


@dataclass(frozen=True)
class Selection(Part):
    """Keeps all the data. This is also the base class of the selections that discard some.

    Examples
    --------
    >>> import numpy as np
    >>> from gue_sim.selection import Selection
    >>> from gue_sim import distributions, losses
    >>> normal, loss = distributions.Normal(), losses.Squared()
    >>> Selection().draw(normal, loss, seed=0, replications=np.arange(3), n=10).lengths.tolist()
    [10, 10, 10]
    """

    group: ClassVar[str] = "selection"

    @property
    def by_observation(self) -> bool:
        """Whether each observation is kept or dropped on its own.

        If so, a replication's small sample is the start of its larger samples.
        """
        return True

    def bind(self, distribution: Distribution, loss: Loss, sizes: list[int]) -> Self:
        """Return this selection, prepared for the distribution. Raise Unsuitable if it cannot work with it."""
        return self

    def sampler(self, distribution: Distribution) -> drawing.Sampler:
        """Return a function of (rng, n) that draws n observations, applying any selection of single observations."""
        return distribution.sample

    def draw(self, distribution: Distribution, loss: Loss, seed: int, replications: Index, n: int) -> Drawn:
        """Draw a sample of size n for each of the numbered replications, and apply the selection."""
        arguments = self.sampler(distribution), seed, replications, n, distribution.columns
        if distribution.is_independent:
            return Drawn.full(drawing.independent(*arguments, pooled=distribution.pooled))
        return Drawn.full(drawing.whole(*arguments))


def _at_least(estimates: Array, limit: float) -> Mask:
    """Return whether each estimate is at least the limit, up to rounding."""
    return estimates >= limit - slack(limit, typical(np.where(np.isfinite(estimates), estimates - limit, 0)))


@dataclass(frozen=True)
class FileDrawer(Selection):
    """Publication bias: whole samples are drawn again until the estimate lies between `at_least` and `at_most`.

    If theta is a vector, the coordinate `loss.focus` of the estimate is the one that counts.

    Parameters
    ----------
    at_least, at_most : float or None
        The least and the greatest estimate for which a sample is kept. None means no limit.
    attempts : int
        How many samples one replication may draw before it fails.

    Examples
    --------
    >>> import numpy as np
    >>> from gue_sim.selection import FileDrawer
    >>> from gue_sim import distributions, losses
    >>> normal, loss = distributions.Normal(), losses.Squared()
    >>> z = FileDrawer(at_most=0).draw(normal, loss, seed=0, replications=np.arange(3), n=10).z
    >>> bool(z.mean(axis=1).max() <= 0)
    True
    """

    at_least: Real | None = None
    at_most: Real | None = 0.0
    attempts: Count = 100_000

    @property
    def by_observation(self) -> bool:
        return False

    def bind(self, distribution: Distribution, loss: Loss, sizes: list[int]) -> Self:
        """Raise Unsuitable, before any work, if no sample is accepted in a trial with a tenth of the attempts."""
        trial = self.replace(attempts=max(1, self.attempts // 10))
        for n in {min(sizes), max(sizes)}:
            trial.draw(distribution, loss, 0, np.array([0]), n)
        return self

    def draw(self, distribution: Distribution, loss: Loss, seed: int, replications: Index, n: int) -> Drawn:
        streams = (generator(seed, Draw.CANDIDATES, n, number) for number in replications)
        return Drawn.full(np.array([self._first_accepted(distribution, loss, rng, n) for rng in streams]))

    def _first_accepted(self, distribution: Distribution, loss: Loss, rng: Generator, n: int) -> Array:
        low = -np.inf if self.at_least is None else self.at_least
        high = np.inf if self.at_most is None else self.at_most
        for _ in range(0, self.attempts, CANDIDATES):
            sizes = [CANDIDATES * n] if distribution.is_independent else [n] * CANDIDATES
            z = np.array([distribution.sample(rng, size) for size in sizes], dtype=float).reshape(CANDIDATES, n, -1)
            estimates = loss.estimation.estimate(z)[:, loss.focus]
            if (kept := _at_least(estimates, low) & _at_least(-estimates, -high)).any():
                return z[kept.argmax()]
        raise Unsuitable(
            f"The file drawer accepted none of {self.attempts:,} samples of n={n}: no estimate lay in "
            f"[{low:g}, {high:g}]. Change selection.at_least or selection.at_most, or raise selection.attempts."
        )


@dataclass(frozen=True)
class TukeyFences(Selection):
    """Drops observations whose first column is more than k interquartile ranges beyond the quartiles.

    Parameters
    ----------
    k : float
        The distance of the cutoffs (the fences) from the quartiles, in interquartile ranges.
        A value that lies exactly on a fence is kept.
    fences : {"population", "sample"}
        With population fences, drawing goes on until n lie inside. With sample fences, n are drawn and the sample's own
        quartiles decide which of them stay.

    Examples
    --------
    >>> import numpy as np
    >>> from gue_sim.selection import TukeyFences
    >>> from gue_sim import distributions, losses
    >>> normal, loss = distributions.Normal(), losses.Squared()
    >>> fences = TukeyFences(k=1).bind(normal, loss, [100])
    >>> bool(abs(fences.draw(normal, loss, seed=0, replications=np.arange(3), n=100).z).max() < 2.03)
    True
    """

    k: Positive = 1.0
    fences: Literal["population", "sample"] = "population"
    quartiles: tuple[Array, Array] = field(init=False, repr=False, compare=False)

    @property
    def by_observation(self) -> bool:
        return self.fences == "population"

    def bind(self, distribution: Distribution, loss: Loss, sizes: list[int]) -> Self:
        if self.fences == "sample":
            return self
        if not distribution.is_independent:
            raise Unsuitable("Population fences need independent observations. Try selection.fences=sample.")
        return self.replace(quartiles=(distribution.quantile(0.25), distribution.quantile(0.75)))

    def _inside(self, x: Array, low: Array, high: Array) -> Mask:
        """Return which values lie within the fences around the quartiles `low` and `high`, up to rounding."""
        size, ends = np.maximum(np.abs(low), np.abs(high)), (x.min(-1, keepdims=True), x.max(-1, keepdims=True))
        reach = self.k * (high - low) + resolution(size, *ends) + slack(self.k * size)
        return (low - reach <= x) & (x <= high + reach)

    def sampler(self, distribution: Distribution) -> drawing.Sampler:
        return partial(self._sample_inside_fences, distribution) if self.by_observation else distribution.sample

    def _sample_inside_fences(self, distribution: Distribution, rng: Generator, n: int) -> Array:
        kept = np.empty((0, distribution.columns))
        for _ in range(100):  # at least half of all draws lie between the quartiles
            z = distribution.sample(rng, n).reshape(n, -1)
            kept = np.concatenate([kept, z[self._inside(z[:, 0], *self.quartiles)]])
            if len(kept) >= n:
                return kept[:n]
        raise Unsuitable("Almost no observation lies inside Tukey's fences. Raise selection.k.")

    def draw(self, distribution: Distribution, loss: Loss, seed: int, replications: Index, n: int) -> Drawn:
        z, lengths = super().draw(distribution, loss, seed, replications, n)
        if self.by_observation:
            return Drawn(z, lengths)
        inside = self._inside(z[..., 0], *np.quantile(z[..., 0], [0.25, 0.75], axis=-1, keepdims=True))
        if not inside.any(axis=-1).all():
            raise Unsuitable("No observation lies inside the sample's fences. Raise selection.k or n.")
        order = np.argsort(~inside, axis=-1, kind="stable")
        return Drawn(np.take_along_axis(z, order[..., None], axis=1), inside.sum(axis=-1))
