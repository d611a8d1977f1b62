"""Submits independent tasks as one Dask graph, and puts their outcomes in a queue as they finish.

A worker sends each outcome as a Dask event, over the connection that it opened to the scheduler. Dask's usual way to
fetch a result needs a connection to the worker, which many firewalls forbid.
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


@contextmanager
def submitted(client: Client, shared: tuple[object, ...], tasks: list[Serialized]) -> Iterator[SimpleQueue[Arrival]]:
    """Run `guard.compute(*shared, topic, task)` for each task, and yield the queue in which the outcomes arrive.

    Leaving the context cancels the unfinished tasks.
    """
    topic, published = f"gue_sim-{uuid.uuid4().hex}", {}

    def receive(event: tuple[float, tuple[str, Serialized]]) -> None:
        _, (key, outcome) = event
        published[key] = outcome

    client.subscribe_topic(topic, receive)
    columns = [[argument] * len(tasks) for argument in (guard_function("compute"), *shared, topic)]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        # `map` gives the tasks priority in their order.
        unwatched = deque(enumerate(client.map(operator.call, *columns, tasks, key=TASK_PREFIX, pure=False)))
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
        while unwatched:  # cancel from the end, or the scheduler would start later tasks as earlier ones are cancelled
            unwatched.pop()[1].release()


async def _watch(unwatched: Futures, published: dict[Any, Serialized], arrivals: SimpleQueue[Arrival]) -> None:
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
