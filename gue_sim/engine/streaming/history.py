"""An array that grows at a constant cost for each row."""

from typing import Any

import numpy as np

from gue_sim.engine.arrays import Array


class History:
    """Its `values` never change. A longer History shares their memory, unless another has taken the room first."""

    def __init__(self, buffer: Array, length: int | None = None, filled: list[int] | None = None) -> None:
        self.length = len(buffer) if length is None else length
        self.values, self._buffer, self._filled = buffer[: self.length], buffer, filled or [self.length]

    def extended(self, rows: Array) -> "History":
        buffer, filled, length = self._buffer, self._filled, self.length + len(rows)
        if filled[0] != self.length or length > len(buffer):
            buffer, filled = np.empty((length + length // 2, *buffer.shape[1:])), [0]
            buffer[: self.length] = self.values
        buffer[self.length : length], filled[0] = rows, length
        return History(buffer, length, filled)

    def __reduce__(self) -> tuple[Any, ...]:
        return History, (self.values,)
