"""Finding which replications of a store are done, failed or pending, by checking its files."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gue_sim.core.manifest import DONE, FAILED, CellIndex, Request
from gue_sim.store import snapshot, unmerged
from gue_sim.store.blocks import CellStore, requested_mask
from gue_sim.store.chunk_store import ChunkStore
from gue_sim.store.logs import Logs
from gue_sim.store.root import ChunkId, Store

ERRORS_PER_CELL = 5


class InspectedChunk(NamedTuple):
    """One cell's replications in a chunk, their `status`, and the keys of the chunk's lost or damaged files."""

    chunk: ChunkId
    span: range
    status: np.ndarray
    damaged: list[str]


def _check(chunk: ChunkStore, block_keys: list[str]) -> tuple[np.ndarray, list[str]]:
    return chunk.inspect(unmerged.load_by_cell(chunk, block_keys, only_status=True))


def inspect(
    store: Store,
    started: dict[ChunkId, list[str]],
    check: Callable[[ChunkStore, list[str]], tuple[np.ndarray, list[str]]] = _check,
) -> Iterator[InspectedChunk]:
    """Check the files of these chunks. `started` maps each to the keys of its unmerged blocks."""
    for chunk, status, damaged in store.folder.map(lambda one: (one[0], *check(*one)), store.chunk_stores(started)):
        for cell in chunk.cells:
            if (cell.index, chunk.number) in started:
                yield InspectedChunk((cell.index, chunk.number), chunk.span, status[cell.slot], damaged)


class Statuses:
    """Finds the `status` of cell after cell, and checks the files of a chunk only once for all of its cells."""

    def __init__(self, store: Store, started: dict[ChunkId, list[str]] | None = None) -> None:
        self._store, self.started = store, started or {}
        self._of_chunk = lru_cache(maxsize=64 if store.shares_chunks else 1)(self._inspect)

    def of(self, cell: CellStore, chunk: int) -> np.ndarray:
        return self._of_chunk(cell.arrays["status"].cell_position(cell.index), chunk)[cell.slot]

    def _inspect(self, position: tuple[int, ...], number: int) -> np.ndarray:
        sharing = self._store.cells_by_position[position]
        keys = [key for index in sharing for key in self.started.get((index, number), ())]
        return _check(self._store.chunk_store(sharing[0], number), keys)[0]


@dataclass
class Tally:
    """Counts of a cell's replications. One counts as done only if it is done at every size and level asked for."""

    planned: int
    done: int = 0
    failed: int = 0

    @property
    def pending(self) -> int:
        return self.planned - self.done - self.failed


@dataclass
class Survey:
    """The state of a store: counts for each cell, what its logs say, and which files need attention."""

    tallies: dict[CellIndex, Tally]
    failures: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[dict[str, Any]] = field(default_factory=list)
    timings: list[dict[str, Any]] = field(default_factory=list)
    processors: list[str] = field(default_factory=list)
    damaged: dict[ChunkId, list[str]] = field(default_factory=dict)
    """The keys of the lost or damaged files in each chunk that has any, under the chunk's first cell."""
    unmerged: dict[ChunkId, list[str]] = field(default_factory=dict)
    """The keys of the unmerged blocks in each chunk that has any."""
    files: snapshot.SnapshotFiles = field(default_factory=dict)
    """The snapshot of the chunks. It is empty unless the survey was made for a Dataset."""
    metadata: dict[str, bytes] = field(default_factory=dict)
    """The store's `metadata_files`, once a Dataset has needed them."""

    @property
    def logs(self) -> dict[str, list[Any]]:
        """The fields that come from the store's logs, by name."""
        return {name: getattr(self, name) for name in ("failures", "warnings", "timings", "processors")}

    @property
    def complete(self) -> bool:
        return all(tally.done == tally.planned for tally in self.tallies.values())


def survey(store: Store, requests: dict[CellIndex, list[Request]] | None = None, for_dataset: bool = True) -> Survey:
    """Check how much of these requests is done. By default, check everything that was ever asked of the store.

    A survey of the whole store also takes the snapshot that a Dataset needs, unless `for_dataset` is false.
    """
    manifest, started, for_dataset = store.manifest, store.started(), for_dataset and not requests
    requests = requests or {index: entry.requests for index, entry in manifest.cells.items()}
    found = Survey({index: Tally(max(r.replications for r in asked)) for index, asked in requests.items()})
    failed: dict[CellIndex, set[int]] = defaultdict(set)
    found.unmerged = {chunk: keys for chunk, keys in started.items() if keys}

    def with_snapshot(chunk: ChunkStore, block_keys: list[str]) -> tuple[np.ndarray, list[str]]:
        status, damaged, files = snapshot.take(chunk, block_keys)
        found.files.update(files)
        return status, damaged

    started = {chunk: keys for chunk, keys in started.items() if chunk[0] in requests}
    reported = set()
    for (index, number), span, status, damaged in inspect(store, started, with_snapshot if for_dataset else _check):
        asked = requested_mask(manifest.planned(requests[index]), span)
        failing = np.flatnonzero((asked & (status == FAILED)).any(axis=(0, 1)))
        tally = found.tallies[index]
        tally.done += int((((status == DONE) | ~asked).all(axis=(0, 1)) & asked.any(axis=(0, 1))).sum())
        tally.failed += len(failing)
        if len(failing):
            failed[index].update((span.start + failing).tolist())
        if damaged and damaged[0] not in reported:
            found.damaged[index, number] = damaged
            reported.add(damaged[0])
    logs = Logs(store.folder)
    found.processors = logs.processors
    for index in requests:
        number = manifest.cells[index].number
        failures = _group_errors(logs.errors(number), failed[index]) if index in failed else []
        warnings, timing = logs.calls(number)
        for into, records in (found.failures, failures), (found.warnings, warnings), (found.timings, [timing]):
            into += [{"cell": manifest.name(index), **record} for record in records if record]
    return found


def _group_errors(errors: Iterable[dict[str, Any]], failed: set[int]) -> list[dict[str, Any]]:
    """Group the replications that are still failed by error. The rarer errors share one last group."""
    members: dict[str, set[int]] = defaultdict(set)
    tracebacks: dict[str, str] = {}
    unexplained = set(failed)
    for error in errors:
        if explained := unexplained & {*error["replications"]}:
            members[error["error"]] |= explained
            tracebacks[error["error"]] = tracebacks.get(error["error"]) or error["traceback"]
            unexplained -= explained
    common = Counter({message: len(numbers) for message, numbers in members.items()}).most_common(ERRORS_PER_CELL)
    groups = {message: members[message] for message, _ in common}
    if others := failed.difference(*groups.values()):
        groups["other errors; replay one to see it"] = others
    return [
        {
            "error": text,
            "count": len(numbers),
            "replications": sorted(numbers)[:5],
            "traceback": tracebacks.get(text, ""),
        }
        for text, numbers in groups.items()
    ]
