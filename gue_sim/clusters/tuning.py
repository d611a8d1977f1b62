"""The settings in which the schedulers and workers that gue_sim starts differ from Dask's defaults."""

import asyncio
import os
import sys
from collections.abc import Coroutine
from typing import Any

import psutil

LOOPBACK = "127.0.0.1"

# Monitors that feed only a dashboard would take several percent of every core.
_NO_MONITORS = {
    "distributed.admin.tick.interval": "2s",
    "distributed.admin.tick.cycle": "10s",
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.worker.profile.enabled": False,
}

SCHEDULER_CONFIG = {
    **_NO_MONITORS,
    "distributed.client.scheduler-info-interval": "1h",
    "distributed.scheduler.http.routes": [],
    # lost_workers.py decides when a silent worker is dropped.
    "distributed.scheduler.worker-ttl": None,
}

_WORKER_CONFIG = {
    **_NO_MONITORS,
    "distributed.worker.http.routes": [],
    # Workers hold no results, so spilling frees nothing and a paused worker would never resume.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    "distributed.worker.memory.monitor-interval": "1s",
}

_THREAD_COUNT_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def inherited_environment() -> dict[str, str]:
    """Return the driver's environment variables, as the processes and jobs that it starts should inherit them.

    Starting R through rpy2 puts the system's libraries on LD_LIBRARY_PATH. A Python that is not the system's would then
    load the system's libpython and fail, so that variable gets back the value that it had when the driver started.
    """
    environment = dict(os.environ)
    if "rpy2.rinterface" in sys.modules and "LD_LIBRARY_PATH" in environment:
        del environment["LD_LIBRARY_PATH"]
        environment |= {name: value for name, value in psutil.Process().environ().items() if name == "LD_LIBRARY_PATH"}
    return environment


def worker_environment() -> dict[str, str]:
    """Return a worker's environment variables: one BLAS thread, its Dask settings, and the driver's module path."""
    # Dask's scheduler adds its temporary folder to sys.path. That folder is left out, because on another node
    # any user could create it and put modules in it.
    path = [os.path.abspath(folder) for folder in sys.path if "dask-scratch-space" not in folder]
    return {
        **dict.fromkeys(_THREAD_COUNT_VARIABLES, "1"),
        **{_dask_variable_name(key): str(value) for key, value in _WORKER_CONFIG.items()},
        "PYTHONPATH": os.pathsep.join(path),
    }


def run_event_loop(main: Coroutine[Any, Any, None]) -> None:
    """Like asyncio.run, but always with a selector loop. Dask avoids the loop that is the default on Windows."""
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(main)


def _dask_variable_name(key: str) -> str:
    return "DASK_" + key.upper().replace(".", "__").replace("-", "_")
