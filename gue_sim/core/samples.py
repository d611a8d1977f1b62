"""The Samples contract: the data of some replications, as one array or as any objects, with their truth."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from gue_sim.core.arrays import ALL, Array, Index, Rows, drop_unit_axis
from gue_sim.core.target import Label, Target


@dataclass(frozen=True)
class Samples(ABC):
    """The samples of R replications."""

    replications: Index
    """The number of each replication, shaped (R,)."""
    lengths: Index
    """How many rows each sample has, shaped (R,)."""
    draw_key: int
    """A number that differs between any two draws that give one replication different data."""
    truths: dict[Label | None, Array] = field(default_factory=dict, kw_only=True)
    """The true value in each replication, shaped (R, p), by the name of each target whose truth is known."""
    given_truths: np.ndarray | None = field(default=None, kw_only=True)
    """Each replication's own truth as the generator gave it, in an array of objects. None if the truth is fixed."""
    extras: dict[str, Array] = field(default_factory=dict, kw_only=True)
    """Any other numbers that the generator gave with each sample, shaped (R,)."""

    def __len__(self) -> int:
        return len(self.replications)

    @cached_property
    def length(self) -> int:
        return int(self.lengths.max())

    def with_truths(self, targets: Iterable[Target]) -> Self:
        """Return the samples with the truths of these targets, which are the same in every replication."""
        known = {target.name: target.truth for target in targets if target.truth is not None}
        return replace(self, truths={name: np.broadcast_to(x, (len(self), len(x))) for name, x in known.items()})

    def take(self, rows: Rows) -> Self:
        """Return some of the replications."""
        if rows is ALL:
            return self
        truths = {name: values[rows] for name, values in self.truths.items()}
        extras = {name: values[rows] for name, values in self.extras.items()}
        given_truths = None if self.given_truths is None else self.given_truths[rows]
        chosen = {"replications": self.replications[rows], "lengths": self.lengths[rows], **self._data_of(rows)}
        return replace(self, truths=truths, given_truths=given_truths, extras=extras, **chosen)

    @abstractmethod
    def _data_of(self, rows: Rows) -> dict[str, Any]:
        """Return the subclass's own fields for some of the replications."""

    def head(self, n: int) -> Self:
        """Return the first n rows of each sample."""
        return replace(self, lengths=np.minimum(self.lengths, n))

    @property
    @abstractmethod
    def z(self) -> Array:
        """The samples as numbers, shaped (R, length, d). A shorter sample is padded with rows that mean nothing."""

    @abstractmethod
    def copy_of(self, row: int, n: int) -> Any:
        """Return a copy of the first n rows of one sample. It is for a user's function, which may edit it."""

    def own_truth(self, row: int) -> Any:
        """Return a copy of one replication's truth as the generator gave it, or None if the truth is fixed."""
        return None if self.given_truths is None else private_copy(self.given_truths[row])


@dataclass(frozen=True)
class ArraySamples(Samples):
    """Samples that are rows of numbers, held in one array."""

    array: Array

    @classmethod
    def of(
        cls, z: Array, replications: Index | None = None, lengths: Index | None = None, seed: int = 0
    ) -> "ArraySamples":
        numbers = np.arange(len(z)) if replications is None else replications
        draw_key = (int(seed) << 32) + z.shape[1]  # a replication's data depend on the seed, and may depend on n
        return cls(numbers, np.full(len(z), z.shape[1]) if lengths is None else lengths, draw_key, z)

    def _data_of(self, rows: Rows) -> dict[str, Any]:
        return {"array": self.array[rows]}

    def head(self, n: int) -> Self:
        return replace(self, lengths=np.minimum(self.lengths, n), array=self.array[:, :n])

    @property
    def length(self) -> int:
        return self.array.shape[1]

    @property
    def z(self) -> Array:
        return self.array

    def copy_of(self, row: int, n: int) -> Array:
        return drop_unit_axis(self.array[row, :n]).copy()


@dataclass(frozen=True)
class ObjectSamples(Samples):
    """Samples that are whatever a user's generator returned. An object that has no rows counts as one row."""

    items: list[Any]

    @classmethod
    def of(cls, items: list[Any], replications: Index, draw_key: int) -> "ObjectSamples":
        return cls(replications, np.array([row_count(item) or 1 for item in items]), draw_key, items)

    def _data_of(self, rows: Rows) -> dict[str, Any]:
        return {"items": self.items[rows] if isinstance(rows, slice) else [self.items[row] for row in rows]}

    @cached_property
    def z(self) -> Array:
        wanted = np.arange(self.length)
        z = np.array([as_numbers(item).take(wanted, axis=0, mode="clip") for item in self.items])
        if not np.isfinite(z).all():
            raise FloatingPointError("The data hold a value that is not finite.")
        return z

    def copy_of(self, row: int, n: int) -> Any:
        item = self.items[row]
        if type(item) is np.ndarray and item.ndim and not item.dtype.hasobject:  # the commonest case, made quick
            return (item if len(item) == n else item[:n]).copy()
        return private_copy(_first_rows(item, n) if (row_count(item) or 0) > n else item)


def row_count(data: Any) -> int | None:
    """Return the length of an array, a DataFrame or a list, or of the equally long columns in a dict or a tuple."""
    if isinstance(data, np.ndarray):
        return len(data) if data.ndim else None
    if isinstance(data, dict | tuple):
        counts = {row_count(column) for column in (data.values() if isinstance(data, dict) else data)}
        return counts.pop() if len(counts) == 1 else None
    return len(data) if isinstance(data, list) or hasattr(data, "iloc") else None


def _by_column(change: Callable[[Any], Any], data: Any) -> Any:
    """Apply a change to each column of a dict or a tuple, or to any other data as a whole."""
    if isinstance(data, dict):
        return {name: _by_column(change, column) for name, column in data.items()}
    if isinstance(data, tuple):
        return getattr(data, "_make", tuple)(_by_column(change, column) for column in data)
    return change(data)


def _first_rows(data: Any, n: int) -> Any:
    return _by_column(lambda column: column.iloc[:n] if hasattr(column, "iloc") else column[:n], data)


def with_first_rows_repeated(data: Any, kept: int) -> Any:
    """Return data of the same length and row labels, in which the first `kept` rows come again and again."""

    def repeated(column: Any) -> Any:
        rows = np.arange(len(column)) % kept
        if hasattr(column, "iloc"):
            return column.iloc[rows].set_axis(column.index)
        return [column[row] for row in rows] if isinstance(column, list) else column[rows]

    return _by_column(repeated, data)


def private_copy(data: Any) -> Any:
    """Return a copy that shares nothing that can be edited with the original."""
    if type(data) is np.ndarray and not data.dtype.hasobject:
        return data.copy()
    if type(data) in (float, int, str, np.float64, type(None)):
        return data
    copies: dict[int, Any] = {}
    whole = copy.deepcopy(data, copies)
    for table in [item for item in copies.values() if hasattr(type(item), "iloc")]:
        _copy_what_pandas_shares(table)
    return whole


def _copy_what_pandas_shares(table: Any) -> None:
    """Even a deep copy of a DataFrame or a Series shares its index, and the objects in its cells."""
    if type(table.index).__name__ != "RangeIndex":
        table.index = table.index.copy(deep=True)
    dtypes = [table.dtype] if table.ndim == 1 else table.dtypes.tolist()
    for position in (position for position, dtype in enumerate(dtypes) if dtype == np.dtype(object)):
        where = slice(None) if table.ndim == 1 else (slice(None), position)
        cells = table.iloc[where].to_numpy()
        if not {str, type(None), float}.issuperset(map(type, cells)):
            table.iloc[where] = copy.deepcopy(cells)


def as_numbers(data: Any) -> Array:
    """Return an array, a DataFrame or a list of rows as (n, d) numbers. Raises TypeError or ValueError otherwise."""
    if isinstance(data, dict | tuple) or not row_count(data):
        raise TypeError(f"it is a {type(data).__name__}, not an array or a DataFrame with rows")
    if np.ma.is_masked(data):
        raise ValueError("it has masked values")
    z = np.asarray(data, dtype=float)
    if z.ndim > 2:
        raise ValueError(f"it has {z.ndim} axes")
    return z.reshape(len(z), -1)
