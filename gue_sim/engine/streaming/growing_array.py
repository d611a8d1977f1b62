"""An array that can be extended by rows, at a constant average cost for each row."""

from typing import Any

import numpy as np

from gue_sim.core.arrays import Array


class GrowingArray:
    """An immutable array, `values`, at the start of a larger buffer.

    `extended` returns a longer array, which shares the buffer if it can. All the arrays that share a buffer also share
    the one-element list `_used`, which says how many of its rows are taken. So a second extension of the same array
    finds the next rows taken, and copies the buffer instead of overwriting them.
    """

    def __init__(self, buffer: Array, length: int | None = None, used: list[int] | None = None) -> None:
        self.length = len(buffer) if length is None else length
        self.values, self._buffer, self._used = buffer[: self.length], buffer, used or [self.length]

    def extended(self, rows: Array) -> "GrowingArray":
        buffer, used, length = self._buffer, self._used, self.length + len(rows)
        if used[0] != self.length or length > len(buffer):
            buffer, used = np.empty((length + length // 2, *buffer.shape[1:])), [0]
            buffer[: self.length] = self.values
        buffer[self.length : length], used[0] = rows, length
        return GrowingArray(buffer, length, used)

    def __reduce__(self) -> tuple[Any, ...]:
        return GrowingArray, (self.values,)
