"""What a worker does with one block: compute what is missing, and save it."""

import math
import pickle
import zlib
from collections import Counter, defaultdict
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gue_sim.core.calls import DATA, CallLog, logging_to
from gue_sim.core.manifest import DONE, FAILED
from gue_sim.runner.cell import Cell
from gue_sim.runner.failures import Failure, first_to_warn, simulate_apart
from gue_sim.runner.simulation import Paths
from gue_sim.store import logs, merging
from gue_sim.store.blocks import Block, CellStore, wanted
from gue_sim.store.lock import Lock
from gue_sim.study import provenance

TRACEBACKS = 5


@dataclass(frozen=True)
class Job:
    """What the blocks of one cell share. `asked` counts replications by (n, alpha)."""

    cell: Cell
    has_user_code: bool
    cell_store: CellStore
    lock: Lock
    sizes: np.ndarray
    alpha: np.ndarray
    paths: Paths
    asked: np.ndarray


class Task(NamedTuple):
    jobs: bytes
    """Those of the cells that share their data."""
    block: int
    replications: int
    """How many of them have work left."""
    cells: tuple[int, ...]
    """The numbers of the cells that have any."""
    missing: tuple[bytes | None, ...]
    """For each of those cells, the `packed` marks of what it lacks; None if that is all that is asked."""


def packed(marks: np.ndarray) -> bytes:
    return zlib.compress(np.packbits(marks).tobytes())


def _unpacked(marks: bytes, shape: tuple[int, ...]) -> np.ndarray:
    bits = np.unpackbits(np.frombuffer(zlib.decompress(marks), np.uint8), count=math.prod(shape))
    return bits.view(bool).reshape(shape)


_load_jobs = lru_cache(maxsize=4)(pickle.loads)


def compute(task: Task) -> str:
    """It is safe to repeat, or to kill at any point. Returns the kind of processor that it ran on."""
    jobs = {job.cell_store.number: job for job in _load_jobs(task.jobs)}
    blocks = [_Block(jobs[cell], task.block, missing) for cell, missing in zip(task.cells, task.missing, strict=True)]
    first, log = blocks[0].job, CallLog()
    rows = at_once = len(blocks[0].span)
    if first.has_user_code:
        at_once = first.cell.scenario.source.rows_at_once(first.sizes.max(), len(first.alpha))
    with logging_to(log) if first.has_user_code else nullcontext():
        for start in range(0, rows, at_once):
            for block in blocks:
                block.fill(start, start + at_once, log)
            log.forget_results()
    for block in blocks:
        block.save(log)
    return provenance.processor()


class _Block:
    """One cell's block, in memory."""

    def __init__(self, job: Job, number: int, missing: bytes | None) -> None:
        self.job, self.number, self.span = job, number, job.cell_store.block_span(number)
        self.values = {name: job.cell_store.blank(name, self.span) for name in job.cell_store.arrays}
        self.status = self.values["status"]
        self.missing = wanted(job.asked, self.span) if missing is None else _unpacked(missing, self.status.shape)
        self.errors: dict[Failure, set[int]] = defaultdict(set)
        self.warnings: list[logs.Record] = []

    def fill(self, start: int, stop: int, log: CallLog) -> None:
        """Computes what these of its rows lack."""
        job = self.job
        for columns, levels, rows in _rectangles(self.missing[..., start:stop]):
            work = job.cell, self.span.start + start + rows, job.sizes[columns], job.alpha[levels], job.paths
            for piece in simulate_apart(*work):
                at = columns[piece.sizes], levels[piece.levels], start + rows[piece.rows]
                if isinstance(piece.outcome, Failure):
                    self.status[_box(*at)] = FAILED
                    self.errors[piece.outcome].update((self.span.start + at[2]).tolist())
                    continue
                finals, kept = piece.outcome
                self.status[_box(*at)] = DONE
                for name, values in finals.items():
                    self.values[name][_box(*at)] = values.T
                for name, paths in kept.items():
                    self.values[name][..., : paths.shape[-1]][_box(at[1], at[2][: len(paths)])] = paths.swapaxes(0, 1)
            for text, times in Counter(log.unclaimed).most_common(logs.WARNINGS_A_CELL):
                self.warnings.append({"warning": text, "times": times, "replications": [first_to_warn(text, *work)]})
            log.unclaimed.clear()

    def save(self, log: CallLog) -> None:
        store, start = self.job.cell_store, self.span.start
        store = replace(store, folder=self.job.lock.guard(store.folder))
        if self.errors:
            logs.record_errors(store.folder, store.number, start, _records(self.errors))
        sources = [id(function) for function in self.job.cell.procedure.functions]
        for text, numbers in (item for source in (DATA, *sources) for item in log.warned[source].items()):
            self.warnings.append({"warning": text, "replications": sorted(numbers)})
        for name, where in (item for source in sources for item in log.new_estimands.pop(source, {}).items()):
            logs.record_estimand(store.folder, store.number, name, *where)
        if self.warnings or (sources and not self.number):  # the first block's time stands for all
            seconds, calls = sum(log.seconds[s] for s in sources), sum(log.calls[s] for s in sources)
            logs.record_calls(
                store.folder, store.number, start, [{"warnings": self.warnings, "seconds": seconds, "calls": calls}]
            )
        merging.save(store, Block(self.span, self.values), self.job.lock)


def _rectangles(missing: np.ndarray) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Cuts (n, alpha, replication) marks into boxes of sizes, levels and rows, so that nothing done is redone."""
    boxes = []
    changes = np.flatnonzero((missing[..., 1:] != missing[..., :-1]).any(axis=(0, 1))) + 1
    alike: dict[bytes, list[np.ndarray]] = defaultdict(list)
    for rows in np.split(np.arange(missing.shape[-1]), changes):
        alike[missing[..., rows[0]].tobytes()].append(rows)
    for runs in alike.values():
        rows = np.concatenate(runs)
        marks = missing[..., rows[0]]
        for levels in np.unique(marks[marks.any(axis=1)], axis=0):
            boxes.append((np.flatnonzero((marks == levels).all(axis=1)), np.flatnonzero(levels), rows))
    return boxes


def _box(*positions: np.ndarray) -> tuple[Any, ...]:
    """An index for the product of rising positions; slices, which are far quicker, where they have no gaps."""
    if all(some[-1] - some[0] == len(some) - 1 for some in positions):
        return tuple(slice(some[0], some[-1] + 1) for some in positions)
    return np.ix_(*positions)


def _records(errors: dict[Failure, set[int]]) -> list[dict[str, Any]]:
    return [
        {
            "error": failure.error,
            "traceback": failure.traceback if i < TRACEBACKS else "",
            "replications": sorted(them),
        }
        for i, (failure, them) in enumerate(errors.items())
    ]


def probe(lock: Lock) -> str | None:
    """Why this worker cannot write to the run's folder, if it cannot."""
    if lock.folder.local and lock.folder.read(lock.name) is None:
        return f"it does not see {lock.folder.url}. Choose an out on a shared file system, or a URL"
    problem = (lock.folder / lock.staging.path).problem()
    return problem and f"it cannot write to {lock.folder.url}: {problem}"
