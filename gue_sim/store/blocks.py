"""Reads and writes the replications of one cell.

`status` is written last and checked against the other files' checksums, so nothing half-written counts as done.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from gue_sim.store.chunks import ArraySpec, is_whole
from gue_sim.store.folder import Folder
from gue_sim.store.manifest import DONE, PENDING, CellIndex

Box = tuple[slice, ...]


@dataclass(frozen=True)
class CellStore:
    """One cell's share of a store: all that a worker needs to know of it.

    Final values are shaped (n, alpha, replication), and trajectories (alpha, replication, step).
    """

    folder: Folder
    place: CellIndex
    number: int
    arrays: dict[str, ArraySpec]
    """`status` and the variables that this cell writes."""
    largest: int
    """The position along n of the size that trajectories belong to."""
    paths: int

    @property
    def block(self) -> int:
        return self.arrays["status"].chunks[-1]

    def span(self, block: int) -> range:
        return range(block * self.block, min((block + 1) * self.block, self.arrays["status"].shape[-1]))

    def _box(self, name: str, span: range) -> Box:
        a, b, c = self.arrays[name].shape[-3:]
        if self.arrays[name].is_trajectory:
            return slice(0, a), slice(span.start, max(span.start, min(span.stop, self.paths))), slice(0, c)
        return slice(0, a), slice(0, b), slice(span.start, span.stop)

    def _tiles(self, name: str, span: range) -> Iterator[tuple[str, Box, Box]]:
        """For each chunk that meets the span: its key, and the overlap within the span and within the chunk."""
        spec = self.arrays[name]
        axes = []
        for part, size in zip(self._box(name, span), spec.chunks[-3:], strict=True):
            starts = range(part.start // size * size, part.stop, size) if part.stop > part.start else ()
            overlaps = ((start, max(start, part.start), min(start + size, part.stop)) for start in starts)
            axes.append(
                [(s // size, slice(i - part.start, j - part.start), slice(i - s, j - s)) for s, i, j in overlaps]
            )
        for tile in product(*axes):
            index, outer, inner = zip(*tile, strict=True)
            yield spec.key(self.place + index), outer, (0,) * len(self.place) + inner

    def blank(self, name: str, span: range) -> np.ndarray:
        spec = self.arrays[name]
        return np.full([part.stop - part.start for part in self._box(name, span)], spec.fill, dtype=spec.dtype)

    def read(self, name: str, span: range) -> np.ndarray:
        """Whatever is missing or damaged reads as the fill value."""
        values = self.blank(name, span)
        for key, outer, inner in self._tiles(name, span):
            if (chunk := self.arrays[name].decode(self.folder.read(key))) is not None:
                values[outer] = chunk[inner]
        return values

    def write(self, name: str, span: range, values: np.ndarray, touched: np.ndarray) -> None:
        """Replaces the chunks in which `touched`, shaped like `status`, marks anything. The span is a block's."""
        spec, marks = self.arrays[name], self._marks(name, touched)
        for key, outer, inner in self._tiles(name, span):
            if marks[outer[: marks.ndim]].any():
                chunk = values[outer]
                if chunk.shape != spec.chunks[-3:]:
                    chunk = spec.blank()
                    chunk[inner] = values[outer]
                self.folder.write(key, spec.encode(chunk))

    def _marks(self, name: str, marks: np.ndarray) -> np.ndarray:
        return marks[self.largest] if self.arrays[name].is_trajectory else marks

    def inspect(self, block: int) -> tuple[np.ndarray, list[str]]:
        """The block's status, and the keys of any files that are lost or damaged. With any, all of it is pending."""
        span, spec = self.span(block), self.arrays["status"]
        status, bad = self.blank("status", span), []
        for key, outer, inner in self._tiles("status", span):
            content = self.folder.read(key)
            if (chunk := spec.decode(content)) is not None:
                status[outer] = chunk[inner]
            elif content is not None:
                bad.append(key)
        done = status == DONE
        for name in self.arrays.keys() - {"status"}:
            marks = self._marks(name, done)
            needed = (key for key, outer, _ in self._tiles(name, span) if marks[outer[: marks.ndim]].any())
            bad += [key for key in needed if not is_whole(self.folder.read(key))]
        if bad:
            status[:] = PENDING
        return status, bad

    def keys(self, block: int, names: list[str] | None = None) -> list[str]:
        return [key for name in names or self.arrays for key, _, _ in self._tiles(name, self.span(block))]
