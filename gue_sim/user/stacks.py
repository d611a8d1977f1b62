"""Stacks: the values of many replications in one object, whose arrays have the replication as their first axis.

A stack is an array or a DataFrame, or a dict, tuple, dataclass, Result or Sample of stacks. A single number, a text or
None in it stands for every replication.
"""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, is_dataclass
from numbers import Number
from types import ModuleType, NoneType
from typing import Any, NamedTuple

import numpy as np

from gue_sim.core.arrays import Rows
from gue_sim.core.samples import private_copy
from gue_sim.user.result import Result, given_fields
from gue_sim.user.sample import Sample
from gue_sim.user.vectors import is_series

_CONSTANTS = (NoneType, ModuleType, np.dtype)  # scipy's results hold a module and a dtype
_SCALARS = (*_CONSTANTS, np.generic, int, float, str, bytes, Number)
_USUAL_MEMBERS = {np.ndarray, NoneType, int, float, np.float64}  # these are told apart without a slow isinstance


class UnequalShapes(ValueError):
    """The values of some replications cannot be put in one stack."""


class Stack(NamedTuple):
    """A stack, with the number of replications in it."""

    value: Any
    size: int


def mapped(change: Callable[..., Any], *values: Any) -> Any:
    """Return an object like the first, in which each member is `change` of the corresponding members of all."""
    first = values[0]
    if type(first) in _USUAL_MEMBERS:
        return change(*values)
    if isinstance(first, Result):
        return Result(**mapped(change, *map(given_fields, values)))
    if type(first) is Sample:
        data, truth, extras = mapped(change, *((one.data, one.truth, one.extras) for one in values))
        return Sample(data, truth, **extras)
    if isinstance(first, tuple):  # scipy's results are tuples with further attributes
        twin: Any = tuple.__new__(type(first), (mapped(change, *members) for members in zip(*values, strict=True)))
        if hasattr(first, "__dict__"):
            vars(twin).update(mapped(change, *map(vars, values)))
        return twin
    if type(first) is dict or isinstance(first, Mapping):
        if len(values) == 1:
            return {key: mapped(change, member) for key, member in first.items()}
        if any(not isinstance(other, Mapping) or other.keys() != first.keys() for other in values):
            raise ValueError("The replications give mappings with different keys.")
        return {key: mapped(change, *(value[key] for value in values)) for key in first}
    if not is_dataclass(first):
        return change(*values)
    twin = copy.copy(first)
    for name in (one.name for one in fields(first)):
        object.__setattr__(twin, name, mapped(change, *(getattr(value, name) for value in values)))
    return twin


def arrays_in(stack: Any) -> list[Any]:
    """Return the arrays and the DataFrames in a stack."""
    if type(stack) is np.ndarray:
        return [stack]
    members: list[Any] = []
    mapped(members.append, stack)
    return [member for member in members if not _is_scalar(member)]


def _is_scalar(member: Any) -> bool:
    return type(member) is not np.ndarray and isinstance(member, _SCALARS)  # the first test is far quicker


def as_stack(returned: Any, size: int) -> Any:
    """Return what a vectorised function gave as a stack. Raises ValueError if an array lacks the first axis."""
    return mapped(lambda member: _as_member(member, size, is_result=False), returned)


def copy_of_result(returned: Any, size: int) -> tuple[Any, bool]:
    """Return a copy of what a vectorised procedure gave, as a stack, and whether it has an ambiguous vector.

    Masked entries become NaN. An array stands for every replication if its first axis has length 1, or if it is a
    vector of another length than `size`. A vector of that length is ambiguous if it could also lie along the second
    axis of another array.
    """
    shapes = set()

    def copy_of_member(member: Any) -> Any:
        shapes.add(getattr(member, "shape", None))
        return _as_member(_copy_of_member(member), size, is_result=True)

    stack = mapped(copy_of_member, tuple(returned) if isinstance(returned, list) else returned)
    return stack, (size,) in shapes and (size, size) in shapes


def _as_member(member: Any, size: int, is_result: bool) -> Any:
    if type(member) is np.ndarray and member.shape[:1] == (size,):  # the commonest case, made quick
        return member
    if isinstance(member, _SCALARS) or (hasattr(member, "columns") and len(member) == size):
        return member
    if not isinstance(member, list) and not hasattr(member, "__array__"):
        raise ValueError(f"It gave a {type(member).__name__}, where an array with an axis of replications belongs")
    if is_result and is_series(member) and len(member) != size:
        return member.to_frame().T.iloc[np.zeros(size, dtype=int)]
    array = nan_where_masked(member) if is_result else member
    array = array if np.ma.isMaskedArray(array) else np.asarray(array)
    if array.ndim == 0 or len(array) == size:
        return array[()]
    if is_result and (len(array) == 1 or array.ndim == 1):
        return np.broadcast_to(array, (size, *(array.shape[1:] if len(array) == 1 else array.shape)))
    raise ValueError(
        f"It gave an array of shape {array.shape} for size={size}. The first axis must be the replication. Put "
        "several arrays in a tuple. Repeat one that never changes with np.tile, or share it with per_condition"
    )


def nan_where_masked(value: Any) -> Any:
    """Return a masked array as a plain one with NaN for its masked entries, and anything else as it is."""
    return np.ma.filled(value.astype(float), np.nan) if np.ma.isMaskedArray(value) else value


def take(stack: Any, rows: Rows | int) -> Any:
    """Return some replications of a stack as a stack, or one replication as a plain function would have given it."""
    return mapped(lambda x: x[rows] if isinstance(x, np.ndarray) else x.iloc[rows] if hasattr(x, "iloc") else x, stack)


def copy_of(stack: Any) -> Any:
    """Return a stack that shares nothing that can be edited with this one."""
    return mapped(_copy_of_member, stack)


def _copy_of_member(member: Any) -> Any:
    return member if _is_scalar(member) else private_copy(member)


def split(stacks: Sequence[Stack]) -> list[Any]:
    """Return the value of each replication of some stacks."""
    return [take(stack.value, row) for stack in stacks for row in range(stack.size)]


def joined(stacks: Sequence[Stack]) -> Any:
    """Return one stack of the replications of several. Raises ValueError or TypeError if they are not alike."""

    def concatenated(*members: Any) -> Any:
        first = members[0]
        if set(map(type, members)) == {np.ndarray}:
            return np.concatenate(members)
        if all(isinstance(x, _SCALARS) and x == first for x in members):
            return first
        if any(x is None for x in members):
            raise ValueError("Only some of the replications give None.")
        if hasattr(first, "iloc"):
            import pandas as pd

            return pd.concat(members, ignore_index=True)
        return (np.ma if any(map(np.ma.isMaskedArray, members)) else np).concatenate(
            [np.full(one.size, x) if isinstance(x, _SCALARS) else x for x, one in zip(members, stacks, strict=True)]
        )

    return stacks[0].value if len(stacks) == 1 else mapped(concatenated, *(stack.value for stack in stacks))


def stacked(values: Sequence[Any]) -> Any:
    """Return a new stack of what a plain function gave for each replication. A DataFrame becomes a dict of columns.

    Raises UnequalShapes if they are not alike.
    """

    def members_stacked(*members: Any) -> Any:
        first = members[0]
        if isinstance(first, _CONSTANTS):
            return first
        if hasattr(first, "columns"):
            return stacked([{name: column.to_numpy() for name, column in table.items()} for table in members])
        if any(map(np.ma.isMaskedArray, members)):
            return np.ma.stack(members)
        if isinstance(first, (*_SCALARS, list)) or hasattr(first, "__array__"):
            return np.array(members)
        return np.fromiter(map(private_copy, members), dtype=object, count=len(members))

    try:
        return mapped(members_stacked, *values)
    except (AttributeError, TypeError, ValueError) as error:
        raise UnequalShapes(
            f"The data cannot be stacked ({error}). Put arrays of different lengths in a tuple or a dict, not a list"
        ) from None
