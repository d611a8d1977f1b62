"""Decides which random numbers make which replication's data. Stored results depend on this, so it never changes.

Independent observations fill a table that has a row for each replication. The table is cut into fixed tiles, and each
tile has its own random generator. So a replication's first n observations depend only on the seed and the replication's
number, and a thousand short samples need only a few generators.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from gue_sim.core.arrays import Array, Index
from gue_sim.core.seeding import Draw, generators

Sampler = Callable[[Generator, int], Array]

FIRST_COLUMNS = 32
"""The width of the first tile, in observations."""
TILE = 8192
"""The number of observations in a tile that several replications share."""


def independent(sample: Sampler, seed: int, replications: Index, n: int, columns: int, pooled: bool) -> Array:
    """Draw n independent observations for each replication, shaped (replication, n, columns).

    Each tile is as wide as all those before it together. If `pooled`, a tile spans as many replications as fit in TILE
    observations, and otherwise it spans one.
    """
    z = np.empty((len(replications), n, columns))
    start = 0
    while start < n:
        width = max(FIRST_COLUMNS, start)
        height = max(1, TILE // width) if pooled else 1
        numbers, tiles = np.unique(replications // height, return_inverse=True)
        drawn = _draw_with_each(
            sample, generators(seed, Draw.TILE, start, numbers=numbers), len(numbers), height * width
        )
        by_tile = drawn.reshape(-1, height, width, columns)
        z[:, start : start + width] = by_tile[tiles, replications % height, : n - start]
        start += width
    return z


def whole(sample: Sampler, seed: int, replications: Index, n: int, columns: int) -> Array:
    """Draw each replication's n observations in one call, as dependent observations need."""
    rngs = generators(seed, Draw.WHOLE, numbers=replications)
    return _draw_with_each(sample, rngs, len(replications), n).reshape(len(replications), n, columns)


def _draw_with_each(sample: Sampler, rngs: Callable[[int], Generator], count: int, n: int) -> Array:
    """Draw n observations with each of the generators rngs(0), ..., rngs(count - 1), and stack them."""
    first = sample(rngs(0), n)
    drawn = np.empty((count, *first.shape))
    drawn[0] = first
    for i in range(1, count):
        drawn[i] = sample(rngs(i), n).reshape(first.shape)
    return drawn
