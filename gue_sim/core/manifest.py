"""What a store holds: its labels, and for each cell the settings behind it and what was asked of it."""

import json
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from gue_sim.core.outputs import Output
from gue_sim.errors import BadInput

CellIndex = tuple[int, ...]
"""A cell's position along the swept dimensions and `procedure`."""

CONDITION = "condition"
"""The dimension of a design by rows. Its labels are the rows, and a Dataset shows their positions."""
PENDING, DONE, FAILED = range(3)


class Request(NamedTuple):
    """So many replications at these positions along n and alpha."""

    sizes: list[int]
    levels: list[int]
    replications: int


@dataclass
class Entry:
    """One cell. `number` stays the same however the store grows."""

    number: int
    settings: dict[str, Any]
    variables: list[str]
    truth: list[float]
    focus: int
    engine: str
    extent: str
    notes: list[str] = field(default_factory=list)
    requests: list[Request] = field(default_factory=list)
    revision: int = 0
    """That of the engine's corrections which its numbers are known to agree with."""
    doubt: str | None = None
    """Why its numbers may be wrong, if they were kept all the same."""
    borrowed: str | None = None
    """Whose estimate it holds, if not its procedure's."""
    code: dict[str, dict[str, str | None]] = field(default_factory=dict)
    """For each setting that holds the user's code, a checksum of each definition in it."""
    sample: list[float] = field(default_factory=list)
    """A few sums over the first sample of the user's generator."""
    times_recomputed: int = 0

    @property
    def has_user_code(self) -> bool:
        return has_code(self.settings)

    def ask(self, new: Request) -> None:
        def within(a: Request, b: Request) -> bool:
            return {*a.sizes} <= {*b.sizes} and {*a.levels} <= {*b.levels} and a.replications <= b.replications

        if not any(within(new, old) for old in self.requests):
            self.requests = [*(old for old in self.requests if not within(old, new)), new]


_BY_POSITION = ("variables", "truth", "focus", "engine", "extent", "notes", "requests")
"""These fields of an entry are stored in this order. Any others are stored by name, apart from the manifest."""

_OF_CODE = ("code", "sample", "times_recomputed")
"""These are stored in an attribute of their own, which releases that do not know them ignore."""


def has_code(record: Any) -> bool:
    """Whether a part's record, or one inside it, is that of the user's code."""
    return isinstance(record, dict) and ("code" in record or any(map(has_code, record.values())))


@dataclass
class Manifest:
    sweep: dict[str, str]
    """The config key behind each swept dimension."""
    labels: dict[str, list[Any]]
    """Those of the swept dimensions, procedure, n and alpha, in order of arrival. See `sizes` for n."""
    paths: dict[str, int]
    trailing: dict[str, list[int]] = field(default_factory=dict)
    """The steps of trajectories; for the other last dimensions, their length alone."""
    cells: dict[CellIndex, Entry] = field(default_factory=dict)
    left_out: dict[CellIndex, str] = field(default_factory=dict)
    commands: list[str] = field(default_factory=list)
    config: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    variables: dict[str, Output] = field(default_factory=dict)
    """Stored with the arrays that they describe."""

    @property
    def has_sizes(self) -> bool:
        """Whether every cell is run at the sizes along `n`. Otherwise each has its own n, or none."""
        return "n" in self.labels and "n" not in self.sweep

    @property
    def sizes(self) -> list[int]:
        return self.labels["n"] if self.has_sizes else [0]

    @property
    def vectors(self) -> list[Output]:
        """The final values that have axes of their own, rather than being one number."""
        return [output for output in self.variables.values() if output.axes and not output.is_path]

    @property
    def added_axes(self) -> list[str]:
        """The names of the variables' axes, other than those that every manifest has in `trailing`."""
        names = (axis.name for output in self.variables.values() for axis in output.axes)
        return [name for name in dict.fromkeys(names) if name not in self.trailing]

    def axis_lengths(self, output: Output) -> tuple[int, ...]:
        """Return the length of each of an output's axes. An axis without a fixed length takes it from `trailing`."""
        return tuple(
            length or (len(self.trailing[name]) if name == "step" else self.trailing[name][0])
            for name, length in output.axes
        )

    def add_variable(self, output: Output) -> None:
        """Add an output to `variables`. Raise BadInput if its name is there with other axes or another type."""
        known = self.variables.setdefault(output.name, output)
        if (before := self._form(known)) != (now := self._form(output)):
            raise BadInput(
                f"'{output.name}' is {now} here, but {before} elsewhere in the study or its store. Give one of the two "
                "another name, or start afresh with another out or overwrite=true."
            )

    def _form(self, output: Output) -> str:
        """Describe an output's type and axes, as in `a final value of float64 along term (3)`."""
        axes = [
            name if output.is_path and name in self.trailing else f"{name} ({length})" for name, length in output.axes
        ]
        kind = "a path" if output.is_path else "a final value"
        return f"{kind} of {output.dtype}" + (f" along {' and '.join(axes)}" if axes else "")

    def coordinate(self, dim: str) -> list[Any]:
        """The labels as a Dataset shows them."""
        labels = self.labels[dim]
        if dim == CONDITION:
            return list(range(len(labels)))
        return [*map(text, labels)] if label_type(labels) == "string" else labels

    def factors(self) -> dict[str, list[Any]]:
        """Each factor of a design by rows, with its value in every condition. One left out is None, or "" in text."""
        rows = self.labels.get(CONDITION, [])
        absent = {key: None if type(value) in (int, float) else "" for row in rows for key, value in row.items()}
        return {key.replace(".", "_"): [row.get(key, absent[key]) for row in rows] for key in absent}

    @property
    def cell_dims(self) -> tuple[str, ...]:
        return (*self.sweep, "procedure")

    @property
    def replications(self) -> int:
        return max(request.replications for entry in self.cells.values() for request in entry.requests)

    def copy(self) -> "Manifest":
        """One that can be extended without touching this one."""
        labels = {dim: list(labels) for dim, labels in self.labels.items()}
        cells = {index: replace(entry) for index, entry in self.cells.items()}
        copies: dict[str, Any] = {name: dict(getattr(self, name)) for name in ("sweep", "left_out", "variables")}
        return replace(self, labels=labels, cells=cells, **copies)

    def name(self, index: CellIndex) -> dict[str, Any]:
        """The cell's labels, as they appear in the coordinates."""
        return {
            dim: i if dim == CONDITION else shown(self.labels[dim], i)
            for dim, i in zip(self.cell_dims, index, strict=True)
        }

    def planned(self, requests: list[Request]) -> np.ndarray:
        """(n, alpha) the most replications that any of these requests asks for."""
        counts = np.zeros((len(self.sizes), len(self.labels["alpha"])), dtype=np.int64)
        for sizes, levels, replications in requests:
            where = np.ix_(sizes, levels)
            counts[where] = np.maximum(counts[where], replications)
        return counts

    def to_json(self) -> dict[str, Any]:
        """Cells share most of their settings, so each distinct piece is written once and named by position."""
        pieces: dict[str, int] = {}

        def piece(value: Any) -> int:
            return pieces.setdefault(json.dumps(value), len(pieces))

        cells = []
        for index, entry in self.cells.items():
            rest = [piece(getattr(entry, name)) for name in _BY_POSITION]
            settings = {name: piece(value) for name, value in entry.settings.items()}
            cells.append([index, entry.number, piece(list(settings)), [*settings.values()], rest])
        left_out = [[index, piece(reason)] for index, reason in self.left_out.items()]
        return {
            **{name: value for name, value in vars(self).items() if name != "variables"},
            "cells": cells,
            "left_out": left_out,
            "pieces": [json.loads(text) for text in pieces],
        }

    def details(self) -> list[tuple[dict[str, Any], list[int]]]:
        """The entries' other fields: each distinct set of them, with the numbers of the cells that have it."""
        alike: dict[str, list[int]] = {}
        for entry in self.cells.values():
            named = {k: v for k, v in vars(entry).items() if k not in ("number", "settings", *_BY_POSITION, *_OF_CODE)}
            alike.setdefault(json.dumps(named), []).append(entry.number)
        return [(json.loads(named), numbers) for named, numbers in alike.items()]

    def code_details(self) -> list[tuple[dict[str, Any], list[int]]]:
        """The same for the fields that describe the user's code, one field at a time."""
        alike: dict[str, list[int]] = {}
        for entry, name in product(self.cells.values(), _OF_CODE):
            if value := getattr(entry, name):
                alike.setdefault(json.dumps({name: value}), []).append(entry.number)
        return [(json.loads(named), numbers) for named, numbers in alike.items()]

    @classmethod
    def from_json(cls, stored: dict[str, Any], details: list[tuple[dict[str, Any], list[int]]]) -> "Manifest":
        pieces, cells, named = stored.pop("pieces"), {}, dict[int, dict[str, Any]]()
        for fields, numbers in details:
            for number in numbers:
                named[number] = named.get(number, {}) | fields
        for index, number, names, settings, rest in stored["cells"]:
            entry = Entry(
                number,
                dict(zip(pieces[names], (pieces[i] for i in settings), strict=True)),
                **{name: pieces[i] for name, i in zip(_BY_POSITION, rest, strict=True)},
                **named.get(number, {}),
            )
            entry.requests = [Request(*request) for request in entry.requests]
            cells[tuple(index)] = entry
        left_out = {tuple(index): pieces[i] for index, i in stored["left_out"]}
        return cls(**{**stored, "cells": cells, "left_out": left_out})


def text(value: Any) -> str:
    """A value as it is typed in an override."""
    if isinstance(value, list | tuple):
        return "[" + ",".join(map(text, value)) + "]"
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{text(item)}" for key, item in value.items()) + "}"
    return json.dumps(value) if value is None or isinstance(value, bool) else str(value)


def identity(label: Any) -> Any:
    """What makes two labels the same: 3 is 3.0, but 1 is not true."""
    if isinstance(label, dict):
        return frozenset((key, identity(value)) for key, value in label.items())
    return text(label) if isinstance(label, list | bool) else label


def label_type(labels: list[Any]) -> str:
    kinds = set(map(type, labels))
    return (
        "bool" if kinds == {bool} else "int64" if kinds == {int} else "float64" if kinds <= {int, float} else "string"
    )


def shown(labels: list[Any], index: int) -> Any:
    return text(labels[index]) if label_type(labels) == "string" else labels[index]
