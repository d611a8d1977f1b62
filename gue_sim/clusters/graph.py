"""One Dask graph of independent tasks, whose results arrive in a queue as they finish.

Results travel as Dask events, over the connection that a worker opened to the scheduler. Gathering them would need
a connection to the worker, which many firewalls forbid.
"""

import asyncio
import operator
import pkgutil
import uuid
import warnings
from collections import deque
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from queue import SimpleQueue
from typing import Any

from dask.task_spec import Task
from distributed import Client, Future

from gue_sim.clusters import guard
from gue_sim.clusters.connection import run_in_client_thread
from gue_sim.clusters.serialization import Serialized

MAX_WATCHED_TASKS = 4096
"""Tasks start in order, so only this many of the first unfinished ones need watching."""

Futures = deque[tuple[int, Future]]
Arrival = tuple[int, Serialized | Exception]
"""A task's position, with what its worker published or what Dask raised instead."""


def guard_function(name: str) -> Task:
    """A function of `guard` that is imported only as the task runs.

    Dask would import it on receipt, and a worker without gue_sim would drop out unexplained.
    """
    return Task(None, pkgutil.resolve_name, f"{guard.__name__}:{name}")


@contextmanager
def submitted(client: Client, shared: tuple[object, ...], tasks: list[Serialized]) -> Iterator[SimpleQueue[Arrival]]:
    """Runs `guard.compute(*shared, topic, task)` for each task. Leaving cancels what is unfinished."""
    topic, published = f"gue_sim-{uuid.uuid4().hex}", {}

    def receive(event: tuple[float, tuple[str, Serialized]]) -> None:
        _, (key, outcome) = event
        published[key] = outcome

    client.subscribe_topic(topic, receive)
    columns = [[argument] * len(tasks) for argument in (guard_function("compute"), *shared, topic)]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        # `map` gives the tasks priority in their order.
        unwatched = deque(enumerate(client.map(operator.call, *columns, tasks, key="block", pure=False)))
    arrivals: SimpleQueue[Arrival] = SimpleQueue()
    watching = run_in_client_thread(client, _watch_all(unwatched, published, arrivals))
    try:
        yield arrivals
    finally:
        watching.cancel()


async def _watch_all(unwatched: Futures, published: dict[Any, Serialized], arrivals: SimpleQueue[Arrival]) -> None:
    try:
        await asyncio.gather(
            *(_watch(unwatched, published, arrivals) for _ in range(min(MAX_WATCHED_TASKS, len(unwatched))))
        )
    finally:
        while unwatched:  # the last first, or the scheduler would start the next ones meanwhile
            unwatched.pop()[1].release()


async def _watch(unwatched: Futures, published: dict[Any, Serialized], arrivals: SimpleQueue[Arrival]) -> None:
    while unwatched:
        position, future = unwatched.popleft()
        try:
            error = await future.exception()  # a task's event comes before the news that it has finished
            outcome = published.pop(future.key, None)
            arrivals.put((position, outcome or error or CancelledError()))
        except Exception as error:
            arrivals.put((position, error))
        finally:
            future.release()
