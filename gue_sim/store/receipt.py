"""The receipt of a complete store in an object store: all that a run with nothing to do would learn by reading it.

A receipt is valid only while the names, sizes and ETags of the files are as it records. Listings show that in a few
requests.
"""

import gzip
import hashlib
import json
import zlib
from typing import Any, NamedTuple

from gue_sim.store.folder import Folder
from gue_sim.store.lock import Lock
from gue_sim.store.root import NAME
from gue_sim.store.snapshot import Digest
from gue_sim.store.survey import Survey, Tally

FILE = ".receipt.json.gz"


class Receipt(NamedTuple):
    """What a run that has nothing to compute needs in order to end as the last run did."""

    request: str
    """A checksum of what the run that wrote the receipt asked for."""
    printed: str
    """What that run printed at its end."""
    replications: list[int]
    """The replications of each of its cells, which `precision` may have raised."""
    samples: dict[str, Any]
    """The few stored replications with which a rerun checks the user's code."""
    survey: Survey


def save(receipt: Receipt, stored: dict[str, str], lock: Lock) -> None:
    """Write a receipt. `stored` is what `stored_files` returned before the store was surveyed."""
    beside = {name: version for name, version in _files_beside(lock.folder).items() if name != lock.name}
    content = receipt._asdict() | {"survey": _to_json(receipt.survey), "files": checksum([stored, beside])}
    lock.guard(lock.folder).write(FILE, gzip.compress(json.dumps(content).encode()))


def load(out: Folder) -> Receipt | None:
    """Return the folder's receipt, or None if it has no valid one. The lock of a run counts as a changed file."""
    if out.local:
        return None
    try:
        content = json.loads(gzip.decompress(out.read(FILE) or b""))
        if content.pop("files") == checksum([stored_files(out), _files_beside(out)]):
            return Receipt(**content | {"survey": _from_json(content["survey"])})
    except (gzip.BadGzipFile, EOFError, zlib.error, ValueError, LookupError, TypeError):
        pass  # The receipt is damaged, or another release wrote it.
    return None


def stored_files(out: Folder) -> dict[str, str]:
    return out.versions(NAME)


def _files_beside(out: Folder) -> dict[str, str]:
    files = out.versions("", recursive=False) | out.versions("figures")
    return {name: version for name, version in files.items() if name != FILE}


def checksum(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def _to_json(found: Survey) -> dict[str, Any]:
    """Return the survey of a complete store as plain values."""
    files = {
        key: [file.variable, file.file_checksum.hex(), file.present.hex(), file.values_checksum]
        if isinstance(file, Digest)
        else file.hex()
        for key, file in found.files.items()
    }
    counts = [(index, tally.done) for index, tally in found.tallies.items()]
    return {"counts": counts, "files": files, "logs": found.logs}


def _from_json(saved: dict[str, Any]) -> Survey:
    found = Survey({tuple(index): Tally(done, done) for index, done in saved["counts"]}, **saved["logs"])
    for key, file in saved["files"].items():
        if isinstance(file, str):
            found.files[key] = bytes.fromhex(file)
        else:
            variable, file_checksum, present, values_checksum = file
            found.files[key] = Digest(variable, bytes.fromhex(file_checksum), bytes.fromhex(present), values_checksum)
    return found
