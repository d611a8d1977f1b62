"""Keeps the result of a truth function in a store, and finds it again while its code and arguments are unchanged."""

import hashlib
import json
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gue_sim.core.manifest import Entry
from gue_sim.core.records import Records, flatten, is_of_code
from gue_sim.errors import BadInput
from gue_sim.store.folder import Folder
from gue_sim.store.root import NAME, ROOT, Store
from gue_sim.study.progress import say
from gue_sim.study.settings import RunSettings
from gue_sim.user.checksums import Checksums, UserCode
from gue_sim.user.vectors import is_series

MOST_FOLDERS = 20
"""A study with neither `out` nor `name` looks for its truth in this many of the latest folders in `outputs`."""
_MOST_TEXTS, _MOST_BYTES_READ = 1000, 1 << 26


class TruthCall(NamedTuple):
    """All that the result of a truth function is known to depend on."""

    arguments: str
    """A checksum of its settings, of the factors that it receives, and of the seed if it draws."""
    code: dict[str, UserCode]
    """The code of the function, and of the `per_condition` values that it needs, by config key."""
    files: dict[str, str]
    """A checksum of each file whose path is a string in that code or among those arguments."""

    @classmethod
    def of(cls, records: Records, inputs: dict[str, Any], code: dict[str, UserCode]) -> "TruthCall":
        given = {key: value for key, value in flatten(records).items() if not is_of_code(key)} | inputs
        texts = {text for one in code.values() for text in one.scan.texts}
        texts |= {value for value in given.values() if isinstance(value, str)}
        paths = sorted(text for text in texts if "." in text or os.sep in text)[:_MOST_TEXTS]
        files = {path: _file_checksum(path) for path in paths if os.path.isfile(path)}
        return cls(hashlib.sha256(json.dumps(given, sort_keys=True).encode()).hexdigest()[:16], code, files)

    def without_written_files(self) -> "TruthCall":
        """Call this after the function has run. A file that it has changed, such as a log, is not one of its inputs."""
        return self._replace(files={path: old for path, old in self.files.items() if _file_checksum(path) == old})

    def checksums(self, after_trials: bool) -> Checksums:
        """Return a checksum of each definition and file. After the trials, None marks what the code itself changes."""
        by_key = {key: code.checksums if after_trials else code.scan.checksums for key, code in self.code.items()}
        found = {f"{key}: {name}": checksum for key, own in by_key.items() for name, checksum in own.items()}
        return found | {f"file: {path}": checksum for path, checksum in self.files.items()}


@dataclass
class TruthRecord:
    """The result of a truth function in one condition."""

    call: TruthCall
    value: Any
    notes: list[str]
    stored_checksums: Checksums | None = None
    """The checksums of its code, if it was read from a store."""

    @cached_property
    def checksums(self) -> Checksums:
        """What `Entry.code` holds under the key "truth"."""
        return self.stored_checksums or self.call.checksums(after_trials=True)

    @cached_property
    def text(self) -> str:
        """What `Entry.truth_result` holds. It is empty if the value has a form that cannot be kept."""
        try:
            return f"{self.call.arguments} {json.dumps([_encoded(self.value), self.notes])}"
        except (TypeError, ValueError):
            return ""


def _file_checksum(path: str) -> str:
    """Return a checksum of a file's content, or for a very large file its size and time."""
    with suppress(OSError):
        if (facts := os.stat(path)).st_size > _MOST_BYTES_READ:
            return f"{facts.st_size} {facts.st_mtime_ns}"
        return hashlib.sha256(Path(path).read_bytes()).hexdigest()
    return ""


class StoredTruths:
    """The results of truth functions that earlier runs have stored. Nothing is read until one is asked for."""

    def __init__(self, settings: RunSettings) -> None:
        self.may_be_read = not (settings.overwrite or settings.recompute)
        self._settings, self._has_read, self._has_told = settings, False, False
        self._entries: dict[str, dict[str, list[Entry]]] = {}

    def find(self, call: TruthCall) -> TruthRecord | None:
        """Return the stored result of a call with the same arguments, code and files, if there is one."""
        now = call.checksums(after_trials=False)
        for folder, root in self._roots:
            is_worth_loading = folder.url in self._entries or call.arguments.encode() in root
            for entry in self._by_arguments(folder).get(call.arguments, ()) if is_worth_loading else ():
                stored = entry.code.get("truth", {})
                if stored and all(checksum in (None, now.get(name)) for name, checksum in stored.items()):
                    value, notes = json.loads(entry.truth_result.partition(" ")[2])
                    self._has_read = True
                    return TruthRecord(call, _decoded(value), notes, stored)
        return None

    def belong_in(self, out: Folder) -> bool:
        """Return whether the truths read so far may serve the study whose folder is `out`. If not, stop reading any.

        A truth from another study's folder only helps to find this study's own. A new study computes its truth, since
        it has no stored results that would show a change in something that the checksums do not cover.
        """
        if not (self._has_read and self.may_be_read):
            return True
        self.may_be_read = any(folder.url == out.url for folder, _ in self._roots)
        if self.may_be_read and not self._has_told:
            say("The truth was read from the store. With recompute=true its function is called again.")
            self._has_told = True
        return self.may_be_read

    @cached_property
    def _roots(self) -> list[tuple[Folder, bytes]]:
        """Each folder to look in, with its store's root file. The default folder's own name depends on the truth."""
        settings, found = self._settings, []
        places: list[Any] = [settings.out or f"outputs/{settings.name}"]
        if not (settings.out or settings.name):
            with suppress(OSError):
                roots = sorted(Path("outputs").glob(f"*/{NAME}/{ROOT}"), key=os.path.getmtime, reverse=True)
                places = [str(root.parents[1]) for root in roots[:MOST_FOLDERS]]
        for place in places:
            with suppress(BadInput, OSError):  # the run reports it, if it is the study's own folder
                folder = Folder.at(place)
                found.append((folder, (folder if folder.url.endswith(f"/{NAME}") else folder / NAME).read(ROOT) or b""))
        return found

    def _by_arguments(self, folder: Folder) -> dict[str, list[Entry]]:
        if folder.url not in self._entries:
            found = self._entries[folder.url] = {}
            with suppress(BadInput, OSError):
                for entry in Store.require(folder).manifest.cells.values():
                    found.setdefault(entry.truth_result.partition(" ")[0], []).append(entry)
        return self._entries[folder.url]


def _encoded(value: Any) -> Any:
    """Return a truth as JSON's values, with its form. Raises TypeError if it holds anything but numbers and labels."""
    if is_series(value):
        return {"series": [_labels(value.index), _encoded(value.tolist())]}
    if isinstance(value, Mapping):
        return {"mapping": [_labels(value), _encoded(list(value.values()))]}
    if isinstance(value, np.ndarray):
        return {"array": [value.dtype.str, value.tolist()]}
    if isinstance(value, list | tuple):
        return {"list" if isinstance(value, list) else "tuple": [_encoded(item) for item in value]}
    if isinstance(value, np.generic):
        return {"number": [value.dtype.str, value.item()]}
    if value is None or isinstance(value, int | float):
        return value
    raise TypeError(type(value).__name__)


def _labels(labels: Any) -> list[Any]:
    plain = [label.item() if isinstance(label, np.generic) else label for label in labels]
    if not all(isinstance(label, str | int) for label in plain):
        raise TypeError("a label is neither text nor a whole number")
    return plain


def _decoded(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return stored
    ((form, content),) = stored.items()
    match form:
        case "series":
            import pandas as pd

            return pd.Series(_decoded(content[1]), index=content[0])
        case "mapping":
            return dict(zip(content[0], _decoded(content[1]), strict=True))
        case "array":
            return np.array(content[1], dtype=content[0])
        case "number":
            return np.array(content[1], dtype=content[0])[()]
    items = [_decoded(item) for item in content]
    return items if form == "list" else tuple(items)
