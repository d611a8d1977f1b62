"""A design: factors that are crossed, or one condition a row."""

import math
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gue_sim.core.labels import tidied
from gue_sim.core.manifest import label_key, text
from gue_sim.data.header import is_identifier
from gue_sim.errors import BadInput
from gue_sim.study.progress import say

Row = dict[str, Any]
Design = dict[str, list[Any]] | list[Row]

_FORMS = "a mapping from factors to their values, a list of such rows, a DataFrame, or the name of a CSV or xlsx file"


class FileRows(list[Row]):
    """The rows of a design file. A number that the file writes without decimals is an int here."""


def read_design(given: Any, folders: list[str]) -> Design:
    """Return a design as plain values in plain containers. A file may lie here or in one of `folders`."""
    if isinstance(given, str | os.PathLike):
        return FileRows(checked_rows(_read_file(Path(given), folders)))
    if hasattr(given, "columns") and hasattr(given, "to_dict"):
        given = [{k: v for k, v in row.items() if not _is_blank(v)} for row in given.to_dict("records")]
    if isinstance(given, Mapping):
        return {_name(name): _levels(name, values) for name, values in given.items() if values is not None}
    rows = list(given) if isinstance(given, Iterable) else []
    if not rows or not all(isinstance(row, Mapping) and row for row in rows):
        raise BadInput(f"design={given!r:.200} is not {_FORMS}. For example: design={{'n': [50, 200]}}.")
    return checked_rows(rows)


def _name(name: Any) -> str:
    if not isinstance(name, str) or not is_identifier(name):
        raise BadInput(f"The design has a factor named {name!r}. Use a name that an argument could have, such as n.")
    return name


def _levels(name: str, values: Any) -> list[Any]:
    several = isinstance(values, Iterable) and not isinstance(values, str | Mapping) and getattr(values, "ndim", 1) > 0
    levels = tidied([_value(name, value) for value in (values if several else [values])])
    if not levels:
        raise BadInput(f"design.{name} has no values.")
    return sorted(levels, key=text) if isinstance(values, set | frozenset) else levels


def checked_rows(given: Iterable[Mapping[str, Any]]) -> list[Row]:
    """Return the rows with plain values. Raise BadInput for a bad name or value, or a repeated row."""
    rows = [{_name(name): _value(name, value) for name, value in row.items()} for row in given]
    for name in {name for row in rows for name in row}:
        having = [row for row in rows if name in row]
        for row, value in zip(having, tidied([row[name] for row in having]), strict=True):
            row[name] = value
        if name == "n" and len(having) < len(rows):
            raise BadInput("Some rows of the design give n and others do not. Give it in all, or in none.")
    seen: dict[Any, int] = {}
    for number, row in enumerate(rows, 1):
        if (first := seen.setdefault(label_key(row), number)) != number:
            raise BadInput(f"Rows {first} and {number} of the design are the same: {text(row)}. Remove one.")
    return rows


def _value(name: str, value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if name == "n":
        if type(value) not in (int, float) or value < 1 or not float(value).is_integer():
            raise BadInput(f"The design has n={value!r}, which is not a whole number of at least 1.")
        return int(value)
    if isinstance(value, list | tuple):
        return [_value(name, item) for item in value]
    if not (value is None or isinstance(value, str | int | float)) or _is_nan(value):
        raise BadInput(
            f"The design has {name}={value!r:.80}, but a factor's values must be numbers, text or lists of them. "
            "Give objects names, and look them up in your function."
        )
    return value


def _is_nan(value: Any) -> bool:
    return isinstance(value, float) and math.isnan(value)


def _is_blank(value: Any) -> bool:
    return value is None or _is_nan(value)


def _read_file(path: Path, folders: list[str]) -> list[Row]:
    """Find and read a design file, and tell the user what the reader skipped or guessed."""
    from gue_sim.data.conditions import read_conditions

    found = next((file for file in (path, *(Path(folder, path) for folder in folders)) if file.is_file()), None)
    if found is None:
        raise BadInput(f"design={path} is not a file. A design is {_FORMS}.")
    rows, notes = read_conditions(found)
    for note in notes:
        say(f"Note on the design {found.name}: {note}")
    return rows
