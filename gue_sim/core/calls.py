"""The log of calls to users' functions. It makes each call once, times it, and records its warnings."""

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
"""The source under which a log keeps the calls of the generator."""


class _Raised(NamedTuple):
    error: BaseException
    traceback: TracebackType | None


class CallLog:
    """Remembers what each call returned, so that procedures share one sample and estimands share one fit.

    A `source` identifies a function, and a `case` the arguments that it gets besides the replication.
    """

    def __init__(self) -> None:
        self.seconds: dict[Hashable, float] = defaultdict(float)
        self.calls: Counter[Hashable] = Counter()
        self.warned: dict[Hashable, dict[str, set[int]]] = defaultdict(lambda: defaultdict(set))
        """The replications in which each source gave each warning."""
        self.unattributed: list[str] = []
        """Warnings from code that works on a whole batch, and so belong to no known replication."""
        self.new_estimands: dict[Hashable, dict[str, tuple[int, int]]] = defaultdict(dict)
        """The estimands that each source gave but has no cell for, each with a replication and a number of rows."""
        self._known: dict[Hashable, dict[int, Any]] = defaultdict(dict)

    def each(self, source: Hashable, case: Hashable, replications: Index, call: Callable[[int], Any]) -> list[Any]:
        """Return call(row) for each replication, calling only for new ones. If any call raised, raise its error."""
        known, numbers, heard = self._known[source, case], replications.tolist(), self.unattributed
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

    def once(self, source: Hashable, case: Hashable, replications: Index, call: Callable[[], Any]) -> Any:
        """Return call(), which covers all these replications, calling only if they are new. Raise what it raised.

        Its warnings count as those of the first replication.
        """
        last, count = int(replications[-1]), len(replications)
        before = self.calls[source]
        try:
            return self.each(source, (case, last, count), replications[:1], lambda _: call())[0]
        finally:
            self.calls[source] += (self.calls[source] - before) * (count - 1)

    def forget_results(self) -> None:
        self._known.clear()


def place(error: BaseException | None) -> str:
    """Return where in the user's function an error arose, as text such as " (trial.py, line 12)"."""
    frames = traceback.extract_tb(error.__traceback__) if error else []
    outside = [frame for frame in frames if not frame.filename.startswith(_PACKAGE)]
    return f" ({Path(outside[0].filename).name}, line {outside[0].lineno})" if outside else ""


_PACKAGE = str(Path(__file__).parents[1])
_thread = threading.local()


def current() -> CallLog:
    """Return this thread's log. Outside `logging_to` it is a new log each time, so nothing is remembered."""
    return getattr(_thread, "log", None) or CallLog()


@contextmanager
def logging_to(log: CallLog) -> Iterator[CallLog]:
    """Send this thread's calls and warnings to the log."""
    outer, _thread.log = getattr(_thread, "log", None), log
    try:
        with _WARNINGS.diverted():
            yield log
    finally:
        _thread.log = outer


class _WarningDiversion:
    """Sends warnings to the log of the thread that gives them.

    Python's warning settings belong to the whole process, so threads that overlap share one change of them.
    """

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
            log.unattributed.append(f"{category.__name__}: {' '.join(str(message).split())}"[:300])
        else:
            self.usual(message, category, *where, **more)


_WARNINGS = _WarningDiversion()
