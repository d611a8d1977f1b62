"""Reading a store in pieces of bounded size, each made of whole chunks."""

import itertools
import math
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from gue_sim.analysis.layout import Array, outer_dims, require

MAX_VALUES = 2**18  # of one variable in a piece, unless a single chunk is larger
MAX_CHUNKS = 256  # that a piece gathers across cells

DONE, FAILED = 1, 2


class Piece:
    """Some replications of some cells. `piece[name]` is (*outer, replication, ...), NaN unless done."""

    def __init__(self, ds: xr.Dataset, index: dict[str, slice]) -> None:
        self.ds, self.index = ds, index
        status = _read(ds, "status", index)
        self.failed, self.done = status == FAILED, status == DONE
        self._held: dict[str, Array] = {}
        if self.done.any():
            covered = _read(ds, "covered", index)
            self.done &= ~np.isnan(covered)
            self._held["covered"] = _masked(covered, self.done)

    def __contains__(self, name: str) -> bool:
        return name in self.ds

    def __getitem__(self, name: str) -> Array:
        if name in self._held:
            return self._held[name]
        values = _masked(_read(self.ds, name, self.index), self.done)
        if name == "width":  # which both the means and the median need
            self._held[name] = values
        return values

    def rereader(self, name: str) -> Callable[[], Array]:
        """Read the same replications later, even if a run finishes more meanwhile. Holds next to nothing."""
        ds, index, shape = self.ds, self.index, self.done.shape
        packed = zlib.compress(np.packbits(self.done).tobytes())

        def reread() -> Array:
            bits = np.unpackbits(np.frombuffer(zlib.decompress(packed), np.uint8), count=math.prod(shape))
            return _masked(_read(ds, name, index), bits.view(bool).reshape(shape))

        return reread


@dataclass(frozen=True)
class Tile:
    """A box of cells, sizes and levels, whose replications are read `length` at a time."""

    box: dict[str, slice]
    length: int

    @property
    def where(self) -> tuple[slice, ...]:
        return tuple(self.box.values())

    def pieces(self, ds: xr.Dataset) -> Iterator[Piece]:
        for start in range(0, ds.sizes["replication"], self.length):
            yield Piece(ds, {**self.box, "replication": slice(start, start + self.length)})


def outer_shape(ds: xr.Dataset) -> tuple[int, ...]:
    return tuple(ds.sizes[dim] for dim in outer_dims(ds))


def tiles(ds: xr.Dataset, like: str = "covered") -> Iterator[Tile]:
    """Cover the outer dimensions with tiles that suit the chunks of the variable `like`."""
    require(ds, "replication", "status", "covered")
    variable, dims = ds[like], [*outer_dims(ds), "replication"]
    chunks = {dim: max(sizes) for dim, sizes in variable.chunksizes.items()}
    chunks = chunks or variable.encoding.get("preferred_chunks", {})
    extent = {dim: max(1, min(chunks.get(dim, 1), ds.sizes[dim])) for dim in dims}
    inner = math.prod(size for dim, size in variable.sizes.items() if dim not in dims)

    gathered = 1
    for dim in reversed(dims):
        room = MAX_VALUES // (inner * math.prod(extent.values()))
        if chunks and dim != "replication":
            room = min(room, MAX_CHUNKS // gathered)
        factor = max(1, min(room, math.ceil(ds.sizes[dim] / extent[dim])))
        extent[dim] *= factor
        gathered *= factor

    length = extent.pop("replication")
    cuts = [[slice(i, i + step) for i in range(0, ds.sizes[dim], step)] for dim, step in extent.items()]
    for box in itertools.product(*cuts):
        yield Tile(dict(zip(extent, box, strict=True)), length)


def _read(ds: xr.Dataset, name: str, index: dict[str, slice]) -> Array:
    """Load first, then arrange: reshaping a lazy array would read all of it."""
    variable = ds.variables[name].isel(index, missing_dims="ignore").compute()
    return variable.set_dims([*index, *(dim for dim in variable.dims if dim not in index)]).values


def _masked(values: Array, done: Array) -> Array:
    if done.all():
        return values
    return np.where(np.expand_dims(done, tuple(range(done.ndim, values.ndim))), values, np.nan)
