"""What a worker does with one block: find what is missing, compute it, and write its own chunks."""

import pickle
from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gue_sim.scenario.cell import Cell
from gue_sim.scenario.failures import Failure, simulate_apart
from gue_sim.scenario.simulation import Paths
from gue_sim.store.blocks import CellStore
from gue_sim.store.lock import Lock
from gue_sim.store.manifest import DONE, FAILED, PENDING
from gue_sim.store.survey import wanted

TRACEBACKS = 5


@dataclass(frozen=True)
class Job:
    """What the blocks of one cell share. `asked` and `planned` count replications by (n, alpha)."""

    cell: Cell
    cell_store: CellStore
    lock: Lock
    sizes: np.ndarray
    alpha: np.ndarray
    paths: Paths
    asked: np.ndarray
    planned: np.ndarray


class Task(NamedTuple):
    job: bytes
    block: int
    replications: int
    """How many of them have work left."""
    number: int
    """The cell's."""


_unpack = lru_cache(maxsize=4)(pickle.loads)


def compute(task: Task) -> int:
    """Returns the number of replications that failed. It is safe to repeat, or to kill at any point."""
    job: Job = _unpack(task.job)
    cell_store, span = job.cell_store, job.cell_store.span(task.block)
    status, damaged = cell_store.inspect(task.block)
    missing = wanted(job.planned if damaged else job.asked, span) & (status != DONE)
    fresh = not damaged and (status == PENDING).all()
    values = {
        name: (cell_store.blank if fresh else cell_store.read)(name, span)
        for name in cell_store.arrays
        if name != "status"
    }
    errors: dict[Failure, set[int]] = defaultdict(set)

    for columns, levels, rows in _rectangles(missing):
        for piece in simulate_apart(job.cell, span.start + rows, job.sizes[columns], job.alpha[levels], job.paths):
            at = columns[piece.sizes], levels[piece.levels], rows[piece.rows]
            if isinstance(piece.outcome, Failure):
                status[_box(*at)] = FAILED
                errors[piece.outcome].update((span.start + at[2]).tolist())
                continue
            finals, kept = piece.outcome
            status[_box(*at)] = DONE
            for name in finals.keys() & values.keys():
                values[name][_box(*at)] = finals[name].T
            for name, paths in kept.items():
                values[name][_box(at[1], at[2][: len(paths)])] = paths.swapaxes(0, 1)

    job.lock.confirm()
    if damaged:
        cell_store.folder.remove(cell_store.keys(task.block, ["status"]))
    if errors:
        cell_store.record_errors(task.block, _records(errors))
    for name, array in {**values, "status": status}.items():
        cell_store.write(name, span, array, missing)
    return len(set().union(*errors.values()))


def _rectangles(missing: np.ndarray) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Cuts (n, alpha, replication) marks into boxes of sizes, levels and rows, so that nothing done is redone."""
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
    """An index for the product of rising positions; slices, which are far quicker, where they have no gaps."""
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
    """Why this worker cannot write to the run's folder, if it cannot."""
    if lock.folder.local and lock.folder.read(lock.name) is None:
        return f"it does not see {lock.folder.url}. Choose an out on a shared file system, or a URL"
    problem = lock.folder.problem()
    return problem and f"it cannot write to {lock.folder.url}: {problem}"
