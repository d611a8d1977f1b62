"""Signal handling that lets a run cancel its jobs and release its lock before the process ends."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

TERMINATION_SIGNALS = [number for number in signal.Signals if number.name in ("SIGTERM", "SIGHUP", "SIGBREAK")]
"""The signals besides SIGINT that ask a process to end. Windows has no SIGHUP, and only Windows has SIGBREAK."""
IGNORE_REPEATS_SECONDS = 30.0
"""How long further termination signals are ignored after the first, so that they cannot interrupt the cleanup.

A terminal that closes sends SIGHUP twice, and the `timeout` command sends SIGTERM twice.
"""


@contextmanager
def raising_keyboard_interrupt(numbers: list[signal.Signals]) -> Iterator[list[int]]:
    """Make the given signals raise KeyboardInterrupt. Yields a list that collects the signals that raised it."""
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
    """Return SIGINT and the termination signals, but not a hangup that is being ignored, as under `nohup`."""
    return [
        signal.SIGINT,
        *(n for n in TERMINATION_SIGNALS if n == signal.SIGTERM or signal.getsignal(n) != signal.SIG_IGN),
    ]


@contextmanager
def deferring_termination() -> Iterator[None]:
    """Let the enclosed code clean up before a termination signal kills the program that called gue_sim.

    The signal first raises KeyboardInterrupt, and is sent again when the context ends. A signal that the program
    handles or ignores is left alone. Outside the main thread, where Python cannot set handlers, this does nothing.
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
