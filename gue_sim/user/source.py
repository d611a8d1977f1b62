"""Describes the user's code for the report: how it is called, its docstring and its source."""

import __future__

import ast
import dis
import inspect
import linecache
import reprlib
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache, partial
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from gue_sim.core.manifest import CodeDescription
from gue_sim.core.part import Part, public_name_of
from gue_sim.user.arguments import name_of
from gue_sim.user.code_scan import ROOT, CodeScan, is_users_file

MAX_FUNCTIONS, MAX_CHARACTERS = 20, 20_000

Definition = ast.FunctionDef | ast.Lambda


def describe(roots: list[Any], functions: list[FunctionType]) -> CodeDescription:
    """Describe one part of a study. `functions` are those of the user's that its `roots` can reach."""
    main = next((inner for inner in map(_innermost, roots) if not _is_ours(inner)), roots[0])
    # A config names a wrapper of ours by its class, and gives the function inside it as a further root.
    name = _call_text(main if _is_ours(_innermost(roots[0])) else roots[0])
    own = main if inspect.isfunction(main) else inspect.getattr_static(main, "__call__", None)
    ordered = sorted(filter(_is_written_by_user, dict.fromkeys(functions)), key=lambda function: function is not own)
    is_built_in_part = _is_ours(main) and not inspect.isfunction(main)
    docstring = inspect.cleandoc(main.__doc__) if isinstance(main.__doc__, str) and not is_built_in_part else ""
    docstring = docstring.encode(errors="replace").decode()
    if not functions:  # a library's docstring may run to pages
        docstring = docstring.partition("\n\n")[0]
    shown = ordered[:MAX_FUNCTIONS]
    found = {function: _source_of(function.__code__) for function in shown}
    if not any(found.values()):
        return CodeDescription(name, docstring[:MAX_CHARACTERS], "")
    texts = [_with_owner(f, text) or f"# The source of {f.__name__} is not available." for f, text in found.items()]
    constants = "\n".join(dict.fromkeys(line for function in shown for line in _constants(function)))
    source = "\n\n".join(filter(None, [constants, *dict.fromkeys(texts)]))
    if len(source) > MAX_CHARACTERS or len(ordered) > len(shown):
        source = f"{source[:MAX_CHARACTERS]}\n\n# The rest of the code is not shown."
    return CodeDescription(name, docstring[:MAX_CHARACTERS], source)


def _is_written_by_user(function: FunctionType) -> bool:
    """Whether a function is neither a library's decorator under the user's name, nor a method that a dataclass made."""
    home = function.__globals__
    if home.get("__name__") != function.__module__ and not is_users_file(home.get("__file__")):
        return False
    return not function.__name__.startswith("__") or bool(_source_of(function.__code__))


def _is_ours(item: Any) -> bool:
    return item is None or str(getattr(item, "__module__", "")).startswith("gue_sim.")


def _wrapped_by_part(item: Any) -> Any:
    """Return the procedure or the function inside one of our wrappers, such as Monitored, or None."""
    settings = item.settings() if isinstance(item, Part) and _is_ours(item) else {}
    return settings.get("procedure", settings.get("function"))


def _innermost(item: Any) -> Any:
    """Return what does the work inside any partials, decorators, bound methods and wrappers of ours."""
    if isinstance(item, partial):
        return _innermost(item.func)
    if inspect.ismethod(item):
        return _innermost(item.__func__)
    inner = _wrapped_by_part(item) or getattr(item, "__wrapped__", None)
    return item if inner is None else _innermost(inner)


def _call_text(item: Any) -> str:
    """Write a function's name with the arguments that are bound to it, as in `Monitored(trimmed(cut=0.1))`."""
    if isinstance(item, partial):
        return _with_arguments(_call_text(item.func), [*map(_value_text, item.args)], item.keywords)
    if (inner := _wrapped_by_part(item)) is not None:
        settings = {key: value for key, value in item.settings().items() if value is not inner and value is not None}
        if public_name_of(type(item)) == "Function":
            return _with_arguments(_call_text(inner), [], settings)
        return _with_arguments(public_name_of(type(item)), [_call_text(inner)], settings)
    if inspect.ismethod(item):
        return f"{_call_text(item.__self__)}.{name_of(item)}"
    is_instance = not hasattr(item, "__name__")
    state = getattr(item, "__dict__", {}) if is_instance else {}
    settings = {key: value for key, value in state.items() if not key.startswith("_") and _is_number(value)}
    return _with_arguments(name_of(item).strip("<>"), [], settings)


def _with_arguments(name: str, positional: list[str], keywords: dict[str, Any]) -> str:
    arguments = [*positional, *(f"{key}={_value_text(value)}" for key, value in keywords.items())]
    return f"{name}({', '.join(arguments)})" if arguments else name


def _value_text(value: Any) -> str:
    """Write a value briefly, and the same in every process, so without an object's address."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return reprlib.repr(value)
    if isinstance(value, list | tuple | range):
        items = [*value[:3], ..., value[-1]] if len(value) > 6 else value
        return f"[{', '.join('...' if item is ... else _value_text(item) for item in items)}]"
    return _call_text(value) if callable(value) else f"<{type(value).__name__}>"


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.integer | np.floating)


def _constants(function: FunctionType) -> Iterator[str]:
    """Yield a line for each number that a function reads from outside itself, and each text in its closure.

    Global texts are left out, because they may be passwords or private paths.
    """
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # the cell is empty
            if _is_number(value := cell.cell_contents) or isinstance(value, str):
                yield f"{name} = {_value_text(value)}"
    for code in _code_objects(function.__code__):
        for step in dis.get_instructions(code):
            if step.opname == "LOAD_GLOBAL" and _is_number(value := function.__globals__.get(step.argval)):
                yield f"{step.argval} = {_value_text(value)}"


def _with_owner(function: FunctionType, source: str) -> str:
    """Put a comment that names the class before the source of a method."""
    owner = function.__qualname__.rpartition("<locals>.")[2].rpartition(".")[0]
    return f"# In the class {owner}\n{source}" if owner and source else source


def _source_of(code: CodeType) -> str:
    """Return the source of a function, from its file or its notebook cell, or "" if it cannot be found.

    The file may have been edited since it was imported, so a text counts only if it compiles to the code that runs.
    """
    linecache.checkcache(code.co_filename)
    return _matching_source(code, "".join(linecache.getlines(code.co_filename)))


@lru_cache(maxsize=256)
def _matching_source(code: CodeType, text: str) -> str:
    candidates = _definitions(text, code.co_flags & __future__.annotations.compiler_flag).get(code.co_name, [])
    checksum = CodeScan([code]).checksums[ROOT]
    for node, compiled in sorted(candidates, key=lambda pair: abs(_first_line(pair[0]) - code.co_firstlineno)):
        if CodeScan([compiled]).checksums[ROOT] == checksum:
            if isinstance(node, ast.Lambda):
                return ast.get_source_segment(text, node) or ""
            lines = text.split("\n")[_first_line(node) - 1 : node.end_lineno]
            return "\n".join(line.removeprefix(lines[0][: node.col_offset]) for line in lines)
    return ""


@lru_cache(maxsize=16)
def _definitions(text: str, flags: int) -> dict[str, list[tuple[Definition, CodeType]]]:
    """Return the functions that a text defines, by name, each as its syntax and its compiled code."""
    found = defaultdict(list)
    with suppress(SyntaxError, ValueError, RecursionError), warnings.catch_warnings(action="ignore"):
        tree, renumbered = ast.parse(text), ast.parse(text)
        # Compiled code tells only its name and first line, and several lambdas may share a line. So in the copy that
        # is compiled, each lambda is given a line of its own.
        by_line: dict[tuple[str, int], Definition] = {}
        for number, (node, copy) in enumerate(zip(ast.walk(tree), ast.walk(renumbered), strict=True), len(text)):
            if isinstance(node, ast.Lambda) and isinstance(copy, ast.Lambda):
                copy.lineno = copy.end_lineno = number
                copy.col_offset = copy.end_col_offset = 0
                by_line["<lambda>", number] = node
            elif isinstance(node, ast.FunctionDef):
                by_line[node.name, _first_line(node)] = node
        # A file is compiled whole, and a notebook cell one statement at a time. The two can give different code.
        for body in [renumbered.body, *([statement] for statement in renumbered.body)]:
            module = compile(
                ast.Module(body, []), "", "exec", flags | ast.PyCF_ALLOW_TOP_LEVEL_AWAIT, dont_inherit=True
            )
            for code in _code_objects(module):
                if definition := by_line.get((code.co_name, code.co_firstlineno)):
                    found[code.co_name].append((definition, code))
    return found


def _first_line(node: Definition) -> int:
    return min(part.lineno for part in [node, *getattr(node, "decorator_list", ())])


def _code_objects(code: CodeType) -> Iterator[CodeType]:
    """Yield some code, and that of every function inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_objects(constant)
