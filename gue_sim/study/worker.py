"""The task that a worker runs: it computes what one block lacks, and saves it."""

import math
import time
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gue_sim.clusters.worker_id import current_worker
from gue_sim.core import watch
from gue_sim.core.call_note import BadCall, Subject
from gue_sim.core.calls import DATA, BatchTooSlow, CallLog, logging_to
from gue_sim.core.manifest import DONE, FAILED, PENDING
from gue_sim.runner.cell import Cell
from gue_sim.runner.failures import Failure, first_to_warn, simulate_isolating_failures
from gue_sim.runner.keeping import values_to_store
from gue_sim.runner.simulation import KeptPaths
from gue_sim.store import logs, merging
from gue_sim.store.blocks import Block, CellStore, requested_mask
from gue_sim.store.lock import Lock
from gue_sim.study import provenance
from gue_sim.study.parcels import Parcel

TRACEBACKS = 5
"""A block keeps the tracebacks of this many different errors, and only the messages of any others."""
QUICK_SECONDS, QUICK_BYTES = 0.05, 1 << 18
"""A block that is this quick and this small does not repay a file of its own, and may go to the driver unsaved."""
TASK_SECONDS = 10.0
"""After this long, a task of the user's code saves what it has, and hands the rest back to the driver."""
FINISHING_SECONDS = 1.0
"""A task hands back nothing that it expects to finish in this time."""
BATCH_SECONDS = 0.5
"""The time that the user's calls may take in one batch of replications. Slower calls get smaller batches."""
Rectangle = tuple[np.ndarray, np.ndarray, np.ndarray]
"""The positions of some sizes, levels and rows of a block."""


class RunJob(NamedTuple):
    """One run of a search: some replications at one level, and what replaces the Job's own fields for those."""

    level: int
    span: range
    cell: Cell | Failure
    """The cell at the run's point, or the reason why it could not be built."""
    size: int
    estimands: np.ndarray | None


@dataclass(frozen=True)
class Job:
    """Everything that a worker process needs to compute and save the replications of one cell.

    A cell is one procedure in one scenario. Its replications run in batches, called blocks, which all use the same Job.
    """

    cell: Cell
    has_user_code: bool
    cell_store: CellStore
    lock: Lock
    sizes: np.ndarray
    alpha: np.ndarray
    paths: KeptPaths
    asked: np.ndarray
    """The number of replications that are asked for, by size and level."""
    estimands: np.ndarray | None
    """Where each of the cell's estimands is along the store's axis. None if they are the store's, or it has none."""
    shared: tuple[str, ...]
    """The config keys of the shared values that the cell uses."""
    subject: Subject
    """How messages name the cell."""
    runs: list[RunJob] | None = None
    """In a search, the runs of the present round. No other replication is computed."""


class Task(NamedTuple):
    """One block of a group of cells that share their data."""

    jobs: Parcel
    """The pickled Job of each cell in the group."""
    block: int
    replications: int
    """How many replications have work left, summed over the cells."""
    cells: tuple[int, ...]
    """The numbers of the cells that have work left."""
    missing: tuple[bytes | None, ...]
    """For each of those cells, `packed` marks of the entries that it lacks, or None if it lacks all of them."""
    bad_calls: tuple[BadCall, ...] = ()
    """The calls that hung or crashed in earlier tries, which now fail without being made."""
    seconds: float = TASK_SECONDS
    is_part: bool = False
    """Whether other tasks of this run have work in the same block."""


class Unfinished(NamedTuple):
    """The work that a task hands back."""

    replications: int
    missing: tuple[bytes, ...]
    """For each of the task's cells, `packed` marks of the entries that are left."""
    shape: tuple[int, ...]
    seconds: float
    """An estimate of the time that they need."""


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
        is_small = sum(values.nbytes for values in self.block.values.values()) <= QUICK_BYTES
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


class TaskOutcome(NamedTuple):
    """What a task tells the driver."""

    processor: str
    unsaved: list[CellResults]
    """The results for parts of a chunk. The driver saves them, since two processes must never write one chunk."""
    unfinished: Unfinished | None
    quick: list[merging.QuickBlock]


def packed(marks: np.ndarray) -> bytes:
    return zlib.compress(np.packbits(marks).tobytes())


def unpacked(marks: bytes, shape: tuple[int, ...]) -> np.ndarray:
    bits = np.unpackbits(np.frombuffer(zlib.decompress(marks), np.uint8), count=math.prod(shape))
    return bits.view(bool).reshape(shape)


def compute(task: Task) -> TaskOutcome:
    """Compute and save a task, or the start of it if it is slow. It is safe to repeat, or to kill at any point."""
    jobs = {job.cell_store.number: job for job in task.jobs.load()}
    blocks = [
        _BlockInMemory(jobs[cell], task.block, missing) for cell, missing in zip(task.cells, task.missing, strict=True)
    ]
    log, started = CallLog(), time.perf_counter()
    has_user_code = blocks[0].job.has_user_code
    with logging_to(log) if has_user_code else nullcontext(), watch.current().avoiding(task.bad_calls):
        for rows in _batches(task, blocks, log) if has_user_code else [range(len(blocks[0].span))]:
            with suppress(BatchTooSlow):
                for block in blocks:
                    block.fill(rows.start, rows.stop, log)
    seconds = time.perf_counter() - started
    unfinished, unsaved, quick = _unfinished(task, blocks, seconds), [], []
    is_part = task.is_part or unfinished is not None
    for results in (block.results(log, is_part) for block in blocks if block.status.any()):
        if is_part and not results.store.merges_blocks:
            unsaved.append(results)
        elif seconds < QUICK_SECONDS * len(blocks) and results.may_wait_in_memory:
            quick.append(merging.QuickBlock(results.store.index, results.block, results.calls))
        else:
            results.save()
    return TaskOutcome(provenance.processor(), unsaved, unfinished, quick)


def _batches(task: Task, blocks: list["_BlockInMemory"], log: CallLog) -> Iterator[range]:
    """Yield the rows of each batch to compute, until none is missing or the task's time is up.

    A batch is as long as memory allows. It is given up for a shorter one if its calls prove slow, and batches grow
    again while they are quick. Vectorised calls cannot be given up, so with a vectorised generator the first batch is
    one call, and each later one has as many calls as the last one's speed allows.
    """
    job, span, started = blocks[0].job, blocks[0].span, time.perf_counter()
    at_once = min(block.job.cell.replications_at_once(job.sizes.max(), len(job.alpha)) for block in blocks)
    together = job.cell.scenario.generator.drawn_together
    at_once = max(at_once, together)
    length = 1 if task.is_part or task.bad_calls else together if together > 1 else at_once
    # The task does not end before it has passed the calls that it has made already, or the last bad call.
    last_bad = task.bad_calls[-1].call.replications if task.bad_calls else None
    after_bad, after_made = last_bad[1] + 1 - span.start if last_bad else 0, 0
    for first in range(0, len(span), at_once):
        stop = min(first + at_once, len(span))
        while (start := _first_missing(blocks, first, stop)) is not None:
            seconds = time.perf_counter() - started
            if seconds > task.seconds and start >= max(after_bad, after_made):
                unfinished = _unfinished(task, blocks, seconds)
                if unfinished and unfinished.seconds > FINISHING_SECONDS:
                    return
            log.allowance, log.rows_reached = BATCH_SECONDS, 0
            yield (rows := range(start, min(start + length, stop)))
            log.unattributed.clear()
            if log.allowance < 0:
                length, after_made = max(1, log.rows_reached // 2), start + log.rows_reached
            elif 1 < together <= len(rows):
                fitting = len(rows) * BATCH_SECONDS / max(time.perf_counter() - started - seconds, 1e-6)
                length = min(max(1, int(fitting // together)) * together, at_once)
            elif log.allowance > BATCH_SECONDS * 2 / 3 and start >= after_made:
                length = min(2 * length, at_once if together == 1 else max(length, together))
        log.forget_results()


def _first_missing(blocks: list["_BlockInMemory"], start: int, stop: int) -> int | None:
    """Return the first row from `start` up to `stop` that any of the blocks lacks."""
    lacking = (block.missing[..., start:stop].any(axis=(0, 1)) for block in blocks)
    return min((start + int(rows.argmax()) for rows in lacking if rows.any()), default=None)


def _unfinished(task: Task, blocks: list["_BlockInMemory"], seconds: float) -> Unfinished | None:
    """Return the work that is left after this many seconds, if any is."""
    left = sum(int(block.missing.any(axis=(0, 1)).sum()) for block in blocks)
    if not left:
        return None
    needed = seconds * left / (task.replications - left) if left < task.replications else 0.0
    return Unfinished(left, tuple(packed(block.missing) for block in blocks), blocks[0].missing.shape, needed)


class _BlockInMemory:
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
                self.missing[_box(*at)] = False
                if isinstance(attempt.outcome, Failure):
                    self.status[_box(*at)] = FAILED
                    self.errors[attempt.outcome].update((self.span.start + at[2]).tolist())
                    continue
                finals, kept = (values_to_store(computed, self.values) for computed in attempt.outcome)
                self.status[_box(*at)] = DONE
                for name, values in finals.items():
                    self.values[name][_box(*at)] = self._in_store_order(job, name, values).swapaxes(0, 2)
                for name, paths in kept.items():
                    self.values[name][..., : paths.shape[-1]][_box(at[1], at[2][: len(paths)])] = paths.swapaxes(0, 1)
            for text, times in Counter(log.unattributed).most_common(logs.WARNINGS_PER_CELL):
                self.warnings.append({"warning": text, "times": times, "replications": [first_to_warn(text, *work)]})
            log.unattributed.clear()
        self.missing[..., start:stop] = False  # a search leaves out whatever belongs to none of its runs

    def _boxes(self, start: int, stop: int) -> Iterator[tuple[Job, Rectangle]]:
        """Yield the missing entries of these rows in boxes, counted from `start`, each with its job."""
        if self.job.runs is None:
            yield from ((self.job, box) for box in _rectangles(self.missing[..., start:stop]))
        for run in self.job.runs or ():
            if isinstance(run.cell, Cell) and len(rows := self._missing_rows(run, start, stop)):
                job = replace(self.job, cell=run.cell, sizes=np.array([run.size]), estimands=run.estimands)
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
        for text, numbers in (
            item for source in (DATA, *self.job.shared, *sources) for item in log.warned[source].items()
        ):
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
        return CellResults(store, self.job.lock, block, _records(self.errors), calls, estimands)


@lru_cache(maxsize=16)
def _own_lock(workers_lock: Lock, worker_id: str | None) -> Lock:
    """Return the lock under which this process writes. The driver revokes it if it gives the worker up for lost."""
    return workers_lock.for_worker(worker_id) if worker_id else workers_lock


def _rectangles(missing: np.ndarray) -> list[Rectangle]:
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


def _box(*positions: np.ndarray) -> tuple[Any, ...]:
    """Return an index for every combination of these rising positions. It uses slices, which are quicker, if it can."""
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
    """Return why this worker cannot write to the run's folder, or None if it can."""
    if lock.folder.local and lock.folder.read(lock.name) is None:
        return f"it does not see {lock.folder.url}. Choose an out on a shared file system, or a URL"
    problem = (lock.folder / lock.staging.path).why_not_writable()
    return problem and f"it cannot write to {lock.folder.url}: {problem}"
