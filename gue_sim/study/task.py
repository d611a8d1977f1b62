"""What the driver sends to a worker, and the work that a worker hands back undone."""

import math
import zlib
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gue_sim.core.call_note import BadCall, Subject
from gue_sim.runner.cell import Cell
from gue_sim.runner.failures import Failure
from gue_sim.runner.simulation import KeptPaths
from gue_sim.store.blocks import CellStore
from gue_sim.store.lock import Lock
from gue_sim.study.parcels import Parcel

TASK_SECONDS = 10.0
"""After this long, a task of the user's code saves what it has, and hands the rest back to the driver."""


class RunJob(NamedTuple):
    """One run of a search: some replications at one level, and what replaces the Job's own fields for those."""

    level: int
    span: range
    cell: Cell | Failure
    """The cell at the run's point, or the reason why it could not be built."""
    size: int
    estimands: np.ndarray | None


@dataclass
class Pace:
    """What one process has learnt of the speed of a job's vectorised calls."""

    rows: int = 0
    """How many replications make a batch that is quick enough, or 0 if that is not yet known."""


@dataclass(frozen=True)
class Job:
    """Everything that a worker process needs to compute and save the replications of one cell.

    A cell is one procedure in one scenario. Its replications run in batches, called blocks, which all use the same Job.
    """

    cell: Cell
    has_user_code: bool
    cell_store: CellStore
    lock: Lock
    sizes: np.ndarray
    alpha: np.ndarray
    paths: KeptPaths
    asked: np.ndarray
    """The number of replications that are asked for, by size and level."""
    estimands: np.ndarray | None
    """Where each of the cell's estimands is along the store's axis. None if they are the store's, or it has none."""
    shared: tuple[str, ...]
    """The config keys of the shared values that the cell uses."""
    subject: Subject
    """How messages name the cell."""
    runs: list[RunJob] | None = None
    """In a search, the runs of the present round. No other replication is computed."""
    pace: Pace = field(default_factory=Pace)


class Task(NamedTuple):
    """One block of a group of cells that share their data."""

    jobs: Parcel
    """The pickled Job of each cell in the group."""
    block: int
    replications: int
    """How many replications have work left, summed over the cells."""
    cells: tuple[int, ...]
    """The numbers of the cells that have work left."""
    missing: tuple[bytes | None, ...]
    """For each of those cells, `packed` marks of the entries that it lacks, or None if it lacks all of them."""
    bad_calls: tuple[BadCall, ...] = ()
    """The calls that hung or crashed in earlier tries, which now fail without being made."""
    seconds: float = TASK_SECONDS
    is_part: bool = False
    """Whether other tasks of this run have work in the same block."""


class Unfinished(NamedTuple):
    """The work that a task hands back."""

    replications: int
    missing: tuple[bytes, ...]
    """For each of the task's cells, `packed` marks of the entries that are left."""
    shape: tuple[int, ...]
    seconds: float
    """An estimate of the time that they need."""


def packed(marks: np.ndarray) -> bytes:
    """Return a boolean array in a compact form, to be sent with a task."""
    return zlib.compress(np.packbits(marks).tobytes())


def unpacked(marks: bytes, shape: tuple[int, ...]) -> np.ndarray:
    bits = np.unpackbits(np.frombuffer(zlib.decompress(marks), np.uint8), count=math.prod(shape))
    return bits.view(bool).reshape(shape)
