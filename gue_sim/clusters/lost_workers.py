"""Finds the workers that have frozen or disconnected, so that their tasks go to others and they can write no more.

Dask's own limit on silence, `worker-ttl`, is not used. It cannot be set for one run on someone else's cluster, it tells
nobody, and it drops every worker when the scheduler itself has been suspended, as by Ctrl-Z.
"""

import asyncio
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import Any

from distributed import Client
from distributed.scheduler import heartbeat_interval

from gue_sim.clusters.connection import run_in_client_thread
from gue_sim.clusters.graph import TASK_PREFIX
from gue_sim.clusters.worker_id import id_of_worker
from gue_sim.clusters.worker_source import LostWorker

SILENT_SECONDS = 25.0
"""A worker is lost after this long without a heartbeat. That is before Dask closes a dead connection, after 30."""
MISSED_HEARTBEATS = 8
"""A worker must also have missed this many heartbeats, which are rarer on a cluster of many hundreds."""
LOOK_SECONDS = 1.0
"""The shortest pause between two requests for the scheduler's list of workers."""


@dataclass
class _Worker:
    name: str
    id: str
    last_heartbeat: float
    silent_seconds: float = 0.0


class LostWorkerWatch:
    """Watches a scheduler's workers from the client's thread. It calls `revoke` with the id of each that is lost."""

    def __init__(self, client: Client) -> None:
        self.revoke: Callable[[str], None] = lambda worker_id: None
        self._scheduler: Any = client.scheduler
        self._workers: dict[str, _Worker] = {}  # by address
        self._lost: SimpleQueue[LostWorker | Exception] = SimpleQueue()
        self._watching = run_in_client_thread(client, self._watch())

    def newly_lost(self) -> list[LostWorker]:
        """Return the workers that were lost since the last call. Raises any error that the watch has met."""
        if self._watching.done() and not self._watching.cancelled():
            self._watching.result()
        found = []
        with suppress(Empty):
            while not isinstance(worker := self._lost.get_nowait(), Exception):
                found.append(worker)
            raise worker
        return found

    def close(self) -> None:
        self._watching.cancel()

    async def _watch(self) -> None:
        looked_at = time.monotonic()
        while True:
            pause = max(LOOK_SECONDS, heartbeat_interval(len(self._workers)))
            with suppress(OSError):  # the pool reports a lost scheduler
                listed = (await self._scheduler.identity(n_workers=-1))["workers"]
                # A longer gap means that the driver or the scheduler was held up, which is no fault of the workers.
                elapsed, looked_at = min(time.monotonic() - looked_at, 2 * pause), time.monotonic()
                await asyncio.gather(*(self._record_departure(*one) for one in self._update(listed, elapsed)))
                await self._drop_silent(max(SILENT_SECONDS, MISSED_HEARTBEATS * pause))
            await asyncio.sleep(pause)

    def _update(self, listed: dict[str, Any], elapsed: float) -> list[tuple[str, _Worker]]:
        """Take in the scheduler's list, and return the workers that have left it, each after its address."""
        before, self._workers = self._workers, {}
        for address, details in listed.items():
            worker = _Worker(str(details["name"]), id_of_worker(details["local_directory"]), details["last_seen"])
            if address in before and before[address].id == worker.id:
                earlier = before.pop(address)
                if earlier.last_heartbeat == worker.last_heartbeat:
                    worker.silent_seconds = earlier.silent_seconds + elapsed
            self._workers[address] = worker
        return list(before.items())

    async def _record_departure(self, address: str, worker: _Worker) -> None:
        events = [event for _, event in await self._scheduler.events(topic=address) if isinstance(event, dict)]
        removal = next((event for event in reversed(events) if event.get("action") == "remove-worker"), {})
        if any(_are_ours(removal.get("processing-tasks", ()))):
            await self._revoke(worker)
            if not removal.get("expected"):  # a worker that retires before its walltime is no news
                self._lost.put(LostWorker(worker.name, address, None))

    async def _drop_silent(self, limit: float) -> None:
        """Remove the silent workers that have this run's tasks and no others. Another task may just hold the GIL."""
        silent = {address: worker for address, worker in self._workers.items() if worker.silent_seconds >= limit}
        tasks = await self._scheduler.processing() if silent else {}
        frozen = [address for address in silent if tasks.get(address) and all(_are_ours(tasks[address]))]
        await asyncio.gather(*(self._revoke(silent[address]) for address in frozen))  # before others get their tasks
        for address in frozen:
            self._lost.put(LostWorker(self._workers.pop(address).name, address, limit))
            await self._scheduler.unregister(address=address, stimulus_id=f"gue_sim-silent-{time.time()}")

    async def _revoke(self, worker: _Worker) -> None:
        try:
            await asyncio.to_thread(self.revoke, worker.id)
        except Exception as error:
            self._lost.put(error)


def _are_ours(task_keys: Iterable[object]) -> list[bool]:
    return [str(key).startswith(TASK_PREFIX) for key in task_keys]
