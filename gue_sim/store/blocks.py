"""The replications of one cell: where they lie in the store's files, and how to read them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from gue_sim.core.manifest import DONE, PENDING, CellIndex
from gue_sim.store.chunks import ArraySpec
from gue_sim.store.folder import Folder

Slices = tuple[slice, ...]


class Block(NamedTuple):
    """The results that one task computed for one cell, over the replications in `span`.

    `values` holds each variable, shaped as `CellStore` describes. Its `status` is PENDING where nothing was computed.
    """

    span: range
    values: dict[str, np.ndarray]


def requested_mask(planned: np.ndarray, span: range) -> np.ndarray:
    """Return a mask, shaped (n, alpha, replication), of the replications in `span` that were asked for.

    `planned` is the number of replications that were asked for at each (n, alpha).
    """
    return np.arange(span.start, span.stop) < planned[..., None]


@dataclass(frozen=True)
class CellStore:
    """The part of a store that holds one cell. It is all that a worker needs in order to save a block.

    Final values are shaped (n, alpha, replication, *axes), and paths are shaped (alpha, replication, axis). In the
    methods, `name` is a variable, `span` is a range of replications, and `mask` is a boolean array shaped like the
    span's `status`. Chunks and blocks are numbered from 0 along the replications, and a chunk holds whole blocks.
    """

    folder: Folder
    index: CellIndex
    number: int
    arrays: dict[str, ArraySpec]
    """The arrays that this cell writes, including `status`."""
    block: int
    """The number of replications in a block."""
    largest_n_position: int
    """The position along n of the largest sample size. Paths come from the run to that size."""
    path_replications: int
    """The number of replications, from the first, that keep their paths."""
    load: Callable[[ArraySpec, str], np.ndarray | None] | None = None
    """A function that decodes the file with a key, if reads are to go through a cache."""

    @cached_property
    def slot(self) -> int:
        """The cell's position among the cells that share its files."""
        slot = 0
        for position, length in zip(self.index, self.arrays["status"].cells_per_file, strict=True):
            slot = slot * length + position % length
        return slot

    @property
    def merges_blocks(self) -> bool:
        """Whether a chunk holds several blocks, so that workers save their blocks to be merged later."""
        return self.arrays["status"].holds_several(self.block)

    @property
    def chunk(self) -> int:
        """The number of replications in a chunk."""
        return self.arrays["status"].replications_per_file

    def clip(self, span: range) -> range:
        """Return the span without any replications that lie beyond the end of the store."""
        return range(self.arrays["status"].shape[-1])[span.start : span.stop]

    def block_span(self, block: int) -> range:
        return self.clip(range(block * self.block, (block + 1) * self.block))

    def chunk_span(self, chunk: int) -> range:
        return self.clip(range(chunk * self.chunk, (chunk + 1) * self.chunk))

    def shape(self, name: str, span: range) -> tuple[int, ...]:
        return tuple(part.stop - part.start for part in self._region(name, span))

    def blank(self, name: str, span: range) -> np.ndarray:
        """Return the variable's values for a span in which nothing has been computed."""
        return np.full(self.shape(name, span), self.arrays[name].fill, dtype=self.arrays[name].dtype)

    def keys(self, name: str, span: range, mask: np.ndarray | None = None) -> list[str]:
        """Return the keys of the variable's files for the span. With a mask, only files that it selects from count."""
        return [key for key, _, _ in self.overlaps(name, span, mask)]

    def read(self, name: str, span: range, blocks: Sequence[Block] = ()) -> np.ndarray:
        """Read a variable from the chunks and from these unmerged blocks. A missing or damaged file reads as blank."""
        spec, values = self.arrays[name], self.blank(name, span)
        for key, in_span, in_file in self.overlaps(name, span):
            if (stored := self.load(spec, key) if self.load else spec.decode(self.folder.read(key))) is not None:
                values[in_span] = spec.by_cell(stored)[self.slot][in_file]
        return self.overlay(name, span, values, blocks)

    def overlay(self, name: str, span: range, values: np.ndarray, blocks: Sequence[Block]) -> np.ndarray:
        """Copy the blocks' results into `values`, and return it.

        A replication that is done never becomes failed or pending, so the order of the blocks does not matter.
        """
        for block in blocks:
            shared = range(max(span.start, block.span.start), min(span.stop, block.span.stop))
            if not shared:
                continue
            into, new = self._view(name, values, span, shared), self._view(name, block.values[name], block.span, shared)
            status = self._view("status", block.values["status"], block.span, shared)
            if name == "status":
                where = (new != PENDING) & (into != DONE)
            elif self.arrays[name].is_path:
                where = status[self.largest_n_position, :, : into.shape[1]] == DONE
            else:
                where = status == DONE
            np.copyto(into, new, where=bool(where.all()) or np.expand_dims(where, tuple(range(where.ndim, into.ndim))))
        return values

    def part_of(self, block: Block, part: range) -> Block:
        """Return a block's results for just some of its replications."""
        return Block(part, {name: self._view(name, values, block.span, part) for name, values in block.values.items()})

    def _region(self, name: str, span: range) -> Slices:
        """Return the slices that select the span from this cell's part of the variable's array."""
        spec = self.arrays[name]
        stop = max(span.start, min(span.stop, self.path_replications)) if spec.is_path else span.stop
        region = [slice(0, length) for length in spec.shape[len(self.index) :]]
        region[spec.replication_axis] = slice(span.start, stop)
        return tuple(region)

    def _view(self, name: str, values: np.ndarray, span: range, part: range) -> np.ndarray:
        """Return a view of the replications `part`, from values that cover `span`."""
        rows = slice(part.start - span.start, part.stop - span.start)
        return values[:, rows] if self.arrays[name].is_path else values[:, :, rows]

    def overlaps(self, name: str, span: range, mask: np.ndarray | None = None) -> Iterator[tuple[str, Slices, Slices]]:
        """For each file that overlaps the span, yield its key and where the overlap is in the span and in the file."""
        spec = self.arrays[name]
        if mask is not None and spec.is_path:
            mask = mask[self.largest_n_position]
        along_axes = []
        for part, size in zip(self._region(name, span), spec.file_shape, strict=True):
            starts = range(part.start // size * size, part.stop, size) if part.stop > part.start else ()
            bounds = ((start, max(start, part.start), min(start + size, part.stop)) for start in starts)
            along_axes.append(
                [(s // size, slice(i - part.start, j - part.start), slice(i - s, j - s)) for s, i, j in bounds]
            )
        for overlap in product(*along_axes):
            position, in_span, in_file = zip(*overlap, strict=True)
            if mask is None or mask[in_span[: mask.ndim]].any():
                yield spec.key(spec.cell_position(self.index) + position), in_span, in_file
