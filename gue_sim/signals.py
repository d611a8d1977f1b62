"""Lets a run cancel its jobs and drop its lock when a signal asks it to end."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

TERMINATION_SIGNALS = [number for number in signal.Signals if number.name in ("SIGTERM", "SIGHUP", "SIGBREAK")]
"""The signals besides SIGINT that ask a process to end. Windows has no SIGHUP, and only Windows has SIGBREAK."""
IGNORE_REPEATS_SECONDS = 30.0
"""A closing terminal sends SIGHUP twice, as `timeout` does SIGTERM. The second must not cut the cleaning up short."""


@contextmanager
def raising_keyboard_interrupt(numbers: list[signal.Signals]) -> Iterator[list[int]]:
    """Makes these signals raise KeyboardInterrupt. Yields a list, which is filled with those that did."""
    received: list[int] = []
    ignore_until = 0.0

    def interrupt(number: int, frame: FrameType | None) -> None:
        nonlocal ignore_until
        if number == signal.SIGINT or time.monotonic() >= ignore_until:
            ignore_until = time.monotonic() + IGNORE_REPEATS_SECONDS
            received.append(number)
            raise KeyboardInterrupt

    previous = {number: signal.signal(number, interrupt) for number in numbers}
    try:
        yield received
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def that_end_a_command() -> list[signal.Signals]:
    """The signals that end a command: SIGINT, SIGTERM, and SIGHUP unless `nohup` has it ignored."""
    return [
        signal.SIGINT,
        *(n for n in TERMINATION_SIGNALS if n == signal.SIGTERM or signal.getsignal(n) != signal.SIG_IGN),
    ]


@contextmanager
def deferring_termination() -> Iterator[None]:
    """For a call from someone's program: a signal that would kill it still does, once this context has been left.

    Signals that the program handles or ignores are left to it, as are all outside the main thread.
    """
    in_main_thread = threading.current_thread() is threading.main_thread()
    fatal = [number for number in TERMINATION_SIGNALS if in_main_thread and signal.getsignal(number) == signal.SIG_DFL]
    received: list[int] = []
    try:
        with raising_keyboard_interrupt(fatal) as received:
            yield
    finally:
        if received:
            signal.raise_signal(received[0])
