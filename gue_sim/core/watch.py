"""Keeps a thread's CallNote up to date, and spares the thread the calls that are known to hang or crash."""

import threading
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from gue_sim.core.call_note import COUNT, NO_CALL, NO_REPLICATION, REPLICATION, BadCall, CallNote, Ends, Subject

T = TypeVar("T")


class FailedCall(Exception):
    """Stands for the error of a call to the user's code. It holds only text, and so keeps none of the call's memory."""

    traceback: str
    place: str
    """Where in the user's code the error arose, as text such as " (trial.py, line 12)"."""

    @staticmethod
    def of(kind: str, message: str, traceback: str, place: str = "") -> "FailedCall":
        """Return an exception whose class has the name `kind`, so that messages show it as they would the original."""
        error = _class_named(kind)(message)
        error.traceback, error.place = traceback, place
        return error


@cache
def _class_named(kind: str) -> type[FailedCall]:
    return type(kind, (FailedCall,), {})


class Watch:
    """The note of one thread, with the calls that the thread must not make."""

    def __init__(self, note: CallNote) -> None:
        note.clear()
        self.note, self.subject = note, Subject()
        self._bad_calls: Sequence[BadCall] = ()
        self._procedures: dict[Hashable, str] = {}

    def turn_to(self, subject: Subject, procedures: Iterable[Callable[..., Any]] = ()) -> None:
        """Note what the next calls are for. `procedures` are the user's functions among its procedures."""
        self.subject = subject
        self._procedures = {id(one): getattr(one, "__name__", type(one).__name__) for one in procedures}
        self.note.write_subject(subject)

    @contextmanager
    def avoiding(self, bad_calls: Sequence[BadCall]) -> Iterator[None]:
        """Let these calls fail without being made."""
        outer, self._bad_calls = self._bad_calls, bad_calls
        try:
            yield
        finally:
            self._bad_calls = outer

    def procedure_name(self, source: Hashable) -> str:
        return f"the procedure {self._procedures.get(source, '')}".rstrip()

    def bad_among(
        self, function: str, case: str, rows: dict[int, int], call: Callable[[int], Any]
    ) -> dict[int, BadCall]:
        """Return the calls that must not be made, by replication. `rows` maps each to the argument of `call`."""
        wanted = self.subject.cell, function, case
        return {
            bad.call.replications[0]: bad
            for bad in self._bad_calls
            if (bad.call.subject.cell, bad.call.function, bad.call.case) == wanted
            if bad.call.replications and bad.call.replications[0] in rows
        }

    def check_unlogged(self, function: str, call: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        """Raise FailedCall if a call of `unlogged` must not be made. In a cell, `simulating` sees to that."""

    @contextmanager
    def simulating(self, replications: Ends, sizes: Ends) -> Iterator[None]:
        """Note a batch of the cell. Raises FailedCall if it contains a batch that hung or crashed in an unknown row."""
        for bad in self._bad_calls:
            call = bad.call
            if call.case or (call.subject.cell, call.subject.level) != (self.subject.cell, self.subject.level):
                continue
            if _contains(replications, call.replications) and _contains(sizes, call.sizes):
                raise FailedCall.of(bad.kind, bad.message, bad.traceback)
        self.note.write_batch(replications, sizes)
        try:
            yield
        finally:
            self.note.write_batch(None, None)


def _contains(outer: Ends, inner: Ends | None) -> bool:
    return inner is not None and outer[0] <= inner[0] and inner[1] <= outer[1]


class _Thread(threading.local):
    def __init__(self) -> None:
        self.watch = Watch(CallNote())


_thread = _Thread()


def current() -> Watch:
    """Return this thread's Watch. Outside `using`, nobody reads its note."""
    return _thread.watch


@contextmanager
def using(watch: Watch) -> Iterator[None]:
    outer, _thread.watch = _thread.watch, watch
    try:
        yield
    finally:
        _thread.watch = outer


def unlogged(function: str, call: Callable[..., T], *arguments: Any) -> T:
    """Make and note a call to the user's code that no CallLog remembers, such as a loss's. `function` names it."""
    watch = _thread.watch
    numbers = watch.note.numbers
    if numbers[REPLICATION] != NO_CALL:  # it is part of a call that is already being timed
        return call(*arguments)
    watch.check_unlogged(function, call, arguments)
    watch.note.write_function(function)
    numbers[COUNT] += 1
    numbers[REPLICATION] = NO_REPLICATION
    try:
        return call(*arguments)
    finally:
        numbers[REPLICATION] = NO_CALL


def timed_apart(items: Iterable[T]) -> Iterator[T]:
    """Yield the items of a loop inside `unlogged`, so that each turn of the loop is timed as a call of its own."""
    numbers = _thread.watch.note.numbers
    step = int(numbers[REPLICATION] == NO_REPLICATION)  # inside a logged call, the loop is part of that call
    for item in items:
        numbers[COUNT] += step
        yield item
