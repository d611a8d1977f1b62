"""Starts the worker processes of `cluster=local`, and replaces those that die.

The workers are plain child processes. Dask's own supervisor, the nanny, is not used, because it imports the user's main
script again, changes the driver's environment, and waits for a running task before it stops.
"""

import itertools
import locale
import os
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from gue_sim.clusters.base import Say
from gue_sim.clusters.lifetime import cause_of_death, is_stopped, kill_with_descendants
from gue_sim.clusters.tuning import inherited_environment, worker_environment
from gue_sim.clusters.worker_source import (
    MAX_FAILED_STARTS,
    LostWorker,
    WaitNotice,
    WorkerRegistry,
    log_tail,
    loss_message,
)
from gue_sim.errors import RunError

STOPPED_START_SECONDS = 10.0
"""A worker that is stopped for this long before it has connected is replaced."""


@dataclass
class WorkerProcess:
    """One local worker. `joined` tells whether it has connected to the scheduler."""

    name: str
    child: subprocess.Popen[bytes]
    log: Path
    joined: bool = False
    stopped_since: float | None = None

    def send(self, line: str) -> None:
        assert self.child.stdin
        with suppress(OSError):  # the worker has died, and `poll` will replace it
            self.child.stdin.write(f"{line}\n".encode())

    def seconds_stopped(self) -> float:
        """Return for how long the process has been seen to be stopped, as by SIGSTOP."""
        self.stopped_since = (self.stopped_since or time.monotonic()) if is_stopped(self.child) else None
        return time.monotonic() - self.stopped_since if self.stopped_since else 0.0

    def end(self) -> None:
        assert self.child.stdin
        self.child.kill()
        self.child.wait()
        self.child.stdin.close()


class LocalWorkers:
    """The WorkerSource of `cluster=local`. `scratch` is a temporary folder for the workers' logs and files."""

    def __init__(self, scratch: str, say: Say) -> None:
        self.scratch, self.say = scratch, say
        self.running: list[WorkerProcess] = []
        self.registry = WorkerRegistry()
        self.address = ""
        self.numbers = itertools.count(1)
        self.failed_starts = 0
        self.deaths = WaitNotice(say, delay=0)
        self.slow_start = WaitNotice(say, delay=30)

    def launch(self, count: int) -> None:
        """Start workers, which wait until they are told the scheduler's address."""
        for _ in range(count):
            name = f"local-{next(self.numbers)}"
            log = Path(self.scratch, f"{name}.log")
            try:
                with log.open("wb") as errors:
                    child = subprocess.Popen(
                        [sys.executable, "-uPm", "gue_sim.clusters.local_worker", name, self.scratch, str(os.getpid())],
                        stdin=subprocess.PIPE,
                        stderr=errors,
                        bufsize=0,
                        env=inherited_environment() | worker_environment(),
                    )
            except OSError as error:
                raise RunError(f"A worker cannot start: {error}. Try a smaller cluster.workers.") from None
            self.running.append(WorkerProcess(name, child, log))

    def connect(self, address: str) -> None:
        """Send the scheduler's address to every worker."""
        self.address = address
        for process in self.running:
            process.send(address)

    def poll(self, finished: int) -> bool:
        """Replace the workers that have died, and return whether all the workers have connected."""
        for process in list(self.running):
            if process.name in self.registry.joined and not process.joined:
                process.joined, self.failed_starts = True, 0
            if process.child.poll() is not None:
                self._count_death(process)
                self._replace(process)
            elif not process.joined and process.seconds_stopped() > STOPPED_START_SECONDS:
                self.say(f"Worker {process.name} was stopped as it started. Another takes its place.")
                self._replace(process)
        if ready := all(process.joined for process in self.running):
            self.slow_start.reset()
        self.slow_start.say_if_due("Waiting for workers to start.")
        return ready

    def give_up(self, lost: list[LostWorker]) -> None:
        """Replace the silent workers. The others have died, which `poll` reports with the cause."""
        if silent := {worker.name: worker for worker in lost if worker.silent_seconds}:
            self.say(loss_message(list(silent.values())))
        for process in [process for process in self.running if process.name in silent]:
            self._replace(process)

    def close(self) -> None:
        for process in self.running:
            kill_with_descendants(process.child)
        for process in self.running:
            process.end()

    def _replace(self, process: WorkerProcess) -> None:
        process.end()
        self.running.remove(process)
        self.launch(1)
        self.running[-1].send(self.address)

    def _count_death(self, process: WorkerProcess) -> None:
        cause = cause_of_death(process.child.returncode)
        if process.joined:
            self.deaths.say_if_due(f"A worker died ({cause}). Another will redo its block.")
        else:
            self.failed_starts += 1
        if self.failed_starts >= MAX_FAILED_STARTS:
            log = log_tail(process.log.read_text(encoding=locale.getpreferredencoding(False), errors="replace"))
            raise RunError(f"Workers keep dying as they start, the last with {cause}. {log}")
