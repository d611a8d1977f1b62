"""The manifest: a store's dimensions and labels, and each cell's settings and requested replications."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import product, takewhile
from typing import Any, NamedTuple

import numpy as np

from gue_sim.core.outputs import ALWAYS_KEPT, ESTIMAND, HAS_RESULT, Output
from gue_sim.errors import BadInput

CellIndex = tuple[int, ...]
"""A cell's position along the swept dimensions and `procedure`."""

CONDITION = "condition"
"""The dimension of a design that lists its conditions as rows. A Dataset labels it with the rows' positions."""
METHOD, VARIED = "_method_", "_varied_"
"""Keys in the record of a procedure that `vary` made: the name that the user gave, and pairs of a name and a value."""
PENDING, DONE, FAILED = range(3)
"""The values of the variable `status`."""
DROP_COMMAND = "python -m gue_sim drop "
"""How an entry of `Manifest.commands` starts if it removed labels."""


FieldsOfCells = tuple[dict[str, Any], list[int]]
"""Some fields of an Entry by name, and the numbers of the cells that have those values."""


class Request(NamedTuple):
    """The replications that a run asks of a cell, at some sample sizes and levels.

    `sizes` and `levels` are positions along the dimensions n and alpha, and not the labels themselves.
    """

    sizes: list[int]
    levels: list[int]
    replications: int


class CodeDescription(NamedTuple):
    """Some of the user's code, as the report shows it. It is never compared between runs."""

    name: str
    """The name of the function, with any arguments that are bound to it."""
    docstring: str
    source: str
    """The source of the function and of the user's functions that it calls, or "" if there is none to be found."""


@dataclass
class Entry:
    """What the manifest records about one cell. The names of the fields are part of the store's format."""

    number: int
    """The cell's id. Unlike its index, it stays the same when the store gains a dimension."""
    settings: dict[str, Any]
    """The settings that decide the cell's results, by config key."""
    variables: list[str]
    """The names of the variables that the cell computes. `Manifest.variables_of` gives those that it stores."""
    truth: list[Any]
    """The coordinates of the true value. The list is empty if the truth is unknown.

    If the estimands are an axis, it has the true value, or None, for each label in `settings["estimands"]`.
    """
    focus: int
    """The coordinate of the truth that the estimate and the ends of the set refer to."""
    engine: str
    extent: str
    """Whether the ends and widths are those of the `exact` set, of a `projection` or of a `slice`."""
    notes: list[str] = field(default_factory=list)
    requests: list[Request] = field(default_factory=list)
    """What runs have asked of the cell. Cells may share this list, so replace it rather than changing it."""
    revision: int = 0
    """The latest revision of gue_sim's corrections that the cell's results are known to agree with."""
    doubt: str | None = None
    """Why the cell's results may be wrong, if they were kept although they may be out of date."""
    borrowed: str | None = None
    """Where the cell's estimate comes from, if its procedure does not make one."""
    code: dict[str, dict[str, str | None]] = field(default_factory=dict)
    """For each setting that holds the user's code, a checksum of each definition in that code."""
    sample: list[float] = field(default_factory=list)
    """A few sums over the first sample from the user's generator, which show whether its data have changed."""
    times_recomputed: int = 0
    before_drop: dict[str, Any] = field(default_factory=dict)
    """The settings `estimands` and `truth` that the cell's code was run with, if estimands have since been dropped."""
    truth_result: str = ""
    """A checksum of the truth function's arguments, then what it returned. `code["truth"]` describes its code."""
    sources: dict[str, CodeDescription] = field(default_factory=dict)
    """The user's code in the cell, by config key. Entries share this dict, so replace it rather than changing it."""

    @property
    def has_user_code(self) -> bool:
        return describes_user_code(self.settings)

    def calibrator_settings(self, procedure: str) -> dict[str, Any]:
        """Return the settings of the study's calibrator, overridden by any that the named procedure gives it."""
        return {
            **self.settings.get("calibrator", {}),
            **(self.settings.get(f"procedures.{procedure}.calibrator") or {}),
        }

    def ask(self, new: Request) -> None:
        """Record a request. A request is dropped if another one includes all of it."""

        def within(a: Request, b: Request) -> bool:
            return {*a.sizes} <= {*b.sizes} and {*a.levels} <= {*b.levels} and a.replications <= b.replications

        if not any(within(new, old) for old in self.requests):
            self.requests = [*(old for old in self.requests if not within(old, new)), new]


_POSITIONAL_FIELDS = ("variables", "truth", "focus", "engine", "extent", "notes", "requests")
"""The fields of an Entry that the attribute `manifest` lists, in this order and without their names."""

_CODE_FIELDS = ("code", "sample", "times_recomputed", "truth_result", "before_drop")
"""The fields of an Entry that are stored in the attribute `code`, which earlier releases ignore."""


def describes_user_code(record: Any) -> bool:
    """Whether these settings, or any that are nested in them, describe the user's own code."""
    return isinstance(record, dict) and ("code" in record or any(map(describes_user_code, record.values())))


@dataclass
class Manifest:
    """The description of a whole store. The names of the fields are part of the store's format."""

    sweep: dict[str, str]
    """The config key that each swept dimension varies."""
    labels: dict[str, list[Any]]
    """The labels of each swept dimension, and of procedure, n and alpha, in the order in which they were added.

    If the estimands are an axis, their labels are here too, although `estimand` is not in `sweep`.
    """
    paths: dict[str, int]
    """The study's `paths` setting: how many `replications` keep their paths, and at how many `steps`."""
    trailing: dict[str, list[int]] = field(default_factory=dict)
    """The axes of the built-in paths. `step` maps to its labels, and any other axis to a list of just its length."""
    cells: dict[CellIndex, Entry] = field(default_factory=dict)
    left_out: dict[CellIndex, str] = field(default_factory=dict)
    """The cells that could not be run, each with the reason."""
    commands: list[str] = field(default_factory=list)
    config: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    variables: dict[str, Output] = field(default_factory=dict)
    """The store's outputs by name. They are saved in the metadata of their arrays, and not by `to_json`."""
    keep: list[str] | None = None
    """The study's `keep` setting, or None if every variable is stored. It is saved as an attribute of its own."""
    _label_types: dict[tuple[str, int], str] = field(default_factory=dict, init=False, repr=False, compare=False)
    """The type of a dimension's labels, by its name and length, so that `name` need not find it for every cell."""

    @property
    def question(self) -> dict[str, Any] | None:
        """The record of what `solve` or `worst` was asked, which all the cells share. It is None in a plain study."""
        return next((entry.settings.get("question") for entry in self.cells.values()), None)

    @property
    def has_sizes(self) -> bool:
        """Whether the store has an inner `n`: sample sizes at which every cell is run.

        Otherwise each cell has a sample size of its own, or none.
        """
        return "n" in self.labels and "n" not in self.sweep

    @property
    def sizes(self) -> list[int]:
        """The labels of the inner `n`. A store without one has the single placeholder 0."""
        return self.labels["n"] if self.has_sizes else [0]

    @property
    def has_estimand_axis(self) -> bool:
        """Whether each cell holds all of its estimands, along the last axis of its variables.

        Otherwise each estimand has cells of its own, or the estimands have no names.
        """
        return "estimand" in self.labels and "estimand" not in self.sweep

    @property
    def vectors(self) -> list[Output]:
        """The final values that have axes of their own, rather than being one number."""
        return [output for output in self.variables.values() if output.axes and not output.is_path]

    @property
    def added_axes(self) -> list[str]:
        """The names of the variables' axes, other than `estimand` and those that every manifest has in `trailing`."""
        names = (axis.name for output in self.variables.values() for axis in output.axes if axis != ESTIMAND)
        return [name for name in dict.fromkeys(names) if name not in self.trailing]

    def axis_lengths(self, output: Output) -> tuple[int, ...]:
        """Return the length of each of an output's axes. One that is not fixed comes from `labels` or `trailing`."""

        def current_length(name: str) -> int:
            if name == "estimand":
                return len(self.labels[name])
            return len(self.trailing[name]) if name == "step" else self.trailing[name][0]

        return tuple(length or current_length(name) for name, length in output.axes)

    def add_variable(self, output: Output) -> None:
        """Add an output to `variables`, if it is kept. Raise BadInput if it is there with other axes or type."""
        if self.keep is not None and output.name not in (*self.keep, *ALWAYS_KEPT, HAS_RESULT.name):
            return
        known = self.variables.setdefault(output.name, output)
        if (before := self._form(known)) != (now := self._form(output)):
            raise BadInput(
                f"'{output.name}' is {now} here, but {before} elsewhere in the study or its store. Give one of the two "
                "another name, or start afresh with another out or overwrite=true."
            )

    def variables_of(self, entry: Entry) -> list[str]:
        """Return the names of the variables that a cell stores."""
        if self.keep is None:
            return entry.variables
        return [name for name in (*entry.variables, HAS_RESULT.name) if name in self.variables]

    @property
    def not_kept(self) -> list[str]:
        """The names of the variables that some cell computes, but that `keep` leaves out of the store."""
        return sorted({name for entry in self.cells.values() for name in entry.variables} - self.variables.keys())

    def _form(self, output: Output) -> str:
        """Describe an output's type and axes, as in `a final value of float64 along term (3)`."""
        axes = [
            name if length is None or (output.is_path and name in self.trailing) else f"{name} ({length})"
            for name, length in output.axes
        ]
        kind = "a path" if output.is_path else "a final value"
        return f"{kind} of {output.dtype}" + (f" along {' and '.join(axes)}" if axes else "")

    def coordinate(self, dim: str) -> list[Any]:
        """Return the labels of a dimension as a Dataset shows them."""
        labels = self.labels[dim]
        if dim == CONDITION:
            return list(range(len(labels)))
        return [*map(text, labels)] if label_type(labels) == "string" else labels

    def factors(self) -> dict[str, list[Any]]:
        """Return each factor of a design by rows, with its value in every condition.

        Where a condition does not set a factor, the value is None for a numeric factor, and "" for any other.
        """
        return {key.replace(".", "_"): values for key, values in _columns(self.labels.get(CONDITION, [])).items()}

    def varied(self) -> dict[str, list[Any]]:
        """Return `method` and each argument that `vary` has set, with its value for every procedure.

        It is empty if nothing was varied. A name that the store uses for something else gets the prefix `varied_`.
        """
        names = self.labels["procedure"]
        records = {i[-1]: entry.settings.get(f"procedures.{names[i[-1]]}", {}) for i, entry in self.cells.items()}
        in_order = [records.get(position, {}) for position in range(len(names))]
        arguments = _columns([dict(record.get(VARIED, ())) for record in in_order])
        methods = [record.get(METHOD, name) for record, name in zip(in_order, names, strict=True)]
        taken = {*_NAMES_BESIDE_VARIED, *self.labels, *self.factors(), *self.trailing, *self.added_axes}
        taken |= {*self.variables, *(f"mean_{name}" for name in self.variables)}
        found: dict[str, list[Any]] = {}
        for name, values in [("method", methods), *arguments.items()] if arguments else ():
            while name in taken or name in found:
                name = f"varied_{name}"
            found[name] = values
        return found

    def further_coordinates(self) -> dict[str, tuple[str, list[Any]]]:
        """Return the dimension and the values of each coordinate that is not a dimension itself."""
        by_dim = {CONDITION: self.factors(), "procedure": self.varied()}
        return {name: (dim, values) for dim, columns in by_dim.items() for name, values in columns.items()}

    @property
    def cell_dims(self) -> tuple[str, ...]:
        """The dimensions along which a CellIndex gives a position."""
        return (*self.sweep, "procedure")

    @property
    def replications(self) -> int:
        """The length of the dimension `replication`: the most that was asked of any cell."""
        return max(request.replications for entry in self.cells.values() for request in entry.requests)

    @property
    def next_number(self) -> int:
        """The number that a new cell takes. It exceeds the count of cells if some have been dropped."""
        return 1 + max((entry.number for entry in self.cells.values()), default=-1)

    @property
    def runs_since_drop(self) -> list[str]:
        """The commands that have added to the store since labels were last dropped from it."""
        return [*takewhile(lambda command: not command.startswith(DROP_COMMAND), reversed(self.commands))][::-1]

    def copy(self) -> "Manifest":
        """Return a copy that can be extended without changing this manifest."""
        labels = {dim: list(labels) for dim, labels in self.labels.items()}
        cells = {index: replace(entry) for index, entry in self.cells.items()}
        copies: dict[str, Any] = {name: dict(getattr(self, name)) for name in ("sweep", "left_out", "variables")}
        return replace(self, labels=labels, cells=cells, **copies)

    def name(self, index: CellIndex) -> dict[str, Any]:
        """Return a cell's label along each dimension, as a Dataset shows it."""
        return {
            dim: i if dim == CONDITION else self._shown_label(dim, i)
            for dim, i in zip(self.cell_dims, index, strict=True)
        }

    def _shown_label(self, dim: str, position: int) -> Any:
        labels = self.labels[dim]
        if (dim, len(labels)) not in self._label_types:
            self._label_types[dim, len(labels)] = label_type(labels)
        return text(labels[position]) if self._label_types[dim, len(labels)] == "string" else labels[position]

    def planned(self, requests: list[Request]) -> np.ndarray:
        """Return the most replications that any of these requests asks for, shaped (n, alpha)."""
        counts = np.zeros((len(self.sizes), len(self.labels["alpha"])), dtype=np.int64)
        for sizes, levels, replications in requests:
            where = np.array(sizes)[:, None], levels
            counts[where] = np.maximum(counts[where], replications)
        return counts

    def to_json(self) -> dict[str, Any]:
        """Return the value of the store's attribute `manifest`.

        Cells share most of their settings. So each distinct value is written once, in the list `pieces`, and a cell
        refers to it by its position there.
        """
        pieces: dict[str, int] = {}
        by_repr: dict[str, int] = {}

        def piece(value: Any) -> int:
            if (key := repr(value)) not in by_repr:  # repr is several times quicker than json.dumps
                by_repr[key] = pieces.setdefault(json.dumps(value), len(pieces))
            return by_repr[key]

        cells = []
        for index, entry in self.cells.items():
            rest = [piece(getattr(entry, name)) for name in _POSITIONAL_FIELDS]
            settings = {name: piece(value) for name, value in entry.settings.items()}
            cells.append([index, entry.number, piece(list(settings)), [*settings.values()], rest])
        left_out = [[index, piece(reason)] for index, reason in self.left_out.items()]
        return {
            **{name: value for name, value in vars(self).items() if name not in ("_label_types", "variables", "keep")},
            "cells": cells,
            "left_out": left_out,
            "pieces": [json.loads(text) for text in pieces],
        }

    def details(self) -> list[FieldsOfCells]:
        """Return the value of the attribute `details`: the entries' fields that no other attribute holds."""
        stored_elsewhere = {"number", "settings", "sources", *_POSITIONAL_FIELDS, *_CODE_FIELDS}
        alike: dict[str, list[int]] = {}
        for entry in self.cells.values():
            named = {name: value for name, value in vars(entry).items() if name not in stored_elsewhere}
            alike.setdefault(json.dumps(named), []).append(entry.number)
        return [(json.loads(named), numbers) for named, numbers in alike.items()]

    def code_details(self) -> list[FieldsOfCells]:
        """Return the value of the attribute `code`: the entries' fields that describe the user's code."""
        alike: dict[str, FieldsOfCells] = {}
        for entry, name in product(self.cells.values(), _CODE_FIELDS):
            if value := getattr(entry, name):
                alike.setdefault(repr((name, value)), ({name: value}, []))[1].append(entry.number)
        return list(alike.values())

    def sources(self) -> list[dict[str, Any]]:
        """Return the value of the attribute `sources`: each description of code, with its cells by config key."""
        users: dict[CodeDescription, dict[str, list[int]]] = {}
        for entry in self.cells.values():
            for key, description in sorted(entry.sources.items()):
                users.setdefault(description, {}).setdefault(key, []).append(entry.number)
        return [{**description._asdict(), "cells": cells} for description, cells in users.items()]

    def add_sources(self, stored: list[dict[str, Any]]) -> None:
        """Give the entries the descriptions in a value of `sources`."""
        entries = {entry.number: entry for entry in self.cells.values()}
        for record in stored:
            description = CodeDescription(*(record[name] for name in CodeDescription._fields))
            for key, numbers in record["cells"].items():
                for entry in (entries[number] for number in numbers if number in entries):
                    entry.sources = entry.sources | {key: description}

    @classmethod
    def from_json(cls, stored: dict[str, Any], details: Sequence[FieldsOfCells] = ()) -> "Manifest":
        """Rebuild a manifest from the value of `to_json`, and from those of `details` and `code_details` together.

        Without `details`, the fields that they hold keep their defaults. `variables` is left for the caller to fill.
        """
        pieces, cells, named = stored["pieces"], {}, dict[int, dict[str, Any]]()
        for fields, numbers in details:
            for number in numbers:
                named[number] = named.get(number, {}) | fields

        @cache
        def shared_fields(positions: tuple[int, ...]) -> dict[str, Any]:
            fields = {name: pieces[i] for name, i in zip(_POSITIONAL_FIELDS, positions, strict=True)}
            return fields | {"requests": [Request(*request) for request in fields["requests"]]}

        for index, number, names, values, positions in stored["cells"]:
            settings = {name: pieces[i] for name, i in zip(pieces[names], values, strict=True)}
            cells[tuple(index)] = Entry(number, settings, **shared_fields(tuple(positions)), **named.get(number, {}))
        left_out = {tuple(index): pieces[i] for index, i in stored["left_out"]}
        others = {name: value for name, value in stored.items() if name != "pieces"}
        return cls(**{**others, "cells": cells, "left_out": left_out})


_NAMES_BESIDE_VARIED = ("n", "label", CONDITION, "estimand", "coordinate", "status", "truth_focus", "errors")
"""Names that have a meaning in any Dataset of results, even if this store does not use them."""


def _columns(rows: list[dict[str, Any]]) -> dict[str, list[Any]]:
    """Return each key's value in every row. Where a row lacks it, that is None among numbers, and otherwise ""."""
    numeric = {key for row in rows for key, value in row.items() if type(value) in (int, float)}
    last = {key: value for row in rows for key, value in row.items()}
    absent = {key: None if key in numeric and type(x) in (int, float, type(None)) else "" for key, x in last.items()}
    return {key: [row.get(key, absent[key]) for row in rows] for key in absent}


def cell_name(labels: dict[str, Any]) -> str:
    return " ".join(f"{dim}={text(label)}" for dim, label in labels.items())


def text(value: Any) -> str:
    """Return a value as it would be typed in an override, such as `[1,2]` or `null`."""
    if isinstance(value, list | tuple):
        return "[" + ",".join(map(text, value)) + "]"
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{text(item)}" for key, item in value.items()) + "}"
    return json.dumps(value) if value is None or isinstance(value, bool) else str(value)


def label_key(label: Any) -> Any:
    """Return a hashable key that is equal for labels that mean the same: 3 equals 3.0, but 1 does not equal true."""
    if isinstance(label, dict):
        return frozenset((key, label_key(value)) for key, value in label.items())
    return text(label) if isinstance(label, list | bool) else label


def label_type(labels: list[Any]) -> str:
    """Return the Zarr data type of a coordinate with these labels."""
    kinds = set(map(type, labels))
    return (
        "bool" if kinds == {bool} else "int64" if kinds == {int} else "float64" if kinds <= {int, float} else "string"
    )
