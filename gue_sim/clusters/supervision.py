"""Runs a function in a child process, so that a call in it which hangs or crashes cannot take this process with it.

The child keeps a CallNote. This process reads it to time each call, and to tell which call a dead child was making.
"""

import locale
import multiprocessing
import os
import re
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

from gue_sim.clusters.base import Say
from gue_sim.clusters.lifetime import STACK_SIGNAL, cause_of_death, is_stopped, kill_with_descendants
from gue_sim.clusters.serialization import Serialized, pack, unpack
from gue_sim.clusters.tuning import inherited_environment
from gue_sim.clusters.worker_id import current_worker
from gue_sim.core.call_note import CRASH, NOTE_BYTES, POLL_SECONDS, TIMEOUT, BadCall, CallNote, CallTimer, NotedCall
from gue_sim.errors import RunError

TRIES = 3
"""How often a function is started, if its process keeps dying in a way that no one call is sure to have caused."""
STOPPED_SECONDS = 10.0
"""A child that has been stopped for this long, while this process was running, is replaced."""
STACK_CHARACTERS = 30_000
_FROM_OUTSIDE = [-number for number in signal.Signals if number.name in ("SIGKILL", "SIGTERM", "SIGHUP")]
_STACK = re.compile(r"(?:Fatal Python error: |Windows fatal exception: |Stack \(most recent call first\)).*", re.S)


class Supervised:
    """A function that runs in a child process. If a noted call hangs or crashes there, it returns a BadCall.

    It is pickled without the function's modules, so that only the child imports them.
    """

    def __init__(self, function: Callable[..., Any], timeout: float | None = None) -> None:
        self.function, self.timeout = pack(function), timeout

    def __call__(self, *arguments: Any, say: Say = lambda line: print(line, file=sys.stderr, flush=True)) -> Any:
        outcome = unpack(self.run([pack(argument) for argument in arguments], say))
        if isinstance(outcome, BaseException):
            raise outcome
        return outcome

    def run(self, arguments: list[Serialized], say: Say) -> Serialized:
        """Return the packed result or exception. `say` gets the child's standard error, and notices of slow calls."""
        suspects: list[NotedCall] = []
        for tries_left in reversed(range(TRIES)):
            child = _idle_child()
            try:
                outcome = child.call([self.function, *arguments], self.timeout, say)
            except _Died as death:
                child.end()
                if (bad := death.bad_call) and (death.is_calls_fault or bad.call in suspects or not tries_left):
                    return pack(bad)
                if not tries_left:
                    raise RunError(f"The process for your code keeps dying outside any call ({death}).") from None
                if bad:
                    suspects.append(bad.call)
                    say(f"The process for your code died ({death}). Another will redo its work.")
                continue
            except BaseException:
                child.end()
                raise
            _idle.append(child)
            break
        return outcome


class _Died(Exception):
    """A child has died or must be ended. A kill from outside need not be the fault of the call that was running."""

    def __init__(self, cause: str, bad_call: BadCall | None, is_calls_fault: bool) -> None:
        super().__init__(cause)
        self.bad_call, self.is_calls_fault = bad_call, is_calls_fault


class _Child:
    """One child process, which makes one call of a function at a time."""

    def __init__(self) -> None:
        self.surroundings, self._files = _surroundings(), ExitStack()
        self._recent_errors = ""
        self._connection, theirs = multiprocessing.Pipe()
        self._files.callback(self._connection.close)
        with theirs, tempfile.TemporaryFile() as note_file:
            note_file.truncate(NOTE_BYTES)
            self._timer = CallTimer(CallNote(note_file.fileno()))
            self._timer.note.clear()
            descriptor, path = tempfile.mkstemp(prefix="gue_sim-")
            self._files.callback(_remove, path)
            self._errors = self._files.enter_context(open(path, "rb", buffering=0))  # noqa: SIM115
            try:
                self._process = subprocess.Popen(
                    [sys.executable, "-uPm", "gue_sim.clusters.child", str(theirs.fileno()), str(os.getpid())],
                    stdin=note_file,
                    stderr=descriptor,
                    env=inherited_environment() | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
                    **_inheriting(theirs.fileno()),
                )
            except OSError as error:
                self._files.close()
                raise RunError(f"The process for your code cannot start: {error}.") from None
            finally:
                os.close(descriptor)
                _remove(path)

    def call(self, request: list[Serialized], timeout: float | None, say: Say) -> Serialized:
        """Return the child's answer to a request. Raises _Died if there will be none."""
        timer, stopped_for, self._recent_errors = self._timer, 0.0, ""
        with suppress(EOFError, OSError):  # the child has died
            self._connection.send((current_worker.get(), *request))
            while not self._connection.poll(POLL_SECONDS) and self._process.poll() is None:
                timer.look()
                stopped_for = stopped_for + POLL_SECONDS if is_stopped(self._process) else 0.0
                if stopped_for > STOPPED_SECONDS:
                    raise self._death("it was stopped, as by SIGSTOP", False, say)
                if timeout and timer.seconds > timeout and not stopped_for and (call := timer.running()):
                    raise self._timed_out(call, timeout, say)
                for text in filter(None, [self._new_errors(), timer.slow_call_message(bool(timeout))]):
                    say(text)
            if self._connection.poll():
                answer = self._connection.recv()
                if text := self._new_errors():
                    say(text)
                return answer
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(STOPPED_SECONDS)
        if (code := self._process.returncode) is None:
            raise self._death("its connection was closed", True, say)
        raise self._death(cause_of_death(code), code not in _FROM_OUTSIDE, say)

    def end(self) -> None:
        kill_with_descendants(self._process)
        self._process.wait()
        self._files.close()

    @property
    def is_usable(self) -> bool:
        return self._process.poll() is None and self.surroundings == _surroundings()

    def _timed_out(self, call: NotedCall, timeout: float, say: Say) -> _Died:
        kill_with_descendants(self._process, STACK_SIGNAL)
        message = f"{call.function} ran for longer than timeout={timeout:g} seconds"
        return _Died(message, BadCall(call, TIMEOUT, message, self._last_stack(say)), True)

    def _death(self, cause: str, is_calls_fault: bool, say: Say) -> _Died:
        call, stack = self._timer.note.read(), self._last_stack(say)
        hint = ". The system may have run out of memory" if "SIGKILL" in cause else ""
        bad = call and BadCall(call, CRASH, f"the process died in {call.function or 'a batch'} ({cause}){hint}", stack)
        return _Died(cause, bad, is_calls_fault)

    def _last_stack(self, say: Say) -> str:
        """Return the stack that the child printed as it ended, and pass on what it printed before that."""
        if text := _STACK.sub("", self._new_errors()).rstrip():
            say(text)
        return stack[0] if (stack := _STACK.search(self._recent_errors)) else ""

    def _new_errors(self) -> str:
        """Return what the child has written to standard error since this was last called."""
        text = self._errors.read().decode(locale.getpreferredencoding(False), "replace")
        self._recent_errors = (self._recent_errors + text)[-STACK_CHARACTERS:]
        return text.rstrip()


_idle: list[_Child] = []
"""The children that wait for work. A worker with several threads has one for each."""


def _idle_child() -> _Child:
    with suppress(IndexError):
        while not (child := _idle.pop()).is_usable:
            child.end()
        return child
    return _Child()


def end_idle_children() -> None:
    with suppress(IndexError):
        while True:
            _idle.pop().end()


def _surroundings() -> tuple[Any, ...]:
    """Return what a child inherits. It may change on a worker that serves many runs, which then needs a new child."""
    return os.getcwd(), list(sys.path), dict(os.environ)


def _inheriting(handle: int) -> dict[str, Any]:
    """Return the arguments of Popen that let a child inherit one end of a pipe."""
    if sys.platform == "win32":
        os.set_handle_inheritable(handle, True)
        return {"startupinfo": subprocess.STARTUPINFO(lpAttributeList={"handle_list": [handle]})}
    return {"pass_fds": [handle]}


def _remove(path: str) -> None:
    with suppress(OSError):  # Windows removes a file only once it is closed
        os.remove(path)
