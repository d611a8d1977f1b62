"""The user's own code: importing it, noticing when it has changed, and sending it to workers."""

import dis
import hashlib
import inspect
import os
import pickle
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cached_property, partial
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import cloudpickle
import numpy as np
from hydra._internal.utils import _locate

from gue_sim.errors import BadInput

_LIBRARIES = tuple({sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")})
_MOVED = "gue_sim.study.clusters.", "gue_sim.clusters."
"""Users' copies of the cluster configs may name the first."""
_HOUSEKEEPING = {
    "__dict__",
    "__weakref__",
    "__doc__",
    "__module__",
    "_abc_impl",
    "__firstlineno__",
    "__slotnames__",
}


def make_importable(config_folders: list[str]) -> None:
    """User modules may lie in a config folder, beside it, or in the current folder."""
    folders = [Path(folder).resolve() for folder in config_folders]
    for folder in map(str, [*folders, *(folder.parent for folder in folders), os.getcwd()]):
        if folder not in sys.path:
            sys.path.append(folder)


def locate(target: Any) -> Any:
    try:
        return _locate(str(target).replace(*_MOVED))
    except Exception as error:
        cause = error.__cause__ or error
        raise BadInput(
            f"_target_ {target} cannot be imported: {type(cause).__name__}: {cause}. "
            "Its file must be in the current folder or the one given by --config-dir."
        ) from None


def _is_users_file(file: str | None) -> bool:
    library = file is None or file.startswith(_LIBRARIES) or "-packages" in file
    return not library and str(file).endswith(".py")


class CodeFingerprint:
    """Everything of the user's that an object can run or read, as a checksum and a list of modules.

    It follows code, not files: comments, layout and unrelated functions may change freely, and a function from a
    notebook is treated like any other.
    """

    def __init__(self, root: Any, core: Any) -> None:
        """The package that `core` comes from counts as the user's, even if it is installed."""
        self.modules: set[str] = set()
        self._seen: dict[int, Any] = {}
        self._hash = hashlib.sha256()
        self._package = str(getattr(getattr(core, "func", core), "__module__", "")).partition(".")[0]
        self._visit(root)

    @property
    def checksum(self) -> str:
        return self._hash.hexdigest()[:16]

    def _is_users(self, name: str | None) -> bool:
        package = (name or "__main__").partition(".")[0]
        if package == "gue_sim":
            return False
        module = sys.modules.get(name or "__main__")
        if module and package != "__main__" and _is_users_file(getattr(module, "__file__", None)):
            self.modules.add(module.__name__)
            return True
        return module is None or package == "__main__" or package == self._package not in sys.stdlib_module_names

    def _visit(self, *items: Any) -> None:
        for item in items:
            if item is None or isinstance(item, str | bytes | int | float | complex):
                self._hash.update(repr(item).encode() + b";")
            elif isinstance(item, tuple):
                self._visit(len(item), *item)
            elif id(item) in self._seen:
                self._visit("again", self._seen[id(item)][0])
            else:
                self._seen[id(item)] = len(self._seen), item  # holding it keeps its id from being reused
                self._visit(*self._contents(item))

    def _contents(self, item: Any) -> Iterator[Any]:
        if isinstance(item, list):
            yield tuple(item)
        elif isinstance(item, dict):
            yield from item.items()
        elif isinstance(item, set | frozenset):
            yield from sorted(item, key=repr)
        elif isinstance(item, np.ndarray) and item.dtype != object:
            yield from (str(item.dtype), item.shape, hashlib.sha256(item.tobytes()).digest())
        elif isinstance(item, partial):
            yield from (item.func, item.args, item.keywords)
        elif isinstance(item, MethodType):
            yield from (item.__func__, item.__self__)
        elif isinstance(item, property | cached_property):
            yield item.fget if isinstance(item, property) else item.func
        elif isinstance(item, CodeType):
            for step in dis.get_instructions(item):
                yield from (step.opname, step.argval)
        elif isinstance(item, ModuleType):
            yield item.__name__
        elif isinstance(item, FunctionType | type) and self._is_users(item.__module__):
            yield from self._function(item) if isinstance(item, FunctionType) else self._class(item)
        elif hasattr(item, "__wrapped__"):
            yield item.__wrapped__
        elif isinstance(item, type) or inspect.isroutine(item):
            yield from (getattr(item, "__module__", None), getattr(item, "__qualname__", None))
        else:
            yield from self._instance(item)

    def _function(self, function: FunctionType) -> Iterator[Any]:
        steps = list(_instructions(function.__code__))
        names = list(dict.fromkeys(step.argval for step in steps if step.opcode in dis.hasname))
        loaded = dict.fromkeys(step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
        used = [function.__globals__[name] for name in loaded if name in function.__globals__]
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # an empty cell
                used.append(cell.cell_contents)
        yield from (function.__code__, function.__defaults__, function.__kwdefaults__, *used)
        modules = [item for item in used if isinstance(item, ModuleType) and self._is_users(item.__name__)]
        for module in modules:
            for name in (name for name in names if name in vars(module)):
                yield (member := vars(module)[name])
                if isinstance(member, ModuleType) and member not in modules and self._is_users(member.__name__):
                    modules.append(member)
        for step in (step for step in steps if step.opname == "IMPORT_NAME"):
            with suppress(ImportError, ValueError):
                spec = find_spec(step.argval)
                if spec and _is_users_file(spec.origin) and not step.argval.startswith("gue_sim"):
                    yield Path(str(spec.origin)).read_bytes()

    @staticmethod
    def _class(cls: type) -> Iterator[Any]:
        yield cls.__bases__
        for name, member in vars(cls).items():
            if name not in _HOUSEKEEPING and not name.startswith(("__dataclass_", "__annotat")):
                yield from (name, member)

    @staticmethod
    def _instance(item: Any) -> Iterator[Any]:
        """What pickling would save: its class and state."""
        yield type(item)
        if type(item).__module__.startswith("gue_sim.") and is_dataclass(item):
            yield from (getattr(item, field.name) for field in fields(item))  # and not what it has cached
            return
        if type(item).__module__.startswith("scipy.stats") and hasattr(item, "dist"):
            yield from (
                item.dist.name,
                item.args,
                item.kwds,
            )  # its state has a generator that differs each time
            return
        with suppress(Exception):
            reduced = item.__reduce_ex__(4)
            yield from (
                [reduced] if isinstance(reduced, str) else (*reduced[1:3], *(list(x or ()) for x in reduced[3:5]))
            )


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    for step in dis.get_instructions(code):
        yield step
        if isinstance(step.argval, CodeType):
            yield from _instructions(step.argval)


def pack(item: Any, modules: frozenset[str]) -> bytes:
    """Pickles the user's modules by value, so that workers need no copy of the files."""
    added = [sys.modules[name] for name in modules - cloudpickle.list_registry_pickle_by_value()]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(item)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise BadInput(f"Your code cannot be sent to workers: {error}. Create such objects inside it.") from None
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)
