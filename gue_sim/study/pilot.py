"""`dry_run`: a study's size and time, from a short pilot in this process that writes nothing."""

import time
from dataclasses import dataclass

import numpy as np

from gue_sim.scenario.cell import Cell
from gue_sim.scenario.simulation import Paths, simulate
from gue_sim.store.manifest import CellIndex
from gue_sim.study import plan
from gue_sim.study.execution import Run

SECONDS = 6.0
CELLS = 24
TASK_SECONDS = 0.012
"""Scheduling a task and writing its files."""
START_SECONDS = 4.0
REPORT_SECONDS = 4.0
SUMMARY_SECONDS = 3e-7
"""For one replication at one size and level."""


@dataclass
class Forecast:
    tasks: int
    replications: int
    """Still to compute."""
    size: float
    """Of the finished store, in bytes."""
    seconds: float
    """On one core."""
    serial_seconds: float
    """In the driver, before and after."""
    failures: list[str]

    def wall_seconds(self, slots: int) -> float:
        return self.serial_seconds + self.seconds / max(1, min(slots, self.tasks))


def forecast(run: Run) -> Forecast:
    """Times a spread of the cells, and takes the others to cost as much as those of the same procedure."""
    store, manifest, settings = run.store, run.store.manifest, run.study.settings
    left = plan.missing(store, run.requests, settings.shard_position, on_disk=run.old is not None)
    places = list(run.requests)
    shuffled = [places[i] for i in np.random.default_rng(0).permutation(len(places))]
    chosen = list(dict.fromkeys([*{place[-1]: place for place in shuffled}.values(), *shuffled[:CELLS]]))
    costs, failures = {}, []
    for place in chosen:
        try:
            costs[place] = _cost(run, place, SECONDS / len(chosen))
        except Exception as error:
            costs[place] = np.zeros((2, 2))
            failures.append(f"{type(error).__name__}: {error}")
    typical = {
        name: np.mean([c for p, c in costs.items() if p[-1] == name], axis=0) for name in {p[-1] for p in places}
    }

    def cost(place: CellIndex, start: int, replications: int) -> np.ndarray:
        keeping = min(replications, max(0, manifest.paths["replications"] - start))
        return np.array([replications - keeping, keeping]) @ costs.get(place, typical[place[-1]])

    seconds = sum(TASK_SECONDS + cost(place, block * store.block, n)[0] for (place, block), n in left.items())
    size = sum(cost(place, 0, request.replications)[1] for place, request in run.requests.items())
    entries = sum(len(sizes) * len(levels) * count for sizes, levels, count in run.requests.values())
    serial = START_SECONDS + SUMMARY_SECONDS * entries + REPORT_SECONDS * settings.report
    return Forecast(len(left), sum(left.values()), size, seconds, serial, list(dict.fromkeys(failures)))


def _cost(run: Run, place: CellIndex, budget: float) -> np.ndarray:
    """Seconds and bytes for one replication, without trajectories and with them."""
    cell, settings, paths = run.members[place].cell, run.study.settings, plan.paths_of(run.store.manifest)
    assert isinstance(cell, Cell)
    sizes, alpha = np.array(settings.n), np.array(settings.alpha)
    simulate(cell, np.arange(1), sizes, alpha, paths)  # loads the kernels
    found = []
    for keep in (False, True):
        rows = 1
        while True:
            started = time.perf_counter()
            results = simulate(cell, np.arange(rows), sizes, alpha, Paths(rows * keep, paths.n, paths.steps))
            spent = time.perf_counter() - started
            most = min(run.store.block, paths.replications if keep else run.store.block)
            if spent > budget / 5 or rows >= most:
                break
            rows = min(most, rows * 4)
        arrays = {name: x.T if part is results[0] else x.swapaxes(0, 1) for part in results for name, x in part.items()}
        size = sum(len(run.store.arrays[name].encode(x)) for name, x in arrays.items() if name in run.store.arrays)
        found.append([spent / rows, size / rows])
    return np.array(found)
