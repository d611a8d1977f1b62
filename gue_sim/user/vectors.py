"""Vectors of results and of true values: 1-D arrays, which are labelled from 0, and pandas Series."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from gue_sim.core.arrays import Array
from gue_sim.core.target import Label


def is_series(value: Any) -> bool:
    return hasattr(value, "iloc") and value.ndim == 1


def is_vector(value: Any) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def labels_of(vector: Any) -> list[Label]:
    """Return the labels of a vector. Raises ValueError if they are repeated, or are not text or whole numbers."""
    if not is_series(vector):
        return list(range(len(vector)))
    labels = vector.index.tolist()
    for label in (label for label in labels if not is_label(label)):
        raise ValueError(f"a Series has the label {label!r}, which is neither text nor a whole number")
    if len({*labels}) < len(labels):
        raise ValueError("a Series has the same label twice")
    return labels


def is_label(name: Any) -> bool:
    return (isinstance(name, str) and name != "") or (isinstance(name, Integral) and not isinstance(name, bool))


class Aligner:
    """Puts vectors in the order of some estimands. A Series or a mapping is matched by label, and never by position."""

    def __init__(self, wanted: Sequence[Label], known: Iterable[Label], length: int | None) -> None:
        """`known` are all the labels that are expected. `length` is that of a plain array, if one is expected."""
        self._wanted, self._known, self._length = wanted, {*known}, length
        self._in_array = self._positions(range(length or 0))
        self._index, self._in_index = None, self._in_array
        self.new_labels: list[Label] = []
        """The labels that the last Series or mapping had and that are not known."""

    def _positions(self, labels: Iterable[Label]) -> np.ndarray | None:
        """Return where each wanted label is among these, or -1. None means that they are the wanted ones, in order."""
        positions = {label: position for position, label in enumerate(labels)}
        return None if list(positions) == list(self._wanted) else np.array([positions.get(x, -1) for x in self._wanted])

    def align(self, value: Any) -> Array | float:
        """Return the entries for the wanted estimands, and NaN for any that it lacks. One number stands for all."""
        if isinstance(value, Mapping):
            self.new_labels = [label for label in value if label not in self._known]
            return np.array([value.get(label) for label in self._wanted], dtype=float)
        if not is_vector(value):
            return value
        if is_series(value):
            if self._index is None or not value.index.equals(self._index):
                labels = labels_of(value)
                self._index, self._in_index = value.index, self._positions(labels)
                self.new_labels = [label for label in labels if label not in self._known]
            numbers, positions = value.to_numpy(dtype=float, na_value=np.nan), self._in_index
        else:
            numbers, positions = np.asarray(value, dtype=float), self._in_array
            if numbers.shape != (self._length,):
                expected = "a Series" if self._length is None else f"an array of length {self._length}"
                raise ValueError(
                    f"An array of shape {numbers.shape} came where the first replication had {expected}. "
                    "If the estimands vary, give a Series that has their labels."
                )
        return numbers if positions is None else np.append(numbers, np.nan)[positions]

    def align_stack(self, value: Any, count: int) -> Array:
        """Do the same for `count` replications along the first axis. Raises ValueError if a label is not known."""
        table = np.full((count, len(self._wanted)), np.nan)
        if isinstance(value, Mapping) or hasattr(value, "columns"):
            for label in (label for label in value if label not in self._known):
                raise ValueError(f"This batch has the estimand {label!r}, unlike the first.")
            if not isinstance(value, Mapping):
                return value.reindex(columns=self._wanted).to_numpy(dtype=float, na_value=np.nan)
            for position, label in enumerate(self._wanted):
                table[:, position] = value.get(label)
        elif np.ndim(value) < 2:
            table[:] = np.reshape(value, (-1, 1))
        else:
            self.align(value[0])  # which checks the length
            positions = np.arange(len(self._wanted)) if self._in_array is None else self._in_array
            table[:, positions >= 0] = value[:, positions[positions >= 0]]
        return table
