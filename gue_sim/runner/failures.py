"""Keeps a replication that raises from taking the rest of its block with it, and finds one that warns."""

import traceback
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gue_sim.core.arrays import Array, Index
from gue_sim.core.calls import CallLog, logging_to
from gue_sim.runner.cell import Cell
from gue_sim.runner.scoring import Results
from gue_sim.runner.simulation import Paths, simulate


class Failure(NamedTuple):
    error: str
    traceback: str


class Piece(NamedTuple):
    """What became of some replications at some sizes and levels, each given by its positions in the request."""

    rows: Index
    sizes: Index
    levels: Index
    outcome: tuple[Results, Results] | Failure


def simulate_apart(cell: Cell, replications: Index, sizes: Index, alpha: Array, paths: Paths) -> Iterator[Piece]:
    """Simulates everything at once if it can, and else splits the work until each failure stands alone.

    Results do not depend on their batch, so what fails is the same however the work is cut.
    """
    waiting = [[np.arange(len(x)) for x in (replications, sizes, alpha)]]
    while waiting:
        rows, columns, levels = request = waiting.pop()
        outcome: tuple[Results, Results] | Failure
        try:
            outcome = simulate(cell, replications[rows], sizes[columns], alpha[levels], paths)
        except (Exception, SystemExit) as error:
            axis = next((axis for axis, positions in enumerate(request) if len(positions) > 1), None)
            if axis is not None:
                parts = np.array_split(request[axis], min(8, len(request[axis])))
                waiting += [[*request[:axis], part, *request[axis + 1 :]] for part in reversed(parts)]
                continue
            outcome = Failure(f"{type(error).__name__}: {error}"[:1000], traceback.format_exc()[-8000:])
        yield Piece(rows, columns, levels, outcome)


def first_to_warn(text: str, cell: Cell, replications: Index, sizes: Index, alpha: Array, paths: Paths) -> int:
    """One of these replications that gives a warning, which came from code that works on many at once."""
    tried = 1  # most often every one does
    while len(replications) > 1:
        with logging_to(CallLog()) as log:
            list(simulate_apart(cell, replications[:tried], sizes, alpha, paths))
        replications = replications[:tried] if text in log.unclaimed else replications[tried:]
        tried = max(1, len(replications) // 2)
    return int(replications[0])
