"""The Plan: the blocks that a run still lacks, as tasks."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count

import numpy as np

from gue_sim.scenario.simulation import Paths
from gue_sim.store.lock import Lock
from gue_sim.store.manifest import DONE, CellIndex, Request
from gue_sim.store.root import Store
from gue_sim.store.survey import inspect, survey, wanted
from gue_sim.study import limits
from gue_sim.study.spec import CellSpec
from gue_sim.study.user_code import pack
from gue_sim.study.worker import Job, Task

Group = tuple[CellIndex, ...]
"""Cells whose blocks are computed together."""


@dataclass(frozen=True)
class Plan:
    store: Store
    specs: dict[CellIndex, CellSpec]
    requests: dict[CellIndex, list[Request]]
    shard: tuple[int, int] | None
    """Its index from 0, and the number of shards."""

    def __post_init__(self) -> None:
        blocks = sum(math.ceil(self.replications(index) / self.store.block) for index in self.requests)
        limits.enforce("The number of blocks", blocks, limits.TASKS, "Use a larger block, or split the study.")

    def replications(self, index: CellIndex) -> int:
        return max(request.replications for request in self.requests[index])

    @cached_property
    def groups(self) -> list[Group]:
        """The cells of a generator's condition share its calls. Any other cell stands alone."""
        found: dict[object, list[CellIndex]] = defaultdict(list)
        for index in sorted(self.requests):
            source = self.specs[index].built.scenario.source
            found[id(source) if source.shared else index].append(index)
        return [tuple(group) for group in found.values()]

    def blocks(self, everyones: bool = False) -> Iterator[tuple[CellIndex, int]]:
        """Those that fall to this shard. They are dealt in turn, whatever is done already."""
        turn, size = count(), self.store.block
        for group in self.groups:
            for block in range(math.ceil(max(map(self.replications, group)) / size)):
                if everyones or self.shard is None or next(turn) % self.shard[1] == self.shard[0]:
                    yield from ((index, block) for index in group if block * size < self.replications(index))

    def missing(self, on_disk: bool = True) -> dict[tuple[CellIndex, int], int]:
        """How many replications have work left in each block. Failed ones are tried again, on the same data."""
        store, started = self.store, self.store.started()
        left = {(i, b): min(store.block, self.replications(i) - b * store.block) for i, b in self.blocks()}
        for index, block, status, _ in inspect(store, [(i, b) for i, b in left if on_disk and b in started[i]]):
            asked = wanted(store.manifest.planned(self.requests[index]), store.cell_store(index).span(block))
            left[index, block] = int((asked & (status != DONE)).any(axis=(0, 1)).sum())
        return {which: replications for which, replications in left.items() if replications}

    def waiting(self) -> bool:
        """Whether any shard's replications are pending. A listing settles it for all but the last shards."""
        started = self.store.started()
        if any(block not in started[index] for index, block in self.blocks(everyones=True)):
            return True
        return any(tally.pending for tally in survey(self.store, self.requests).tallies.values())

    def sizes(self, index: CellIndex) -> list[int]:
        own = self.specs[index].size
        return [own] if own else self.store.manifest.sizes

    def paths(self, index: CellIndex) -> Paths:
        manifest = self.store.manifest
        return Paths(manifest.paths["replications"], max(self.sizes(index)), np.array(manifest.trailing["step"]))

    def tasks(self, lock: Lock) -> list[Task]:
        """Every cell's first block comes before any second one, so a half-finished store has a little of everything."""
        manifest, group_of = self.store.manifest, {index: group for group in self.groups for index in group}
        work: dict[tuple[int, Group], dict[int, int]] = defaultdict(dict)
        for (index, block), replications in self.missing().items():
            work[block, group_of[index]][manifest.cells[index].number] = replications
        jobs = {group: self._packed(group, lock) for group in {group for _, group in work}}
        return [Task(jobs[g], block, sum(left.values()), tuple(left)) for (block, g), left in sorted(work.items())]

    def _packed(self, group: Group, lock: Lock) -> bytes:
        manifest = self.store.manifest
        jobs = [
            Job(
                self.specs[index].built,
                self.specs[index].has_user_code,
                self.store.cell_store(index),
                lock,
                np.array(self.sizes(index)),
                np.array(manifest.labels["alpha"]),
                self.paths(index),
                manifest.planned(self.requests[index]),
                manifest.planned(manifest.cells[index].requests),
            )
            for index in group
        ]
        return pack(jobs, frozenset().union(*(self.specs[index].modules for index in group)))
