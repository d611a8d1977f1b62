"""A value that many calls of users' functions receive, kept so that an edit by one call reaches no other."""

import copyreg
import io
import pickle
import sys
from types import BuiltinFunctionType, FunctionType, ModuleType
from typing import Any

import numpy as np

from gue_sim.user.arguments import NamedOnly

LARGEST_COPIED = 1 << 20
"""An array of more bytes than this is not copied for each call. The call gets a read-only view of it."""
_IMMUTABLE = (type(None), bool, int, float, str, np.float64, np.int64)


class SharedValue(NamedOnly):
    """Holds a `per_condition` or `per_replication` value, and hands out copies of it.

    The copies are made by pickling, which finds the large arrays inside any object, such as a DataFrame or a fit.
    """

    def __init__(self, value: Any) -> None:
        self._pickle, self._parts = b"", [value]
        if type(value) is np.ndarray and not value.dtype.hasobject:
            self._parts = [value.copy("K")]
        elif type(value) not in _IMMUTABLE:
            keep_normal_parameters()
            writer = _Writer(file := io.BytesIO())
            writer.dump(value)
            self._pickle, self._parts = file.getvalue(), writer.parts

    @property
    def nbytes(self) -> int:
        return len(self._pickle) + sum(part.nbytes for part in self._parts if type(part) is np.ndarray)

    @property
    def has_read_only_arrays(self) -> bool:
        return any(type(part) is np.ndarray and part.nbytes > LARGEST_COPIED for part in self._parts)

    def copy(self) -> Any:
        parts = [_protected(part) if type(part) is np.ndarray else part for part in self._parts]
        return _Reader(self._pickle, parts).load() if self._pickle else parts[0]


def keep_normal_parameters() -> None:
    """A copied or unpickled stats.Normal(mu=1) is a standard normal, since its __new__ then gets no arguments."""
    if normal := getattr(sys.modules.get("scipy.stats"), "Normal", None):
        copyreg.pickle(normal, lambda variable: (object.__new__, (normal,), vars(variable)))


def _protected(array: np.ndarray) -> np.ndarray:
    if array.nbytes <= LARGEST_COPIED:
        return array.copy("K")
    view = array.view()
    view.flags.writeable = False
    return view


class _Writer(pickle.Pickler):
    """Pickles a value, but keeps its arrays of numbers and its code apart, in `parts`."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, protocol=4)
        self.parts: list[Any] = []
        self._positions: dict[int, tuple[int, Any]] = {}

    def persistent_id(self, item: Any) -> int | None:
        is_array = type(item) is np.ndarray and not item.dtype.hasobject
        is_code = isinstance(item, type | FunctionType | BuiltinFunctionType | ModuleType)
        # The inputs of a statsmodels model are left alone, since unpickling them would evaluate its formula again.
        if not (is_array or is_code or type(item).__module__ == "statsmodels.base.data"):
            return None
        if id(item) not in self._positions:
            self._positions[id(item)] = len(self.parts), item  # which keeps any other object from taking its id
            self.parts.append(item.copy("K") if is_array else item)
        return self._positions[id(item)][0]


class _Reader(pickle.Unpickler):
    def __init__(self, content: bytes, parts: list[Any]) -> None:
        super().__init__(io.BytesIO(content))
        self._parts = parts

    def persistent_load(self, position: int) -> Any:
        return self._parts[position]


def copies(shared: dict[str, SharedValue]) -> dict[str, Any]:
    """Return the arguments that one call receives for these values."""
    return {name: value.copy() for name, value in shared.items()}


def explain_read_only(error: ValueError, shared: dict[str, SharedValue]) -> None:
    """If a call has failed because it wrote to a large shared array, add the reason and the way out to its error."""
    names = [name for name, value in shared.items() if value.has_read_only_arrays]
    if names and any(words in str(error) for words in ("read-only", "readonly", "not writeable")):
        error.args = (
            f"{error}. The large arrays in the shared value {' or '.join(names)} cannot be edited, since other calls "
            f"use them too. Copy first, as in {names[0]} = {names[0]}.copy()",
        )
