"""Finished blocks that wait to be merged into their chunk.

Each is one file that is never changed: a zip archive of its variables, encoded as chunks are, with a checksum.
A file is deleted only once its chunk holds it, so a reader that takes the blocks before the chunk misses nothing.
"""

import io
import uuid
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from zipfile import ZipFile

import numpy as np

from gue_sim.store.blocks import Block, CellStore
from gue_sim.store.chunks import has_valid_checksum, with_checksum
from gue_sim.store.folder import Folder

FOLDER = "unmerged-blocks"
_SUFFIX = ".block"


def save(cell: CellStore, block: Block) -> None:
    content = io.BytesIO()
    with ZipFile(content, "w") as archive:
        for name, values in block.values.items():
            if values.size:
                archive.writestr(cell.arrays[name].name, cell.arrays[name].encode(values))
    file = f"{cell.number}.{block.span.start}.{block.span.stop}.{uuid.uuid4().hex[:12]}{_SUFFIX}"
    cell.folder.write(f"{FOLDER}/{file}", with_checksum(content.getvalue()))


def keys(folder: Folder) -> list[str]:
    return [f"{FOLDER}/{file}" for file in folder.names(FOLDER) if file.endswith(_SUFFIX)]


def position(key: str) -> tuple[int, range]:
    """The number of the block's cell, and its span."""
    number, start, stop = map(int, key.removeprefix(f"{FOLDER}/").split(".")[:3])
    return number, range(start, stop)


def meets(key: str, span: range) -> bool:
    own = position(key)[1]
    return own.start < span.stop and span.start < own.stop


def load(cell: CellStore, keys: Iterable[str], names: Iterable[str] = ()) -> list[Block]:
    """The blocks' `status` and these variables. A block that is gone or damaged is left out, and so is pending."""

    def one(key: str) -> Block | None:
        content, span = cell.folder.read(key), position(key)[1]
        if content is None or not has_valid_checksum(content):
            return None
        with suppress(KeyError, ValueError), ZipFile(io.BytesIO(content[:-4])) as archive:  # or it is another layout's
            return Block(span, {name: _values(cell, name, span, archive) for name in {"status", *names}})
        return None

    return [block for block in cell.folder.map(one, keys) if block]


def _values(cell: CellStore, name: str, span: range, archive: ZipFile) -> np.ndarray:
    shape, spec = cell.shape(name, span), cell.arrays[name]
    values = replace(spec, chunks=shape).decode(archive.read(spec.name)) if all(shape) else np.empty(shape)
    if values is None:
        raise ValueError(f"{name} is damaged")
    return values
