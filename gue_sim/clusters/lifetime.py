"""What the processes that gue_sim starts have in common: how they end, and that they read no input."""

import ctypes
import os
import signal
import sys
from contextlib import suppress
from subprocess import Popen, TimeoutExpired

PR_SET_PDEATHSIG = 1
"""The option of Linux's prctl that has a process sent a signal when its parent dies."""
STACK_SIGNAL = getattr(signal, "SIGVTALRM", None)
"""Makes a supervised process print its stack and die. Libraries leave this signal alone, and Windows lacks it."""


def die_with_parent() -> bool:
    """Have this process killed when its parent dies, even while it holds the GIL. Return whether the system can."""
    return sys.platform == "linux" and ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, int(signal.SIGKILL)) == 0


def empty_standard_input() -> None:
    """Leave standard input empty, so that a program which the user's code starts cannot wait for input for ever."""
    with open(os.devnull, "rb") as empty:
        os.dup2(empty.fileno(), 0)


def kill_with_descendants(process: Popen[bytes], first_signal: int | None = None) -> None:
    """Kill a child process and the programs that it has started. A `first_signal` gets a moment to end the child."""
    import psutil

    if process.poll() is not None:
        return
    descendants = []
    with suppress(psutil.Error):
        descendants = psutil.Process(process.pid).children(recursive=True)
    if first_signal:
        process.send_signal(first_signal)
        with suppress(TimeoutExpired):
            process.wait(1)
    process.kill()
    for descendant in descendants:
        with suppress(psutil.Error):
            descendant.kill()


def is_stopped(process: Popen[bytes]) -> bool:
    """Whether a process is stopped, as by SIGSTOP."""
    import psutil

    with suppress(psutil.Error):
        return psutil.Process(process.pid).status() == psutil.STATUS_STOPPED
    return False


def cause_of_death(code: int) -> str:
    """Describe the return code of a process, as in "signal 11, SIGSEGV: Segmentation fault"."""
    if code >= 0:
        return f"exit status {code if code < 256 else hex(code)}"  # Windows gives a crash a code such as 0xc0000005
    name = next((one.name for one in signal.Signals if one == -code), "unnamed")
    return f"signal {-code}, {name}: {signal.strsignal(-code)}"
