"""The program that a local worker runs: `python -m gue_sim.clusters.local_worker NAME SCRATCH DRIVER_PID`.

The driver writes the scheduler's address to the worker's standard input, and keeps that pipe open until it ends.
"""

import faulthandler
import os
import signal
import sys
import threading
from contextlib import suppress

import psutil

from gue_sim import console
from gue_sim.clusters.lifetime import die_with_parent, empty_standard_input
from gue_sim.clusters.tuning import LOOPBACK, run_event_loop


def main(name: str, scratch: str, driver_pid: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Ctrl-C the driver ends its workers
    faulthandler.enable()
    die_with_parent()  # unlike the thread of exit_with_driver, this works while a task holds the GIL
    import distributed  # noqa: F401 (the import is slow, so it is done while the driver starts its scheduler)

    address = sys.stdin.readline().strip()
    if not address:  # the driver has gone
        return
    exit_with_driver(int(driver_pid))
    with console.escaping_unencodable():  # as in the driver, so that a user's print cannot fail only on workers
        run_event_loop(_work(address, name, scratch))


def exit_with_driver(driver_pid: int) -> None:
    """Start a thread that ends this process when the driver ends, and leave standard input empty."""
    pipe = os.dup(0)
    empty_standard_input()

    def wait_and_exit() -> None:
        if sys.platform == "win32":  # there, a pending read of the pipe can block loading a DLL or starting a program
            with suppress(psutil.NoSuchProcess):
                psutil.Process(driver_pid).wait()
        else:
            os.read(pipe, 1)
        os._exit(1)

    threading.Thread(target=wait_and_exit, daemon=True).start()


async def _work(address: str, name: str, scratch: str) -> None:
    from distributed import Worker

    worker = await Worker(
        address,
        name=name,
        nthreads=1,
        host=LOOPBACK,
        dashboard_address=f"{LOOPBACK}:0",
        memory_limit=0,
        local_directory=scratch,
    )
    await worker.finished()
    os._exit(0)  # without waiting for a task that is still running


if __name__ == "__main__":
    main(*sys.argv[1:])
