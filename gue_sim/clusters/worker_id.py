"""The id of a worker, which its tasks and the driver both know. The driver uses it to stop a lost worker's writes."""

import hashlib
from contextvars import ContextVar

current_worker: ContextVar[str | None] = ContextVar("current_worker", default=None)
"""The id of the worker whose task is running, or None in the driver."""


def id_of_worker(local_directory: str) -> str:
    """Return the id of the worker with this scratch folder. Dask names it at random, whereas an address may recur."""
    return hashlib.sha256(local_directory.encode(errors="replace")).hexdigest()[:16]
