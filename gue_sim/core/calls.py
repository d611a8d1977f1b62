"""Calls of users' functions: each is made once, timed, and answerable for its warnings."""

import threading
import time
import traceback
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import TracebackType
from typing import Any, NamedTuple

from gue_sim.core.arrays import Index

DATA = "data"
"""The source that stands for the generator."""


class _Raised(NamedTuple):
    error: BaseException
    traceback: TracebackType | None


class CallLog:
    """Remembers what calls gave, so that procedures share their data, and estimands their fit.

    A `source` stands for one function.
    """

    def __init__(self) -> None:
        self.seconds: dict[Hashable, float] = defaultdict(float)
        self.calls: Counter[Hashable] = Counter()
        self.warned: dict[Hashable, dict[str, set[int]]] = defaultdict(lambda: defaultdict(set))
        """The replications in which each source gave each warning."""
        self.unclaimed: list[str] = []
        """Warnings from outside `each`."""
        self.new_estimands: dict[Hashable, dict[str, tuple[int, int]]] = defaultdict(dict)
        """The estimands that each source gave but has no cell for, each with a replication and a number of rows."""
        self._known: dict[Hashable, dict[int, Any]] = defaultdict(dict)

    def each(self, source: Hashable, case: Hashable, replications: Index, call: Callable[[int], Any]) -> list[Any]:
        """call(row) for each replication that this source has not yet met in this case. Raises what any raised."""
        known, numbers, heard = self._known[source, case], replications.tolist(), self.unclaimed
        before, earlier, started = len(known), len(heard), time.perf_counter()
        for row, number in enumerate(numbers):
            if number not in known:
                try:
                    known[number] = call(row)
                except (Exception, SystemExit) as error:
                    known[number] = _Raised(error, error.__traceback__)
                while len(heard) > earlier:
                    self.warned[source][heard.pop()].add(number)
        self.seconds[source] += time.perf_counter() - started
        self.calls[source] += len(known) - before
        found = [known[number] for number in numbers]
        for raised in (value for value in found if type(value) is _Raised):
            raise raised.error.with_traceback(raised.traceback)
        return found

    def forget_results(self) -> None:
        self._known.clear()


def place(error: BaseException | None) -> str:
    """Where in the user's function an error came from, as in " (trial.py, line 12)"."""
    frames = traceback.extract_tb(error.__traceback__) if error else []
    outside = [frame for frame in frames if not frame.filename.startswith(_PACKAGE)]
    return f" ({Path(outside[0].filename).name}, line {outside[0].lineno})" if outside else ""


_PACKAGE = str(Path(__file__).parents[1])
_thread = threading.local()


def current() -> CallLog:
    """This thread's log. Outside `logging_to`, nothing is remembered."""
    return getattr(_thread, "log", None) or CallLog()


@contextmanager
def logging_to(log: CallLog) -> Iterator[CallLog]:
    """Sends this thread's calls and warnings to the log."""
    outer, _thread.log = getattr(_thread, "log", None), log
    try:
        with _WARNINGS.diverted():
            yield log
    finally:
        _thread.log = outer


class _Diversion:
    """Python's warning settings belong to the process, so threads that overlap share one change of them."""

    def __init__(self) -> None:
        self.users, self.lock, self.undo = 0, threading.Lock(), ExitStack()

    @contextmanager
    def diverted(self) -> Iterator[None]:
        with self.lock:
            if not self.users:
                self.undo.enter_context(warnings.catch_warnings())
                warnings.simplefilter("always", append=True)  # what the user has filtered out stays out
                self.usual, warnings.showwarning = warnings.showwarning, self._show
            self.users += 1
        try:
            yield
        finally:
            with self.lock:
                self.users -= 1
                if not self.users:
                    self.undo.close()

    def _show(self, message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if log := getattr(_thread, "log", None):
            log.unclaimed.append(f"{category.__name__}: {' '.join(str(message).split())}"[:300])
        else:
            self.usual(message, category, *where, **more)


_WARNINGS = _Diversion()
