"""A note in shared memory of the call that a process is making, which another process can read at any time.

The note can be read while the call holds the GIL, and after it has crashed its process. This file imports little, so
that a process which only reads notes starts quickly.
"""

import marshal
import mmap
import time
from typing import NamedTuple

NOTE_BYTES = 1 << 14
COUNT, REPLICATION = 0, 1
"""The positions in `CallNote.numbers` of a count that rises as calls begin, and of the running call's replication."""
NO_CALL, NO_REPLICATION = -1, -2
"""The values of REPLICATION between calls, and in a call that belongs to no one replication, such as a loss's."""
ANY_REPLICATION = 987_654_321_987
"""The number that stands for the replication in `Subject.replay`."""
TIMEOUT, CRASH = "TimeoutError", "Crash"
"""The kinds of BadCall."""
POLL_SECONDS = 0.1
SLOW_SECONDS, SLOW_RATIO = 10.0, 5
"""A call is slow once it has run for SLOW_SECONDS, and for SLOW_RATIO times as long as any call before it."""
_SUBJECT, _BATCH, _CALL = slice(16, 8192), slice(8192, 8448), slice(8448, NOTE_BYTES)

Ends = tuple[int, int]
"""The least and the greatest of some numbers."""


class Subject(NamedTuple):
    """What a process is working on: a cell, or the trial calls of a condition."""

    name: str = ""
    cell: int = -1
    replay: str = ""
    """How to replay one of the cell's replications."""
    level: int = -1
    """In a search, the position of the level. Each level's replications have data of their own."""


class NotedCall(NamedTuple):
    """What a note said at one moment."""

    subject: Subject
    function: str
    """Which of the user's functions was running, in words. It is empty if none was."""
    case: str
    """The call's other arguments. It is empty unless the call is one that a CallLog remembers."""
    replications: Ends | None
    """The replications of such a call, or else those of the batch that was being simulated."""
    sizes: Ends | None
    """The sample sizes of that batch."""

    def __str__(self) -> str:
        words = [self.function or "the simulation"]
        if self.replications:
            first, last = self.replications
            words.append(f"in replication {first}" if first == last else f"in replications {first} to {last}")
        if self.subject.name:
            words.append(f"{'of' if self.replications else 'in'} {self.subject.name}")
        return " ".join(words)

    def with_replay(self, message: str) -> str:
        """Return a message about this call, followed by how to replay it if it has one replication of a cell."""
        if not self.subject.replay or not self.replications or len({*self.replications}) > 1:
            return message
        return f"{message}\n  {self.subject.replay.replace(str(ANY_REPLICATION), str(self.replications[0]))}"


class BadCall(NamedTuple):
    """A call that ran out of time or ended its process, with the error to store for it."""

    call: NotedCall
    kind: str
    message: str
    traceback: str


class CallNote:
    """The note, kept in the file with this descriptor. With no descriptor, no other process can read it."""

    def __init__(self, descriptor: int | None = None) -> None:
        self._bytes = memoryview(bytearray(NOTE_BYTES) if descriptor is None else mmap.mmap(descriptor, NOTE_BYTES))
        self.numbers = self._bytes[:16].cast("q")

    def clear(self) -> None:
        self.numbers[REPLICATION] = NO_CALL
        self.write_subject(Subject())
        self.write_batch(None, None)

    def write_subject(self, subject: Subject) -> None:
        replay = subject.replay if len(subject.replay) < 1500 else ""
        self._write(_SUBJECT, (subject.name[:500], subject.cell, replay, subject.level))

    def write_batch(self, replications: Ends | None, sizes: Ends | None) -> None:
        self._write(_BATCH, (replications, sizes))

    def write_function(self, function: str, case: str = "", reach: int = 0) -> None:
        """`reach` is how far the last replication of each call lies beyond its first."""
        self._write(_CALL, (function[:500], case[:1000], reach))

    def running_call(self) -> tuple[int, bytes] | None:
        """Return what `resume` needs to note the running call again, or None if no call is running."""
        return None if self.numbers[REPLICATION] == NO_CALL else (self.numbers[REPLICATION], bytes(self._bytes[_CALL]))

    def resume(self, outer: tuple[int, bytes] | None) -> None:
        """Note that a call has ended, and that the call which made it, if there is one, goes on."""
        self.numbers[REPLICATION] = NO_CALL
        if outer:
            self._bytes[_CALL] = outer[1]
            self.numbers[COUNT] += 1
            self.numbers[REPLICATION] = outer[0]

    def read(self) -> NotedCall | None:
        """Return what the process is doing, or None if it is neither in a call nor simulating a batch."""
        replication, function, case = self.numbers[REPLICATION], "", ""
        try:
            subject, (replications, sizes) = Subject(*self._read(_SUBJECT)), self._read(_BATCH)
            if replication != NO_CALL:
                function, case, reach = self._read(_CALL)
        except (EOFError, TypeError, ValueError):  # it was being rewritten
            return None
        if replication >= 0:
            replications = replication, replication + reach
        return NotedCall(subject, function, case, replications, sizes) if function or replications else None

    def _write(self, where: slice, values: tuple) -> None:
        content = marshal.dumps(values)
        self._bytes[where.start : where.start + len(content)] = content

    def _read(self, where: slice) -> tuple:
        return marshal.loads(bytes(self._bytes[where]))


class CallTimer:
    """Times the calls of another process, by looking at its note every POLL_SECONDS."""

    def __init__(self, note: CallNote) -> None:
        self.note, self.seconds = note, 0.0
        self._seen: list[int] = []
        self._looked, self._longest, self._is_reported = time.monotonic(), 0.0, False

    def look(self) -> None:
        """Update `seconds`, the least time for which the present call has run."""
        now, seen = time.monotonic(), self.note.numbers.tolist()
        if seen == self._seen and seen[REPLICATION] != NO_CALL:
            self.seconds += min(now - self._looked, 10 * POLL_SECONDS)  # a longer gap is a suspension of the whole job
        else:
            self._longest, self.seconds, self._is_reported = max(self._longest, self.seconds), 0.0, False
        self._looked, self._seen = now, seen

    def running(self) -> NotedCall | None:
        """Return the call that `seconds` refers to, or None if it has just ended."""
        call = self.note.read()
        return call if self.note.numbers.tolist() == self._seen else None

    def slow_call_message(self, has_timeout: bool) -> str | None:
        """Return a message that names the present call, the first time that it counts as slow."""
        if self._is_reported or self.seconds < max(SLOW_SECONDS, SLOW_RATIO * self._longest):
            return None
        if (call := self.running()) is None:
            return None
        self._is_reported = True
        hint = "" if has_timeout else " If it hangs, add timeout=SECONDS, which fails such a call and goes on."
        return call.with_replay(f"Slow call: {call} is still running after {self.seconds:.0f} seconds.{hint}")
