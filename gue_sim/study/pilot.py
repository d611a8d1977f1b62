"""`dry_run`: a study's size and time, from a short pilot in this process that writes nothing."""

import time
from dataclasses import dataclass

import numpy as np

from gue_sim.core.calls import CallLog, logging_to
from gue_sim.core.manifest import CellIndex
from gue_sim.runner.scoring import Results
from gue_sim.runner.simulation import Paths, simulate
from gue_sim.study.execution import Run
from gue_sim.study.plan import Group, Plan

SECONDS = 6.0
CELLS = 24
BATCH_SECONDS = 0.3
"""Up to this, one replication's time may be mostly a cost that a whole block pays once."""
TASK_SECONDS = 0.012
"""Scheduling a task and writing its files."""
START_SECONDS = 2.0
WORKERS_START_SECONDS = 2.0
REPORT_SECONDS = 4.0
SUMMARY_SECONDS = 3e-7
MERGE_SECONDS = 1.5e-6
"""Both are for one replication at one size and level."""


@dataclass
class Forecast:
    tasks: int
    replications: int
    """Still to compute."""
    size: float
    """Of the finished store, in bytes."""
    files: int
    """Of the finished store, with its folders."""
    seconds: float
    """On one core."""
    serial_seconds: float
    """In the driver, before and after."""
    merge_seconds: float
    """In the driver, while the workers compute."""
    failures: list[str]

    def wall_seconds(self, slots: int) -> float:
        return self.serial_seconds + max(self.merge_seconds, self.seconds / max(1, min(slots, self.tasks)))


def forecast(run: Run) -> Forecast:
    """Times a spread of the cells, and takes the others to cost as much as those of the same procedure."""
    plan, store, settings = run.plan, run.store, run.study.settings
    left = {which: missing.replications for which, missing in plan.missing(on_disk=run.old is not None).items()}
    shuffled = [plan.groups[i] for i in np.random.default_rng(0).permutation(len(plan.groups))]
    chosen = list(dict.fromkeys([*{i[-1]: group for group in shuffled for i in group}.values(), *shuffled[:CELLS]]))
    costs: dict[CellIndex, np.ndarray] = {}
    failures = []
    for group in chosen:
        try:
            costs |= dict.fromkeys(group, _cost(plan, group, SECONDS / len(chosen)))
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


def _cost(plan: Plan, group: Group, budget: float) -> np.ndarray:
    """Seconds and bytes for one replication of one of these cells, without trajectories and with them."""
    store, paths, request = plan.store, plan.paths(group[0]), plan.requests[group[0]][-1]
    sizes = np.array(plan.sizes(group[0]))[request.sizes]
    alpha = np.array(store.manifest.labels["alpha"])[request.levels]

    def work(rows: int, keep: bool) -> list[tuple[Results, Results]]:
        kept = Paths(rows * keep, paths.n, paths.steps)
        with logging_to(CallLog()):
            return [simulate(plan.specs[index].built, np.arange(rows), sizes, alpha, kept) for index in group]

    work(1, True)  # loads the kernels
    found = []
    for keep in (False, True):
        rows, first = 1, 0.0
        while True:
            started = time.perf_counter()
            results = work(rows, keep)
            spent = time.perf_counter() - started
            most = min(store.block, paths.replications if keep else store.block)
            first = first or spent
            if rows >= most or (spent > budget / 5 and spent > min(2 * first, BATCH_SECONDS)):
                break
            rows = min(most, rows * 4)
        arrays = [(name, x.T) for finals, _ in results for name, x in finals.items()]
        arrays += [(name, x.swapaxes(0, 1)) for _, kept in results for name, x in kept.items()]
        seconds = spent if rows == 1 else max(spent - first, 0) / (rows - 1) + first / most
        found.append([seconds, sum(len(store.arrays[name].encode(x)) for name, x in arrays) / rows])
    return np.array(found) / len(group)
