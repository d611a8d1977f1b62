"""The Plan: the blocks that a run's store still lacks, and the tasks that compute them."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import NamedTuple

import numpy as np

from gue_sim.core import limits
from gue_sim.core.call_note import ANY_REPLICATION, Subject
from gue_sim.core.manifest import DONE, PENDING, CellIndex, Request, cell_name
from gue_sim.core.records import shared_keys
from gue_sim.runner.simulation import KeptPaths
from gue_sim.store.blocks import requested_mask
from gue_sim.store.lock import Lock
from gue_sim.store.root import Store
from gue_sim.store.survey import inspect
from gue_sim.study.cells import CellSpec, estimand_positions
from gue_sim.study.parcels import Parcel, ParcelFiles
from gue_sim.study.replaying import how_to_replay
from gue_sim.study.task import Job, RunJob, Task, packed
from gue_sim.user.sending import Packer, Pickled

Group = tuple[CellIndex, ...]
"""Cells whose blocks are computed together."""


class Missing(NamedTuple):
    """The work left in one block of one cell."""

    replications: int
    marks: bytes | None = None
    """Which sizes, levels and replications are missing, packed. None means all that are asked for."""


@dataclass(frozen=True)
class Plan:
    """What a run asks of each cell of a store."""

    store: Store
    specs: dict[CellIndex, CellSpec]
    requests: dict[CellIndex, list[Request]]
    shard: tuple[int, int] | None
    """This shard's index from 0, and the number of shards."""
    packer: Packer
    runs: dict[CellIndex, list[RunJob]] | None = None
    """In a round of a search, the runs of each cell."""

    def __post_init__(self) -> None:
        blocks = sum(math.ceil(self.replications(index) / self.store.block) for index in self.requests)
        limits.enforce("The number of blocks", blocks, limits.TASKS, "Use a larger block, or split the study.")

    def replications(self, index: CellIndex) -> int:
        return max(request.replications for request in self.requests[index])

    @cached_property
    def groups(self) -> list[Group]:
        """The cells in groups. Those that draw from one of the user's generators share its calls, and form a group."""
        found: dict[object, list[CellIndex]] = defaultdict(list)
        for index in sorted(self.requests):
            generator = self.specs[index].built.scenario.generator
            found[id(generator) if generator.is_users_function and self.runs is None else index].append(index)
        return [tuple(group) for group in found.values()]

    def blocks(self, every_shard: bool = False) -> Iterator[tuple[CellIndex, int]]:
        """Yield this shard's blocks, each with its cell. Blocks go to the shards in turn, whether done or not."""
        turn, size = count(), self.store.block
        for group in self.groups:
            for block in range(math.ceil(max(map(self.replications, group)) / size)):
                if every_shard or self.shard is None or next(turn) % self.shard[1] == self.shard[0]:
                    yield from ((index, block) for index in group if block * size < self.replications(index))

    def missing(self, on_disk: bool = True) -> dict[tuple[CellIndex, int], Missing]:
        """Return the blocks that have work left. Failed replications count, and are tried again on the same data.

        If a block's files are damaged, everything that was ever asked of it counts as missing. A search tries nothing
        again, since its later points were chosen in the light of the failures.
        """
        store, size = self.store, self.store.block
        left = {(i, block): Missing(min(size, self.replications(i) - block * size)) for i, block in self.blocks()}
        own = {(index, block * size // store.chunk) for index, block in left}
        started = {chunk: keys for chunk, keys in store.started().items() if chunk in own} if on_disk else {}
        for (index, _), span, status, bad in inspect(store, started):
            requests = store.manifest.cells[index].requests if bad and self.runs is None else self.requests[index]
            lacking = requested_mask(store.manifest.planned(requests), span)
            lacking &= status != DONE if self.runs is None else status == PENDING
            for start in span[::size]:
                if left.pop((index, start // size), None):
                    marks = lacking[..., start - span.start :][..., :size]
                    if replications := int(marks.any(axis=(0, 1)).sum()):
                        left[index, start // size] = Missing(replications, packed(marks))
        return left

    def any_pending(self) -> bool:
        """Whether any shard's replications are pending."""
        store, started = self.store, self.store.started()
        chunks = {(index, block * store.block // store.chunk) for index, block in self.blocks(every_shard=True)}
        return not chunks <= started.keys() or any(
            (requested_mask(store.manifest.planned(self.requests[index]), span) & (status == PENDING)).any()
            for (index, _), span, status, _ in inspect(store, {chunk: started[chunk] for chunk in chunks})
        )

    def sizes(self, index: CellIndex) -> list[int]:
        own = self.specs[index].size
        return [own] if own else self.store.manifest.sizes

    def paths(self, index: CellIndex) -> KeptPaths:
        manifest = self.store.manifest
        return KeptPaths(manifest.paths["replications"], max(self.sizes(index)), np.array(manifest.trailing["step"]))

    def tasks(self, lock: Lock) -> list[Task]:
        """Return a task for each block of each group that has work left, in the order in which to run them."""
        manifest, group_of = self.store.manifest, {index: group for group in self.groups for index in group}
        work: dict[tuple[Group, int], dict[int, Missing]] = defaultdict(dict)
        for (index, block), missing in sorted(self.missing().items()):
            work[group_of[index], block][manifest.cells[index].number] = missing
        files = ParcelFiles(lock)
        self.packer.share([lock, self.store.folder, *self.store.arrays.values()])
        jobs = {group: Parcel(self._pickled_jobs(group, lock), files) for group in {group for group, _ in work}}
        tasks = []
        for group, block in sorted(work, key=lambda which: (self._round(which[1]), which)):
            replications, marks = zip(*work[group, block].values(), strict=True)
            tasks.append(Task(jobs[group], block, sum(replications), tuple(work[group, block]), marks))
        return tasks

    def _round(self, block: int) -> tuple[int, int]:
        """Return the round in which a block runs. Every cell ends a round before any starts the next.

        So a half-finished store has some results in every cell.

        Within a chunk the rounds are blocks 0, 1 to 3, 4 to 15 and so on, so that merging rewrites it only a few times.
        """
        chunk, within = divmod(block, self.store.chunk // self.store.block)
        return chunk, (within.bit_length() + 1) // 2

    def _subject(self, index: CellIndex, lock: Lock) -> Subject:
        manifest = self.store.manifest
        replay = how_to_replay(manifest, index, lock.folder.url, ANY_REPLICATION)
        return Subject(cell_name(manifest.name(index)), manifest.cells[index].number, replay)

    def _pickled_jobs(self, group: Group, lock: Lock) -> Pickled:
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
                estimand_positions(manifest, self.specs[index].built),
                tuple(sorted(shared_keys(self.specs[index].settings))),
                self._subject(index, lock) if self.specs[index].has_user_code else Subject(),
                None if self.runs is None else self.runs[index],
            )
            for index in group
        ]
        return self.packer.pack(jobs)
