"""The stamp of a kernel: a hash of everything that affects its compiled code, which tells when a cached file is stale.

numba's own cache notices edits only to the file that defines a function. It misses edits to the helpers and constants
that the function uses from other files.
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
    """Return a short hash of the values' reprs."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def stamp(function: Any) -> str:
    """Hash a numba function's code, the functions and constants that it uses, and the compiler's versions and settings.

    The code is read from memory, so the stamp stays right if a source file is edited while the process runs.
    """
    versions = [library.__version__ for library in (numba, llvmlite, np)]
    settings = [getattr(numba.config, name, None) for name in ("OPT", "BOUNDSCHECK", "DEBUGINFO_DEFAULT")]
    return digest(versions, settings, *_compiled_inputs(function, (), []))


def _compiled_inputs(value: Any, names: tuple[str, ...], seen: list[Any]) -> Iterator[object]:
    """Yield plain values that describe `value` and everything that it refers to.

    `names` are the names in the code that uses `value`. If `value` is a module, they select the attributes that matter.
    `seen` lists the functions already visited, so that recursion ends.
    """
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
    """Return the global and attribute names that the code uses, including those in its nested functions."""
    inner = (name for constant in code.co_consts if isinstance(constant, CodeType) for name in _names_used(constant))
    return *code.co_names, *inner
