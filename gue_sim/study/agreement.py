"""Whether a cell may join a store: the two must agree on everything that shapes numbers."""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from gue_sim.core.labels import tidied
from gue_sim.core.manifest import CONDITION, CellIndex, Entry, Manifest, identity, text
from gue_sim.errors import BadInput

Settings = dict[str, Any]

AFRESH = "Use another out, or overwrite=true to start afresh."
_OWN_CALIBRATOR = re.compile(r"^procedures\..*\.calibrator(?=\.|$)")
_MAY_MOVE = "distribution.path"
"""A file may move. The checksum of its numbers, `distribution.data`, may not change."""


def flatten(settings: Settings, prefix: str = "") -> Settings:
    """By dotted key, as typed on the command line: a part's name stands under the part's own key."""
    flat: Settings = {}
    for key, value in settings.items():
        if isinstance(value, dict):
            flat |= flatten(value, prefix if f"{prefix}{key}" == "distribution.parameters" else f"{prefix}{key}.")
        else:
            flat[prefix[:-1] if key == "_name_" else f"{prefix}{key}"] = value
    return flat


def _recorded(key: str) -> str:
    """The flattened key under which a swept key is found."""
    if key.startswith("procedures."):
        return key.removesuffix(".kind").replace(".calibrator.name", ".calibrator")
    return _MAY_MOVE if key == "data.path" else key


def only_value(key: str, cells: Iterable[Settings], whose: str) -> Any:
    """The label of these cells along a dimension that only the other side sweeps."""
    found = (flat[_recorded(key)] for flat in map(flatten, cells) if _recorded(key) in flat)
    values = list({identity(value): value for value in found}.values())
    if len(values) != 1:
        raise BadInput(f"{whose} has no single value of {key}, so it cannot join a sweep over it. {AFRESH}")
    return int(values[0]) if isinstance(values[0], float) and values[0].is_integer() else values[0]


def clash(key: str, before: Any, now: Any) -> BadInput:
    lead = "The file's numbers have changed. " if key.endswith(".data") else ""
    return BadInput(f"{lead}The store has {key}={text(before)}, but this run has {key}={text(now)}. {AFRESH}")


def relabel(manifest: Manifest, dim: str, asked: list[Any]) -> None:
    """Gives a stored label such as 0.15000000000000002 its short form, if that is what the run asks for."""
    labels, axis = manifest.labels[dim], manifest.cell_dims.index(dim)
    wanted = {identity(label) for label in asked}
    for i, (long, short) in enumerate(zip(labels, tidied([*labels, *asked]), strict=False)):
        if long != short and short in wanted and long not in wanted and short not in labels:
            labels[i] = short
            for place in (place for place in manifest.cells if place[axis] == i):
                entry = manifest.cells[place]
                entry.settings = _with_value(entry.settings, long, short)


def _with_value(settings: Any, long: float, short: float) -> Any:
    if isinstance(settings, dict):
        return {key: _with_value(value, long, short) for key, value in settings.items()}
    if isinstance(settings, list):
        return [_with_value(value, long, short) for value in settings]
    return short if isinstance(settings, float) and settings == long else settings


class Agreement:
    """The settings of a store's cells, to hold other cells against."""

    def __init__(self, manifest: Manifest) -> None:
        in_rows = {key for row in manifest.labels.get(CONDITION, []) for key in row}
        self._swept = [
            [*map(_recorded, [key, *(in_rows if key == "design" else ())])] for key in manifest.sweep.values()
        ]
        self._entries = manifest.cells
        self._values: dict[tuple[Any, ...], dict[Any, Any]] = defaultdict(dict)
        for place, entry in manifest.cells.items():
            for key, value in flatten(entry.settings).items():
                self._values[self._scope(key, place)][identity(value)] = value

    def _scope(self, key: str, place: CellIndex) -> tuple[Any, ...]:
        """A setting, with the cell's labels along the dimensions that may change it."""

        def governs(swept: str) -> bool:
            part = re.sub(r"(\._target_|(\.\d+)+)$", "", swept)  # a list's entry speaks for the list
            reads_file = key == "distribution.data" and part.startswith("distribution.")
            return f"{key}.".startswith(f"{part}.") or reads_file or key == "truth"

        return key, *(label for swept, label in zip(self._swept, place, strict=False) if any(map(governs, swept)))

    def check(self, place: CellIndex, settings: Settings) -> None:
        """A stored cell must be the same in full. A new one must share what its neighbours all share."""
        if place in self._entries:
            check_same_cell(self._entries[place], settings)
            return
        asked = flatten(settings)
        for key, value in asked.items():
            seen = [*self._values.get(self._scope(key, place), {}).values()]
            if len(seen) == 1:
                _check_setting(key, seen[0], value, asked)


def check_same_cell(entry: Entry, settings: Settings) -> None:
    """Raise BadInput if a setting differs. The user's code, and the truth that it gives, are compared elsewhere."""
    asked = flatten(settings)
    before, now = _by_meaning(flatten(entry.settings)), _by_meaning(asked)
    for meaning, (key, _) in (before | now).items():
        # The first release misread some files, which is for the corrections to judge.
        if key != "truth" and (entry.revision or key != "distribution.data"):
            _check_setting(key, before.get(meaning, (key, None))[1], now.get(meaning, (key, None))[1], asked)


def _check_setting(key: str, stored: Any, value: Any, asked: Settings) -> None:
    is_object = key.endswith("._target_") and None in (stored, value)  # its checksums speak for it
    names_function = key == "generator" and asked.get("generator._target_") is None
    if stored != value and not (key == _MAY_MOVE or is_object or names_function or is_of_code(key)):
        raise clash(key, stored, value)


def is_of_code(key: str) -> bool:
    return key.endswith((".code", ".code_state"))


def _by_meaning(flat: Settings) -> dict[str, tuple[str, Any]]:
    """A calibrator's setting is the same whether it is the study's or the procedure's own."""
    return {_OWN_CALIBRATOR.sub("calibrator", key): (key, value) for key, value in flat.items()}
