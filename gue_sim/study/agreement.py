"""Checks that a study may add to a store. The two must agree on every setting that shapes the numbers."""

import re
from collections import defaultdict
from collections.abc import Iterable
from itertools import compress
from typing import Any

from gue_sim.compat import corrections
from gue_sim.core.manifest import CONDITION, CellIndex, Entry, Manifest, label_key, text
from gue_sim.core.records import Records, flatten, is_of_code, shared_keys
from gue_sim.errors import BadInput

AFRESH = "Use another out, or overwrite=true to start afresh."
_OWN_CALIBRATOR = re.compile(r"^procedures\..*\.calibrator(?=\.|$)")
_OF_TARGETS = ("truth", "estimands")
"""These settings follow from the user's code, and may differ between any two conditions."""
_MAY_MOVE = "distribution.path"
"""The path of a data file may change, since `distribution.data` holds a checksum of its numbers."""


def _recorded(key: str) -> str:
    """Return the dotted key under which a cell's record holds a swept config key."""
    if key.startswith("procedures."):
        return key.removesuffix(".kind").replace(".calibrator.name", ".calibrator")
    return _MAY_MOVE if key == "data.path" else key


def only_value(key: str, cells: Iterable[Records], whose: str) -> Any:
    """Return the one value that these cells have for a key. It is their label where only others sweep that key."""
    found = (flat[_recorded(key)] for flat in map(flatten, cells) if _recorded(key) in flat)
    values = list({label_key(value): value for value in found}.values())
    if len(values) != 1:
        raise BadInput(f"{whose} has no single value of {key}, so it cannot join a sweep over it. {AFRESH}")
    return int(values[0]) if isinstance(values[0], float) and values[0].is_integer() else values[0]


def clash(key: str, before: Any, now: Any) -> BadInput:
    """Return the error for a setting in which the store and the run differ."""
    lead = "The file's numbers have changed. " if key.endswith(".data") else ""
    return BadInput(f"{lead}The store has {key}={text(before)}, but this run has {key}={text(now)}. {AFRESH}")


class Agreement:
    """Compares the settings of a study's cells with those of the cells in a store."""

    def __init__(self, manifest: Manifest) -> None:
        in_rows = {key for row in manifest.labels.get(CONDITION, []) for key in row}
        self._swept = [
            [*map(_recorded, [key, *(in_rows if key == "design" else ())])] for key in manifest.sweep.values()
        ]
        self._entries, self._governing = manifest.cells, dict[str, list[bool]]()
        self._values: dict[tuple[Any, ...], dict[Any, Any]] = defaultdict(dict)
        for place, entry in manifest.cells.items():
            for key, value in flatten(entry.settings).items():
                self._values[self._scope(key, place)][label_key(value)] = value

    def _scope(self, key: str, place: CellIndex) -> tuple[Any, ...]:
        """Return a key with the cell's labels along the dimensions that may change it. Cells that share these agree."""
        if key not in self._governing:
            self._governing[key] = [any(_governs(one, key) for one in swept) for swept in self._swept]
        return key, *compress(place, self._governing[key])

    def check(self, place: CellIndex, settings: Records) -> None:
        """Raise BadInput unless the cell is the same as its stored one, or shares what all the stored cells share."""
        if place in self._entries:
            check_same_cell(self._entries[place], settings)
            return
        asked = flatten(settings)
        for key, value in asked.items():
            seen = [*self._values.get(self._scope(key, place), {}).values()]
            if len(seen) == 1:
                _check_setting(key, seen[0], value, asked)


def _governs(swept: str, key: str) -> bool:
    """Whether a sweep over the key `swept` may change the value of `key`."""
    part = re.sub(r"(\._target_|(\.\d+)+)$", "", swept)  # a list's entry speaks for the list
    reads_file = key == "distribution.data" and part.startswith("distribution.")
    return f"{key}.".startswith(f"{part}.") or reads_file or key in _OF_TARGETS


def check_same_cell(entry: Entry, settings: Records) -> None:
    """Raise BadInput if a setting differs. The user's code, and the truth that it gives, are compared elsewhere."""
    one_sided = shared_keys(entry.settings) ^ shared_keys(settings)  # to name another shared value is an edit
    stored, asked = (
        flatten({k: v for k, v in one.items() if k not in one_sided}) for one in (entry.settings, settings)
    )
    before, now = _by_meaning(stored), _by_meaning(asked)
    for meaning, (key, _) in (before | now).items():
        if key not in _OF_TARGETS and not corrections.judges(entry, key):
            _check_setting(key, before.get(meaning, (key, None))[1], now.get(meaning, (key, None))[1], asked)


def _check_setting(key: str, stored: Any, value: Any, asked: Records) -> None:
    is_object = key.endswith("._target_") and None in (stored, value)  # its checksums speak for it
    names_function = key == "generator" and asked.get("generator._target_") is None
    if stored != value and not (key == _MAY_MOVE or is_object or names_function or is_of_code(key)):
        raise clash(key, stored, value)


def _by_meaning(flat: Records) -> dict[str, tuple[str, Any]]:
    """Key the settings so that a calibrator's count the same, whether it is the study's or the procedure's own."""
    return {_OWN_CALIBRATOR.sub("calibrator", key): (key, value) for key, value in flat.items()}
