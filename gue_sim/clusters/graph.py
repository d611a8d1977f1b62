"""One Dask graph of independent tasks, whose results arrive in a queue as they finish."""

import asyncio
import operator
import pkgutil
import warnings
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from queue import SimpleQueue

from dask.task_spec import Task
from distributed import Client, Future

from gue_sim.clusters import guard
from gue_sim.clusters.connection import in_background
from gue_sim.clusters.serialization import Serialized

WATCHED = 4096
"""Tasks start in order, so only this many of the first unfinished ones need watching."""

Arrival = tuple[int, Serialized | Exception]
"""A task's position, with what its worker returned or what Dask raised instead."""


def guard_function(name: str) -> Task:
    """A function of `guard` that is imported only as the task runs.

    Dask would import it on receipt, and a worker without gue_sim would drop out unexplained.
    """
    return Task(None, pkgutil.resolve_name, f"{guard.__name__}:{name}")


@contextmanager
def submitted(client: Client, shared: tuple[object, ...], tasks: list[Serialized]) -> Iterator[SimpleQueue[Arrival]]:
    """Runs `guard.compute(*shared, task)` for each task. Leaving cancels what is unfinished."""
    columns = [[argument] * len(tasks) for argument in (guard_function("compute"), *shared)]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        # `map` gives the tasks priority in their order.
        unwatched = deque(enumerate(client.map(operator.call, *columns, tasks, key="block", pure=False)))
    arrivals: SimpleQueue[Arrival] = SimpleQueue()
    watching = in_background(client, _watch_all(unwatched, arrivals))
    try:
        yield arrivals
    finally:
        watching.cancel()


async def _watch_all(unwatched: deque[tuple[int, Future]], arrivals: SimpleQueue[Arrival]) -> None:
    try:
        await asyncio.gather(*(_watch(unwatched, arrivals) for _ in range(min(WATCHED, len(unwatched)))))
    finally:
        while unwatched:  # the last first, or the scheduler would start the next ones meanwhile
            unwatched.pop()[1].release()


async def _watch(unwatched: deque[tuple[int, Future]], arrivals: SimpleQueue[Arrival]) -> None:
    while unwatched:
        position, future = unwatched.popleft()
        try:
            arrivals.put((position, await future))
        except Exception as error:
            arrivals.put((position, error))
        finally:
            future.release()
