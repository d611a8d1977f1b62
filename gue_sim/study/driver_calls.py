"""Watches the calls that the driver itself makes to the user's code: trials, checks of stored results, serial runs."""

import os
import pickle
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any

import cloudpickle

from gue_sim.clusters.lifetime import empty_standard_input
from gue_sim.clusters.supervision import Supervised, end_idle_children
from gue_sim.core import watch
from gue_sim.core.call_note import COUNT, NO_CALL, NOTE_BYTES, REPLICATION, BadCall, CallNote
from gue_sim.errors import BadInput, RunError

_START_ONLOOKER = "import sys; sys.path.append(sys.argv[1]); from gue_sim.study.onlooker import main; main({})"


@contextmanager
def watching(timeout: float | None) -> Iterator["DriverWatch"]:
    """Name any call of this thread's that is slow or crashes. With a timeout, do not make one that would hang."""
    with ExitStack() as stack:
        note_file = stack.enter_context(tempfile.TemporaryFile())
        note_file.truncate(NOTE_BYTES)
        stack.enter_context(watch.using(watcher := DriverWatch(note_file, timeout, stack)))
        if timeout:
            stack.callback(end_idle_children)
        try:
            yield watcher
        except watch.FailedCall as error:  # as when a loss hangs while its true minimiser is sought
            raise BadInput(f"A call of your code failed before any replication: {error}.\n{error.traceback}") from None


class DriverWatch(watch.Watch):
    """With a timeout, each call is rehearsed in a supervised process, and the driver makes it only if it ended there.

    The driver needs the call itself, to see what it returns and whose random numbers it draws.
    """

    def __init__(self, note_file: IO[bytes], timeout: float | None, stack: ExitStack) -> None:
        super().__init__(CallNote(note_file.fileno()))
        self._note_file, self._timeout, self._stack, self._has_begun = note_file, timeout, stack, False
        self._rehearsal_seconds = 0.0

    def clock(self) -> float:
        """Return a time in seconds that stands still during rehearsals."""
        return time.perf_counter() - self._rehearsal_seconds

    def bad_among(
        self, function: str, case: str, rows: dict[int, int], call: Callable[[int], Any]
    ) -> dict[int, BadCall]:
        self._before_calls()
        found, waiting = {}, dict(rows)
        while self._timeout and waiting and (bad := self._rehearse(_call_each, function, waiting, call)):
            numbers = list(waiting)
            number = bad.call.replications[0] if bad.call.replications else None
            position = numbers.index(number) if number in waiting else 0
            found[numbers[position]], waiting = bad, {later: rows[later] for later in numbers[position + 1 :]}
        return found

    def check_unlogged(self, function: str, call: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self._before_calls()
        if self._timeout and (bad := self._rehearse(watch.unlogged, function, call, *arguments)):
            raise watch.FailedCall.of(bad.kind, bad.message, bad.traceback)

    def _rehearse(self, function: Callable[..., Any], *arguments: Any) -> BadCall | None:
        """Return the call that hangs or crashes, if any does. What cannot be sent to a process is not rehearsed."""
        started = time.perf_counter()
        try:
            content = cloudpickle.dumps(partial(function, *arguments))
        except Exception:
            return None
        try:
            return Supervised(_call_and_discard, self._timeout)(content, say=lambda text: None)
        except RunError:
            return None
        finally:
            self._rehearsal_seconds += time.perf_counter() - started

    def _before_calls(self) -> None:
        if not self._has_begun:
            self._has_begun = True
            with suppress(OSError):
                self._stack.enter_context(_onlooker(self._note_file, bool(self._timeout)))
            if threading.current_thread() is threading.main_thread():
                with suppress(OSError):
                    self._stack.enter_context(_no_input_for_programs())


def _call_and_discard(content: bytes) -> None:
    with suppress(Exception, SystemExit):  # the driver meets the error itself
        pickle.loads(content)()


def _call_each(function: str, rows: dict[int, int], call: Callable[[int], Any]) -> None:
    note = watch.current().note
    for number, row in rows.items():
        note.write_function(function, "rehearsal")
        note.numbers[COUNT] += 1
        note.numbers[REPLICATION] = number
        with suppress(Exception, SystemExit):
            call(row)
    note.numbers[REPLICATION] = NO_CALL


@contextmanager
def _onlooker(note_file: IO[bytes], has_timeout: bool) -> Iterator[None]:
    command = [sys.executable, "-ISc", _START_ONLOOKER.format(has_timeout), str(Path(__file__).parents[2])]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=note_file) as process:
        try:
            yield
        finally:
            process.kill()


@contextmanager
def _no_input_for_programs() -> Iterator[None]:
    """Give the programs that the user's code starts an empty input, as on workers. A debugger keeps the real one."""
    python_input = sys.stdin
    with open(os.dup(0), encoding=getattr(python_input, "encoding", None)) as original:
        try:
            empty_standard_input()
            if python_input is sys.__stdin__:
                sys.stdin = original
            yield
        finally:
            os.dup2(original.fileno(), 0)
            sys.stdin = python_input
