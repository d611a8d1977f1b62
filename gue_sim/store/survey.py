"""What is done, failed and missing in a store, found by checking its files."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from gue_sim.store.logs import Logs
from gue_sim.store.manifest import DONE, FAILED, CellIndex, Request
from gue_sim.store.root import Store

ERRORS_A_CELL = 5


class Inspected(NamedTuple):
    place: CellIndex
    block: int
    status: np.ndarray
    bad: list[str]


def inspect(store: Store, blocks: Iterable[tuple[CellIndex, int]]) -> Iterator[Inspected]:
    """Object stores are slow to answer, so they are asked about several blocks at once."""

    def one(which: tuple[CellIndex, int]) -> Inspected:
        return Inspected(*which, *store.cell_store(which[0]).inspect(which[1]))

    waiting = iter(blocks)
    if store.folder.local:
        yield from map(one, waiting)
        return
    with ThreadPoolExecutor(16) as threads:
        while some := list(islice(waiting, 64)):
            yield from threads.map(one, some)


def wanted(planned: np.ndarray, span: range) -> np.ndarray:
    """(n, alpha, replication) which entries of a block are among the planned replications."""
    return np.arange(span.start, span.stop) < planned[..., None]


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
    damaged: dict[tuple[CellIndex, int], list[str]] = field(default_factory=dict)

    @property
    def complete(self) -> bool:
        return all(tally.done == tally.planned for tally in self.tallies.values())


def survey(store: Store, requests: dict[CellIndex, list[Request]] | None = None) -> Survey:
    """Surveys these requests, or all that was ever asked of the store."""
    manifest, started = store.manifest, store.started()
    requests = requests or {place: entry.requests for place, entry in manifest.cells.items()}
    found = Survey({place: Tally(max(r.replications for r in asked)) for place, asked in requests.items()})
    failed: dict[CellIndex, set[int]] = defaultdict(set)
    for place, block, status, bad in inspect(store, ((p, b) for p in requests for b in sorted(started[p]))):
        span = store.cell_store(place).span(block)
        asked = wanted(manifest.planned(requests[place]), span)
        failing = np.flatnonzero((asked & (status == FAILED)).any(axis=(0, 1)))
        tally = found.tallies[place]
        tally.done += int((((status == DONE) | ~asked).all(axis=(0, 1)) & asked.any(axis=(0, 1))).sum())
        tally.failed += len(failing)
        if len(failing):
            failed[place].update((span.start + failing).tolist())
        if bad:
            found.damaged[place, block] = bad
    logs = Logs(store.folder)
    found.processors = logs.processors
    for place in requests:
        number = manifest.cells[place].number
        failures = _grouped(logs.errors(number), failed[place]) if place in failed else []
        warnings, timing = logs.calls(number)
        for into, records in (found.failures, failures), (found.warnings, warnings), (found.timings, [timing]):
            into += [{"cell": manifest.name(place), **record} for record in records if record]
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
