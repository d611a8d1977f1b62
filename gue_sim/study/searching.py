"""Follows the search of each question through a store, and plans the rounds that it still lacks.

A search keeps no state of its own on disk. It is told the stored outcomes round by round, until it proposes runs that
are pending. So the same code starts a search, resumes one, and reports on one.
"""

import traceback
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gue_sim.analysis import search_measures
from gue_sim.core.arrays import Array
from gue_sim.core.manifest import DONE, FAILED, PENDING, CellIndex, Request
from gue_sim.errors import BadInput
from gue_sim.runner.failures import Failure
from gue_sim.search.base import NO_OUTCOME, Outcome
from gue_sim.store import unmerged
from gue_sim.store.root import Store
from gue_sim.store.survey import Statuses
from gue_sim.study.agreement import AFRESH
from gue_sim.study.cells import estimand_positions
from gue_sim.study.plan import Plan
from gue_sim.study.point_cells import RUN, PointCells, PointRun
from gue_sim.study.question import Question, variable_name
from gue_sim.study.study import Study
from gue_sim.study.task import RunJob


class FinishedRun(NamedTuple):
    """A run with no pending replication, and what it showed."""

    run: PointRun
    round: int
    failed: int
    outcome: Outcome
    is_null_true: bool
    """Whether the null is known to be true in all of its finished replications."""


class StoredSearch:
    """The search of one cell at one level, as far as it has been told the results in a store."""

    def __init__(self, store: Store, index: CellIndex, level: int) -> None:
        entry = store.manifest.cells[index]
        self.store, self.index, self.level = store, index, level
        self.question = Question.from_record(entry.settings["question"])
        self.names = [name for name in self.question.search if variable_name(name) in entry.variables]
        """The searched factors that affect this cell."""
        self.search = self.question.new_search(self.names, entry.settings["seed"])
        self.finished: list[FinishedRun] = []

    def next_runs(self) -> list[PointRun]:
        """Return the runs of the first round that the search has not been told. There are none once it is over."""
        runs, start = list[PointRun](), self.search.spent
        for number, (point, replications) in enumerate(self.search.propose(), len(self.finished)):
            span = range(start, start := start + replications)
            runs.append(PointRun(number, self.level, span, dict(zip(self.names, point, strict=True))))
        return runs

    @property
    def is_complete(self) -> bool:
        """Whether the search is over, and none of its replications failed."""
        return not self.next_runs() and not any(one.failed for one in self.finished)

    def run_with(self, replication: int) -> PointRun | None:
        """Return the run that a replication belongs to, if the search has come so far."""
        runs = [*(one.run for one in self.finished), *self.next_runs()]
        return next((run for run in runs if replication in run.span), None)

    def catch_up(self, statuses: Statuses) -> None:
        """Tell the search every round that the store has finished."""
        while runs := self.next_runs():
            first = runs[0].span.start
            stored = self._read(range(first, runs[-1].span.stop), statuses)
            self._check_points(runs, stored)
            if (stored["status"] == PENDING).any():
                return
            for run in runs:
                rows = slice(run.span.start - first, run.span.stop - first)
                status, is_true = stored["status"][rows], stored["_is_null_true"][rows]
                failed, is_null_true = int((status == FAILED).sum()), is_true.any() and is_true[status == DONE].all()
                outcome = _outcome(stored["_score"][rows])
                self.finished.append(FinishedRun(run, len(self.search.rounds), failed, outcome, bool(is_null_true)))
            self.search.tell([one.outcome for one in self.finished[-len(runs) :]])

    def _read(self, span: range, statuses: Statuses) -> dict[str, Array]:
        """Return the status, the run, the point and the score of some replications, reading a chunk at a time."""
        cell, manifest = self.store.cell_store(self.index), self.store.manifest
        recorded = [RUN.name, *map(variable_name, self.names)]
        names = {*recorded, *search_measures.variables_for(self.question.measure, self.question.over, cell.arrays)}
        columns = defaultdict(list)
        for chunk in range(span.start // cell.chunk, span[-1] // cell.chunk + 1):
            whole = cell.chunk_span(chunk)
            part = range(max(span.start, whole.start), min(span.stop, whole.stop))
            rows = slice(part.start - whole.start, part.stop - whole.start)
            # A run may be writing the chunk. It writes `status` last, so `status` must be read first.
            status = statuses.of(cell, chunk)[0, self.level, rows]
            blocks = unmerged.load(cell, statuses.started.get((self.index, chunk), []), names)
            values = {name: cell.read(name, part, blocks)[0, self.level] for name in names}
            scores, is_null_true = search_measures.scores(
                self.question.measure, self.question.over, values | {"status": status}, "estimand" in manifest.labels
            )
            found = {"status": status, "_score": scores, "_is_null_true": is_null_true}
            for name, column in (found | {name: values[name] for name in recorded}).items():
                columns[name].append(column)
        return {name: np.concatenate(parts) for name, parts in columns.items()}

    def _check_points(self, runs: list[PointRun], stored: dict[str, Array]) -> None:
        """Refuse stored replications that were not computed at the points which the search proposes today."""
        proposed = {RUN.name: [run.number for run in runs]}
        proposed |= {variable_name(name): [run.point[name] for run in runs] for name in self.names}
        lengths, done = [len(run.span) for run in runs], stored["status"] == DONE
        if any((stored[name] != np.repeat(values, lengths))[done].any() for name, values in proposed.items()):
            raise BadInput(
                f"The search in {self.store.folder.url} has stored other points than it proposes now. Another version "
                f"of gue_sim made it, or results that were lost have come out differently. {AFRESH}"
            )


@np.errstate(all="ignore")
def _outcome(scores: Array) -> Outcome:
    known = scores[~np.isnan(scores)]
    if not len(known):
        return NO_OUTCOME
    return Outcome(len(known), float(known.mean()), float(known.var(ddof=1)) if len(known) > 1 else np.nan)


def stored_searches(
    store: Store, requests: dict[CellIndex, list[Request]] | None = None, statuses: Statuses | None = None
) -> list[StoredSearch]:
    """Return the search of each cell and level in these requests, or in the whole store, told all that is stored.

    A caller that asks for one cell after another passes the same `statuses`, so that the store is listed only once.
    """
    requests = requests or {index: entry.requests for index, entry in store.manifest.cells.items()}
    levels = {index: sorted({level for one in asked for level in one.levels}) for index, asked in requests.items()}
    searches = [StoredSearch(store, index, level) for index in sorted(levels) for level in levels[index]]
    _catch_up(searches, statuses)
    return searches


def _catch_up(searches: list[StoredSearch], statuses: Statuses | None = None) -> None:
    statuses = statuses or Statuses(searches[0].store, searches[0].store.started())
    for search in searches:
        search.catch_up(statuses)


def rounds(whole: Plan, study: Study) -> Iterator[Plan]:
    """Yield the plan of each round, which all the questions share. The caller computes each before it takes the next.

    `whole` asks for the whole budget of every question. A search is given up if its round could not be computed.
    """
    searches, points = stored_searches(whole.store, whole.requests), PointCells(study.spec, study.memo)
    while searches := [search for search in searches if search.next_runs()]:
        requests, jobs = defaultdict(list), defaultdict[CellIndex, list[RunJob]](list)
        for search in searches:
            runs = search.next_runs()
            requests[search.index].append(Request([0], [search.level], runs[-1].span.stop))
            jobs[search.index] += [_job(run, whole, search.index, points) for run in runs]
        yield replace(whole, requests=dict(requests), runs=dict(jobs))
        before = [search.search.spent for search in searches]
        _catch_up(searches)
        searches = [search for search, spent in zip(searches, before, strict=True) if search.search.spent > spent]


def _job(run: PointRun, plan: Plan, index: CellIndex, points: PointCells) -> RunJob:
    """Return what a worker needs for a run. If the cell cannot be built at its point, all its replications fail."""
    manifest = plan.store.manifest
    try:
        spec = points.for_run(plan.specs[index], manifest, index, run)
    except BadInput as error:
        return RunJob(run.level, run.span, Failure(str(error)[:1000], ""), 0, None)
    except Exception as error:
        return RunJob(run.level, run.span, Failure.of(error, traceback.format_exc()), 0, None)
    return RunJob(run.level, run.span, spec.built, spec.size or 0, estimand_positions(manifest, spec.built))
