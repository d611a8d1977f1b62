"""The pool that runs tasks through a Dask scheduler. Every back end except `serial` uses it."""

import asyncio
import operator
import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError, wait
from contextlib import closing, suppress
from queue import Empty, SimpleQueue
from weakref import WeakSet

from dask.task_spec import Task
from distributed import Client, KilledWorker

from gue_sim.clusters import graph, guard
from gue_sim.clusters.base import Pool, Probe, R, Say, T, failed_check_message
from gue_sim.clusters.connection import run_in_client_thread
from gue_sim.clusters.lost_workers import LostWorkerWatch
from gue_sim.clusters.serialization import pack, unpack
from gue_sim.clusters.worker_source import WorkerSource
from gue_sim.errors import BadInput, RunError

POLL_SECONDS = 0.25
INSPECTION_SECONDS = 15.0
"""How long to wait for workers to answer a direct call, before checking them through a task instead."""
LOST_SCHEDULER = "The connection to the Dask scheduler was lost."
ALL_WORKERS_DIED = (
    "Every worker that ran this block died. It may need more memory, or crash in compiled code; "
    "cluster=serial runs it without workers."
)


class DaskPool(Pool):
    """Runs tasks through a Dask client, while polling a WorkerSource that keeps the workers running."""

    def __init__(self, client: Client, source: WorkerSource, say: Say) -> None:
        self.client = client
        self.source = source
        self.say = say
        self.requirements = guard.requirements()
        self.probe = pack(str)  # a probe that always passes, until `check` sets the real one
        self.finished = 0
        self.polled_at = 0.0
        self.runs: WeakSet[Generator] = WeakSet()
        self.watch = LostWorkerWatch(client)

    def check(self, probe: Probe) -> None:
        self.requirements, self.probe = guard.requirements(), pack(probe)
        try:
            self._wait_for_workers()
            if not self._check_connected_workers():
                self.say("Waiting for a worker to finish its checks.")
                list(self.run(str, [""]))  # a task checks its worker first, and gets through a firewall
        except RunError as error:
            raise BadInput(str(error)) from None

    def run(self, function: Callable[[T], R], tasks: Sequence[T]) -> Generator[tuple[T, R | BaseException], None, None]:
        outcomes = self._run(function, tasks)
        self.runs.add(outcomes)
        return outcomes

    def on_lost_worker(self, revoke: Callable[[str], None]) -> None:
        self.watch.revoke = revoke

    def close(self) -> None:
        """Cancel the unfinished tasks of every call of `run`."""
        self.watch.close()
        for outcomes in list(self.runs):
            outcomes.close()

    def _run(
        self, function: Callable[[T], R], tasks: Sequence[T]
    ) -> Generator[tuple[T, R | BaseException], None, None]:
        # When workers keep dying, Dask also blames the tasks that were only waiting on them.
        # Each blamed task is therefore run again at the end, by itself.
        blamed = deque((yield from self._run_graph(function, tasks, tasks)))
        while blamed:
            task = blamed.popleft()
            again = yield from self._run_graph(function, [task], tasks)
            blamed += [other for other in again if other is not task]
            if any(other is task for other in again):
                yield task, RunError(ALL_WORKERS_DIED)

    def _run_graph(
        self, function: Callable[[T], R], first: Sequence[T], growing: Sequence[T]
    ) -> Generator[tuple[T, R | BaseException], None, list[T]]:
        """Run the `first` tasks and any that are appended to `growing` as one graph, and yield their outcomes.

        Return the tasks that Dask blames for dead workers.
        """
        if not first:
            return []
        self._poll()
        tasks, known, blamed, ended = list(first), len(growing), [], 0
        with closing(graph.Graph(self.client, (self.requirements, self.probe, pack(function)))) as running:
            while ended < len(tasks):
                if new := tasks[running.size :]:
                    running.add([pack(task) for task in new])
                position, arrival = self._next_arrival(running.arrivals)
                if isinstance(arrival, KilledWorker):
                    blamed.append(tasks[position])
                elif isinstance(arrival, Exception):
                    raise self._explain_dask_error(arrival)
                else:
                    self.finished += 1
                    yield tasks[position], unpack(arrival)
                tasks += growing[known:]
                known, ended = len(growing), ended + 1
        return blamed

    def _next_arrival(self, arrivals: SimpleQueue[graph.Arrival | str]) -> graph.Arrival:
        """Wait for the next task to end. Meanwhile keep polling the source of workers, and show what workers say."""
        while True:
            if time.monotonic() >= self.polled_at + POLL_SECONDS:
                self._poll()
            with suppress(Empty):
                if not isinstance(arrival := arrivals.get(timeout=POLL_SECONDS), str):
                    return arrival
                self.say(arrival)

    def _poll(self) -> bool:
        """Let the source replace lost workers, and return whether there are enough workers to begin."""
        if self.client.status != "running":
            raise RunError(LOST_SCHEDULER)
        self.polled_at = time.monotonic()
        if lost := self.watch.newly_lost():
            self.source.give_up(lost)
        return self.source.poll(self.finished)

    def _wait_for_workers(self) -> None:
        if self._poll():
            return
        demand = self.client.submit(int, pure=False)  # an adaptive cluster starts workers only when it has a task
        try:
            while not self._poll():
                time.sleep(0.02)
        finally:
            demand.release()

    def _check_connected_workers(self) -> bool:
        """Call the check on every connected worker, and raise RunError if one fails it.

        Returns False if no answer came in time, as happens when a firewall blocks connections to the workers.
        """
        inspect = Task(None, operator.call, graph.guard_function("complaint"), self.requirements, self.probe)
        asking = run_in_client_thread(self.client, self._on_all_workers(inspect))
        deadline = time.monotonic() + INSPECTION_SECONDS
        try:
            while not wait([asking], POLL_SECONDS).done:
                self._poll()
                if time.monotonic() > deadline:
                    return False
            answers = {worker: answer for worker, answer in asking.result().items() if not isinstance(answer, OSError)}
        except OSError:
            raise RunError(LOST_SCHEDULER) from None
        finally:
            asking.cancel()
        reasons = {worker: reason for worker, answer in answers.items() if (reason := _as_complaint(answer))}
        if reasons:
            first = min(reasons)
            others = f" (like {len(reasons) - 1} more of the {len(answers)})" if len(reasons) > 1 else ""
            raise RunError(failed_check_message(f"Worker {first}{others}", reasons[first]))
        return bool(answers)

    async def _on_all_workers(self, function: Callable[[], object]) -> dict[str, object]:
        """Call a function in a thread of each worker. In its event loop, a slow import would stop its heartbeat."""
        return await self.client.run(asyncio.to_thread, function, on_error="return")

    def _explain_dask_error(self, error: Exception) -> RunError:
        """Turn an exception from Dask into a message for the user.

        The cause is never the task's own code, because a task's exceptions come back as results.
        """
        self._poll()
        if isinstance(error, CancelledError):
            return RunError("The Dask scheduler was stopped or restarted, or it cancelled the study's tasks.")
        self._check_connected_workers()
        return RunError(f"The cluster could not run a block. {_as_complaint(error)}")


def _as_complaint(answer: object) -> str | None:
    """Turn a worker's answer to the check, which may be an exception, into a sentence. None means that it passed."""
    match answer:
        case None | "":
            return None
        case ImportError():
            return f"It cannot import gue_sim ({answer}). Install the driver's version of it for the workers."
        case _:
            return str(answer)
