"""Works out how many replications a cell needs for every coverage to have the standard error `precision`.

Each round looks only at the replications that it asked for, so an interrupted or extended run ends where a fresh one
would.
"""

import math

import numpy as np

from gue_sim.core.manifest import Request
from gue_sim.store.blocks import CellStore

FIRST_ROUND = 200
GROWTH = 8
SHARES = ("covered", "always_covered"), ("rejected", "ever_rejected")
"""The variables from which a cell's precision is judged. The first group that the cell stores is used."""


def needed(cell_store: CellStore, request: Request, precision: float, cap: int) -> int:
    """Return the replications that the least precise coverage needs, judged from those of the request.

    A cell without coverage is judged by its shares of rejections. A cell with neither needs the `cap`.
    """
    for shares in SHARES:
        if stored := [name for name in shares if name in cell_store.arrays]:
            return max(_needed_for(name, cell_store, request, precision) for name in stored)
    return cap


def _needed_for(share: str, cell_store: CellStore, request: Request, precision: float) -> int:
    """Return the replications that one share needs.

    Two hits and two misses are added, so that a share of 0 or 1 does not seem to have no error.
    """
    hits = done = np.zeros(())
    for start in range(0, request.replications, cell_store.chunk):
        values = cell_store.read(share, range(start, min(start + cell_store.chunk, request.replications)))
        values = values[np.ix_(request.sizes, request.levels)]
        hits, done = hits + np.nansum(values, axis=2), done + np.isfinite(values).sum(axis=2)
    if not done.any():  # everything fails, and more of it will not help
        return request.replications
    p = (hits + 2) / (done + 4)
    return math.ceil((p * (1 - p) / precision**2 * request.replications / done.clip(1))[done > 0].max())


def next_round(replications: int, need: int, cap: int) -> int:
    """Return the size of the next round: a little over the estimated need, but at most GROWTH times the last."""
    if need <= replications:
        return replications
    return min(cap, GROWTH * replications, 50 * math.ceil(1.03 * need / 50))
