"""Pickles the user's code for workers, which may have neither the user's files nor the notebook's variables."""

import inspect
import io
import pickle
import re
import sys
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from types import FunctionType
from typing import Any

import cloudpickle
import numpy as np

from gue_sim.core.annotations import quote_undefined_annotations
from gue_sim.errors import BadInput
from gue_sim.user.code_scan import CodeScan
from gue_sim.user.shared_value import SharedValue, keep_normal_parameters

LARGE_VALUE_BYTES = 1 << 16
"""An array or a `per_condition` value of this size is pickled apart, once for all the cells that hold it."""
LARGE_BUFFER_BYTES = 1 << 20
"""The memory of an array of this size is not copied into its pickle."""
_WORD = re.compile(r"(?<![\w.])[^\W\d]\w*")
_Globals = list[tuple[FunctionType, dict[str, Any]]]
_Reference = tuple["Pickled", int | None]
"""Another pickle. If it holds a list, the number says which of its items is meant."""


@dataclass(frozen=True, eq=False)
class Pickled:
    """A pickled object, with the other pickles that it refers to."""

    key: str
    """A name that no other pickle has, under which a process can keep the object once it has loaded it."""
    parts: tuple[Any, ...]
    """The pickle's bytes, and then the memory of each large array in it."""
    size: int
    needs: tuple["Pickled", ...]


class Packer:
    """Pickles the cells of a study. Their code, with all that it captures, and their large values are pickled once."""

    def __init__(self, cells: list[Any], scans: list[CodeScan], texts: list[str]) -> None:
        """Pickle the scanned code in these cells. `texts` are further strings that the code will be given."""
        keep_normal_parameters()
        self._modules = {module for scan in scans for module in scan.modules}
        self._references: dict[int, tuple[Any, _Reference]] = {}
        """Each object is held beside its reference, which keeps any other from taking its id."""
        code: dict[int, Any] = {}

        def collect(item: Any) -> int | None:
            if self._is_code(item):
                code[id(item)] = item
            return 0 if id(item) in code else None

        with _by_value(self._modules):
            _dump(cells, collect)
            needed = _named_in_texts(scans, [*texts, *(text for scan in scans for text in scan.texts)])
            pickled = _pickled(_WithGlobals(list(code.values()), needed), lambda item: None)
        self._refer_to(pickled, code.values())

    def share(self, items: Iterable[Any]) -> None:
        """Pickle some objects that many later pickles will hold, so that each process loads them only once."""
        if new := [item for item in items if id(item) not in self._references]:
            self._refer_to(self.pack(new), new)

    def _refer_to(self, pickled: Pickled, items: Iterable[Any]) -> None:
        self._references |= {id(item): (item, (pickled, position)) for position, item in enumerate(items)}

    def pack(self, item: Any) -> Pickled:
        """Pickle an object that holds some of the cells."""
        with _by_value(self._modules):
            return _pickled(item, lambda inner: None if inner is item else self._reference(inner))

    def _is_code(self, item: Any) -> bool:
        """Whether an object is a function or the like, or an instance of one of the user's classes."""
        module = str(type(item).__module__)
        return module == "__main__" or module in self._modules or (callable(item) and not module.startswith("gue_sim."))

    def _reference(self, item: Any) -> _Reference | None:
        is_new_value = type(item) in (np.ndarray, SharedValue) and id(item) not in self._references
        if is_new_value and item.nbytes >= LARGE_VALUE_BYTES:
            self._references[id(item)] = item, (self.pack(item), None)
        known = self._references.get(id(item))
        return known and known[1]


def unpickle(parts: list[Any], needs: list[Any]) -> Any:
    """Return the object of a Pickled, from its parts and the objects of the pickles that it needs."""
    return _Unpickler(parts, needs).load()


def _pickled(item: Any, reference_to: Callable[[Any], _Reference | None]) -> Pickled:
    needs: dict[Pickled, int] = {}

    def identify(inner: Any) -> tuple[int, int | None] | None:
        reference = reference_to(inner)
        return reference and (needs.setdefault(reference[0], len(needs)), reference[1])

    parts = _dump(item, identify)
    return Pickled(uuid.uuid4().hex, parts, sum(map(len, parts)), tuple(needs))


def _dump(item: Any, identify: Callable[[Any], Any]) -> tuple[Any, ...]:
    """Return an object's pickle, and views of its large arrays. An item that `identify` knows is left out."""
    file, buffers = io.BytesIO(), []

    def keep_in_pickle(buffer: pickle.PickleBuffer) -> bool:
        if is_large := buffer.raw().nbytes >= LARGE_BUFFER_BYTES:
            buffers.append(buffer.raw())
        return not is_large

    try:
        _Pickler(file, identify, keep_in_pickle).dump(item)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise BadInput(f"Your code cannot be sent to workers: {error}. Create such objects inside it.") from None
    return file.getvalue(), *buffers


class _Pickler(cloudpickle.Pickler):
    """Writes a reference in place of each object that `identify` knows.

    Pickle's `persistent_id` is meant for that, but is slow, since it is called for every number and string too.
    """

    def __init__(self, file: io.BytesIO, identify: Callable[[Any], Any], on_buffer: Callable[[Any], bool]) -> None:
        self._identify = identify
        super().__init__(file, protocol=5, buffer_callback=on_buffer)

    def reducer_override(self, item: Any) -> Any:
        if item is _referred_to:
            return NotImplemented
        if type(item) is FunctionType:
            quote_undefined_annotations(item)
        reference = self._identify(item)
        return super().reducer_override(item) if reference is None else (_referred_to, (reference,))


def _referred_to(needs: list[Any], reference: tuple[int, int | None]) -> Any:
    need, position = reference
    return needs[need] if position is None else needs[need][position]


class _Unpickler(pickle.Unpickler):
    """Supplies the `needs` to each call of `_referred_to` in a pickle."""

    def __init__(self, parts: list[Any], needs: list[Any]) -> None:
        super().__init__(io.BytesIO(parts[0]), buffers=parts[1:])
        self._needs = needs

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        return partial(_referred_to, self._needs) if found is _referred_to else found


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
    for namespace in {id(f.__globals__): f.__globals__ for scan in scans for f in scan.functions}.values():
        needed = {}
        for name in anywhere & namespace.keys():
            if name in in_formulas or inspect.ismodule(namespace[name]) or callable(namespace[name]):
                with suppress(Exception):  # the word may be a mere namesake of something that cannot be sent
                    _dump(namespace[name], lambda item: None)
                    needed[name] = namespace[name]
        # An empty function stands for the namespace, since a real one would bring along all that it captures.
        found += [(FunctionType((lambda: None).__code__, namespace), needed)] if needed else []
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
