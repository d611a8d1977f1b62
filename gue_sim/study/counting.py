"""Tells the user how far a long loop before the run has got."""

import time
from collections.abc import Iterator, Sequence
from typing import TypeVar

from gue_sim.study.progress import say

T = TypeVar("T")

QUIET_SECONDS = 5.0


def counted(items: Sequence[T], verb: str, noun: str) -> Iterator[T]:
    """Yield the items. Every QUIET_SECONDS, print a line such as "Tried 40 of 300 conditions."."""
    printed = time.monotonic()
    for done, item in enumerate(items):
        if time.monotonic() - printed > QUIET_SECONDS:
            say(f"{verb} {done:,} of {len(items):,} {noun}.")
            printed = time.monotonic()
        yield item
