"""The interface through which a Dask pool keeps its workers running, and helpers for its implementations."""

import time
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from gue_sim.clusters.base import Say

MAX_FAILED_STARTS = 3
"""A run gives up when this many workers or jobs in a row end before they connect to the scheduler."""


class LostWorker(NamedTuple):
    """A worker that had tasks when it fell silent or disconnected."""

    name: str
    address: str
    silent_seconds: float | None
    """For how long it had not answered, or None if it disconnected."""


def loss_message(lost: list[LostWorker]) -> str:
    """Tell the user about workers that were lost at the same time."""
    first = lost[0]
    who = f"Worker {first.address}" if first.name == first.address else f"Worker {first.name} ({first.address})"
    fault = f"has not answered for {first.silent_seconds:.0f} seconds" if first.silent_seconds else "has disconnected"
    if len(lost) > 1:
        return f"{who} {fault}, and {len(lost) - 1} more were lost with it. Their blocks move to other workers."
    return f"{who} {fault}. Its blocks move to other workers."


class WorkerSource(Protocol):
    """Provides the workers of a DaskPool: local processes, batch jobs, or those of an existing cluster."""

    def poll(self, finished: int) -> bool:
        """Replace lost workers, and return whether there are enough workers to begin.

        The pool calls this often while it waits. `finished` is the number of tasks that have finished so far. Raises
        RunError if no worker can be expected any more.
        """

    def give_up(self, lost: list[LostWorker]) -> None:
        """Tell the user of workers that the scheduler has dropped, and end them if that is possible."""


@dataclass
class WorkerRegistry:
    """A record of the workers of the driver's scheduler. The scheduler's thread updates it."""

    joined: set[str] = field(default_factory=set)  # the names of all workers that have ever connected
    present: dict[str, str] = field(default_factory=dict)  # the connected workers' names, by address


class WaitNotice:
    """Tells the user about a wait: first after `delay` seconds, then at intervals that double up to 15 minutes."""

    def __init__(self, say: Say, delay: float) -> None:
        self.say = say
        self.delay = delay
        self.reset()

    def reset(self) -> None:
        self.due = time.monotonic() + self.delay
        self.pause = 30.0

    def say_if_due(self, line: str) -> None:
        if time.monotonic() >= self.due:
            self.say(line)
            self.due = time.monotonic() + self.pause
            self.pause = min(2 * self.pause, 900)


def log_tail(log: str) -> str:
    """Quote the last lines of a process's log, for the end of an error message about that process."""
    lines = [line for line in log.splitlines() if line.strip()][-5:]
    return "Its last output was:" + "".join(f"\n    {line}" for line in lines) if lines else "It left no output."
