"""A pool that begins a small study in the driver, and starts workers only if they would save time."""

import ctypes
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, suppress
from queue import Empty, SimpleQueue
from typing import Generic

from gue_sim.clusters.base import Pool, Probe, R, T
from gue_sim.clusters.serial import SerialPool

WORKER_START_SECONDS = 2.5
"""The assumed time for workers to start. It is compared with the driver's CPU time."""
LOADING_SECONDS = 2.0
"""The CPU time allowed for the first task, which also loads code, before it counts as slow."""
TRIAL_SECONDS = 0.3
"""The least CPU time over which later tasks are timed before the remaining time is estimated."""
POLL_SECONDS = 0.05
STOP_SECONDS = 0.5
"""How long to wait for an interrupted task to end."""
LLVM_SECONDS = 2.0
"""How long to wait for numba's compiler to leave LLVM before a task is interrupted."""


class DriverFirst(Pool):
    """Runs tasks in the driver, and hands the remaining ones to workers if they turn out to be slow.

    Use it only for tasks that cannot crash or hang their process. `start` starts the workers, and `slots` returns how
    many there would be. `compiling` tells whether kernels are being compiled; that time is left out of the estimate.
    """

    def __init__(self, start: Callable[[], Pool], slots: Callable[[], int], compiling: Callable[[], bool]) -> None:
        self.start, self.slots, self.compiling = start, slots, compiling
        self.probe: Probe = lambda: None
        self.workers: Pool | None = None
        self.revoke: Callable[[str], None] = lambda worker_id: None

    def check(self, probe: Probe) -> None:
        self.probe = probe
        SerialPool().check(probe)

    def on_lost_worker(self, revoke: Callable[[str], None]) -> None:
        self.revoke = revoke

    def run(self, function: Callable[[T], R], tasks: Sequence[T]) -> Generator[tuple[T, R | BaseException], None, None]:
        if self.workers:
            yield from self.workers.run(function, tasks)
            return
        with closing(_TaskThread(function, tasks)) as in_driver:
            yield from self._run_until_workers_pay_off(in_driver)
            if rest := list(in_driver.take_waiting()):
                self.workers = self.start()
                self.workers.on_lost_worker(lambda worker_id: self.revoke(worker_id))
                self.workers.check(self.probe)
                with closing(self.workers.run(function, rest)) as outcomes:
                    for outcome in outcomes:
                        yield outcome
                        yield from in_driver.finished(timeout=0)
            while in_driver.unreported:
                yield from in_driver.finished(POLL_SECONDS)

    def _run_until_workers_pay_off(self, in_driver: "_TaskThread[T, R]") -> Iterator[tuple[T, R | BaseException]]:
        """Yield outcomes until every task has started, or workers would save more time than they take to start."""
        timed_from, timed_tasks, loaded = time.process_time(), 0, False
        while in_driver.waiting:
            finished = in_driver.finished(POLL_SECONDS)
            yield from finished
            timed_tasks += len(finished)
            if (finished and not loaded) or self.compiling():
                timed_from, timed_tasks, loaded = time.process_time(), 0, loaded or bool(finished)
            spent, waiting = time.process_time() - timed_from, len(in_driver.waiting)
            if spent >= (TRIAL_SECONDS if loaded else LOADING_SECONDS):
                seconds_left = waiting * spent / max(timed_tasks, 1)
                if (
                    seconds_left > WORKER_START_SECONDS
                    and seconds_left * (1 - 1 / min(self.slots(), waiting + 1)) > WORKER_START_SECONDS
                ):
                    return


class _TaskThread(Generic[T, R]):
    """Runs tasks in a second thread, so that the main thread can answer Ctrl-C while compiled code is running."""

    def __init__(self, function: Callable[[T], R], tasks: Sequence[T]) -> None:
        self.waiting, self.unreported = deque(tasks), len(tasks)
        self.outcomes: SimpleQueue[tuple[T, R | BaseException]] = SimpleQueue()
        self.thread = threading.Thread(target=self._work, args=[function], daemon=True)
        self.thread.start()

    def _work(self, function: Callable[[T], R]) -> None:
        with suppress(KeyboardInterrupt):  # raised in this thread by `close`
            for task in _pop_all(self.waiting):
                try:
                    self.outcomes.put((task, function(task)))
                except BaseException as error:
                    self.outcomes.put((task, error))

    def finished(self, timeout: float) -> list[tuple[T, R | BaseException]]:
        """Return a list with the next (task, outcome), or an empty list if no task ends within the timeout."""
        try:
            outcome = self.outcomes.get(timeout=timeout)
        except Empty:
            return []
        self.unreported -= 1
        return [outcome]

    def take_waiting(self) -> Iterator[T]:
        """Remove and yield the tasks that have not started, so that workers can run them instead."""
        for task in _pop_all(self.waiting):
            self.unreported -= 1
            yield task

    def close(self) -> None:
        """Drop the waiting tasks and interrupt the running one. Compiled code first runs to its end."""
        self.waiting.clear()
        deadline = time.monotonic() + LLVM_SECONDS
        while self._in_llvm() and time.monotonic() < deadline:
            time.sleep(0.001)
        if self.unreported and self.thread.is_alive():
            thread = ctypes.c_ulong(self.thread.ident or 0)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(KeyboardInterrupt))
        self.thread.join(STOP_SECONDS)

    def _in_llvm(self) -> bool:
        """Whether the thread is inside LLVM, where it must not be interrupted.

        LLVM's callbacks would swallow the exception, and the process cannot exit safely while LLVM is working.
        """
        frame = sys._current_frames().get(self.thread.ident or 0)
        return frame is not None and frame.f_globals.get("__name__", "").startswith("llvmlite.binding")


def _pop_all(items: deque[T]) -> Iterator[T]:
    """Remove and yield items from the left until none remain. Two threads may do this to one deque at once."""
    with suppress(IndexError):
        while True:
            yield items.popleft()
