"""A Dask client in a thread of its own: private to one run, silent, and quick to leave."""

import asyncio
import logging
import threading
from collections.abc import Awaitable, Callable, Coroutine, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any

from distributed import Client

from gue_sim.study.clusters.base import R

CLOSING_SECONDS = 1.0


@contextmanager
def connected(connect: Callable[[], Awaitable[Client]]) -> Iterator[Client]:
    """The asynchronous client that `connect` makes. Leaving closes it, and its cluster if it has one."""
    ready: Future[Client] = Future()
    stop: Future[None] = Future()

    async def serve() -> None:
        try:
            client = await connect()
        except Exception as error:
            ready.set_exception(error)
            return
        ready.set_result(client)
        await asyncio.wrap_future(stop)
        with suppress(Exception):
            await client.close()
        if client.cluster is not None:
            await client.cluster.close()

    thread = threading.Thread(target=lambda: asyncio.run(serve()), name="gue_sim-dask", daemon=True)
    with _quiet_logs():
        try:
            thread.start()
            yield ready.result()
        finally:
            stop.set_result(None)
            if thread.is_alive():
                thread.join(CLOSING_SECONDS)  # a huge graph takes longer to forget; that goes on unseen


def in_background(client: Client, work: Coroutine[Any, Any, R]) -> Future[R]:
    """Runs `work` in the client's thread, so that the caller can go on tending the cluster."""
    loop: Any = client.loop
    return asyncio.run_coroutine_threadsafe(work, loop.asyncio_loop)


@contextmanager
def _quiet_logs() -> Iterator[None]:
    """Keeps Dask's log from the user, who is told of each fault in plain words instead."""
    loggers = [logging.getLogger(name) for name in ("distributed", "tornado", "asyncio")]
    before = [(logger.handlers, logger.propagate) for logger in loggers]
    for logger in loggers:
        logger.handlers, logger.propagate = [logging.NullHandler()], False
    try:
        yield
    finally:
        for logger, state in zip(loggers, before, strict=True):
            logger.handlers, logger.propagate = state
