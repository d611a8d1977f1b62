"""Counter-based random numbers: SplitMix64, read at any position.

A number depends only on its stream's key and its position, so numpy and the kernels draw the same resamples
in whatever order suits them. Stored results depend on these definitions: they never change.
"""

from enum import IntEnum
from functools import lru_cache

import numpy as np

from gue_sim.core.arrays import Array, Index, Keys

GAMMA = np.uint64(0x9E3779B97F4A7C15)
MIX_1 = np.uint64(0xBF58476D1CE4E5B9)
MIX_2 = np.uint64(0x94D049BB133111EB)


class Use(IntEnum):
    """What a stream is for. Different uses are independent."""

    BOOTSTRAP = 1
    CENTRAL = 2
    UNIFORM = 3
    BASELINE = 4
    USER = 5
    DOMINANCE = 6


def words(keys: Keys, positions: Index) -> Keys:
    """The 64-bit numbers at these positions of these streams, broadcast together."""
    x = keys + (positions.astype(np.uint64) + np.uint64(1)) * GAMMA
    x ^= x >> np.uint64(30)
    x *= MIX_1
    x ^= x >> np.uint64(27)
    x *= MIX_2
    x ^= x >> np.uint64(31)
    return x


def replication_keys(seed: int, replications: Index) -> Keys:
    return words(_key_of_seed(seed), replications)


@lru_cache(maxsize=16)
def _key_of_seed(seed: int) -> Keys:
    return words(np.array([seed], dtype=np.uint64), np.array([0]))


def substream(keys: Keys, use: Use, size: int = 0) -> Keys:
    """Each replication's stream for one use on a sample of one size."""
    return words(words(keys, np.array([use])), np.array([size]))


def uniforms(keys: Keys, count: int, skip: int = 0) -> Array:
    """Return each stream's numbers from `skip` up to `count`, strictly between 0 and 1, shaped (R, count - skip)."""
    return ((words(keys[:, None], np.arange(skip, count)) >> np.uint64(12)) + 0.5) / 2.0**52


def resample(z: Array, keys: Keys, draws: int) -> Array:
    """Return `draws` resamples of the rows of each sample, drawn with replacement, shaped (R, draws, n, d)."""
    rows, n, _ = z.shape
    high = words(keys[:, None], np.arange(draws * n)) >> np.uint64(32)
    picks = ((high * np.uint64(n)) >> np.uint64(32)).astype(np.intp)
    flat = picks + n * np.arange(rows)[:, None]
    return z.reshape(rows * n, -1).take(flat, axis=0).reshape(rows, draws, n, -1)
