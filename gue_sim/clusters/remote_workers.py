"""Watches the workers of an existing Dask cluster, which gue_sim can count but cannot start or replace."""

import time

from distributed import Client

from gue_sim.clusters.base import Say
from gue_sim.clusters.connection import run_in_client_thread
from gue_sim.clusters.worker_source import LostWorker, WaitNotice, loss_message
from gue_sim.errors import RunError

COUNT_SECONDS = 1.0
"""How often the scheduler is asked for its number of workers."""


class RemoteWorkers:
    """The WorkerSource of an existing cluster.

    It raises RunError, with `advice` at the end of the message, after `timeout` seconds without any worker or without
    an answer from the scheduler.
    """

    def __init__(self, client: Client, timeout: float, advice: str, say: Say) -> None:
        self.client = client
        self.timeout = timeout
        self.advice = advice
        self.say = say
        self.address = client.scheduler.address
        self.no_workers = WaitNotice(say, delay=1)
        self.no_answer = WaitNotice(say, delay=15)
        self.empty_since: float | None = None
        self._request_count()

    def poll(self, finished: int) -> bool:
        now = time.monotonic()
        if not self.answer.done():
            self.no_answer.say_if_due(f"Waiting for the scheduler at {self.address} to answer.")
            self._give_up_after(now - self.asked_at, "has not answered")
            return False
        has_workers = not self.answer.exception() and self.answer.result() > 0
        if has_workers:
            self.empty_since = None
            self.no_workers.reset()
        else:
            self.empty_since = self.empty_since or now
            self.no_workers.say_if_due(f"Waiting for workers to join the scheduler at {self.address}.")
            self._give_up_after(now - self.empty_since, "has had no workers")
        if now >= self.asked_at + COUNT_SECONDS:
            self._request_count()
        return has_workers

    def give_up(self, lost: list[LostWorker]) -> None:
        self.say(loss_message(lost))

    def _request_count(self) -> None:
        self.asked_at = time.monotonic()
        self.no_answer.reset()
        self.answer = run_in_client_thread(self.client, self._count())

    async def _count(self) -> int:
        return len(await self.client.nthreads())

    def _give_up_after(self, seconds: float, fault: str) -> None:
        if seconds > self.timeout:
            raise RunError(f"The scheduler at {self.address} {fault} for {self.timeout:g} seconds. {self.advice}")
