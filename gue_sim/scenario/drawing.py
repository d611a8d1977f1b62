"""Which random numbers make which replication's data. Stored results depend on this: it never changes.

Independent observations fill a table with a row for each replication, cut into fixed tiles that each have their
own generator. A replication's first n observations therefore depend only on the seed and its number, and a
thousand short samples cost a handful of generators.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from gue_sim.engine.arrays import Array, Index
from gue_sim.scenario.seeding import Draw, generators

Sampler = Callable[[Generator, int], Array]

FIRST_COLUMNS = 32
TILE = 8192


def independent(sample: Sampler, seed: int, replications: Index, n: int, columns: int, pooled: bool) -> Array:
    """(R, n, d). Tiles double in width as the samples grow, and hold TILE observations or one row."""
    z = np.empty((len(replications), n, columns))
    start = 0
    while start < n:
        width = max(FIRST_COLUMNS, start)
        height = max(1, TILE // width) if pooled else 1
        numbers, tiles = np.unique(replications // height, return_inverse=True)
        drawn = _each(sample, generators(seed, Draw.TILE, start, numbers=numbers), len(numbers), height * width)
        z[:, start : start + width] = drawn.reshape(-1, height, width, columns)[
            tiles, replications % height, : n - start
        ]
        start += width
    return z


def whole(sample: Sampler, seed: int, replications: Index, n: int, columns: int) -> Array:
    """(R, n, d) with one call for each replication, for dependent observations."""
    rngs = generators(seed, Draw.WHOLE, numbers=replications)
    return _each(sample, rngs, len(replications), n).reshape(len(replications), n, columns)


def _each(sample: Sampler, rngs: Callable[[int], Generator], count: int, n: int) -> Array:
    first = sample(rngs(0), n)
    drawn = np.empty((count, *first.shape))
    drawn[0] = first
    for i in range(1, count):
        drawn[i] = sample(rngs(i), n).reshape(first.shape)
    return drawn
