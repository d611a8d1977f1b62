"""Spreads the reading of a large store over threads. Reading, decoding and numpy's arithmetic all release the GIL."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

_count = ContextVar("threads", default=1)


@contextmanager
def allowing(count: int) -> Iterator[None]:
    """Let `in_order` use this many threads when it is called from the present one."""
    token = _count.set(count)
    try:
        yield
    finally:
        _count.reset(token)


def in_order(function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """Yield function(item) for each item. Threads work only a few items ahead, so that memory stays bounded."""
    if (count := _count.get()) == 1:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(count, initializer=_count.set, initargs=(1,)) as pool:
        ahead = deque[Future[R]]()
        for item in items:
            ahead.append(pool.submit(function, item))
            if len(ahead) > count:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()
