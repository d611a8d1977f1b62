"""Reads and writes the replications of one cell.

`status` is written last and checked against the other files' checksums, so nothing half-written counts as done.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from gue_sim.core.manifest import DONE, PENDING, CellIndex
from gue_sim.store.chunks import ArraySpec, is_whole
from gue_sim.store.folder import Folder

Box = tuple[slice, ...]


class Block(NamedTuple):
    """What one task computed of a cell. `values["status"]` is pending wherever it computed nothing."""

    span: range
    values: dict[str, np.ndarray]


def wanted(planned: np.ndarray, span: range) -> np.ndarray:
    """(n, alpha, replication) which entries of a span are among the planned replications."""
    return np.arange(span.start, span.stop) < planned[..., None]


@dataclass(frozen=True)
class CellStore:
    """One cell's share of a store: all that a worker needs to know of it.

    Final values are shaped (n, alpha, replication), and trajectories (alpha, replication, step). A span is a range
    of replications. Chunks and blocks are numbered along them, and a chunk holds a whole number of blocks.
    """

    folder: Folder
    index: CellIndex
    number: int
    arrays: dict[str, ArraySpec]
    """`status` and the variables that this cell writes."""
    block: int
    largest: int
    """The position along n of the size that trajectories belong to."""
    paths: int

    @property
    def chunk(self) -> int:
        return self.arrays["status"].chunks[-1]

    def within(self, span: range) -> range:
        """The span, up to the store's last replication."""
        return range(self.arrays["status"].shape[-1])[span.start : span.stop]

    def block_span(self, block: int) -> range:
        return self.within(range(block * self.block, (block + 1) * self.block))

    def chunk_span(self, chunk: int) -> range:
        return self.within(range(chunk * self.chunk, (chunk + 1) * self.chunk))

    def parts(self, name: str, span: range, marks: np.ndarray) -> Iterator[tuple[range, np.ndarray]]:
        """Cuts a chunk's span and its marks where the variable's files end, to spare memory.

        Parts with nothing marked are left out.
        """
        spec = self.arrays[name]
        rows = spec.chunks[-2] if spec.is_trajectory else len(span)
        for start in range(0, self.shape(name, span)[1] if spec.is_trajectory else rows, rows):
            part, its_marks = span[start : start + rows], marks[..., start : start + rows]
            if self.keys(name, part, its_marks):
                yield part, its_marks

    def shape(self, name: str, span: range) -> tuple[int, ...]:
        return tuple(part.stop - part.start for part in self._box(name, span))

    def blank(self, name: str, span: range) -> np.ndarray:
        return np.full(self.shape(name, span), self.arrays[name].fill, dtype=self.arrays[name].dtype)

    def keys(self, name: str, span: range, marks: np.ndarray | None = None) -> list[str]:
        """The variable's files for the span, or only those in which `marks`, shaped like `status`, marks anything."""
        return [key for key, _, _ in self._tiles(name, span, marks)]

    def read(self, name: str, span: range, blocks: Sequence[Block] = ()) -> np.ndarray:
        """What the chunks and these blocks hold. Whatever is missing or damaged reads as the fill value."""
        values = self.blank(name, span)
        for key, outer, inner in self._tiles(name, span):
            if (chunk := self.arrays[name].decode(self.folder.read(key))) is not None:
                values[outer] = chunk[inner]
        return self.overlaid(name, span, values, blocks)

    def overlaid(self, name: str, span: range, values: np.ndarray, blocks: Sequence[Block]) -> np.ndarray:
        """Puts the blocks into `values`. What is done stays done, so their order does not matter."""
        for block in blocks:
            shared = range(max(span.start, block.span.start), min(span.stop, block.span.stop))
            if not shared:
                continue
            into, new = self._cut(name, values, span, shared), self._cut(name, block.values[name], block.span, shared)
            status = self._cut("status", block.values["status"], block.span, shared)
            if name == "status":
                np.copyto(into, new, where=(new != PENDING) & (into != DONE))
            elif self.arrays[name].is_trajectory:
                np.copyto(into, new, where=status[self.largest, :, : into.shape[1], None] == DONE)
            else:
                np.copyto(into, new, where=status == DONE)
        return values

    def files(self, name: str, span: range, values: np.ndarray, marks: np.ndarray | None = None) -> dict[str, bytes]:
        """The values of a chunk's span, or of one of its `parts`, as files. `marks` is as in `keys`."""
        spec, files = self.arrays[name], {}
        for key, outer, inner in self._tiles(name, span, marks):
            chunk = values[outer]
            if chunk.shape != spec.chunks[-3:]:
                chunk = spec.blank()
                chunk[inner] = values[outer]
            files[key] = spec.encode(chunk)
        return files

    def inspect(
        self, chunk: int, blocks: Sequence[Block] = (), on_file: Callable[[str, str, bytes], None] | None = None
    ) -> tuple[np.ndarray, list[str]]:
        """The chunk's status, and the keys of any lost or damaged files. With any, only the blocks count.

        `on_file` is called with the variable, the key and the content of each whole file of results.
        """
        span, spec = self.chunk_span(chunk), self.arrays["status"]
        status, bad = self.blank("status", span), []
        for key, outer, inner in self._tiles("status", span):
            content = self.folder.read(key)
            if (values := spec.decode(content)) is not None:
                status[outer] = values[inner]
            elif content is not None:
                bad.append(key)
        done = status == DONE
        for name in self.arrays.keys() - {"status"}:
            for key in self.keys(name, span, done):
                if (content := self.folder.read(key)) is None or not is_whole(content):
                    bad.append(key)
                elif on_file:
                    on_file(name, key, content)
        if bad:
            status[:] = PENDING
        return self.overlaid("status", span, status, blocks), bad

    def write(self, blocks: Sequence[Block]) -> None:
        """Adds blocks to the chunk that they lie in, which nobody else may be writing. It is safe to repeat."""
        chunk = blocks[0].span.start // self.chunk
        span, (status, bad) = self.chunk_span(chunk), self.inspect(chunk)
        if bad:
            self.folder.remove(self.keys("status", span))
            self.folder.remove(bad)
        touched = self.overlaid("status", span, self.blank("status", span), blocks) != PENDING
        load = self.read if status.any() else self.blank

        def files(names: Iterable[str]) -> Iterator[tuple[str, bytes]]:
            for name in names:
                for part, marks in self.parts(name, span, touched):
                    yield from self.files(
                        name, part, self.overlaid(name, part, load(name, part), blocks), marks
                    ).items()

        for names in [name for name in self.arrays if name != "status"], ["status"]:
            self.folder.write_all(files(names), durable=self.chunk > self.block)  # it holds earlier blocks too

    def _box(self, name: str, span: range) -> Box:
        a, b, c = self.arrays[name].shape[-3:]
        if self.arrays[name].is_trajectory:
            return slice(0, a), slice(span.start, max(span.start, min(span.stop, self.paths))), slice(0, c)
        return slice(0, a), slice(0, b), slice(span.start, span.stop)

    def _cut(self, name: str, values: np.ndarray, span: range, part: range) -> np.ndarray:
        """A view of a part of the span's values."""
        rows = slice(part.start - span.start, part.stop - span.start)
        return values[:, rows] if self.arrays[name].is_trajectory else values[..., rows]

    def _tiles(self, name: str, span: range, marks: np.ndarray | None = None) -> Iterator[tuple[str, Box, Box]]:
        """For each file that meets the span: its key, and the overlap within the span and within the file."""
        spec = self.arrays[name]
        if marks is not None and spec.is_trajectory:
            marks = marks[self.largest]
        axes = []
        for part, size in zip(self._box(name, span), spec.chunks[-3:], strict=True):
            starts = range(part.start // size * size, part.stop, size) if part.stop > part.start else ()
            overlaps = ((start, max(start, part.start), min(start + size, part.stop)) for start in starts)
            axes.append(
                [(s // size, slice(i - part.start, j - part.start), slice(i - s, j - s)) for s, i, j in overlaps]
            )
        for tile in product(*axes):
            position, outer, inner = zip(*tile, strict=True)
            if marks is None or marks[outer[: marks.ndim]].any():
                yield spec.key(self.index + position), outer, (0,) * len(self.index) + inner
