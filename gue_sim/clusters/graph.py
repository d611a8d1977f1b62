"""Submits independent tasks as one Dask graph, and puts their outcomes in a queue as they finish.

A worker sends each outcome as a Dask event, over the connection that it opened to the scheduler. Dask's usual way to
fetch a result needs a connection to the worker, which many firewalls forbid.
"""

import asyncio
import concurrent.futures
import operator
import pkgutil
import uuid
import warnings
from collections import deque
from concurrent.futures import CancelledError
from functools import partial
from queue import SimpleQueue
from typing import Any

from dask.task_spec import Task
from distributed import Client, Future

from gue_sim.clusters import guard
from gue_sim.clusters.connection import run_in_client_thread
from gue_sim.clusters.serialization import Serialized

TASK_PREFIX = "gue_sim_block"
MAX_WATCHED_TASKS = 4096
"""How many unfinished tasks are awaited at once. Tasks start in order, so the later ones need no watching yet."""

Futures = deque[tuple[int, Future]]
Arrival = tuple[int, Serialized | Exception]
"""A finished task's position in the list, with its pickled outcome or the exception that Dask raised for it."""


def guard_function(name: str) -> Task:
    """Refer to a function of the `guard` module by name, so that a worker imports it only when the task runs.

    Dask imports an ordinary function as the task arrives, and a worker that lacks gue_sim would then disconnect without
    any explanation.
    """
    return Task(None, pkgutil.resolve_name, f"{guard.__name__}:{name}")


class Graph:
    """Runs `guard.compute(*shared, topic, task)` for each task that is added. Closing it cancels the unfinished ones.

    The outcomes are put in `arrivals`, as is any text that a worker sends for the user.
    """

    def __init__(self, client: Client, shared: tuple[object, ...]) -> None:
        self.arrivals: SimpleQueue[Arrival | str] = SimpleQueue()
        self.size = 0
        self._client, topic = client, f"gue_sim-{uuid.uuid4().hex}"
        self._arguments = guard_function("compute"), *shared, topic
        self._published: dict[Any, Serialized] = {}
        self._watching: list[concurrent.futures.Future[None]] = []
        client.subscribe_topic(topic, partial(_receive, self._published, self.arrivals))

    def add(self, tasks: list[Serialized]) -> None:
        """Submit tasks, which start in their order, and before any that were added earlier."""
        columns = [[argument] * len(tasks) for argument in self._arguments]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            futures = self._client.map(operator.call, *columns, tasks, key=TASK_PREFIX, pure=False, priority=self.size)
        watching = _watch_all(deque(enumerate(futures, self.size)), self._published, self.arrivals)
        self._watching = [one for one in self._watching if not one.done()]
        self._watching.append(run_in_client_thread(self._client, watching))
        self.size += len(tasks)

    def close(self) -> None:
        for watching in self._watching:
            watching.cancel()


def _receive(published: dict[Any, Serialized], arrivals: SimpleQueue[Arrival | str], event: tuple[float, Any]) -> None:
    _, content = event
    if isinstance(content, str):
        arrivals.put(content)
    else:
        key, outcome = content
        published[key] = outcome


async def _watch_all(
    unwatched: Futures, published: dict[Any, Serialized], arrivals: SimpleQueue[Arrival | str]
) -> None:
    try:
        await asyncio.gather(
            *(_watch(unwatched, published, arrivals) for _ in range(min(MAX_WATCHED_TASKS, len(unwatched))))
        )
    finally:
        while unwatched:  # cancel from the end, or the scheduler would start later tasks as earlier ones are cancelled
            unwatched.pop()[1].release()


async def _watch(unwatched: Futures, published: dict[Any, Serialized], arrivals: SimpleQueue[Arrival | str]) -> None:
    """Take futures from `unwatched` one at a time, wait for each, and put its outcome in `arrivals`."""
    while unwatched:
        position, future = unwatched.popleft()
        try:
            error = await future.exception()  # the event with the outcome always arrives before this returns
            outcome = published.pop(future.key, None)
            arrivals.put((position, outcome or error or CancelledError()))
        except Exception as error:
            arrivals.put((position, error))
        finally:
            future.release()
