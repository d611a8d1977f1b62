"""A digest of all that numba compiles into a function.

numba itself notices edits to a function's own file only, and not to the helpers and constants that it takes in.
"""

import hashlib
from collections.abc import Iterator
from types import CodeType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.extending import is_jitted


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def stamp(function: Any) -> str:
    """Taken from the code in memory, so a file that is edited while a process runs cannot mislead it."""
    versions = [library.__version__ for library in (numba, llvmlite, np)]
    settings = [getattr(numba.config, name, None) for name in ("OPT", "BOUNDSCHECK", "DEBUGINFO_DEFAULT")]
    return digest(versions, settings, *_compiled_inputs(function, (), []))


def _compiled_inputs(value: Any, names: tuple[str, ...], seen: list[Any]) -> Iterator[object]:
    """`names` are those in the code that uses the value, and so include the attributes that it reads."""
    if is_jitted(value) and value in seen:
        yield seen.index(value)
    elif is_jitted(value):
        seen.append(value)
        function, names = value.py_func, _names_used(value.py_func.__code__)
        used = [function.__globals__[name] for name in names if name in function.__globals__]
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        yield sorted(value.targetoptions.items())
        yield from _compiled_inputs((function.__code__, function.__defaults__, *used, *cells), names, seen)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_varnames
        yield from _compiled_inputs(value.co_consts, names, seen)
    elif isinstance(value, ModuleType) and value.__name__.startswith("gue_sim."):
        found = (vars(value).get(name) for name in names)
        yield from _compiled_inputs(tuple(x for x in found if not isinstance(x, ModuleType)), names, seen)
    elif isinstance(value, tuple):
        yield len(value)
        for item in value:
            yield from _compiled_inputs(item, names, seen)
    elif isinstance(value, np.ndarray):
        yield value.dtype.str, value.shape, value.tobytes()
    else:
        yield getattr(value, "__name__", value)


def _names_used(code: CodeType) -> tuple[str, ...]:
    inner = (name for constant in code.co_consts if isinstance(constant, CodeType) for name in _names_used(constant))
    return *code.co_names, *inner
