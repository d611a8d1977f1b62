"""Finding which replications of a store are done, failed or pending, by checking its files."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gue_sim.core.manifest import DONE, FAILED, CellIndex, Request
from gue_sim.store import snapshot, unmerged
from gue_sim.store.blocks import requested_mask
from gue_sim.store.logs import Logs
from gue_sim.store.root import ChunkId, Store

ERRORS_PER_CELL = 5


class InspectedChunk(NamedTuple):
    """A chunk's replications, their `status`, and the keys of its lost or damaged files."""

    chunk: ChunkId
    span: range
    status: np.ndarray
    damaged: list[str]


def inspect(store: Store, started: dict[ChunkId, list[str]]) -> Iterator[InspectedChunk]:
    """Check the files of these chunks. `started` maps each chunk to the keys of its unmerged blocks."""

    def inspect_chunk(chunk: ChunkId) -> InspectedChunk:
        cell, number = store.cell_store(chunk[0]), chunk[1]
        return InspectedChunk(
            chunk, cell.chunk_span(number), *cell.inspect(number, unmerged.load(cell, started[chunk]))
        )

    return store.folder.map(inspect_chunk, sorted(started))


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
    """The keys of the lost or damaged files in each chunk that has any."""
    unmerged: dict[ChunkId, list[str]] = field(default_factory=dict)
    """The keys of the unmerged blocks in each chunk that has any."""
    files: snapshot.SnapshotFiles = field(default_factory=dict)
    """The snapshot of the chunks. It is empty unless the survey was made for a Dataset."""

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

    def with_snapshot(chunk: ChunkId) -> InspectedChunk:
        cell = store.cell_store(chunk[0])
        status, damaged, files = snapshot.take(cell, chunk[1], started[chunk])
        found.files.update(files)
        return InspectedChunk(chunk, cell.chunk_span(chunk[1]), status, damaged)

    started = {chunk: keys for chunk, keys in started.items() if chunk[0] in requests}
    inspected = store.folder.map(with_snapshot, sorted(started)) if for_dataset else inspect(store, started)
    for (index, number), span, status, damaged in inspected:
        asked = requested_mask(manifest.planned(requests[index]), span)
        failing = np.flatnonzero((asked & (status == FAILED)).any(axis=(0, 1)))
        tally = found.tallies[index]
        tally.done += int((((status == DONE) | ~asked).all(axis=(0, 1)) & asked.any(axis=(0, 1))).sum())
        tally.failed += len(failing)
        if len(failing):
            failed[index].update((span.start + failing).tolist())
        if damaged:
            found.damaged[index, number] = damaged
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
