"""What a store holds: its labels, and for each cell the settings behind it and what was asked of it."""

import json
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

CellIndex = tuple[int, ...]
"""A cell's position along the swept dimensions and `procedure`."""

FINALS = {
    "covered": "1 if the final set holds the true minimiser",
    "always_covered": "1 if every set up to the final one held it",
    "lower": "lower end of the final set",
    "upper": "upper end of the final set",
    "width": "total length of the final set",
    "estimate": "estimate from the whole sample",
    "log_gue": "log G at the true minimiser",
    "omega": "last learning rate",
    "sample_size": "observations used",
    "capped": "1 if the cap came before the stopping rule",
    "at_floor": "share of the rates at the low end of the grid",
    "at_cap": "share of the rates at the high end of the grid",
}
DECISIONS = {
    "rejected": "1 if the final set rejects the null",
    "ever_rejected": "1 if any set up to the final one rejected it",
}
TRAJECTORIES = {
    "covered_path": ("step", "1 if the set holds the true minimiser"),
    "width_path": ("step", "total length of the set"),
    "omega_path": ("step", "learning rate"),
    "log_gue_path": ("step", "log G at the true minimiser"),
    "log_gue_null_path": ("step", "log G at the null"),
    "dominance_path": ("step", "estimate of the unit-dominance expectation"),
    "dominance_se_path": ("step", "standard error of dominance_path"),
    "outline_x": ("angle", "first coordinate of the set's outline"),
    "outline_y": ("angle", "second coordinate of the set's outline"),
    "sample_x": ("observation", "covariate"),
    "sample_y": ("observation", "response or label"),
}
ALWAYS = [*FINALS, "covered_path", "width_path", "omega_path", "log_gue_path"]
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

    def ask(self, new: Request) -> None:
        def within(a: Request, b: Request) -> bool:
            return {*a.sizes} <= {*b.sizes} and {*a.levels} <= {*b.levels} and a.replications <= b.replications

        if not any(within(new, old) for old in self.requests):
            self.requests = [*(old for old in self.requests if not within(old, new)), new]


@dataclass
class Manifest:
    sweep: dict[str, str]
    """The config key behind each swept dimension."""
    labels: dict[str, list[Any]]
    """Those of the swept dimensions, procedure, n and alpha, in order of arrival."""
    paths: dict[str, int]
    trailing: dict[str, list[int]] = field(default_factory=dict)
    """The steps of trajectories; for the other last dimensions, their length alone."""
    cells: dict[CellIndex, Entry] = field(default_factory=dict)
    left_out: dict[CellIndex, str] = field(default_factory=dict)
    commands: list[str] = field(default_factory=list)
    config: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)

    @property
    def cell_dims(self) -> tuple[str, ...]:
        return (*self.sweep, "procedure")

    @property
    def replications(self) -> int:
        return max(request.replications for entry in self.cells.values() for request in entry.requests)

    def copy(self) -> "Manifest":
        """One that can be extended without touching this one."""
        labels = {dim: list(labels) for dim, labels in self.labels.items()}
        cells = {place: replace(entry) for place, entry in self.cells.items()}
        return replace(self, sweep=dict(self.sweep), labels=labels, cells=cells, left_out=dict(self.left_out))

    def name(self, place: CellIndex) -> dict[str, Any]:
        """The cell's labels, as they appear in the coordinates."""
        return {dim: shown(self.labels[dim], i) for dim, i in zip(self.cell_dims, place, strict=True)}

    def planned(self, requests: list[Request]) -> np.ndarray:
        """(n, alpha) the most replications that any of these requests asks for."""
        counts = np.zeros((len(self.labels["n"]), len(self.labels["alpha"])), dtype=np.int64)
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
        for place, entry in self.cells.items():
            rest = {name: piece(value) for name, value in vars(entry).items() if name not in ("number", "settings")}
            settings = {name: piece(value) for name, value in entry.settings.items()}
            cells.append([place, entry.number, piece(list(settings)), [*settings.values()], [*rest.values()]])
        left_out = [[place, piece(reason)] for place, reason in self.left_out.items()]
        return {
            **vars(self),
            "cells": cells,
            "left_out": left_out,
            "pieces": [json.loads(text) for text in pieces],
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Manifest":
        pieces, cells = stored.pop("pieces"), {}
        for place, number, names, settings, rest in stored["cells"]:
            entry = Entry(
                number,
                dict(zip(pieces[names], (pieces[i] for i in settings), strict=True)),
                *(pieces[i] for i in rest),
            )
            entry.requests = [Request(*request) for request in entry.requests]
            cells[tuple(place)] = entry
        left_out = {tuple(place): pieces[i] for place, i in stored["left_out"]}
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
    return text(label) if isinstance(label, list | dict | bool) else label


def label_type(labels: list[Any]) -> str:
    kinds = set(map(type, labels))
    return (
        "bool" if kinds == {bool} else "int64" if kinds == {int} else "float64" if kinds <= {int, float} else "string"
    )


def shown(labels: list[Any], index: int) -> Any:
    return text(labels[index]) if label_type(labels) == "string" else labels[index]
