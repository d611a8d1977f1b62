"""The Plan: the blocks that a request still lacks, as tasks."""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from gue_sim.scenario.cell import Cell
from gue_sim.scenario.simulation import Paths
from gue_sim.store.lock import Lock
from gue_sim.store.manifest import DONE, CellIndex, Manifest, Request
from gue_sim.store.root import Store
from gue_sim.store.survey import inspect, wanted
from gue_sim.study import limits
from gue_sim.study.study import CellSpec
from gue_sim.study.user_code import pack
from gue_sim.study.worker import Job, Task

Shard = tuple[int, int] | None


def paths_of(manifest: Manifest) -> Paths:
    return Paths(manifest.paths["replications"], max(manifest.labels["n"]), np.array(manifest.trailing["step"]))


def check_size(store: Store, requests: dict[CellIndex, Request]) -> None:
    blocks = sum(math.ceil(request.replications / store.block) for request in requests.values())
    limits.enforce("The number of blocks", blocks, limits.TASKS, "Use a larger block, or split the study.")


def blocks(store: Store, requests: dict[CellIndex, Request], shard: Shard) -> Iterator[tuple[CellIndex, int]]:
    """The blocks of the requests that fall to this shard. They are dealt in turn, whatever is done already."""
    turn = count()
    for place in sorted(requests):
        for block in range(math.ceil(requests[place].replications / store.block)):
            if shard is None or next(turn) % shard[1] == shard[0]:
                yield place, block


def missing(
    store: Store, requests: dict[CellIndex, Request], shard: Shard, on_disk: bool = True
) -> dict[tuple[CellIndex, int], int]:
    """How many replications have work left in each block. Failed ones are tried again, on the same data."""
    started, left = store.started(), {}
    for place, block in blocks(store, requests, shard):
        left[place, block] = min(store.block, requests[place].replications - block * store.block)
    for place, block, status, _ in inspect(store, [(p, b) for p, b in left if on_disk and b in started[p]]):
        asked = wanted(store.manifest.planned([requests[place]]), store.cell_store(place).span(block))
        left[place, block] = int((asked & (status != DONE)).any(axis=(0, 1)).sum())
    return {which: replications for which, replications in left.items() if replications}


def tasks(
    store: Store, members: dict[CellIndex, CellSpec], requests: dict[CellIndex, Request], shard: Shard, lock: Lock
) -> list[Task]:
    """Every cell's first block comes before any second one, so a half-finished store has a little of everything."""
    manifest, left = store.manifest, missing(store, requests, shard)
    sizes, alpha, paths = (
        np.array(manifest.labels["n"]),
        np.array(manifest.labels["alpha"]),
        paths_of(manifest),
    )
    jobs = {}
    for place in {place for place, _ in left}:
        cell, counts = members[place].cell, manifest.planned
        assert isinstance(cell, Cell)
        asked, planned = counts([requests[place]]), counts(manifest.cells[place].requests)
        jobs[place] = pack(
            Job(cell, store.cell_store(place), lock, sizes, alpha, paths, asked, planned), members[place].modules
        )
    order = sorted(left, key=lambda which: which[::-1])
    return [Task(jobs[place], block, left[place, block], manifest.cells[place].number) for place, block in order]
