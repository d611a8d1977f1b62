"""Tasks that workers can import, and helpers for watching real processes."""

import ctypes
import os
import signal
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

import psutil


def fine() -> None:
    """A probe with no complaint."""


def complain_if_exists(path: Path) -> str | None:
    return "It cannot write to out." if path.exists() else None


def call(task: Callable[[], object]) -> object:
    return task()


def pid_after(seconds: float) -> int:
    time.sleep(seconds)
    return os.getpid()


def variable_after(name: str, seconds: float) -> str | None:
    time.sleep(seconds)
    return os.environ.get(name)


def die() -> None:
    os.kill(os.getpid(), signal.SIGKILL)


def die_once(mark: Path) -> str:
    if not mark.exists():
        mark.touch()
        die()
    return "second try"


def hold_the_gil(mark: Path, seconds: int = 600) -> None:
    """Like compiled code that never looks at signals or other threads."""
    mark.touch()
    ctypes.PyDLL(None).sleep(seconds)


def blas_threads() -> set[int]:
    import numpy  # noqa: F401
    from threadpoolctl import threadpool_info

    return {pool["num_threads"] for pool in threadpool_info()}


class Unpicklable(Exception):
    def __init__(self, first: str, second: str) -> None:
        super().__init__(f"{first} {second}")


def raise_unpicklable() -> None:
    raise Unpicklable("cannot be", "rebuilt")


def eventually(condition: Callable[[], object], seconds: float = 90, pause: float = 0.05) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(pause)
    return True


def alive(processes: Iterable[psutil.Process]) -> list[psutil.Process]:
    living = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                living.append(process)
    return living


def family(pid: int) -> list[psutil.Process]:
    process = psutil.Process(pid)
    return [process, *process.children(recursive=True)]


def listening(processes: Iterable[psutil.Process]) -> set[tuple[str, int]]:
    return {
        tuple(connection.laddr)
        for process in alive(processes)
        for connection in process.net_connections()
        if connection.status == psutil.CONN_LISTEN
    }


def hosts(addresses: Iterable[tuple[str, int]]) -> set[str]:
    return {host for host, _ in addresses}
