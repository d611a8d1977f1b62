"""A batch: the samples that a procedure or a stopping rule works on in one call."""

from typing import NamedTuple

from gue_sim.core.arrays import Array, Index, Keys, Rows
from gue_sim.core.generator import Generator
from gue_sim.core.samples import Samples
from gue_sim.core.streams import replication_keys


class Batch(NamedTuple):
    """The samples of R replications, with A levels."""

    samples: Samples
    alpha: Array
    keys: Keys
    """The key of each replication's own stream of random numbers, shaped (R,)."""

    @classmethod
    def drawn(cls, generator: Generator, seed: int, replications: Index, n: int, alpha: Array) -> "Batch":
        return cls(generator.draw(seed, replications, n), alpha, replication_keys(seed, replications))

    @property
    def z(self) -> Array:
        """The samples as one array of numbers, shaped (R, n, d)."""
        return self.samples.z

    def part(self, rows: Rows, levels: Rows, size: int) -> "Batch":
        """Return some of the replications and levels, with the first `size` observations of each sample."""
        samples = self.samples if size >= self.samples.length else self.samples.head(size)
        return Batch(samples.take(rows), self.alpha[levels], self.keys[rows])
