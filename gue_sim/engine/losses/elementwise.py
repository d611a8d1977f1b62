"""Runs a user's function of one observation on a whole batch at once, in a way that cannot mix observations.

The function receives stand-ins for its arguments. A stand-in appears to have the shape of one value, but holds the
whole batch on hidden trailing axes. It permits only operations that treat each member of the batch separately. Any
other, such as `if`, a norm or a conversion to an array, aborts the call. So the result equals that of separate calls
for any data, and not only for data that have been tried.
"""

import operator
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, NoReturn

import numpy as np

from gue_sim.core.arrays import Array
from gue_sim.engine.losses.densities import accepting_stand_ins

ELEMENTWISE = {np.clip, np.round, np.around, np.sinc, np.nan_to_num, np.isclose, np.real, np.copy}
ELEMENTWISE |= {np.zeros_like, np.ones_like, np.full_like}
REDUCTIONS = {np.sum, np.prod, np.mean, np.max, np.min, np.amax, np.amin, np.any, np.all, np.linalg.norm}
METHODS = {"clip", "round", "copy", "sum", "prod", "mean", "max", "min", "any", "all"}


class NotElementwise(BaseException):
    """Aborts a call that could mix observations. It is not an Exception, so `except Exception` lets it pass."""


def _refuse(*args: Any, **kwargs: Any) -> NoReturn:
    raise NotElementwise


class StandIn:
    """Behaves as one number or vector, but holds a batch of them on the last `batch_axes` axes of `values`."""

    __array__ = __bool__ = __float__ = __int__ = __index__ = __hash__ = __setitem__ = _refuse

    def __init__(self, values: Any, batch_axes: int) -> None:
        self._values, self._batch_axes = values, batch_axes

    @property
    def ndim(self) -> int:
        return self._values.ndim - self._batch_axes

    @property
    def shape(self) -> tuple[int, ...]:
        return self._values.shape[: self.ndim]

    def __len__(self) -> int:
        return self.shape[0] if self.ndim else _refuse()

    def __iter__(self) -> Iterator["StandIn"]:
        return (self[j] for j in range(len(self)))

    def __getitem__(self, key: Any) -> "StandIn":
        key = key if isinstance(key, tuple) else (key,)
        rest = () if any(part is ... for part in key) else (...,)
        return StandIn(self._values[*key, *rest, *[slice(None)] * self._batch_axes], self._batch_axes)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return partial(getattr(np, name), self) if name in METHODS else _refuse()

    def astype(self, dtype: Any) -> "StandIn":
        return StandIn(self._values.astype(dtype), self._batch_axes)

    def _apply(self, operation: Callable[..., Any], *args: Any, **kwargs: Any) -> "StandIn":
        """Run an elementwise operation on arguments that may be stand-ins, and wrap the result in one."""
        named = {name: self._operand(value) for name, value in kwargs.items()}
        return StandIn(operation(*map(self._operand, args), **named), self._batch_axes)

    def _operand(self, x: Any) -> Any:
        """Unwrap a stand-in. A constant vector gets batch axes of length 1, so it never lines up with the batch."""
        if isinstance(x, StandIn):
            return x._values
        return np.asarray(x)[..., *[None] * self._batch_axes] if isinstance(x, np.ndarray | list | tuple) else x

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **kwargs: Any) -> "StandIn":
        plain = method == "__call__" and ufunc.signature is None and ufunc.nout == 1 and not kwargs
        return self._apply(ufunc, *args) if plain else _refuse()

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        is_plain_elementwise = function in ELEMENTWISE and not {"out", "shape", "copy"} & {*kwargs}
        if is_plain_elementwise or (function is np.where and args[2:]):
            return self._apply(function, *args, **kwargs)
        if function is np.select:
            conditions, choices = ([*map(self._operand, group)] for group in args[:2])
            return self._apply(partial(np.select, conditions, choices), *args[2:], **kwargs)
        if function in REDUCTIONS and len(args) == 1 and kwargs.keys() == {"axis"}:
            axis = range(self.ndim)[kwargs["axis"]]
            return StandIn(function(self._values, axis=axis), self._batch_axes)
        return _refuse()


def _define_operator(name: str) -> None:
    """Give StandIn an operator's plain, reflected and in-place forms.

    The in-place form raises NotElementwise for a vector: `x += y` only rebinds a number, but it would edit a vector.
    """
    operation = getattr(operator, f"__{name}__")
    setattr(StandIn, f"__{name}__", lambda *operands: operands[0]._apply(operation, *operands))
    setattr(StandIn, f"__r{name}__", lambda x, y: x._apply(operation, y, x))
    setattr(StandIn, f"__i{name}__", lambda x, y: _refuse() if x.ndim else x._apply(operation, x, y))


for _name in "add sub mul truediv floordiv mod pow and or xor lt le gt ge eq ne neg pos abs invert".split():  # noqa: SIM905
    _define_operator(_name)


def _apply(operation: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Run an elementwise operation, whether or not any of its arguments is a stand-in."""
    stand_ins = [x for x in (*args, *kwargs.values()) if isinstance(x, StandIn)]
    return stand_ins[0]._apply(operation, *args, **kwargs) if stand_ins else operation(*args, **kwargs)


def call_elementwise(function: Callable[..., Any], arguments: list[Array], shape: tuple[int, ...]) -> Array | None:
    """Return the function's value for each member of a batch of this shape, or None if it needs separate calls.

    The shape of each argument is that of one value followed by that of the batch.
    """
    for adapt in False, True:
        with suppress(Exception, NotElementwise):
            version = accepting_stand_ins(function, _apply) if adapt else function
            result = version(*(StandIn(x, len(shape)) for x in arguments))
            if isinstance(result, StandIn) and result._values.shape == shape:
                return np.asarray(result._values, dtype=float)
    return None
