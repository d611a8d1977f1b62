"""Estimates a study's size and time for `dry_run`, from a short pilot in this process. It writes nothing."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gue_sim.core.calls import CallLog, logging_to
from gue_sim.core.manifest import CellIndex
from gue_sim.core.output_arrays import OutputArrays
from gue_sim.runner.keeping import values_to_store
from gue_sim.runner.simulation import KeptPaths, simulate_cell
from gue_sim.study.driver_calls import watching
from gue_sim.study.plan import Group, Plan
from gue_sim.study.run import Run

PILOT_SECONDS = 6.0
PILOT_CELLS = 24
BATCH_SECONDS = 0.3
"""A time below this may be mostly a cost that a whole batch pays once, so the pilot goes on to larger batches."""
TASK_SECONDS = 0.012
"""The time to schedule a task and write its files."""
START_SECONDS = 2.0
WORKERS_START_SECONDS = 2.0
REPORT_SECONDS = 4.0
SUMMARY_SECONDS = 2e-7
MERGE_SECONDS = 1.5e-6
"""The times to summarise and to merge are for one replication at one size and level."""


@dataclass
class Forecast:
    """What a run is expected to cost."""

    tasks: int
    replications: int
    """The replications that are still to be computed."""
    size: float
    """The bytes of the finished store."""
    files: int
    """The files and folders of the finished store."""
    seconds: float
    """The time that all the tasks take on one core."""
    serial_seconds: float
    """The time that the driver takes before and after the tasks."""
    merge_seconds: float
    """The time that the driver spends merging blocks while the workers compute."""
    failures: list[str]

    def wall_seconds(self, slots: int) -> float:
        return self.serial_seconds + max(self.merge_seconds, self.seconds / max(1, min(slots, self.tasks)))


def forecast(run: Run) -> Forecast:
    """Time some cells of every procedure. Each other cell is taken to cost the average for its procedure."""
    plan, store, settings = run.plan, run.store, run.study.settings
    left = {which: missing.replications for which, missing in plan.missing(on_disk=run.old is not None).items()}
    shuffled = [plan.groups[i] for i in np.random.default_rng(0).permutation(len(plan.groups))]
    chosen = list(
        dict.fromkeys([*{i[-1]: group for group in shuffled for i in group}.values(), *shuffled[:PILOT_CELLS]])
    )
    costs: dict[CellIndex, np.ndarray] = {}
    failures = []
    with watching(settings.timeout) as watch:
        for group in chosen:
            try:
                costs |= dict.fromkeys(group, _cost(plan, group, PILOT_SECONDS / len(chosen), watch.clock))
            except Exception as error:
                costs |= dict.fromkeys(group, np.zeros((2, 2)))
                failures.append(f"{type(error).__name__}: {error}")
    typical = {name: np.mean([c for i, c in costs.items() if i[-1] == name], axis=0) for name in {i[-1] for i in costs}}

    def cost(index: CellIndex, start: int, replications: int) -> np.ndarray:
        keeping = min(replications, max(0, store.manifest.paths["replications"] - start))
        return np.array([replications - keeping, keeping]) @ costs.get(index, typical[index[-1]])

    seconds = sum(TASK_SECONDS + cost(index, block * store.block, n)[0] for (index, block), n in left.items())
    size = sum(cost(index, 0, plan.replications(index))[1] for index in plan.requests)
    entries = sum(store.manifest.planned(requests).sum() for requests in plan.requests.values())
    serial = START_SECONDS + SUMMARY_SECONDS * entries + REPORT_SECONDS * settings.report
    serial += 0 if run.may_run_in_driver else WORKERS_START_SECONDS
    merge = MERGE_SECONDS * sum(left.values()) * len(store.manifest.sizes) * len(settings.alpha) * store.merges_blocks
    group_of = {index: group for group in plan.groups for index in group}
    tasks = len({(group_of[index], block) for index, block in left})
    files = store.file_count() + 1  # one names the processor
    return Forecast(tasks, sum(left.values()), size, files, seconds, serial, merge, list(dict.fromkeys(failures)))


def _cost(plan: Plan, group: Group, budget: float, clock: Callable[[], float]) -> np.ndarray:
    """Return the seconds and bytes of one replication of one cell of a group: a row without paths, and one with."""
    store, paths, request = plan.store, plan.paths(group[0]), plan.requests[group[0]][-1]
    sizes = np.array(plan.sizes(group[0]))[request.sizes]
    alpha = np.array(store.manifest.labels["alpha"])[request.levels]

    def work(rows: int, keep: bool) -> list[tuple[OutputArrays, OutputArrays]]:
        kept = KeptPaths(rows * keep, paths.n, paths.steps)
        with logging_to(CallLog()):
            return [simulate_cell(plan.specs[index].built, np.arange(rows), sizes, alpha, kept) for index in group]

    work(1, True)  # loads the kernels
    found = []
    for keep in (False, True):
        rows, first = 1, 0.0
        while True:
            started = clock()
            results = work(rows, keep)
            spent = clock() - started
            most = min(store.block, paths.replications if keep else store.block)
            first = first or spent
            if rows >= most or (spent > budget / 5 and spent > min(2 * first, BATCH_SECONDS)):
                break
            rows = min(most, rows * 4)
        stored = [[values_to_store(computed, store.arrays) for computed in result] for result in results]
        arrays = [(name, x.swapaxes(0, 2)) for finals, _ in stored for name, x in finals.items()]
        arrays += [(name, x.swapaxes(0, 1)) for _, kept in stored for name, x in kept.items()]
        seconds = spent if rows == 1 else max(spent - first, 0) / (rows - 1) + first / most
        found.append([seconds, sum(len(store.arrays[name].encode(x)) for name, x in arrays) / rows])
    return np.array(found) / len(group)
