"""What is done, failed and missing in a store, found by checking its files."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gue_sim.core.manifest import DONE, FAILED, CellIndex, Request
from gue_sim.store import snapshot, unmerged
from gue_sim.store.blocks import wanted
from gue_sim.store.logs import Logs
from gue_sim.store.root import Chunk, Store

ERRORS_A_CELL = 5


class Inspected(NamedTuple):
    chunk: Chunk
    span: range
    status: np.ndarray
    bad: list[str]


def inspect(store: Store, started: dict[Chunk, list[str]]) -> Iterator[Inspected]:
    """Checks these chunks, with their unmerged blocks."""

    def one(chunk: Chunk) -> Inspected:
        cell, number = store.cell_store(chunk[0]), chunk[1]
        return Inspected(chunk, cell.chunk_span(number), *cell.inspect(number, unmerged.load(cell, started[chunk])))

    return store.folder.map(one, sorted(started))


@dataclass
class Tally:
    """A cell's replications. One is done when it is done at every size and level asked for."""

    planned: int
    done: int = 0
    failed: int = 0

    @property
    def pending(self) -> int:
        return self.planned - self.done - self.failed


@dataclass
class Survey:
    tallies: dict[CellIndex, Tally]
    failures: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[dict[str, Any]] = field(default_factory=list)
    timings: list[dict[str, Any]] = field(default_factory=list)
    processors: list[str] = field(default_factory=list)
    damaged: dict[Chunk, list[str]] = field(default_factory=dict)
    unmerged: dict[Chunk, list[str]] = field(default_factory=dict)
    files: snapshot.Files = field(default_factory=dict)
    """What the chunks held, if the survey was made for a Dataset."""

    @property
    def complete(self) -> bool:
        return all(tally.done == tally.planned for tally in self.tallies.values())


def survey(store: Store, requests: dict[CellIndex, list[Request]] | None = None, for_dataset: bool = True) -> Survey:
    """Surveys these requests, or all that was ever asked of the store.

    A survey of the whole store also takes the snapshot that a Dataset needs, unless `for_dataset` is false.
    """
    manifest, started, for_dataset = store.manifest, store.started(), for_dataset and not requests
    requests = requests or {index: entry.requests for index, entry in manifest.cells.items()}
    found = Survey({index: Tally(max(r.replications for r in asked)) for index, asked in requests.items()})
    failed: dict[CellIndex, set[int]] = defaultdict(set)
    found.unmerged = {chunk: keys for chunk, keys in started.items() if keys}

    def with_snapshot(chunk: Chunk) -> Inspected:
        cell = store.cell_store(chunk[0])
        status, bad, files = snapshot.take(cell, chunk[1], started[chunk])
        found.files.update(files)
        return Inspected(chunk, cell.chunk_span(chunk[1]), status, bad)

    started = {chunk: keys for chunk, keys in started.items() if chunk[0] in requests}
    inspected = store.folder.map(with_snapshot, sorted(started)) if for_dataset else inspect(store, started)
    for (index, number), span, status, bad in inspected:
        asked = wanted(manifest.planned(requests[index]), span)
        failing = np.flatnonzero((asked & (status == FAILED)).any(axis=(0, 1)))
        tally = found.tallies[index]
        tally.done += int((((status == DONE) | ~asked).all(axis=(0, 1)) & asked.any(axis=(0, 1))).sum())
        tally.failed += len(failing)
        if len(failing):
            failed[index].update((span.start + failing).tolist())
        if bad:
            found.damaged[index, number] = bad
    logs = Logs(store.folder)
    found.processors = logs.processors
    for index in requests:
        number = manifest.cells[index].number
        failures = _grouped(logs.errors(number), failed[index]) if index in failed else []
        warnings, timing = logs.calls(number)
        for into, records in (found.failures, failures), (found.warnings, warnings), (found.timings, [timing]):
            into += [{"cell": manifest.name(index), **record} for record in records if record]
    return found


def _grouped(errors: Iterable[dict[str, Any]], failed: set[int]) -> list[dict[str, Any]]:
    """The commonest errors of the replications that are still failed, and one line for all the others."""
    members: dict[str, set[int]] = defaultdict(set)
    tracebacks: dict[str, str] = {}
    unexplained = set(failed)
    for error in errors:
        if these := unexplained & {*error["replications"]}:
            members[error["error"]] |= these
            tracebacks[error["error"]] = tracebacks.get(error["error"]) or error["traceback"]
            unexplained -= these
    common = Counter({message: len(numbers) for message, numbers in members.items()}).most_common(ERRORS_A_CELL)
    groups = {message: members[message] for message, _ in common}
    if others := failed.difference(*groups.values()):
        groups["other errors; replay one to see it"] = others
    return [
        {
            "error": text,
            "count": len(them),
            "replications": sorted(them)[:5],
            "traceback": tracebacks.get(text, ""),
        }
        for text, them in groups.items()
    ]
