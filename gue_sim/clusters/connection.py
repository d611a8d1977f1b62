"""A Dask client that runs in its own thread, so that it does not disturb the user's event loop, clients or logs."""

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
"""How long a run waits for its client to close."""


@contextmanager
def connected(connect: Callable[[], Awaitable[Client]]) -> Iterator[Client]:
    """Run `connect` in a new thread, and yield the asynchronous client that it returns.

    Leaving the context closes the client, and also its cluster if the client owns one.
    """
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
            # The scheduler takes seconds to release a huge graph. It goes on in the background, and freezing
            # the garbage collector keeps Python's exit from spending that time as well.
            atexit.register(gc.freeze)


def run_in_client_thread(client: Client, work: Coroutine[Any, Any, R]) -> Future[R]:
    """Start a coroutine in the client's thread and return its future, so that the caller is not blocked."""
    loop: Any = client.loop
    return asyncio.run_coroutine_threadsafe(work, loop.asyncio_loop)


@contextmanager
def _silencing_dask_logs() -> Iterator[None]:
    """Drop the log records of the current thread, where Dask runs. gue_sim reports faults in its own messages."""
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
