"""The files of finished blocks that are waiting to be merged into their chunk.

Each block is one file, which is never changed: a zip archive of its variables, encoded like chunks, and a checksum. The
file is deleted only once its chunk holds the results. So a reader misses nothing if it reads the unmerged blocks first
and the chunk afterwards.
"""

import io
import uuid
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from zipfile import ZipFile

import numpy as np

from gue_sim.store.blocks import Block, CellStore
from gue_sim.store.chunk_store import BlocksByCell, ChunkStore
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


def parse_key(key: str) -> tuple[int, range]:
    """Return the cell's number and the range of replications that a block's file name gives."""
    number, start, stop = map(int, key.removeprefix(f"{FOLDER}/").split(".")[:3])
    return number, range(start, stop)


def overlaps(key: str, span: range) -> bool:
    """Whether the block with this key has any of the replications in `span`."""
    block_span = parse_key(key)[1]
    return block_span.start < span.stop and span.start < block_span.stop


def load(cell: CellStore, keys: Iterable[str], names: Iterable[str] = ()) -> list[Block]:
    """Load `status` and the named variables of these blocks.

    A block whose file is missing or damaged is left out, so its replications count as pending.
    """
    return [block for block in cell.folder.map(lambda key: _load(cell, key, names), keys) if block]


def load_by_cell(chunk: ChunkStore, keys: list[str], only_status: bool = False) -> BlocksByCell:
    """Load these blocks of a chunk's cells, as `load` does."""
    cells, found = {cell.number: cell for cell in chunk.cells}, defaultdict(list)

    def load_one(key: str) -> tuple[CellStore, Block | None]:
        cell = cells[parse_key(key)[0]]
        return cell, _load(cell, key, () if only_status else cell.arrays)

    for cell, block in chunk.folder.map(load_one, keys):
        if block:
            found[cell.index].append(block)
    return dict(found)


def _load(cell: CellStore, key: str, names: Iterable[str]) -> Block | None:
    content, span = cell.folder.read(key), parse_key(key)[1]
    if content is None or not has_valid_checksum(content):
        return None
    # KeyError and ValueError mean that the block was saved for another layout of the store.
    with suppress(KeyError, ValueError), ZipFile(io.BytesIO(content[:-4])) as archive:
        return Block(span, {name: _decode(cell, name, span, archive) for name in {"status", *names}})
    return None


def _decode(cell: CellStore, name: str, span: range, archive: ZipFile) -> np.ndarray:
    shape, spec = cell.shape(name, span), cell.arrays[name]
    values = replace(spec, chunks=shape).decode(archive.read(spec.name)) if all(shape) else np.empty(shape)
    if values is None:
        raise ValueError(f"{name} is damaged")
    return values
