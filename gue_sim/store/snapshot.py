"""A record of what a store held when it was opened, so that a lazy Dataset never shows a later run's results.

A snapshot keeps the content of `status` and a digest of every other file of results. If a file has changed by the time
it is read, its values are looked up in the store's current layout, and are used only if they match the digest.
"""

import zlib
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import google_crc32c
import numpy as np

from gue_sim.core.manifest import DONE, PENDING
from gue_sim.errors import RunError
from gue_sim.store import unmerged
from gue_sim.store.chunk_store import ChunkStore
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


def take(chunk: ChunkStore, block_keys: list[str]) -> tuple[np.ndarray, list[str], SnapshotFiles]:
    """Take the snapshot of one chunk, as if its unmerged blocks had been merged.

    Return the chunk's `status`, the keys of its lost or damaged files, and the snapshot's record of its files.
    """
    blocks = unmerged.load_by_cell(chunk, block_keys)
    files: SnapshotFiles = {}

    def remember(name: str, key: str, content: bytes, status: np.ndarray) -> None:
        values = chunk.arrays[name].decode_sound(content)
        present, checksum, is_empty = ~np.isnan(values), content[-4:], ~status.any(axis=(1, 2, 3))
        if is_empty.any() and chunk.arrays[name].by_cell(present)[is_empty].any():
            # A kill has left values of cells that count as pending. Without a checksum the file is never served as is.
            chunk.arrays[name].by_cell(present)[is_empty], checksum = False, b""
        bits = _compressed(np.packbits(present).tobytes())
        files[key] = Digest(name, checksum, bits, _checksum(values if present.all() else values[present]))

    status, damaged = chunk.inspect(blocks, remember)
    if damaged:
        files.clear()
    # A cell keeps its paths when other cells add a larger n to the store, at which this cell is still pending.
    done_at_any_size = np.broadcast_to((status == DONE).any(axis=1, keepdims=True), status.shape)
    for name in (name for name in chunk.arrays if name != "status"):
        for part, mask in chunk.split_by_file(name, done_at_any_size) if blocks or chunk.arrays[name].is_path else ():
            if blocks:
                values = chunk.blank(name, part) if damaged else chunk.read(name, part)
                for key, content in chunk.encode(name, part, chunk.overlay(name, part, values, blocks), mask).items():
                    remember(name, key, content, status)
            else:
                for key in (key for key in chunk.keys(name, part, mask) if key not in files):
                    if (stored := chunk.folder.read(key)) is not None and has_valid_checksum(stored):
                        remember(name, key, stored, status)
    return status, damaged, files | chunk.encode("status", chunk.span, status, status != PENDING)


@lru_cache(maxsize=8)
def _compressed(bits: bytes) -> bytes:
    """Compress a mask. Most files of a store have the same mask, and so share one copy of the result."""
    return zlib.compress(bits, 1)


def _checksum(values: np.ndarray) -> int:
    return int(google_crc32c.value(values.reshape(-1).view(np.uint8)))


class Snapshot:
    """A reader of a store's files as they were when the record `files` was made."""

    def __init__(self, store: Store, files: SnapshotFiles, unmerged_keys: dict[ChunkId, list[str]]) -> None:
        self.store, self._files = store, files
        self._latest = store, unmerged_keys

    def read(self, key: str) -> bytes | None:
        """Return a file's content as it was. It has passed its checksum.

        Raise RunError if the store no longer has that file's values.
        """
        digest, folder = self._files.get(key), self.store.folder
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
        spec = self.store.arrays[name]
        position = spec.position(key.rpartition("/")[2])
        assert position is not None
        box = [slice(i * size, (i + 1) * size) for i, size in zip(position, spec.chunks, strict=True)][spec.cell_ndim :]
        rows, box[spec.replication_axis] = box[spec.replication_axis], slice(None)
        values, reader = spec.by_cell(spec.blank()), latest.caching()
        for before in map(self.store.cell_store, self.store.cells_by_position[position[: spec.cell_ndim]]):
            if name in before.arrays:
                cell = reader.cell_store(latest.indexes[before.number])
                span = cell.clip(range(rows.start, rows.stop))
                chunks = range(span.start // cell.chunk, span.stop // cell.chunk + 1)
                own = (key for chunk in chunks for key in unmerged_keys.get((cell.index, chunk), ()))
                blocks = unmerged.load(cell, [key for key in own if unmerged.overlaps(key, span)], [name])
                found = cell.read(name, span, blocks)[tuple(box)]
                values[before.slot][tuple(map(slice, found.shape))] = found
        bits = np.unpackbits(np.frombuffer(zlib.decompress(digest.present), np.uint8), count=values.size)
        present = bits.view(bool).reshape(values.shape)
        if _checksum(values[present]) != digest.values_checksum:
            return None
        return spec.encode(np.where(present, values, np.nan))
