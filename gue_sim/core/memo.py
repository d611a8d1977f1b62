"""A memo for work that several conditions of a study share."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from gue_sim.errors import Unsuitable

T = TypeVar("T")


class Memo:
    """Remembers the result for each key, or the Unsuitable error that was raised in its place."""

    def __init__(self) -> None:
        self._known: dict[Hashable, Any] = {}

    def get(self, key: Hashable, compute: Callable[[], T]) -> T:
        if key not in self._known:
            try:
                self._known[key] = compute()
            except Unsuitable as reason:
                self._known[key] = reason
        if isinstance(self._known[key], Unsuitable):
            raise self._known[key]
        return self._known[key]
