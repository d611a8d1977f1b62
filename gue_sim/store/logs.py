"""Small JSON files beside the arrays, for what is no result: errors, warnings, timings and processors."""

import json
import re
import zlib
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from gue_sim.store.folder import Folder

FOLDER = "errors"
WARNINGS_A_CELL = 5

Record = dict[str, Any]


def _read(folder: Folder, name: str, default: Any) -> Any:
    try:
        return json.loads(folder.read(f"{FOLDER}/{name}") or b"")
    except ValueError:
        return default


def _write(folder: Folder, name: str, content: Any) -> None:
    folder.write(f"{FOLDER}/{name}", json.dumps(content).encode())


def record_errors(folder: Folder, cell: int, start: int | str, errors: list[Record]) -> None:
    """Each is {"error", "traceback", "replications"}. Earlier ones stay, behind the new."""
    name, again = f"{cell}.{start}.json", {number for error in errors for number in error["replications"]}
    earlier = [error for error in _read(folder, name, []) if not {*error["replications"]} <= again]
    _write(folder, name, errors + earlier)


def record_calls(folder: Folder, cell: int, start: int | str, logs: list[Record]) -> None:
    """Each is {"warnings", "seconds", "calls"}.

    A warning is {"warning", "replications"}, with "times" if its replications are only examples.
    """
    name = f"calls.{cell}.{start}.json"
    _write(folder, name, _total([*filter(None, [_read(folder, name, None)]), *logs]))


def record_estimand(folder: Folder, cell: int, name: str, replication: int, rows: int) -> None:
    """Notes that the cell's procedure gave an estimand that has no cell yet, from so many rows of a replication."""
    _write(folder, f"estimand.{cell}.{zlib.crc32(name.encode())}.json", [replication, rows])


def record_processor(folder: Folder, kind: str) -> None:
    _write(folder, f"processor.{kind}.json", kind)


def kind_of(warning: str) -> str:
    """The same for warnings that differ only in their numbers."""
    return re.sub(r"[-+]?\.?\d[\d.e+-]*", "#", warning)


def _total(logs: list[Record]) -> Record:
    warnings = _merged(one for log in logs for one in log["warnings"])
    return {"warnings": warnings, **{key: sum(log[key] for log in logs) for key in ("seconds", "calls")}}


def _merged(warnings: Iterable[Record]) -> list[Record]:
    alike: dict[tuple[str, bool], list[Record]] = defaultdict(list)
    for one in warnings:
        alike[kind_of(one["warning"]), "times" in one].append(one)
    return [
        {
            "warning": min(group, key=lambda one: one["replications"][0])["warning"],
            "replications": sorted({number for one in group for number in one["replications"]}),
            **({"times": sum(one["times"] for one in group)} if counted else {}),
        }
        for (_, counted), group in alike.items()
    ]


class Logs:
    """A store's files of this kind, listed once."""

    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        self._names: dict[str, list[str]] = defaultdict(list)
        for name in sorted(name for name in folder.names(FOLDER) if name.endswith(".json")):
            self._names[name.rsplit(".", 2)[0]].append(name)

    def files(self, cell: int) -> list[str]:
        return [f"{FOLDER}/{name}" for name in (*self._names[str(cell)], *self._names[f"calls.{cell}"])]

    def merge(self, cell: int, chunk_start: int, block_starts: list[int]) -> None:
        """Moves the files of these blocks into those of their chunk."""
        errors, calls = (
            [name for start in sorted(set(block_starts)) if (name := f"{kind}.{start}.json") in self._names[kind]]
            for kind in (str(cell), f"calls.{cell}")
        )
        if found := [error for name in errors for error in _read(self.folder, name, [])]:
            record_errors(self.folder, cell, f"chunk{chunk_start}", found)
        if logs := [log for name in calls if (log := _read(self.folder, name, None))]:
            record_calls(self.folder, cell, f"chunk{chunk_start}", logs)
        self.folder.remove(f"{FOLDER}/{name}" for name in (*errors, *calls))

    def new_estimands(self, cell: int) -> list[tuple[int, int]]:
        """The replication and the rows of each estimand that `record_estimand` has noted."""
        found = (_read(self.folder, name, None) for name in self._names[f"estimand.{cell}"])
        return [(replication, rows) for replication, rows in filter(None, found)]

    def errors(self, cell: int) -> list[Record]:
        return [error for name in self._names[str(cell)] for error in _read(self.folder, name, [])]

    def calls(self, cell: int) -> tuple[list[Record], Record | None]:
        """The cell's commonest warnings, and the time that its procedure took."""
        total = _total([log for name in self._names[f"calls.{cell}"] if (log := _read(self.folder, name, None))])
        warnings = [
            {
                "warning": one["warning"],
                "count": one.get("times", len(one["replications"])),
                "unit": "time" if "times" in one else "replication",
                "replications": one["replications"][:5],
            }
            for one in total.pop("warnings")
        ]
        return sorted(warnings, key=lambda one: -one["count"])[:WARNINGS_A_CELL], total if total["calls"] else None

    @property
    def processors(self) -> list[str]:
        """The kinds that have computed blocks."""
        return [name.split(".")[1] for name in self._names["processor"]]
