"""A record of what a store held when it was opened, so that a lazy Dataset never shows a later run's results.

A snapshot keeps the content of `status` and a digest of every other file of results. If a file has changed by the time
it is read, its values are looked up in the store's current layout, and are used only if they match the digest.
"""

import zlib
from contextlib import suppress
from typing import NamedTuple

import google_crc32c
import numpy as np

from gue_sim.core.manifest import DONE, PENDING
from gue_sim.errors import RunError
from gue_sim.store import unmerged
from gue_sim.store.blocks import CellStore
from gue_sim.store.chunks import has_valid_checksum
from gue_sim.store.root import ChunkId, Store


class Digest(NamedTuple):
    """A short summary of one file, from which its values can be recognised even after they are moved."""

    variable: str
    file_checksum: bytes
    present: bytes
    """A compressed bit mask of the values that are not NaN. An extension of the store may fill in the others."""
    values_checksum: int
    """The checksum of the values that are not NaN."""


SnapshotFiles = dict[str, bytes | Digest]
"""The content or the digest of each file, by its key."""


def take(cell: CellStore, chunk: int, block_keys: list[str]) -> tuple[np.ndarray, list[str], SnapshotFiles]:
    """Take the snapshot of one chunk, as if its unmerged blocks had been merged.

    Return the chunk's `status`, the keys of its lost or damaged files, and the snapshot's record of its files.
    """
    span, blocks = cell.chunk_span(chunk), unmerged.load(cell, block_keys, cell.arrays)
    files: SnapshotFiles = {}

    def remember(name: str, key: str, content: bytes | None) -> None:
        if content is not None and (values := cell.arrays[name].decode(content)) is not None:
            present = ~np.isnan(values)
            bits = zlib.compress(np.packbits(present).tobytes(), 1)
            files[key] = Digest(name, content[-4:], bits, _checksum(values if present.all() else values[present]))

    status, damaged = cell.inspect(chunk, blocks, remember)
    if damaged:
        files.clear()
    # A cell keeps its paths when other cells add a larger n to the store, at which this cell is still pending.
    done_at_any_size = np.broadcast_to((status == DONE).any(axis=0), status.shape)
    for name in (name for name in cell.arrays if name != "status"):
        for part, mask in cell.split_by_file(name, span, done_at_any_size):
            if blocks:
                values = cell.blank(name, part) if damaged else cell.read(name, part)
                for key, content in cell.encode(name, part, cell.overlay(name, part, values, blocks), mask).items():
                    remember(name, key, content)
            elif cell.arrays[name].is_path:
                for key in (key for key in cell.keys(name, part, mask) if key not in files):
                    remember(name, key, cell.folder.read(key))
    return status, damaged, files | cell.encode("status", span, status, status != PENDING)


def _checksum(values: np.ndarray) -> int:
    return int(google_crc32c.value(values.tobytes()))


class Snapshot:
    """A reader of a store's files as they were when the record `files` was made."""

    def __init__(self, store: Store, files: SnapshotFiles, unmerged_keys: dict[ChunkId, list[str]]) -> None:
        self._store, self._files = store, files
        self._latest = store, unmerged_keys

    def read(self, key: str) -> bytes | None:
        """Return a file's content as it was. Raise RunError if the store no longer has that file's values."""
        digest, folder = self._files.get(key), self._store.folder
        if not isinstance(digest, Digest):
            return digest
        content = folder.read(key)
        if content is not None and content[-4:] == digest.file_checksum and has_valid_checksum(content):
            return content
        for reload in False, True:
            with suppress(ValueError, LookupError):  # These errors mean that the folder holds another store.
                if reload and (latest := Store.load(folder)):
                    self._latest = latest, latest.unmerged()
                if content := self._rebuild(key, digest):
                    return content
        raise RunError(
            f"{folder.url} no longer holds this Dataset's values of '{digest.variable}': they have been overwritten, "
            "computed again or deleted since it was opened. Use gue_sim.open for what is there now. To keep a "
            "Dataset's numbers, call its .load() before the next run, or give that run another out."
        )

    def _rebuild(self, key: str, digest: Digest) -> bytes | None:
        """Rebuild a file from the store as it was last loaded. Return None if the values there do not match."""
        name, (latest, unmerged_keys) = digest.variable, self._latest
        spec = self._store.arrays[name]
        position = spec.position(key.rpartition("/")[2])
        assert position is not None
        number, shape = self._store.manifest.cells[position[: spec.cell_ndim]].number, spec.file_shape
        cell = latest.cell_store({entry.number: index for index, entry in latest.manifest.cells.items()}[number])

        box = [slice(i * size, (i + 1) * size) for i, size in zip(position[spec.cell_ndim :], shape, strict=True)]
        axis = spec.replication_axis
        span, box[axis] = cell.clip(range(box[axis].start, box[axis].stop)), slice(None)
        own = (key for (index, _), keys in unmerged_keys.items() if index == cell.index for key in keys)
        blocks = unmerged.load(cell, [key for key in own if unmerged.overlaps(key, span)], [name])
        found = cell.read(name, span, blocks)[tuple(box)]

        values = np.full(shape, np.nan, spec.dtype)
        values[tuple(map(slice, found.shape))] = found
        bits = np.unpackbits(np.frombuffer(zlib.decompress(digest.present), np.uint8), count=values.size)
        present = bits.view(bool).reshape(shape)
        if _checksum(values[present]) != digest.values_checksum:
            return None
        return spec.encode(np.where(present, values, np.nan))
