"""Lets a function that uses scipy.stats densities or np.asarray run on the stand-ins of elementwise.py.

A stand-in looks like one observation but holds a whole batch. The densities and np.asarray treat each element
separately, but they convert their arguments to arrays, and converting a stand-in raises NotElementwise. So the function
is copied, and in the copy those names refer to versions that accept stand-ins. The original is not changed.
"""

from collections.abc import Callable
from functools import partial
from types import CellType, FunctionType, ModuleType
from typing import Any

import numpy as np

Apply = Callable[..., Any]
"""`apply(operation, *args, **kwargs)` runs an elementwise operation on arguments that may be stand-ins."""

DENSITIES = {"pdf", "logpdf", "pmf", "logpmf", "cdf", "logcdf", "sf", "logsf", "ppf", "isf"}
MODULES = {"numpy", "scipy", "scipy.stats"}
DEPTH = 3
"""How many levels of the user's functions are copied, counting the loss itself and the functions that it calls."""


def accepting_stand_ins(value: Any, apply: Apply, depth: int = DEPTH) -> Any:
    """Return a version of a function, module or scipy.stats family that accepts stand-ins, or else `value` itself."""
    if value is np.asarray or value is np.asanyarray:
        return partial(_as_array, value, apply)
    if isinstance(value, ModuleType) and value.__name__ in MODULES:
        return _ModuleProxy(value, apply)
    if _is_scipy_family(value):
        return _FamilyProxy(value, apply)
    if type(value) is partial:
        return partial(accepting_stand_ins(value.func, apply, depth), *value.args, **value.keywords)
    if isinstance(value, FunctionType) and depth and not str(value.__module__).startswith(("numpy", "scipy")):
        names = value.__globals__.keys() & set(value.__code__.co_names)
        scope = value.__globals__ | {
            name: accepting_stand_ins(value.__globals__[name], apply, depth - 1) for name in names
        }
        cells = tuple(
            CellType(accepting_stand_ins(cell.cell_contents, apply, depth - 1)) for cell in value.__closure__ or ()
        )
        copy = FunctionType(value.__code__, scope, value.__name__, value.__defaults__, cells)
        copy.__kwdefaults__ = value.__kwdefaults__
        return copy
    return value


def _as_array(convert: Callable[..., Any], apply: Apply, x: Any, dtype: Any = None) -> Any:
    """Do the work of np.asarray, but let a stand-in stay a stand-in."""
    return convert(x, dtype) if isinstance(x, list | tuple) else apply(convert, x, dtype=dtype)


def _is_scipy_family(value: Any) -> bool:
    """Return whether `value` is one of scipy's own families, such as stats.norm, with only scalar parameters."""
    kind = type(value)
    return kind.__module__.startswith("scipy.stats") and hasattr(value, "numargs") and value.name != "poisson_binom"


class _ModuleProxy:
    """Takes the place of numpy, scipy or scipy.stats, and hands out members that accept stand-ins."""

    def __init__(self, module: ModuleType, apply: Apply) -> None:
        self._module, self._apply = module, apply

    def __getattr__(self, name: str) -> Any:
        return accepting_stand_ins(getattr(self._module, name), self._apply, depth=0)


class _FamilyProxy:
    """Takes the place of a family such as `stats.norm`, or of a frozen one such as `stats.norm(theta, 1)`."""

    def __init__(self, family: Any, apply: Apply, /, *args: Any, **kwargs: Any) -> None:
        self._family, self._apply, self._args, self._kwargs = family, apply, args, kwargs

    def __call__(self, *args: Any, **kwargs: Any) -> "_FamilyProxy":
        return _FamilyProxy(self._family, self._apply, *args, **kwargs)

    def __getattr__(self, name: str) -> Any:
        if name not in DENSITIES:
            raise AttributeError(name)
        method = getattr(self._family, name)
        return lambda *args, **kwargs: self._apply(method, *args, *self._args, **kwargs, **self._kwargs)
