"""The Samples contract: the data of some replications, as one array or as any objects."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from gue_sim.core.arrays import Array, Index, Rows, drop_unit_axis


@dataclass(frozen=True)
class Samples(ABC):
    replications: Index
    """(R,) their numbers."""
    lengths: Index
    """(R,) how many rows each has."""
    origin: int
    """Differs between draws that give a replication different data."""

    def __len__(self) -> int:
        return len(self.replications)

    @property
    def length(self) -> int:
        return int(self.lengths.max())

    @abstractmethod
    def take(self, rows: Rows) -> Self:
        """Some of the replications."""

    def head(self, n: int) -> Self:
        """The first n rows of each."""
        return replace(self, lengths=np.minimum(self.lengths, n))

    @property
    @abstractmethod
    def z(self) -> Array:
        """(R, length, d) numbers. A shorter sample is filled up with rows that mean nothing."""

    @abstractmethod
    def copy_of(self, row: int, n: int) -> Any:
        """The first n rows of one sample, for a user's function, which may edit them."""


@dataclass(frozen=True)
class ArraySamples(Samples):
    array: Array

    @classmethod
    def of(cls, z: Array, replications: Index | None = None, lengths: Index | None = None) -> "ArraySamples":
        numbers = np.arange(len(z)) if replications is None else replications
        return cls(numbers, np.full(len(z), z.shape[1]) if lengths is None else lengths, z.shape[1], z)

    def take(self, rows: Rows) -> Self:
        return replace(self, replications=self.replications[rows], lengths=self.lengths[rows], array=self.array[rows])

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
    """Whatever a generator returned. An object without rows counts as one."""

    items: list[Any]

    @classmethod
    def of(cls, items: list[Any], replications: Index, origin: int) -> "ObjectSamples":
        return cls(replications, np.array([row_count(item) or 1 for item in items]), origin, items)

    def take(self, rows: Rows) -> Self:
        items = self.items[rows] if isinstance(rows, slice) else [self.items[row] for row in rows]
        return replace(self, replications=self.replications[rows], lengths=self.lengths[rows], items=items)

    @cached_property
    def z(self) -> Array:
        wanted = np.arange(self.length)
        z = np.array([as_numbers(item).take(wanted, axis=0, mode="clip") for item in self.items])
        if not np.isfinite(z).all():
            raise FloatingPointError("The data hold a value that is not finite.")
        return z

    def copy_of(self, row: int, n: int) -> Any:
        item = self.items[row]
        return private_copy(_first_rows(item, n) if (row_count(item) or 0) > n else item)


def row_count(data: Any) -> int | None:
    """The length of an array, a DataFrame or a list, or of the equally long columns in a dict or a tuple."""
    if isinstance(data, np.ndarray):
        return len(data) if data.ndim else None
    if isinstance(data, dict | tuple):
        counts = {row_count(column) for column in (data.values() if isinstance(data, dict) else data)}
        return counts.pop() if len(counts) == 1 else None
    return len(data) if isinstance(data, list) or hasattr(data, "iloc") else None


def _by_column(change: Callable[[Any], Any], data: Any) -> Any:
    """Changes each column of a dict or a tuple, and any other data as a whole."""
    if isinstance(data, dict):
        return {name: _by_column(change, column) for name, column in data.items()}
    if isinstance(data, tuple):
        return getattr(data, "_make", tuple)(_by_column(change, column) for column in data)
    return change(data)


def _first_rows(data: Any, n: int) -> Any:
    return _by_column(lambda column: column.iloc[:n] if hasattr(column, "iloc") else column[:n], data)


def repeating(data: Any, kept: int) -> Any:
    """Data of the same length and row labels, in which the first rows come again and again."""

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
    """(n, d) from an array, a DataFrame or a list of rows. Raises TypeError or ValueError for anything else."""
    if isinstance(data, dict | tuple) or not row_count(data):
        raise TypeError(f"it is a {type(data).__name__}, not an array or a DataFrame with rows")
    z = np.asarray(data, dtype=float)
    if z.ndim > 2:
        raise ValueError(f"it has {z.ndim} axes")
    return z.reshape(len(z), -1)
