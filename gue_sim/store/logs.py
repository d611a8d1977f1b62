"""The store's logs: small JSON files that record errors, warnings, timings, new estimands and processors.

A log's name has its cell's number and `start`, which is the first replication of its block. Once blocks are merged,
their logs are joined in one whose `start` is "chunk" and the chunk's first replication. If cells share chunks, their
logs of calls are instead moved to joint logs, each of which maps many cells' numbers to their records.
"""

import json
import re
import zlib
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cached_property
from typing import Any

from gue_sim.store.folder import Folder

FOLDER = "errors"
WARNINGS_PER_CELL = 5
CELLS_PER_JOINT_LOG = 256
_JOINT = "calls-joint"

Record = dict[str, Any]


def _read(folder: Folder, name: str, default: Any) -> Any:
    try:
        return json.loads(folder.read(f"{FOLDER}/{name}") or b"")
    except ValueError:
        return default


def _write(folder: Folder, name: str, content: Any) -> None:
    folder.write(f"{FOLDER}/{name}", json.dumps(content).encode())


def record_errors(folder: Folder, cell: int, start: int | str, errors: list[Record]) -> None:
    """Add errors to a block's log. Each has the keys "error", "traceback" and "replications".

    Earlier errors stay in the log, after the new ones, unless all of their replications have failed again.
    """
    name, failed_again = f"{cell}.{start}.json", {number for error in errors for number in error["replications"]}
    earlier = [error for error in _read(folder, name, []) if not {*error["replications"]} <= failed_again]
    _write(folder, name, errors + earlier)


def record_calls(folder: Folder, cell: int, start: int | str, logs: list[Record]) -> None:
    """Add records of calls to the user's code to a block's log.

    Each record has the keys "warnings", "seconds" and "calls". Each warning has "warning" and "replications". A warning
    also has a count, "times", if its replications are only examples.
    """
    name = f"calls.{cell}.{start}.json"
    _write(folder, name, _add_up([*filter(None, [_read(folder, name, None)]), *logs]))


def record_estimand(folder: Folder, cell: int, name: str, replication: int, rows: int) -> None:
    """Record that a cell's procedure returned an estimand that has no cell yet.

    `replication` and `rows` say which sample it came from, and how many observations that sample had.
    """
    _write(folder, f"estimand.{cell}.{zlib.crc32(name.encode())}.json", [replication, rows])


def record_processor(folder: Folder, kind: str) -> None:
    _write(folder, f"processor.{kind}.json", kind)


def cell_number(file: str) -> int | None:
    """Return the number of the cell that a file among the logs describes, or None if it describes no cell."""
    found = re.match(r"(?:calls\.|estimand\.)?(\d+)\.", file)
    return int(found[1]) if found else None


def add_to_joint_logs(folder: Folder, calls: Iterable[tuple[int, Record]]) -> None:
    """Add records of calls, each with its cell's number, to the joint logs. The caller holds the merge lock."""
    by_file = defaultdict(list)
    for cell, log in calls:
        by_file[f"{_JOINT}.{cell // CELLS_PER_JOINT_LOG}.json"].append((str(cell), log))
    for name, added in by_file.items():
        records = _read(folder, name, {})
        for key, log in added:
            records[key] = _add_up([*filter(None, [records.get(key)]), log])
        _write(folder, name, records)


def remove_from_joint_logs(folder: Folder, files: Iterable[str], is_removed: Callable[[int], bool]) -> None:
    """Remove some cells' records from the joint logs among these files. `is_removed` takes a cell's number."""
    for name in (name for name in files if name.startswith(_JOINT) and name.endswith(".json")):
        records = _read(folder, name, {})
        if len(kept := {cell: log for cell, log in records.items() if not is_removed(int(cell))}) < len(records):
            _write(folder, name, kept)


def without_numbers(warning: str) -> str:
    """Return a warning with its numbers masked, so that warnings that differ only in numbers compare equal."""
    return re.sub(r"[-+]?\.?\d[\d.e+-]*", "#", warning)


def _add_up(logs: list[Record]) -> Record:
    """Combine records of calls into one."""
    warnings = _group_warnings(entry for log in logs for entry in log["warnings"])
    return {"warnings": warnings, **{key: sum(log[key] for log in logs) for key in ("seconds", "calls")}}


def _group_warnings(warnings: Iterable[Record]) -> list[Record]:
    """Combine the warnings that differ only in their numbers. Each group keeps its earliest replication's text."""
    alike: dict[tuple[str, bool], list[Record]] = defaultdict(list)
    for entry in warnings:
        alike[without_numbers(entry["warning"]), "times" in entry].append(entry)
    return [
        {
            "warning": min(group, key=lambda entry: entry["replications"][0])["warning"],
            "replications": sorted({number for entry in group for number in entry["replications"]}),
            **({"times": sum(entry["times"] for entry in group)} if counted else {}),
        }
        for (_, counted), group in alike.items()
    ]


class Logs:
    """A reader of a store's logs. It lists their folder once, so it does not see logs that are written later."""

    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        self._names: dict[str, list[str]] = defaultdict(list)
        for name in sorted(name for name in folder.names(FOLDER) if name.endswith(".json")):
            self._names[name.rsplit(".", 2)[0]].append(name)

    def remove(self, cells: Collection[int]) -> None:
        """Delete these cells' logs of errors and of calls."""
        kinds = (kind for cell in cells for kind in (str(cell), f"calls.{cell}"))
        self.folder.remove(f"{FOLDER}/{name}" for kind in kinds for name in self._names[kind])
        remove_from_joint_logs(self.folder, self._names[_JOINT], cells.__contains__)

    def merge(self, cell: int, chunk_start: int, block_starts: list[int]) -> None:
        """Move the logs of these blocks into the logs of their chunk."""
        errors, calls = (self._take(kind, block_starts) for kind in (str(cell), f"calls.{cell}"))
        if found := [error for name in errors for error in _read(self.folder, name, [])]:
            record_errors(self.folder, cell, f"chunk{chunk_start}", found)
        if logs := [log for name in calls if (log := _read(self.folder, name, None))]:
            record_calls(self.folder, cell, f"chunk{chunk_start}", logs)
        self.folder.remove(f"{FOLDER}/{name}" for name in (*errors, *calls))

    def join_calls(self, block_starts: Mapping[int, list[int]]) -> None:
        """Move the logs of calls of these blocks, which are given by cell, into the joint logs."""
        own = {name: cell for cell, starts in block_starts.items() for name in self._take(f"calls.{cell}", starts)}
        found = zip(own.values(), self._read_all([*own]), strict=True)
        add_to_joint_logs(self.folder, [(cell, log) for cell, log in found if log])
        self.folder.remove(f"{FOLDER}/{name}" for name in own)

    def _take(self, kind: str, block_starts: list[int]) -> list[str]:
        """Return the names of these blocks' logs of one kind, and forget them, since they are about to be moved."""
        names = [name for start in sorted(set(block_starts)) if (name := f"{kind}.{start}.json") in self._names[kind]]
        self._names[kind] = sorted({*self._names[kind]} - {*names})
        return names

    def _read_all(self, names: list[str]) -> Iterable[Any]:
        return self.folder.map(lambda name: _read(self.folder, name, None), names)

    @cached_property
    def _joint_calls(self) -> dict[str, Record]:
        return {cell: log for records in self._read_all(self._names[_JOINT]) for cell, log in (records or {}).items()}

    def new_estimands(self, cell: int) -> list[tuple[int, int]]:
        """Return the replication and the number of rows that `record_estimand` saved for each of a cell's estimands."""
        found = (_read(self.folder, name, None) for name in self._names[f"estimand.{cell}"])
        return [(replication, rows) for replication, rows in filter(None, found)]

    def errors(self, cell: int) -> list[Record]:
        return [error for name in self._names[str(cell)] for error in _read(self.folder, name, [])]

    def calls(self, cell: int) -> tuple[list[Record], Record | None]:
        """Return a cell's commonest warnings, and its procedure's time and number of calls if those were logged."""
        own = (_read(self.folder, name, None) for name in self._names[f"calls.{cell}"])
        total = _add_up([*filter(None, [self._joint_calls.get(str(cell)), *own])])
        warnings = [
            {
                "warning": entry["warning"],
                "count": entry.get("times", len(entry["replications"])),
                "unit": "time" if "times" in entry else "replication",
                "replications": entry["replications"][:5],
            }
            for entry in total.pop("warnings")
        ]
        commonest = sorted(warnings, key=lambda entry: -entry["count"])[:WARNINGS_PER_CELL]
        return commonest, total if total["calls"] else None

    @property
    def processors(self) -> list[str]:
        """The kinds of processor that have computed blocks of this store."""
        return [name.split(".")[1] for name in self._names["processor"]]
