"""What a study needs from the machines that compute its blocks."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Sequence
from contextlib import AbstractContextManager
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

Say = Callable[[str], None]
"""Prints one line for the user."""

Probe = Callable[[], str | None]
"""Runs on a worker. Returns None, or a sentence on why that worker cannot do the study's work."""


def failed_check_message(who: str, complaint: str) -> str:
    """The message for a worker that fails its check."""
    return f"{who} cannot run this study. {complaint[:1].upper()}{complaint[1:].removesuffix('.')}."


class Pool(ABC):
    """The workers of a started cluster."""

    @abstractmethod
    def check(self, probe: Probe) -> None:
        """Wait for a worker, then raise BadInput if any differs from the driver or fails the probe.

        Workers that join later are checked before their first task, and a bad one ends `run`.
        """

    @abstractmethod
    def run(self, function: Callable[[T], R], tasks: Sequence[T]) -> Generator[tuple[T, R | BaseException], None, None]:
        """Start the tasks in order, and yield each with its result or exception as it finishes.

        A task whose worker is lost runs again, so it must be safe to repeat. Raises RunError when
        the cluster is lost. Closing the generator cancels what is left.
        """


class Cluster(ABC):
    """Validated settings for one way of getting workers. Nothing runs until `start`."""

    @abstractmethod
    def start(self, say: Say) -> AbstractContextManager[Pool]:
        """Start or join the cluster. Leaving the context stops everything that it started."""

    @abstractmethod
    def slots(self) -> int | None:
        """How many blocks would run at once, or None if only a running cluster can tell."""
