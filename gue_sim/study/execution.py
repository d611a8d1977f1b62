"""Runs a study: takes the lock, grows the store, and computes what is missing."""

import os
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from gue_sim.clusters.base import Pool
from gue_sim.core.manifest import CellIndex
from gue_sim.errors import BadInput, RunError
from gue_sim.store import changes, logs
from gue_sim.store import lock as locks
from gue_sim.store.folder import Folder
from gue_sim.store.merging import merge, merging
from gue_sim.store.root import ROOT, Store
from gue_sim.study import precision, provenance, worker
from gue_sim.study.builder import FurtherTrials
from gue_sim.study.changes import listing
from gue_sim.study.extension import Extension, extend
from gue_sim.study.plan import Plan
from gue_sim.study.progress import Progress, say
from gue_sim.study.spec import pickled
from gue_sim.study.study import Study, point_identity
from gue_sim.user import randomness

SMALL = 5_000_000
"""Observations in a study. With more, even the quickest parts outlast the start of workers."""


@dataclass
class Run:
    """A study fitted into its store. Making one checks everything and writes nothing."""

    study: Study
    old: Store | None
    extension: Extension
    plan: Plan
    problems: Counter[str] = field(default_factory=Counter)
    """Why whole blocks could not be computed."""
    short: dict[CellIndex, int] = field(default_factory=dict)
    """What `precision` would have needed, in the cells that met the cap first."""

    @classmethod
    def of(cls, study: Study) -> "Run":
        settings, out = study.settings, study.out
        if problem := out.problem():
            raise BadInput(f"out={out.url} cannot be written: {problem}. Choose another folder.")
        try:
            old = None if settings.overwrite else Store.load(out)
        except OSError as error:
            raise BadInput(f"out={out.url} cannot be read: {error.strerror or error}.") from None
        first = min(settings.replications, precision.FIRST_ROUND) if settings.precision else settings.replications
        found = extend(old, study, first)
        if old and (further := _further_trials(found, study, old.folder)) != study.further_trials:
            return cls.of(study.with_further_trials(further))
        requests = {index: [request] for index, request in found.asked.items()}
        requests |= {index: found.manifest.cells[index].requests for index in found.renewed}
        store = Store.planned(out, found.manifest, settings.block, old)
        run = cls(study, old, found, Plan(store, found.specs, requests, study.settings.shard_position))
        for group in run.plan.groups:
            if specs := [found.specs[index] for index in group if found.specs[index].has_user_code]:
                pickled([spec.cell for spec in specs], specs)
        return run

    @property
    def store(self) -> Store:
        return self.plan.store

    def up_to_date(self) -> "Run":
        """This run, or a new one if another process has changed the store since it was made."""
        now = None if self.study.settings.overwrite else self.store.folder.read(ROOT)
        return self if now == (self.old and self.old.root) else Run.of(self.study)

    @property
    def changes_store(self) -> bool:
        """Whether it asks for more than the store has ever been asked, or arranges it anew."""
        if self.old is None or self.extension.renewed or self.store.arrays != self.old.arrays:
            return True
        before, now = ({i: e.requests for i, e in store.manifest.cells.items()} for store in (self.old, self.store))
        return before != now

    @property
    def may_run_in_driver(self) -> bool:
        """Whether it is small, and has none of the user's code, which could crash or hang its process."""
        plan = self.plan
        observations = sum(plan.replications(index) * max(plan.sizes(index)) for index in plan.requests)
        built_in = not any(plan.specs[index].has_user_code for index in plan.requests)
        return built_in and observations <= SMALL and self.study.out.local

    def commit(self, lock: locks.Lock) -> None:
        if self.old is not None:
            merge(self.old, lock)
        if self.old is not None and (renewed := self.extension.renewed):
            numbers = {self.store.manifest.cells[index].number for index in renewed}
            cells = [index for index, entry in self.old.manifest.cells.items() if entry.number in numbers]
            changes.clear(self.old, cells, lock)
        changes.commit(self.store, self.old, lock)

    @property
    def settled(self) -> bool:
        """Whether the store on disk is already the one that this run needs."""
        return self.old is not None and not self.store.stale_files()


@contextmanager
def holding(study: Study) -> Iterator[locks.Lock]:
    """The run's lock on `out`. The shards of one command share it."""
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


def execute(run: Run, lock: locks.Lock, pool: Callable[[], Pool], changing: Callable[[], None]) -> Run:
    """`pool` starts the workers, and `changing` is called, only once there turns out to be work."""
    run, settings, workers = run.up_to_date(), run.study.settings, None
    _warn(run)
    earlier = run.old.manifest.versions if run.old else {}

    def ready() -> Pool:
        nonlocal workers
        if workers is None:
            if warning := provenance.version_warning(earlier):
                say(warning)
            workers = pool()
            try:
                workers.check(partial(worker.probe, lock))
            except BadInput:
                lock.confirm()  # the workers may just have found the lock gone
                raise
            changing()
        return workers

    versions = provenance.with_these_versions(earlier)
    if run.changes_store or (versions != earlier and not settings.shard and run.plan.missing()):
        ready()  # a cluster that will not do is found out before the store is touched
        run.store.manifest.versions = versions
    if not settings.shard:
        run.commit(lock)
    elif not run.settled:
        with locks.hold(run.study.out, say, kind="layout", wait=True, within=lock) as layout_lock:
            run = run.up_to_date()
            if not run.settled:  # then no other shard has begun to write
                run.commit(layout_lock)

    while True:
        with merging(run.store, lock) as finished, lock.for_workers() as workers_lock:
            if tasks := run.plan.tasks(workers_lock):
                _compute(run, ready(), tasks, finished, lock)
        further = _further_trials(run.extension, run.study, run.store.folder)
        if further != run.study.further_trials and not settings.shard:
            say("A procedure gave an estimand that its trial call did not. It gets cells of its own.")
            again = replace(run.study, settings=settings.replace(overwrite=False, recompute=None))
            return execute(Run.of(again), lock, ready, changing)
        if not settings.precision or run.problems or not _ask_for_more(run, settings.precision, lock):
            return run


def _further_trials(found: Extension, study: Study, folder: Folder) -> dict[Any, FurtherTrials]:
    """Return the study's further trials, with those in which workers have met an estimand that has no cell."""
    further = dict(study.further_trials)
    files = logs.Logs(folder) if "estimand" in study.sweep else None
    for index in found.asked if files else ():
        point = point_identity(found.specs[index].labels[:-2])
        if files and (met := files.new_estimands(found.manifest.cells[index].number)):
            further[point] = tuple(sorted({*further.get(point, ()), *met}))
    return further


def _warn(run: Run) -> None:
    """Says which stored cells are out of date, and which functions draw random numbers that we do not seed."""
    found = run.extension
    if found.suspects:
        kept = len(found.suspects) - len(found.renewed)
        fate = f"{len(found.renewed):,} will be computed again, and {kept:,} kept and marked as doubtful."
        if run.study.settings.recompute is None:
            fate = "They are kept, and marked as doubtful. Add recompute=true to compute just these again."
        cells = listing(found.manifest, found.suspects)
        say(f"Warning: {len(found.suspects):,} stored cell(s) may hold numbers that are out of date:\n{cells}\n{fate}")
    notes = dict.fromkeys(note for index in found.asked for note in found.manifest.cells[index].notes)
    for note in (note for note in notes if note.startswith(randomness.NOTE_START)):
        say(note)


def _compute(run: Run, pool: Pool, tasks: list[worker.Task], finished: Callable[[int], None], lock: locks.Lock) -> None:
    total, cells = sum(task.replications for task in tasks), len({number for task in tasks for number in task.cells})
    say(f"Computing {total:,} replications of {cells:,} cell(s), in {len(tasks):,} block(s).")
    folder = lock.guard(run.store.folder)
    stored, used = set(logs.Logs(folder).processors), set()
    with closing(Progress(total)) as progress, closing(pool.run(worker.compute, tasks)) as outcomes:
        for task, outcome in outcomes:
            if isinstance(outcome, OSError):
                raise outcome
            if isinstance(outcome, BaseException):
                lock.confirm()
                run.problems[str(outcome) if isinstance(outcome, RunError) else repr(outcome)] += 1
            elif outcome not in used:
                used.add(outcome)
                if outcome not in stored:
                    logs.record_processor(folder, outcome)
            progress.advance(task.replications)
            finished(len(task.cells))
    if warning := provenance.processor_warning(stored | used):
        say(warning)


def _ask_for_more(run: Run, target: float, lock: locks.Lock) -> bool:
    """Raises the requests of the cells that are not yet precise enough, and grows the store for them."""
    store, asked, cap = run.store, run.extension.asked, run.study.settings.replications
    manifest, raised = store.manifest.copy(), {}
    for index, request in asked.items():
        need = precision.needed(store.cell_store(index), request, target, cap)
        more = precision.next_round(request.replications, need, cap)
        if more > request.replications:
            asked[index] = request._replace(replications=more)
            raised[index] = [*run.plan.requests[index], asked[index]]
            manifest.cells[index].ask(asked[index])
        elif need > more:
            run.short[index] = need
    if raised:
        grown = Store.planned(run.study.out, manifest, run.study.settings.block, store)
        changes.commit(grown, store, lock)
        run.plan = Plan(grown, run.plan.specs, run.plan.requests | raised, None)
    return bool(raised)
