"""Keeps Python's garbage collector from taking a quarter of a short command's time."""

import atexit
import gc

THRESHOLD = 20_000
"""New objects between collections. Importing the libraries makes half a million, and hardly any is garbage."""


def collect_seldom() -> None:
    """Only for a process that is the command's own. It also spares the collections at exit."""
    gc.set_threshold(THRESHOLD)
    atexit.register(gc.freeze)
