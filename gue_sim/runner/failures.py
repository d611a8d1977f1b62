"""Keeps a replication that raises from taking the rest of its block with it, and finds a replication that warns."""

import traceback
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gue_sim.core import watch
from gue_sim.core.arrays import Array, Index
from gue_sim.core.calls import CallLog, logging_to
from gue_sim.core.output_arrays import OutputArrays
from gue_sim.runner.cell import Cell
from gue_sim.runner.simulation import NO_PATHS, KeptPaths, simulate_cell


class Failure(NamedTuple):
    """The message and the traceback of an exception."""

    error: str
    traceback: str

    @classmethod
    def of(cls, error: BaseException, trace: str) -> "Failure":
        """Return the failure for an exception and its traceback, both cut to the length that a store keeps."""
        return cls(f"{type(error).__name__}: {error}"[:1000], trace[-8000:])


class Attempt(NamedTuple):
    """What became of some replications at some sizes and levels, each given by its positions in the request."""

    rows: Index
    """The positions of the replications, which are always consecutive."""
    sizes: Index
    levels: Index
    outcome: tuple[OutputArrays, OutputArrays] | Failure


def simulate_isolating_failures(
    cell: Cell, replications: Index, sizes: Index, alpha: Array, kept: KeptPaths = NO_PATHS
) -> Iterator[Attempt]:
    """Simulate everything at once if that works, and otherwise split the work until each failure stands alone.

    Results do not depend on their batch, so the same replications fail however the work is split.
    """
    waiting = [[np.arange(len(values)) for values in (replications, sizes, alpha)]]
    while waiting:
        rows, columns, levels = request = waiting.pop()
        outcome: tuple[OutputArrays, OutputArrays] | Failure
        numbers, own_sizes = replications[rows[0] : rows[-1] + 1], sizes[columns]
        ends = (int(numbers[0]), int(numbers[-1])), (int(own_sizes.min()), int(own_sizes.max()))
        try:
            with watch.current().simulating(*ends):
                outcome = simulate_cell(cell, numbers, own_sizes, alpha[levels], kept)
        except (Exception, SystemExit) as error:
            axis = next((axis for axis, positions in enumerate(request) if len(positions) > 1), None)
            if axis is not None:
                parts = np.array_split(request[axis], min(8, len(request[axis])))
                waiting += [[*request[:axis], part, *request[axis + 1 :]] for part in reversed(parts)]
                continue
            trace = error.traceback if isinstance(error, watch.FailedCall) else traceback.format_exc()
            outcome = Failure.of(error, trace)
        yield Attempt(rows, columns, levels, outcome)


def first_to_warn(warning: str, cell: Cell, replications: Index, sizes: Index, alpha: Array, kept: KeptPaths) -> int:
    """Return a replication that gives this warning. It is found by bisection, for code that works on a whole batch."""
    tried = 1  # most often every replication gives it
    while len(replications) > 1:
        with logging_to(CallLog()) as log:
            list(simulate_isolating_failures(cell, replications[:tried], sizes, alpha, kept))
        replications = replications[:tried] if warning in log.unattributed else replications[tried:]
        tried = max(1, len(replications) // 2)
    return int(replications[0])
