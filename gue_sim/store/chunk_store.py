"""Checking and writing one chunk: the files that hold some replications of one cell, or of several short ones.

The variable `status` is written last, and it is believed only while the other files pass their checksums. So a
replication that was only partly written never counts as done.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from gue_sim.core.manifest import DONE, PENDING, CellIndex
from gue_sim.store.blocks import Block, CellStore
from gue_sim.store.chunks import has_valid_checksum

BlocksByCell = Mapping[CellIndex, Sequence[Block]]
OnFile = Callable[[str, str, bytes, np.ndarray], None]
"""A function of a variable's name, the key and the content of one of its files, and the `status` in the files."""


class ChunkStore:
    """The part of a store that holds one chunk. `cells` must be all the cells that share the chunk's files.

    Values and masks are shaped as CellStore describes, after a first axis on which each cell is at its `slot`.
    """

    def __init__(self, cells: list[CellStore], number: int) -> None:
        self.cells, self.number, self.folder = cells, number, cells[0].folder
        self.span = cells[0].chunk_span(number)
        self.arrays = {name: spec for cell in cells for name, spec in cell.arrays.items()}
        self._layout = replace(cells[0], arrays=self.arrays)  # The cells all have the same shapes and files.
        self._slots = math.prod(self.arrays["status"].cells_per_file)

    def blank(self, name: str, span: range) -> np.ndarray:
        """Return the variable's values for a span in which nothing has been computed."""
        spec = self.arrays[name]
        return np.full((self._slots, *self._layout.shape(name, span)), spec.fill, dtype=spec.dtype)

    def keys(self, name: str, span: range, mask: np.ndarray | None = None) -> list[str]:
        """Return the keys of the variable's files for the span. With a mask, only files that it selects from count."""
        return self._layout.keys(name, span, self._of_any_cell(name, mask))

    def split_by_file(self, name: str, mask: np.ndarray) -> Iterator[tuple[range, np.ndarray]]:
        """Split the chunk's span and a mask where the variable's files end, so that one part is in memory at a time.

        Parts in which the mask selects nothing are left out.
        """
        spec = self.arrays[name]
        rows = spec.replications_per_file
        for start in range(0, self._layout.shape(name, self.span)[spec.replication_axis], rows):
            part, part_mask = self.span[start : start + rows], mask[..., start : start + rows]
            if self.keys(name, part, part_mask):
                yield part, part_mask

    def read(self, name: str, span: range) -> np.ndarray:
        """Read a variable from the chunk's files. A missing or damaged file reads as blank."""
        return self._read(name, span)[0]

    def overlay(self, name: str, span: range, values: np.ndarray, blocks: BlocksByCell) -> np.ndarray:
        """Copy the blocks' results into `values`, and return it."""
        for cell in self.cells:
            if name in cell.arrays and cell.index in blocks:
                cell.overlay(name, span, values[cell.slot], blocks[cell.index])
        return values

    def encode(self, name: str, span: range, values: np.ndarray, mask: np.ndarray) -> dict[str, bytes]:
        """Return the content of the files that hold these values, by key. The mask picks files as it does in `keys`.

        The span must consist of whole files: it is the chunk's span, or a part from `split_by_file`.
        """
        spec, files = self.arrays[name], {}
        for key, in_span, in_file in self._layout.overlaps(name, span, self._of_any_cell(name, mask)):
            content = values[:, *in_span]
            if content.shape[1:] != spec.file_shape:
                content = spec.by_cell(spec.blank())
                content[:, *in_file] = values[:, *in_span]
            files[key] = spec.encode(content)
        return files

    def inspect(
        self, blocks: BlocksByCell | None = None, on_file: OnFile | None = None
    ) -> tuple[np.ndarray, list[str]]:
        """Check the chunk's files. Return its `status`, and the keys of the files that are lost or damaged.

        If any file is lost or damaged, the whole chunk is pending, apart from what the unmerged `blocks` hold.
        `on_file` is called for each sound file of results.
        """
        status, damaged = self._read("status", self.span)
        done = status == DONE
        for name in self.arrays.keys() - {"status"} if done.any() else ():
            for key in self.keys(name, self.span, done):
                if (content := self.folder.read(key)) is None or not has_valid_checksum(content):
                    damaged.append(key)
                elif on_file:
                    on_file(name, key, content, status)
        if damaged:
            status[:] = PENDING
        return self.overlay("status", self.span, status, blocks or {}), damaged

    def write(self, blocks: BlocksByCell) -> None:
        """Add blocks that lie in this chunk. Writing a block twice does no harm.

        The caller must make sure that no other process is writing this chunk.
        """
        status, damaged = self.inspect()
        if damaged:
            self.folder.remove(self.keys("status", self.span))
            self.folder.remove(damaged)
        computed = self.overlay("status", self.span, self.blank("status", self.span), blocks) != PENDING
        is_empty, whole = ~status.any(axis=(1, 2, 3)), self._whole_block(blocks)

        def earlier(name: str, part: range) -> np.ndarray:
            if is_empty.all():
                return self.blank(name, part)
            values = self.read(name, part)
            values[is_empty] = self.arrays[name].fill  # A kill may have left values there that no longer count.
            return values

        def merged(name: str, part: range) -> np.ndarray:
            if whole and part == self.span and not self.arrays[name].is_path:
                return whole.values[name][None]
            return self.overlay(name, part, earlier(name, part), blocks)

        def files(names: Iterable[str]) -> Iterator[tuple[str, bytes]]:
            for name in names:
                for part, mask in self.split_by_file(name, computed):
                    yield from self.encode(name, part, merged(name, part), mask).items()

        # A power cut must not lose the earlier results in a chunk, nor those of blocks that are then deleted.
        for names in [name for name in self.arrays if name != "status"], ["status"]:
            self.folder.write_all(files(names), durable=self._layout.merges_blocks or not is_empty.all())

    def _whole_block(self, blocks: BlocksByCell) -> Block | None:
        """Return a block that has a result for every entry of the chunk, if there is one."""
        own = blocks.get(self.cells[0].index, ()) if self._slots == 1 else ()
        return next((one for one in own if one.span == self.span and (one.values["status"] == DONE).all()), None)

    def _read(self, name: str, span: range) -> tuple[np.ndarray, list[str]]:
        """Return a variable's values, and the keys of those of its files that are there but damaged."""
        spec, values, damaged = self.arrays[name], self.blank(name, span), []
        for key, in_span, in_file in self._layout.overlaps(name, span):
            content = self.folder.read(key)
            if (stored := spec.decode(content)) is not None:
                values[:, *in_span] = spec.by_cell(stored)[:, *in_file]
            elif content is not None:
                damaged.append(key)
        return values, damaged

    def _of_any_cell(self, name: str, mask: np.ndarray | None) -> np.ndarray | None:
        """Return what a mask selects in any of the cells that have this variable."""
        if mask is None:
            return None
        slots = [cell.slot for cell in self.cells if name in cell.arrays]
        return mask[slots[0]] if len(slots) == 1 else np.asarray(mask[slots].any(axis=0))
