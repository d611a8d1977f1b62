"""Keeps Python's garbage collector from searching again and again through objects that are all in use.

Importing the libraries makes half a million objects, and a study of many conditions makes as many more. Hardly any of
them is garbage, yet with Python's settings the collector would take up to a quarter of a short run's time.
"""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

NEW_OBJECTS = 20_000
"""The new objects between two collections, in a process that is a command's own."""
FROZEN_BY_PYTHON = 1000
"""Python 3.12 starts with some hundreds of objects frozen. A user's `gc.freeze` makes far more."""
_is_skipping = ContextVar("is_skipping", default=False)


def collect_seldom() -> None:
    """Set the collector for a process that is the command's own. This also spares the collections at exit."""
    gc.set_threshold(NEW_OBJECTS)
    atexit.register(gc.freeze)


@contextmanager
def no_collections() -> Iterator[None]:
    """Pause the collector, for work that runs none of the user's code, such as importing or compiling."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def skipping_present_objects() -> Iterator[None]:
    """Leave the objects that exist now out of collections for a while. Later garbage is freed at least as soon as ever.

    Uses may be nested. If the user has frozen objects, they stay frozen, and nothing is skipped.
    """
    is_outermost = not _is_skipping.get()
    if is_outermost and gc.get_freeze_count() > FROZEN_BY_PYTHON:
        yield
        return
    token = _is_skipping.set(True)
    gc.freeze()
    try:
        yield
    finally:
        _is_skipping.reset(token)
        if is_outermost:
            gc.unfreeze()
