"""The program of one local worker: `python -m gue_sim.clusters.local_worker NAME SCRATCH`.

The driver writes the scheduler's address to standard input, and holds that pipe open while it lives.
"""

import asyncio
import ctypes
import faulthandler
import os
import signal
import sys
import threading

from gue_sim.clusters.tuning import LOOPBACK

PR_SET_PDEATHSIG = 1


def main(name: str, scratch: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Ctrl-C the driver ends its workers
    faulthandler.enable()
    if sys.platform == "linux":  # works even while a task holds the GIL, unlike the thread below
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, int(signal.SIGKILL))
    asyncio.run(_work(name, scratch))


async def _work(name: str, scratch: str) -> None:
    from distributed import Worker

    address = sys.stdin.readline().strip()
    if not address:  # the driver has gone
        return
    threading.Thread(target=_exit_with_driver, daemon=True).start()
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


def _exit_with_driver() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


if __name__ == "__main__":
    main(*sys.argv[1:])
