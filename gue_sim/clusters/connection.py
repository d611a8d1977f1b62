"""A Dask client in a thread of its own: private to one run, silent, and quick to leave."""

import asyncio
import atexit
import gc
import logging
import threading
from collections.abc import Awaitable, Callable, Coroutine, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any

from distributed import Client

from gue_sim.clusters.base import R
from gue_sim.clusters.tuning import run_event_loop

CLOSING_SECONDS = 0.5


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

    def work() -> None:
        with _silencing_dask_logs():
            run_event_loop(serve())

    thread = threading.Thread(target=work, name="gue_sim-dask", daemon=True)
    try:
        thread.start()
        yield ready.result()
    finally:
        stop.set_result(None)
        if thread.is_alive():
            thread.join(CLOSING_SECONDS)
        if thread.is_alive():
            # A huge graph takes seconds to forget. That goes on unseen, and Python's exit skips it.
            atexit.register(gc.freeze)


def run_in_client_thread(client: Client, work: Coroutine[Any, Any, R]) -> Future[R]:
    """Runs `work` in the client's thread, so that the caller can go on polling the cluster."""
    loop: Any = client.loop
    return asyncio.run_coroutine_threadsafe(work, loop.asyncio_loop)


@contextmanager
def _silencing_dask_logs() -> Iterator[None]:
    """Drops what Dask logs in this thread. The user is told of each fault in plain words instead."""
    quiet = threading.get_ident()

    def is_from_another_thread(record: logging.LogRecord) -> bool:
        return record.thread != quiet

    dask_handlers = logging.getLogger("distributed").handlers
    handlers = [handler for handler in (*dask_handlers, *logging.root.handlers, logging.lastResort) if handler]
    for handler in handlers:
        handler.addFilter(is_from_another_thread)
    try:
        yield
    finally:
        for handler in handlers:
            handler.removeFilter(is_from_another_thread)
