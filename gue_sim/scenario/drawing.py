"""Which random numbers make which replication's data. Stored results depend on this: it never changes.

Independent observations fill a table with a row for each replication, cut into fixed tiles that each have their
own generator. A replication's first n observations therefore depend only on the seed and its number, and a
thousand short samples cost a handful of generators.
"""

from collections.abc import Callable
from enum import IntEnum

import numpy as np
from numpy.random import Generator

from gue_sim.engine.arrays import Array, Index

Sampler = Callable[[Generator, int], Array]

FIRST_COLUMNS = 32
TILE = 8192


class Draw(IntEnum):
    TILE = 0
    WHOLE = 1
    CANDIDATES = 2
    FRESH = 3


def generator(seed: int, draw: Draw, *place: int) -> Generator:
    return Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(int(draw), *map(int, place)))))


def independent(sample: Sampler, seed: int, replications: Index, n: int, columns: int, pooled: bool) -> Array:
    """(R, n, d). Tiles double in width as the samples grow, and hold TILE observations or one row."""
    z = np.empty((len(replications), n, columns))
    start = 0
    while start < n:
        width = max(FIRST_COLUMNS, start)
        height = max(1, TILE // width) if pooled else 1
        tiles, rows = np.divmod(replications, height)
        numbers, firsts = np.unique(tiles, return_index=True)  # replications are in rising order
        for number, first, last in zip(numbers, firsts, [*firsts[1:], None], strict=True):
            tile = sample(generator(seed, Draw.TILE, start, number), height * width).reshape(height, width, columns)
            z[first:last, start : start + width] = tile[rows[first:last], : n - start]
        start += width
    return z


def whole(sample: Sampler, seed: int, replications: Index, n: int, columns: int) -> Array:
    """(R, n, d) with one call for each replication, for dependent observations."""
    samples = [sample(generator(seed, Draw.WHOLE, number), n) for number in replications]
    return np.array(samples, dtype=float).reshape(len(replications), n, columns)
