"""Where a Dask pool's workers come from, and how waiting for them is told to the user."""

import time
from dataclasses import dataclass, field
from typing import Protocol

from gue_sim.clusters.base import Say

MAX_FAILED_STARTS = 3
"""This many workers or jobs in a row that end before they join mean that none ever will."""


class WorkerSource(Protocol):
    def poll(self, finished: int) -> bool:
        """Replace lost workers, and tell whether enough are there to begin.

        The pool calls this often while it waits, with the number of tasks finished so far.
        Raises RunError when no worker will come.
        """


@dataclass
class WorkerRegistry:
    """The workers of a scheduler in the driver, written by its thread."""

    joined: set[str] = field(default_factory=set)  # names, including those that have left
    present: dict[str, str] = field(default_factory=dict)  # names by address


class WaitNotice:
    """Speaks of a wait once it has lasted `delay` seconds, and then ever more rarely."""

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
    """The end of a log, to follow a sentence about the process that wrote it."""
    lines = [line for line in log.splitlines() if line.strip()][-5:]
    return "Its last output was:" + "".join(f"\n    {line}" for line in lines) if lines else "It left no output."
