"""Pickles the user's code for workers, which may have neither the user's files nor the notebook's variables."""

import copyreg
import inspect
import pickle
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FunctionType
from typing import Any

import cloudpickle

from gue_sim.errors import BadInput
from gue_sim.user.code_scan import CodeScan

_WORD = re.compile(r"(?<![\w.])[^\W\d]\w*")
_Globals = list[tuple[FunctionType, dict[str, Any]]]


def pack(item: Any, scans: list[CodeScan], texts: list[str]) -> bytes:
    """Pickle an object that holds the scanned code. `texts` are further strings that the code will be given."""
    keep_normal_parameters()
    texts = [*texts, *(text for scan in scans for text in scan.texts)]
    with _by_value({module for scan in scans for module in scan.modules}):
        try:
            return cloudpickle.dumps(_WithGlobals(item, _named_in_texts(scans, texts)))
        except (pickle.PicklingError, TypeError, AttributeError) as error:
            raise BadInput(f"Your code cannot be sent to workers: {error}. Create such objects inside it.") from None


def keep_normal_parameters() -> None:
    """A copied or unpickled stats.Normal(mu=1) is a standard normal, since its __new__ then gets no arguments."""
    if normal := getattr(sys.modules.get("scipy.stats"), "Normal", None):
        copyreg.pickle(normal, lambda variable: (object.__new__, (normal,), vars(variable)))


@contextmanager
def _by_value(modules: set[str]) -> Iterator[None]:
    added = [sys.modules[name] for name in modules - cloudpickle.list_registry_pickle_by_value() if name in sys.modules]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)


def _named_in_texts(scans: list[CodeScan], texts: list[str]) -> _Globals:
    """Return the globals that a formula such as "y ~ np.log(x)", or a query such as "x > @CUT", may need.

    cloudpickle sends only the globals that a function's bytecode names, but these libraries look in all of them.
    """
    anywhere = {word for text in texts for word in _WORD.findall(text)}
    in_formulas = {word for text in texts if "~" in text or "@" in text for word in _WORD.findall(text)}
    found: _Globals = []
    for function in {id(f.__globals__): f for scan in scans for f in scan.functions}.values():
        namespace, needed = function.__globals__, {}
        for name in anywhere & namespace.keys():
            if name in in_formulas or inspect.ismodule(namespace[name]) or callable(namespace[name]):
                with suppress(Exception):  # the word may be a mere namesake of something that cannot be sent
                    cloudpickle.dumps(namespace[name])
                    needed[name] = namespace[name]
        found += [(function, needed)] if needed else []
    return found


class _WithGlobals:
    """Unpickles as the item itself, after it has added the globals to the functions' copies."""

    def __init__(self, item: Any, needed: _Globals) -> None:
        self.item, self.needed = item, needed

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore_globals, (self.item, self.needed)


def _restore_globals(item: Any, needed: _Globals) -> Any:
    for function, values in needed:
        for name, value in values.items():
            function.__globals__.setdefault(name, value)
    return item
