"""Finds everything of the user's that a function can run or read, and takes a checksum of each definition."""

import dis
import hashlib
import inspect
import re
import sys
import sysconfig
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property, partial
from importlib.util import find_spec, resolve_name
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from gue_sim.core.digests import ArrayDigests
from gue_sim.core.part import Part, public_name_of
from gue_sim.user.arguments import shown_name
from gue_sim.user.randomness import GENERATOR_TYPES, is_random_source
from gue_sim.user.vectorized import Vectorized

ROOT = "(root)"
"""The name of the first object's checksum. It has no name of its own there, so that renaming it is no change."""
_LIBRARIES = tuple({sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")})
_LAYOUT = ("NOP", "EXTENDED_ARG", "RESUME")
"""Instructions that come and go with the layout of the source."""
_JUMPS = {*dis.hasjrel, *dis.hasjabs}
_CALLED_IN_TEXT = re.compile(r"(?<![\w.])([^\W\d]\w*)(?=\(|\.[^\W\d])")


class CodeScan:
    """The functions, classes and values that some objects depend on.

    It follows code and not files, so comments, docstrings and unrelated functions do not count, and a function from
    a notebook is treated like any other. Installed libraries are known by name only.

    Attributes
    ----------
    checksums : dict
        A checksum for each definition, by a name that the user would recognise, such as "rescale" or "MODEL.size".
    modules : set of str
        The user's modules that were met and are not installed.
    functions : list
        The user's functions that were met.
    texts : set of str
        The strings that were met. A formula in one of them may name a global.
    random_sources : list of str
        The names through which the code reaches a random generator other than `rng`.
    """

    def __init__(self, roots: list[Any], package: str = "", digests: ArrayDigests | None = None) -> None:
        """`package` counts as the user's even if it is installed."""
        self.checksums: dict[str, str] = {}
        self.modules: set[str] = set()
        self.functions: list[FunctionType] = []
        self.texts: set[str] = set()
        self.random_sources: list[str] = []
        self._package, self._digests = package, digests or ArrayDigests()
        self._names: dict[Any, str] = {}
        self._held: list[Any] = []
        self._times_used: Counter[str] = Counter()
        self._waiting: deque[tuple[str, Iterator[Any]]] = deque()
        self._attributes: set[str] = set()
        self._namespaces: dict[str, ModuleType] = {}
        first, *others = roots
        is_function = inspect.isfunction(first) and self._is_definition(first)
        self._define(id(first), ROOT, self._function(first) if is_function else iter([first]))
        self._define("other roots", "", iter(others))
        while self._waiting:
            while self._waiting:
                self._name, contents = self._waiting.popleft()
                self._hash, self._seen = hashlib.sha256(), dict[int, tuple[int, Any]]()
                self._visit(contents)
                self.checksums[self._name] = self._hash.hexdigest()[:12]
            self._define_members()

    def _define(self, identity: Any, name: str, contents: Iterator[Any]) -> str:
        """Queue a definition unless it is known, and return the name under which its checksum is kept."""
        if identity not in self._names:
            self._times_used[name] += 1
            self._names[identity] = name if self._times_used[name] == 1 else f"{name} #{self._times_used[name]}"
            self._waiting.append((self._names[identity], contents))
        return self._names[identity]

    def _variable(self, owner: Any, key: str, value: Any, name: str | None = None) -> str:
        """Define a variable apart from the code that reads it, so that a memo can change alone."""
        self._held.append(owner)  # or another object could take its id
        if self._is_definition(value):
            return self._definition(value)
        return self._define((id(owner), key), name or key, iter([value]))

    def _is_definition(self, item: Any) -> bool:
        return isinstance(item, FunctionType | type) and self._is_users(item.__module__)

    def _definition(self, item: Any) -> str:
        self._held.append(item)
        name = item.__qualname__.rpartition("<locals>.")[2]
        return self._define(id(item), name, self._function(item) if inspect.isfunction(item) else self._class(item))

    def _is_users(self, module_name: str | None) -> bool:
        package = (module_name or "__main__").partition(".")[0]
        if package == "gue_sim":
            return False
        module = sys.modules.get(module_name or "__main__")
        if module and package != "__main__" and is_users_file(getattr(module, "__file__", None)):
            self.modules.add(module.__name__)
            return True
        return module is None or package == "__main__" or package == self._package not in sys.stdlib_module_names

    def _visit(self, items: Iterable[Any]) -> None:
        for item in items:
            if item is None or type(item) in (str, bytes, bool, int, float, complex):
                self._hash.update(repr(item).encode(errors="backslashreplace") + b";")
                self.texts.update([item] if type(item) is str else [])
            elif type(item) is tuple:
                self._visit((len(item), *item))
            elif id(item) in self._seen:
                self._visit([b"again", self._seen[id(item)][0]])
            else:
                self._seen[id(item)] = len(self._seen), item
                self._visit(self._contents(item))

    def _contents(self, item: Any) -> Iterator[Any]:
        if self._is_definition(item):
            yield self._definition(item).encode()
        elif type(item) is list:
            yield tuple(item)
        elif type(item) is dict:
            yield from item.items()
        elif type(item) in (set, frozenset):
            yield from sorted(item, key=repr)
        elif isinstance(item, np.ndarray) and not item.dtype.hasobject:
            masks = [np.ma.getmaskarray(item)] if np.ma.is_masked(item) else []
            yield from (str(item.dtype), item.shape, self._digests.of(item), *masks)
        elif isinstance(item, partial):
            yield from (item.func, item.args, tuple(item.keywords))
            for key, value in item.keywords.items():
                yield self._read(item, key, value, f"{key} in partial({shown_name(item)})")
        elif isinstance(item, MethodType):
            yield from (item.__func__, item.__self__)
        elif isinstance(item, property | cached_property):
            yield item.fget if isinstance(item, property) else item.func
        elif isinstance(item, CodeType):
            yield from _bytecode(item)
        elif isinstance(item, ModuleType):
            self._namespaces |= {item.__name__: item} if self._is_users(item.__name__) else {}
            yield item.__name__
        elif isinstance(item, GENERATOR_TYPES):  # its state differs between processes, and moves when it is used
            yield type(item).__name__
        elif self._is_definition(type(item)) and not isinstance(item, type):
            yield from self._own_instance(item)
        elif isinstance(item, Vectorized):
            yield from (self._read(item, "batch", item.batch, f"the batch of {item.__name__}"), item.__wrapped__)
        elif hasattr(item, "__wrapped__"):
            yield item.__wrapped__
        elif isinstance(item, type) or inspect.isroutine(item):
            yield from _library_routine(item)
        else:
            yield from _library_instance(item)

    def _read(self, owner: Any, key: str, value: Any, name: str | None = None) -> bytes:
        """Define a variable that the code reads directly, and note whether it is a source of random numbers."""
        self.random_sources += [name or key] if is_random_source(value) else []
        return self._variable(owner, key, value, name).encode()

    def _function(self, function: FunctionType) -> Iterator[Any]:
        self.functions.append(function)
        code, own_name, namespace = function.__code__, self._name, function.__globals__
        steps = list(_instructions(code))
        names = {step.argval for step in steps if step.opcode in dis.hasname}
        self._attributes |= names
        yield code
        positional = code.co_varnames[: code.co_argcount]
        defaults = dict(zip(reversed(positional), reversed(function.__defaults__ or ()), strict=False))
        for key, value in (defaults | (function.__kwdefaults__ or {})).items():
            yield from (key, self._read(function, key, value, f"the default of {key} in {own_name}"))
        for key, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # the cell is empty
                yield self._read(cell, key, cell.cell_contents)
        for key in dict.fromkeys(step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")):
            if key in namespace:
                yield self._read(namespace, key, namespace[key])
        for key in sorted(names & vars(function).keys()):
            self._variable(function, f".{key}", vars(function)[key], f"{own_name}.{key}")
        if "seed" not in names:
            self.random_sources += _draws_from_modules(steps, namespace)
        self._define_imports(steps, namespace.get("__package__"))

    def _class(self, cls: type) -> Iterator[Any]:
        yield cls.__bases__
        for key, member in list(vars(cls).items()):
            if key.startswith("__annotate"):  # Python 3.14 adds this function, which captures the class's line number.
                continue
            if isinstance(member, FunctionType | staticmethod | classmethod | property | cached_property | Vectorized):
                yield from (key, member)
            elif not (key.startswith("__") or key == "_abc_impl"):
                self._variable(cls, key, member, f"{self._name}.{key}")

    def _own_instance(self, item: Any) -> Iterator[Any]:
        """Each attribute is a definition of its own, so that one which is a cache can change alone."""
        yield type(item)
        arguments, state, *members = _pickled_parts(item)
        yield from (arguments, *members)
        for part in state if type(state) is tuple else [state]:  # a class with slots has a pair of dicts
            if type(part) is not dict:
                yield part
            for key, value in part.items() if type(part) is dict else ():
                if key not in ("__doc__", "__module__", "__annotations__"):
                    self._variable(item, key, value, f"{self._name}.{key}")

    def _define_members(self) -> None:
        """Define what the code reaches through a module, through `getattr` or through a formula."""
        for name, module in list(self._namespaces.items()):
            for key, value in list(vars(module).items()):
                if not key.startswith("__") and (key in self._attributes or (key in self.texts and callable(value))):
                    self._read(vars(module), key, value, f"{name}.{key}")
        called = {word for text in self.texts for word in _CALLED_IN_TEXT.findall(text)}
        for namespace in {id(function.__globals__): function.__globals__ for function in self.functions}.values():
            for key in sorted(called & namespace.keys()):
                if inspect.isfunction(namespace[key]) or inspect.ismodule(namespace[key]):
                    self._variable(namespace, key, namespace[key])

    def _define_imports(self, steps: list[dis.Instruction], package: str | None) -> None:
        """A module that is imported while the function runs counts whole, as it is on disk, where workers read it."""
        for name in _imported_names(steps, package):
            with suppress(Exception):  # the import will fail in the trial too, and be reported there
                spec = None if name.partition(".")[0] == "gue_sim" else _spec_if_users(name)
                if spec and spec.origin not in self._names:
                    source = compile(Path(spec.origin).read_bytes(), name, "exec", dont_inherit=True, optimize=2)
                    self._define(spec.origin, f"the module {name}", iter([source]))
                    self._define_imports(list(_instructions(source)), spec.parent)


def is_users_file(file: str | None) -> bool:
    if file is None or not file.endswith(".py") or file.startswith(_LIBRARIES):
        return False
    return not {"site-packages", "dist-packages"} & {*PurePath(file).parts}


def _spec_if_users(name: str) -> Any:
    """Find a module without importing any library, which asking for one of its submodules would do."""
    top = find_spec(name.partition(".")[0])
    if top is None or not (top.origin is None or is_users_file(top.origin)):
        return None
    spec = find_spec(name)
    return spec if spec and is_users_file(spec.origin) else None


def _imported_names(steps: list[dis.Instruction], package: str | None) -> Iterator[str]:
    """Yield the modules that import statements name, with each name after `from module import` in case it is one."""
    steps, module = [step for step in steps if step.opname not in _LAYOUT], ""
    for position, step in enumerate(steps):
        if step.opname == "IMPORT_NAME":
            with suppress(ImportError):
                module = resolve_name("." * steps[position - 2].argval + step.argval, package)
                yield from dict.fromkeys([module.partition(".")[0], module])
        elif step.opname == "IMPORT_FROM":
            yield f"{module}.{step.argval}"


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Yield the instructions of some code, and those of the functions and comprehensions inside it."""
    for step in dis.get_instructions(code):
        yield step
        if isinstance(step.argval, CodeType):
            yield from _instructions(step.argval)


def _bytecode(code: CodeType) -> Iterator[Any]:
    """Yield the signature and the instructions. Names are bytes, so that only literals count as `texts`."""
    starred = code.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS)
    count = code.co_argcount + code.co_kwonlyargcount + starred.bit_count()
    yield from (code.co_argcount, starred, " ".join(code.co_varnames[:count]).encode())
    steps = [step for step in dis.get_instructions(code) if step.opname not in _LAYOUT]
    offsets = [step.offset for step in steps]
    for step in steps:
        yield step.opname.encode()
        if step.opcode in _JUMPS:
            yield int(np.searchsorted(offsets, step.argval))
        elif step.opcode in dis.hasconst:  # argval is unknown for the names of keyword arguments
            yield code.co_consts[step.arg or 0]
        else:
            yield repr(step.argval).encode()


def _draws_from_modules(steps: list[dis.Instruction], namespace: dict[str, Any]) -> Iterator[str]:
    """Yield each use such as `np.random.normal` or `random.shuffle`."""
    path, value = "", None
    for step in steps:
        if step.opname == "LOAD_GLOBAL":
            path, value = step.argval, namespace.get(step.argval)
        elif step.opname in ("LOAD_ATTR", "LOAD_METHOD") and isinstance(value, ModuleType):
            path, value = f"{path}.{step.argval}", vars(value).get(step.argval)
            if is_random_source(value) and not step.argval.endswith("state"):
                yield path
        elif step.opname not in _LAYOUT:
            value = None


def _library_routine(item: Any) -> Iterator[Any]:
    """Yield the name of a library's function or class, and the data in one that the library made for the user."""
    name = getattr(item, "__qualname__", "")
    yield (public_name_of(item) if isinstance(item, type) and issubclass(item, Part) else name).encode()
    yield str(getattr(item, "__module__", None)).partition(".")[0].encode()
    held = [getattr(item, "__self__", None)]
    for cell in (getattr(item, "__closure__", None) or ()) if "<locals>" in name else ():
        with suppress(ValueError):
            held.append(cell.cell_contents)
    yield from (value for value in held if isinstance(value, np.ndarray | dict | tuple | int | float))


def _library_instance(item: Any) -> Iterator[Any]:
    yield type(item)
    ancestors = {cls.__name__ for cls in type(item).__mro__ if cls.__module__.startswith("scipy.stats")}
    if isinstance(item, Part):
        yield from item.settings().values()  # and not what it has cached
    elif "_ProbabilityDistribution" in ancestors:  # scipy's newer kind fills caches, and may have a class of its own
        yield from (repr(item), getattr(item, "_original_parameters", None))
    elif ancestors and hasattr(item, "dist"):  # a frozen distribution
        standard = type(item.dist) is type(getattr(sys.modules["scipy.stats"], item.dist.name, None))
        yield from (item.dist.name if standard else item.dist, item.args, item.kwds)
    else:
        yield from _pickled_parts(item)


def _pickled_parts(item: Any) -> list[Any]:
    """Return what pickling would save: the arguments that make the object, its state, and any items in it."""
    try:
        reduced = item.__reduce_ex__(4)
    except Exception:
        return [None, getattr(item, "__dict__", None)]
    if isinstance(reduced, str):
        return [reduced, None]
    arguments, state, *members = (*reduced, None, None, None)[1:5]
    return [arguments, state, *(list(some or ()) for some in members)]
