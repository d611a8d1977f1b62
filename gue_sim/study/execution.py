"""Carries out a Run: takes the lock, grows the store, and computes the blocks that are missing."""

import os
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from typing import Any

from gue_sim.clusters.base import Pool
from gue_sim.clusters.serial import SerialPool
from gue_sim.clusters.supervision import Supervised
from gue_sim.core.call_note import BadCall
from gue_sim.errors import BadInput, RunError
from gue_sim.store import changes, logs
from gue_sim.store import lock as locks
from gue_sim.store.merging import Finished, merging
from gue_sim.store.root import Store
from gue_sim.study import precision, provenance, worker
from gue_sim.study.driver_calls import watching
from gue_sim.study.plan import Plan
from gue_sim.study.progress import Progress, say
from gue_sim.study.review import listing
from gue_sim.study.run import Run, known_further_trials
from gue_sim.study.searching import rounds
from gue_sim.study.study import Study
from gue_sim.study.task import Task
from gue_sim.study.task_queue import TaskQueue
from gue_sim.user import randomness

UNKNOWN_WORKERS = 32
"""The number of workers among which slow blocks are shared, if the cluster does not say how many it has."""


@contextmanager
def holding(study: Study) -> Iterator[locks.Lock]:
    """Hold the lock on a study's folder. The shards of one command share it."""
    settings, out = study.settings, study.out
    index, count = settings.shard_position or (0, 0)
    team = f"{study.identity} {settings.replications} {settings.block} {count}" if count else None
    made = out.local and not os.path.exists(out.url)
    try:
        with out.writing(), locks.hold(out, say, team=team, shard=index) as lock:
            yield lock
    finally:
        if made and not count:
            with suppress(OSError):
                os.rmdir(out.url)  # only if the run ended before it wrote anything


def execute(
    run: Run,
    lock: locks.Lock,
    start_workers: Callable[[], Pool],
    is_compiling: Callable[[], bool],
    before_changing: Callable[[], None],
) -> Run:
    """Compute all that the run lacks, and return it as it ended.

    `start_workers` and `before_changing` are called only if there is any work, and before the store is touched.
    """
    run, settings, workers = run.up_to_date(), run.study.settings, None
    warn_of_doubts(run)
    earlier = run.old.manifest.versions if run.old else {}

    def ready() -> Pool:
        nonlocal workers
        if workers is None:
            if warning := provenance.version_warning(earlier):
                say(warning)
            workers = start_workers()
            try:
                workers.check(_supervised_if_needed(partial(worker.probe, lock), run, workers))
            except BadInput:
                lock.confirm()  # the workers may just have found the lock gone
                raise
            before_changing()
        return workers

    versions = provenance.with_these_versions(earlier)
    if run.changes_store or (versions != earlier and not settings.shard and run.plan.missing()):
        ready()  # so that an unusable cluster is found before the store is touched
        run.store.manifest.versions = versions
    if not settings.shard:
        run.commit(lock)
    elif not run.is_committed:
        with locks.hold(run.study.out, say, kind="layout", wait=True, within=lock) as layout_lock:
            run = run.up_to_date()
            if not run.is_committed:  # then no other shard has begun to write
                run.commit(layout_lock)

    question = run.study.spec.question
    with watching(settings.timeout):
        for plan in rounds(run.plan, run.study) if question else _rounds_for_precision(run, lock):
            with merging(run.store, lock) as finished, lock.for_workers() as workers_lock:
                if tasks := plan.tasks(workers_lock):
                    ready().on_lost_worker(workers_lock.revoke_worker)
                    _compute(run, ready(), tasks, finished, lock, is_compiling)
            further = known_further_trials(run.extension, run.study, run.store.folder)
            if further != run.study.further_trials and not settings.shard:
                say("A procedure gave an estimand that its trial call did not. It gets cells of its own.")
                again = run.study.with_settings(overwrite=False, recompute=None)
                return execute(Run.of(again), lock, ready, is_compiling, before_changing)
    return run


def _rounds_for_precision(run: Run, lock: locks.Lock) -> Iterator[Plan]:
    """Yield the run's plan, and then larger ones for as long as `precision` needs more replications."""
    yield run.plan
    while (target := run.study.settings.precision) and not run.block_errors and _ask_for_more(run, target, lock):
        yield run.plan


def warn_of_doubts(run: Run) -> None:
    """Say which stored cells are out of date, and which functions draw random numbers that we do not seed."""
    found = run.extension
    if found.suspects:
        kept = len(found.suspects) - len(found.to_recompute)
        fate = f"{len(found.to_recompute):,} will be computed again, and {kept:,} kept and marked as doubtful."
        if run.study.settings.recompute is None and not found.to_recompute:
            fate = "They are kept, and marked as doubtful. Add recompute=true to compute just these again."
        cells = listing(found.manifest, found.suspects)
        say(f"Warning: {len(found.suspects):,} stored cell(s) may hold numbers that are out of date:\n{cells}\n{fate}")
    notes = dict.fromkeys(note for index in found.asked for note in found.manifest.cells[index].notes)
    for note in (note for note in notes if note.startswith(randomness.NOTE_START)):
        say(note)


def _supervised_if_needed(function: Callable[..., Any], run: Run, pool: Pool) -> Callable[..., Any]:
    """Return the function to give a pool. Workers run the user's code in a child process, as does a timeout."""
    timeout = run.study.settings.timeout
    is_needed = run.has_user_code and (timeout or not isinstance(pool, SerialPool))
    return Supervised(function, timeout) if is_needed and not run.study.out.is_in_memory else function


def _workers_for_slow_blocks(run: Run, pool: Pool) -> int:
    if isinstance(pool, SerialPool) or not run.has_user_code:
        return 1
    return run.study.spec.cluster.slots() or UNKNOWN_WORKERS


def _compute(
    run: Run,
    pool: Pool,
    tasks: list[Task],
    finished: Finished,
    lock: locks.Lock,
    is_compiling: Callable[[], bool],
) -> None:
    total, cells = sum(task.replications for task in tasks), len({number for task in tasks for number in task.cells})
    say(f"Computing {total:,} replications of {cells:,} cell(s), in {len(tasks):,} block(s).")
    folder = lock.guard(run.store.folder)
    stored, used = set(logs.Logs(folder).processors), set[str]()
    queue = TaskQueue(tasks, _workers_for_slow_blocks(run, pool))
    compute = _supervised_if_needed(worker.compute, run, pool)
    with (
        closing(Progress(total, is_compiling, is_round=bool(run.study.spec.question))) as progress,
        closing(pool.run(compute, queue.tasks)) as outcomes,
    ):
        for task, outcome in outcomes:
            if isinstance(outcome, OSError):
                raise outcome
            if isinstance(outcome, BadCall):
                if all(outcome.call != known.call for known in task.bad_calls):
                    queue.repeat_without(task, outcome)
                    continue
                outcome = RunError(outcome.message)  # the task did not avoid the call, and would be repeated for ever
            if isinstance(outcome, BaseException):
                lock.confirm()
                run.block_errors[str(outcome) if isinstance(outcome, RunError) else repr(outcome)] += 1
                queue.ended(task, None)
                continue
            for results in outcome.unsaved:
                results.save()
            if outcome.processor not in stored | used:
                logs.record_processor(folder, outcome.processor)
            used.add(outcome.processor)
            progress.advance(queue.ended(task, outcome.unfinished))
            finished(len(task.cells), outcome.quick)
    if warning := provenance.processor_warning(stored | used):
        say(warning)


def _ask_for_more(run: Run, target: float, lock: locks.Lock) -> bool:
    """Ask for more replications in the cells that are not yet precise enough. Return whether there were any."""
    store, asked, cap = run.store, run.extension.asked, run.study.settings.replications
    manifest, raised, reader = store.manifest.copy(), {}, store.caching()
    for index, request in asked.items():
        need = precision.needed(reader.cell_store(index), request, target, cap)
        more = precision.next_round(request.replications, need, cap)
        if more > request.replications:
            asked[index] = request._replace(replications=more)
            raised[index] = [*run.plan.requests[index], asked[index]]
            manifest.cells[index].ask(asked[index])
        elif need > more:
            run.imprecise[index] = need
    if raised:
        grown = Store.planned(run.study.out, manifest, run.study.settings.block, store)
        changes.commit(grown, store, lock)
        run.plan = Plan(grown, run.plan.specs, run.plan.requests | raised, None, run.plan.packer)
    return bool(raised)
