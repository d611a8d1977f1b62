"""Computes the missing results of one block of one cell in memory, and saves them with their logs."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from gue_sim.clusters.worker_id import current_worker
from gue_sim.core import watch
from gue_sim.core.calls import DATA, CallLog
from gue_sim.core.manifest import DONE, FAILED, PENDING
from gue_sim.runner.cell import Cell
from gue_sim.runner.failures import Failure, first_to_warn, simulate_isolating_failures
from gue_sim.runner.keeping import values_to_store
from gue_sim.store import logs, merging
from gue_sim.store.blocks import Block, CellStore, requested_mask
from gue_sim.store.lock import Lock
from gue_sim.study.task import Job, RunJob, unpacked

TRACEBACKS = 5
"""A block keeps the tracebacks of this many different errors, and only the messages of any others."""
SMALL_BYTES = 1 << 18
"""A block may wait in the driver's memory only if it is this small."""
Box = tuple[np.ndarray, np.ndarray, np.ndarray]
"""The positions of some sizes, levels and rows of a block. A box holds every combination of them."""


@dataclass(frozen=True)
class CellResults:
    """What one task computed for one cell, with the records for the store's logs."""

    store: CellStore
    lock: Lock
    block: Block
    errors: list[logs.Record]
    calls: list[logs.Record]
    new_estimands: dict[str, tuple[int, int]]

    @property
    def may_wait_in_memory(self) -> bool:
        """Whether the block is a small part of a chunk of several cells, and has only calls to log."""
        is_small = sum(values.nbytes for values in self.block.values.values()) <= SMALL_BYTES
        return is_small and self.store.arrays["status"].is_shared and not (self.errors or self.new_estimands)

    def save(self) -> None:
        lock = _own_lock(self.lock, current_worker.get())
        store = replace(self.store, folder=lock.guard(self.store.folder))
        start = self.block.span.start
        if not store.merges_blocks:  # no merge will join the logs of its parts
            start -= start % store.block
        if self.errors:
            logs.record_errors(store.folder, store.number, start, self.errors)
        for name, where in self.new_estimands.items():
            logs.record_estimand(store.folder, store.number, name, *where)
        if self.calls:
            logs.record_calls(store.folder, store.number, start, self.calls)
        merging.save(store, self.block, lock)


class BlockInMemory:
    """The results of one block of one cell, while they are being computed."""

    def __init__(self, job: Job, number: int, missing: bytes | None) -> None:
        self.job, self.number, self.span = job, number, job.cell_store.block_span(number)
        self.values = {name: job.cell_store.blank(name, self.span) for name in job.cell_store.arrays}
        self.status = self.values["status"]
        self.missing = requested_mask(job.asked, self.span) if missing is None else unpacked(missing, self.status.shape)
        self.errors: dict[Failure, set[int]] = defaultdict(set)
        self.warnings: list[logs.Record] = []
        for run in job.runs or ():
            if isinstance(run.cell, Failure) and len(rows := self._missing_rows(run, 0, len(self.span))):
                self.status[0, run.level, rows], self.missing[0, run.level, rows] = FAILED, False
                self.errors[run.cell].update((self.span.start + rows).tolist())

    def fill(self, start: int, stop: int, log: CallLog) -> None:
        """Compute the missing entries of the block's rows from `start` up to `stop`."""
        for job, (columns, levels, rows) in self._boxes(start, stop):
            watch.current().turn_to(job.subject, job.cell.procedure.functions)
            work = job.cell, self.span.start + start + rows, job.sizes[columns], job.alpha[levels], job.paths
            for attempt in simulate_isolating_failures(*work):
                at = columns[attempt.sizes], levels[attempt.levels], start + rows[attempt.rows]
                self.missing[box := _index(*at)] = False
                if isinstance(attempt.outcome, Failure):
                    self.status[box] = FAILED
                    self.errors[attempt.outcome].update((self.span.start + at[2]).tolist())
                    continue
                finals, kept = (values_to_store(computed, self.values) for computed in attempt.outcome)
                self.status[box] = DONE
                for name, values in finals.items():
                    self.values[name][box] = self._in_store_order(job, name, values).swapaxes(0, 2)
                for name, paths in kept.items():
                    self.values[name][..., : paths.shape[-1]][_index(at[1], at[2][: len(paths)])] = paths.swapaxes(0, 1)
            for text, times in Counter(log.unattributed).most_common(logs.WARNINGS_PER_CELL):
                self.warnings.append({"warning": text, "times": times, "replications": [first_to_warn(text, *work)]})
            log.unattributed.clear()
        self.missing[..., start:stop] = False  # a search leaves out whatever belongs to none of its runs

    def _boxes(self, start: int, stop: int) -> Iterator[tuple[Job, Box]]:
        """Yield the missing entries of these rows in boxes, counted from `start`, each with its job."""
        if self.job.runs is None:
            yield from ((self.job, box) for box in _boxes_of(self.missing[..., start:stop]))
        for run in self.job.runs or ():
            if isinstance(run.cell, Cell) and len(rows := self._missing_rows(run, start, stop)):
                sizes, subject = np.array([run.size]), self.job.subject._replace(level=run.level)
                job = replace(self.job, cell=run.cell, sizes=sizes, estimands=run.estimands, subject=subject)
                yield job, (np.array([0]), np.array([run.level]), rows - start)

    def _missing_rows(self, run: RunJob, start: int, stop: int) -> np.ndarray:
        """Return the rows from `start` up to `stop` that belong to a run and are missing."""
        first, last = max(start, run.span.start - self.span.start), min(stop, run.span.stop - self.span.start)
        return first + np.flatnonzero(self.missing[0, run.level, first : max(first, last)])

    def _in_store_order(self, job: Job, name: str, values: np.ndarray) -> np.ndarray:
        """Return final values with their estimands where the store has them, and NaN for the store's other ones."""
        if job.estimands is None or values.ndim == 3:
            return values
        spread = np.full((*values.shape[:3], self.values[name].shape[-1]), np.nan)
        spread[..., job.estimands] = values
        return spread

    def results(self, log: CallLog, is_part: bool) -> CellResults:
        """Return what has been computed. A part of a block leaves out the rows before and after its own."""
        cells = [self.job.cell, *(run.cell for run in self.job.runs or () if isinstance(run.cell, Cell))]
        sources = list({id(function): None for cell in cells for function in cell.procedure.functions})
        for source in (DATA, *self.job.shared, *sources):
            for text, numbers in log.warned[source].items():
                self.warnings.append({"warning": text, "replications": sorted(numbers)})
        estimands = dict(item for source in sources for item in log.new_estimands.pop(source, {}).items())
        calls = []
        if self.warnings or (sources and not self.number):  # the first block's time stands for all
            seconds, count = sum(log.seconds[s] for s in sources), sum(log.calls[s] for s in sources)
            calls = [{"warnings": self.warnings, "seconds": seconds, "calls": count}]
        store, block = self.job.cell_store, Block(self.span, self.values)
        if is_part:
            rows = np.flatnonzero((self.status != PENDING).any(axis=(0, 1)))
            block = store.part_of(block, self.span[rows[0] : rows[-1] + 1])
        return CellResults(store, self.job.lock, block, _error_records(self.errors), calls, estimands)


@lru_cache(maxsize=16)
def _own_lock(workers_lock: Lock, worker_id: str | None) -> Lock:
    """Return the lock under which this process writes. The driver revokes it if it gives the worker up for lost."""
    return workers_lock.for_worker(worker_id) if worker_id else workers_lock


def _boxes_of(missing: np.ndarray) -> list[Box]:
    """Split marks shaped (n, alpha, replication) into boxes of sizes, levels and rows that hold no unmarked entry."""
    if missing.all():
        return [(np.arange(missing.shape[0]), np.arange(missing.shape[1]), np.arange(missing.shape[2]))]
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


def _index(*positions: np.ndarray) -> tuple[Any, ...]:
    """Return an index for every combination of these rising positions. It uses slices, which are quicker, if it can."""
    if all(some[-1] - some[0] == len(some) - 1 for some in positions):
        return tuple(slice(some[0], some[-1] + 1) for some in positions)
    return np.ix_(*positions)


def _error_records(errors: dict[Failure, set[int]]) -> list[logs.Record]:
    return [
        {
            "error": failure.error,
            "traceback": failure.traceback if i < TRACEBACKS else "",
            "replications": sorted(replications),
        }
        for i, (failure, replications) in enumerate(errors.items())
    ]
