"""The log of calls to users' functions. It makes each call once, times it, and records its warnings."""

import math
import threading
import time
import traceback
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from gue_sim.core import watch
from gue_sim.core.arrays import Index
from gue_sim.core.call_note import COUNT, REPLICATION
from gue_sim.core.memo import Memo
from gue_sim.core.watch import FailedCall

DATA = "data"
"""The source under which a log keeps the calls of the generator."""


class _Raised(NamedTuple):
    """An exception as text. The exception itself would keep every variable of the call that raised it."""

    kind: str
    message: str
    traceback: str
    place: str = ""


class BatchTooSlow(BaseException):
    """The calls for a batch have used up `CallLog.allowance`. Those that were made are remembered."""


class CallLog:
    """Remembers what each call returned, so that procedures share one sample and estimands share one fit.

    A `source` identifies a function, and a `case` the arguments that it gets besides the replication.
    """

    def __init__(self, catches: bool = True, checks_code: bool = True) -> None:
        self.catches = catches
        """Whether errors are remembered and raised as FailedCall. Otherwise they pass, for a debugger to see."""
        self.allowance = math.inf
        """The seconds that calls for single replications may still take, before a batch of several is given up."""
        self.rows_reached = 0
        """How many rows of that batch then had their calls made."""
        self.checks_code = checks_code
        """Whether trials also make the further calls that look for faults in the code, such as foreign randomness."""
        self.seconds: dict[Hashable, float] = defaultdict(float)
        self.calls: Counter[Hashable] = Counter()
        self.warned: dict[Hashable, dict[str, set[int]]] = defaultdict(lambda: defaultdict(set))
        """The replications in which each source gave each warning."""
        self.unattributed: list[str] = []
        """Warnings from code that works on a whole batch, and so belong to no known replication."""
        self.new_estimands: dict[Hashable, dict[str, tuple[int, int]]] = defaultdict(dict)
        """The estimands that each source gave but has no cell for, each with a replication and a number of rows."""
        self.trials = Memo()
        """The trials that have been made with these calls."""
        self._known: dict[Hashable, dict[int, Any]] = defaultdict(dict)

    def each(
        self,
        source: Hashable,
        case: Hashable,
        replications: Index,
        call: Callable[[int], Any],
        covering: Index | range | None = None,
    ) -> list[Any]:
        """Return call(row) for each replication, calling only for new ones. If any call failed, raise its error.

        A call of a vectorised function covers several replications. Then `replications` holds the first of each call,
        and `covering` holds all those of any one call. A call's warnings count as those of its first replication.
        """
        reach, count = (0, 1) if covering is None else (int(covering[-1] - covering[0]), len(covering))
        case = case if covering is None else (case, reach, count)
        known, numbers, heard = self._known[source, case], replications.tolist(), self.unattributed
        rows = dict(zip(numbers, range(len(numbers)), strict=True))
        for number in known.keys() & rows.keys():
            del rows[number]
        if rows:
            watching, name = watch.current(), _function_name(source)
            for number, bad in watching.bad_among(name, repr(case), rows, call).items():
                known[number] = _Raised(bad.kind, bad.message, bad.traceback)
                del rows[number]
            outer = watching.note.running_call()  # as when a vectorised procedure needs a `per_replication` value
            watching.note.write_function(name, repr(case), reach)
            noted, clock = watching.note.numbers, time.perf_counter
            noted[COUNT] += 1
            before, earlier, started = len(known), len(heard), clock()
            deadline = started + self.allowance if len(numbers) > 1 and covering is None else math.inf
            try:
                for number, row in rows.items():
                    if clock() > deadline:
                        self.rows_reached = row
                        raise BatchTooSlow
                    noted[REPLICATION] = number
                    try:
                        known[number] = call(row)
                    except (Exception, SystemExit) as error:
                        if not self.catches:
                            raise
                        known[number] = _Raised(type(error).__name__, str(error), traceback.format_exc(), place(error))
                    while len(heard) > earlier:
                        self.warned[source][heard.pop()].add(number)
            finally:
                seconds = clock() - started
                watching.note.resume(outer)
                self.seconds[source] += seconds
                self.calls[source] += (len(known) - before) * count
                self.allowance -= seconds if covering is None else 0
        found = list(map(known.__getitem__, numbers))
        if _Raised in set(map(type, found)):
            raise FailedCall.of(*next(value for value in found if type(value) is _Raised))
        return found

    def once(self, source: Hashable, case: Hashable, replications: Index, call: Callable[[], Any]) -> Any:
        """Return call(), which covers all these replications, calling only if they are new. Raise its error, if any."""
        return self.each(source, case, replications[:1], lambda _: call(), replications)[0]

    def forget_results(self) -> None:
        self._known.clear()


def _function_name(source: Hashable) -> str:
    """Return words for a source, which unlike a function's id are the same in every process."""
    if source == DATA:
        return "the generator"
    return f"the function of {source}" if isinstance(source, str) else watch.current().procedure_name(source)


def place(error: BaseException | None) -> str:
    """Return where in the user's function an error arose, as text such as " (trial.py, line 12)"."""
    if isinstance(error, FailedCall):
        return error.place
    frames = traceback.extract_tb(error.__traceback__) if error else []
    outside = [frame for frame in frames if not frame.filename.startswith(_PACKAGE)]
    return f" ({Path(outside[0].filename).name}, line {outside[0].lineno})" if outside else ""


_PACKAGE = str(Path(__file__).parents[1])
_thread = threading.local()


def current() -> CallLog:
    """Return this thread's log. Outside `logging_to` it is a new log each time, so nothing is remembered."""
    return getattr(_thread, "log", None) or CallLog(catches=False)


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
