"""The interface of every back end: a Cluster holds its settings, and starts a Pool that runs tasks."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Sequence
from contextlib import AbstractContextManager
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

Say = Callable[[str], None]
"""A function that prints one line for the user."""

Probe = Callable[[], str | None]
"""A check that runs on a worker. It returns None, or a sentence that says why the worker cannot run the study."""


def failed_check_message(who: str, complaint: str) -> str:
    """Build the error message for a worker or process that failed its check."""
    return f"{who} cannot run this study. {complaint[:1].upper()}{complaint[1:].removesuffix('.')}."


class Pool(ABC):
    """The workers of a started cluster."""

    @abstractmethod
    def check(self, probe: Probe) -> None:
        """Wait for a worker, then raise BadInput if any worker has other software than the driver or fails the probe.

        A worker that joins later is checked before its first task. If it fails, `run` raises RunError.
        """

    @abstractmethod
    def run(self, function: Callable[[T], R], tasks: Sequence[T]) -> Generator[tuple[T, R | BaseException], None, None]:
        """Call the function on each task, starting them in order, and yield (task, result or exception) as each ends.

        A task runs again if its worker is lost, so it must be safe to repeat. Raises RunError if the cluster is lost.
        The caller may append to a list of tasks whenever it gets an outcome, and the new tasks then start first.
        Closing the generator cancels the remaining tasks.
        """

    def on_lost_worker(self, revoke: Callable[[str], None]) -> None:  # noqa: B027 (a pool without workers loses none)
        """Have `revoke` called, in another thread, with the id of each worker that is lost but may still be running."""


class Cluster(ABC):
    """The validated settings of one back end. No process is started until `start` is called."""

    @abstractmethod
    def start(self, say: Say) -> AbstractContextManager[Pool]:
        """Start or join the cluster. Leaving the context stops everything that it started."""

    @abstractmethod
    def slots(self) -> int | None:
        """Return how many tasks can run at once, or None if that is unknown until the cluster is running."""
