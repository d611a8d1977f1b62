"""Runs a study: takes the lock, grows the store, and computes what is missing."""

import os
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial

from gue_sim.clusters.base import Pool
from gue_sim.errors import BadInput, RunError
from gue_sim.store import lock as locks
from gue_sim.store.manifest import CellIndex, Request
from gue_sim.store.root import Store
from gue_sim.store.survey import survey
from gue_sim.study import plan, precision, worker
from gue_sim.study.extension import extend
from gue_sim.study.progress import Progress, say
from gue_sim.study.study import CellSpec, Study
from gue_sim.study.user_code import pack


@dataclass
class Run:
    """A study fitted into its store. Making one checks everything and writes nothing."""

    study: Study
    old: Store | None
    store: Store
    members: dict[CellIndex, CellSpec]
    requests: dict[CellIndex, Request]
    problems: Counter[str] = field(default_factory=Counter)
    """Why whole blocks could not be computed."""
    short: dict[CellIndex, int] = field(default_factory=dict)
    """What `precision` would have needed, in the cells that met the cap first."""

    @classmethod
    def of(cls, study: Study) -> "Run":
        settings, out = study.settings, study.out
        try:
            old = None if settings.overwrite else Store.load(out)
        except OSError as error:
            raise BadInput(f"out={out.url} cannot be read: {error.strerror or error}.") from None
        first = min(settings.replications, precision.FIRST_ROUND) if settings.precision else settings.replications
        manifest, members = extend(old.manifest if old else None, study, first)
        store = Store.planned(out, manifest, settings.block, old)
        sizes, levels = ([manifest.labels[dim].index(x) for x in getattr(settings, dim)] for dim in ("n", "alpha"))
        requests = {place: Request(sorted(sizes), sorted(levels), first) for place in members}
        plan.check_size(store, requests)
        return cls(study, old, store, members, requests)

    def check(self) -> None:
        if problem := self.study.out.problem():
            raise BadInput(f"out={self.study.out.url} cannot be written: {problem}. Choose another folder.")
        for member in self.members.values():
            if any("code" in record for record in member.settings.values() if isinstance(record, dict)):
                pack(member.cell, member.modules)

    @property
    def asked(self) -> dict[CellIndex, list[Request]]:
        return {place: [request] for place, request in self.requests.items()}

    def missing(self) -> dict[tuple[CellIndex, int], int]:
        """The work left in this run's own blocks."""
        return plan.missing(self.store, self.requests, self.study.settings.shard_position)

    def waiting(self) -> bool:
        """Whether any shard's replications are pending. A listing settles it for all but the last shards."""
        started = self.store.started()
        if any(block not in started[place] for place, block in plan.blocks(self.store, self.requests, None)):
            return True
        return any(tally.pending for tally in survey(self.store, self.asked).tallies.values())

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


def execute(study: Study, lock: locks.Lock, pool: Callable[[], Pool], changing: Callable[[], None]) -> Run:
    """`pool` starts the workers, and `changing` is called, only once there turns out to be work."""
    run, workers = Run.of(study), None

    def ready() -> Pool:
        nonlocal workers
        if workers is None:
            workers = pool()
            workers.check(partial(worker.probe, lock))
            changing()
        return workers

    if run.old is None or (run.store.manifest.cells, run.store.arrays) != (
        run.old.manifest.cells,
        run.old.arrays,
    ):
        ready()  # a cluster that will not do is found out before the store is touched
    if not study.settings.shard_position:
        run.store.commit(run.old)
    elif not run.settled:
        with locks.hold(study.out, say, kind="layout", wait=True):
            run = Run.of(study)
            if not run.settled:  # then no other shard has begun to write
                run.store.commit(run.old)

    while True:
        if tasks := plan.tasks(run.store, run.members, run.requests, study.settings.shard_position, lock):
            _compute(run, ready(), tasks)
        if not study.settings.precision or run.problems or not _ask_for_more(run, study.settings.precision):
            return run


def _compute(run: Run, pool: Pool, tasks: list[worker.Task]) -> None:
    total, cells = sum(task.replications for task in tasks), len({task.number for task in tasks})
    say(f"Computing {total:,} replications of {cells:,} cell(s), in {len(tasks):,} block(s).")
    with closing(Progress(total)) as progress, closing(pool.run(worker.compute, tasks)) as outcomes:
        for task, outcome in outcomes:
            if isinstance(outcome, OSError):
                raise outcome
            if isinstance(outcome, BaseException):
                run.problems[str(outcome) if isinstance(outcome, RunError) else repr(outcome)] += 1
            progress.advance(task.replications)


def _ask_for_more(run: Run, target: float) -> bool:
    """Raises the requests of the cells that are not yet precise enough, and grows the store for them."""
    store, raised = run.store, False
    manifest = store.manifest.copy()
    for place, request in run.requests.items():
        need = precision.needed(store.cell_store(place), request, target)
        more = precision.next_round(request.replications, need, run.study.settings.replications)
        if more > request.replications:
            run.requests[place], raised = request._replace(replications=more), True
            manifest.cells[place].ask(run.requests[place])
        elif need > more:
            run.short[place] = need
    if raised:
        run.store = Store.planned(run.study.out, manifest, run.study.settings.block, store)
        run.store.commit(store)
    return raised
