"""Keeps Python's garbage collector from searching again and again through objects that are all in use.

Importing the libraries makes half a million objects, and a study of many conditions makes as many more. Hardly any of
them is garbage, yet with Python's settings the collector would take up to a quarter of a short run's time.
"""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager

NEW_OBJECTS = 20_000
"""The new objects between two collections, in a process that is a command's own."""
PARTIAL_COLLECTIONS = 200
"""The least number of partial collections between two full ones, while a study runs in the user's process."""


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
def fewer_full_collections() -> Iterator[None]:
    """Make full collections rarer for a while. Short-lived garbage, such as a call's, is freed as promptly as ever."""
    young, middle, full = gc.get_threshold()
    if full >= PARTIAL_COLLECTIONS:  # the user has seen to it, or another thread has
        yield
        return
    gc.set_threshold(young, middle, PARTIAL_COLLECTIONS)
    try:
        yield
    finally:
        gc.set_threshold(young, middle, full)
