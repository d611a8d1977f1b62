"""The task that a worker runs: it computes what one block lacks, and saves it."""

import time
from collections.abc import Iterator
from contextlib import nullcontext, suppress
from typing import NamedTuple

from gue_sim.core import watch
from gue_sim.core.calls import BatchTooSlow, CallLog, logging_to
from gue_sim.store import merging
from gue_sim.store.lock import Lock
from gue_sim.study import provenance
from gue_sim.study.block_results import BlockInMemory, CellResults
from gue_sim.study.task import Task, Unfinished, packed

QUICK_SECONDS = 0.05
"""A block that takes less time than this does not repay a file of its own, and may go to the driver unsaved."""
FINISHING_SECONDS = 1.0
"""A task hands back nothing that it expects to finish in this time."""
BATCH_SECONDS = 0.5
"""The time that the user's calls may take in one batch of replications. Slower calls get smaller batches."""


class TaskOutcome(NamedTuple):
    """What a task tells the driver."""

    processor: str
    """The kind of processor that computed it."""
    unsaved: list[CellResults]
    """The results for parts of a chunk. The driver saves them, since two processes must never write one chunk."""
    unfinished: Unfinished | None
    quick: list[merging.QuickBlock]
    """Small, quick blocks, which the driver keeps in memory until its next merge."""


def compute(task: Task) -> TaskOutcome:
    """Compute and save a task, or the start of it if it is slow. It is safe to repeat, or to kill at any point."""
    jobs = {job.cell_store.number: job for job in task.jobs.load()}
    blocks = [
        BlockInMemory(jobs[cell], task.block, missing) for cell, missing in zip(task.cells, task.missing, strict=True)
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


def _batches(task: Task, blocks: list[BlockInMemory], log: CallLog) -> Iterator[range]:
    """Yield the rows of each batch to compute, until none is missing or the task's time is up.

    A batch is as long as memory allows. It is given up for a shorter one if its calls prove slow, and batches grow
    again while they are quick. Vectorised calls cannot be given up. So with a vectorised generator, a process first
    makes one call, and each later batch has as many calls as the last one's speed allows, even in another task.
    """
    job, span, started = blocks[0].job, blocks[0].span, time.perf_counter()
    at_once = min(block.job.cell.replications_at_once(job.sizes.max(), len(job.alpha)) for block in blocks)
    together = job.cell.scenario.generator.drawn_together
    at_once = max(at_once, together)
    usual = (min(block.job.pace.rows for block in blocks) or together) if together > 1 else at_once
    length = 1 if task.is_part or task.bad_calls else usual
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
            for block in blocks:
                block.job.pace.rows = length
        log.forget_results()


def _first_missing(blocks: list[BlockInMemory], start: int, stop: int) -> int | None:
    """Return the first row from `start` up to `stop` that any of the blocks lacks."""
    lacking = (block.missing[..., start:stop].any(axis=(0, 1)) for block in blocks)
    return min((start + int(rows.argmax()) for rows in lacking if rows.any()), default=None)


def _unfinished(task: Task, blocks: list[BlockInMemory], seconds: float) -> Unfinished | None:
    """Return the work that is left after this many seconds, if any is."""
    left = sum(int(block.missing.any(axis=(0, 1)).sum()) for block in blocks)
    if not left:
        return None
    needed = seconds * left / (task.replications - left) if left < task.replications else 0.0
    return Unfinished(left, tuple(packed(block.missing) for block in blocks), blocks[0].missing.shape, needed)


def probe(lock: Lock) -> str | None:
    """Return why this worker cannot write to the run's folder, or None if it can."""
    if lock.folder.local and lock.folder.read(lock.name) is None:
        return f"it does not see {lock.folder.url}. Choose an out on a shared file system, or a URL"
    problem = (lock.folder / lock.staging.path).why_not_writable()
    return problem and f"it cannot write to {lock.folder.url}: {problem}"
