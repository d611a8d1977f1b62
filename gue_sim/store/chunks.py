"""The metadata of a Zarr format 3 array, and the encoding of its chunks.

Workers encode chunks with this module rather than through zarr's array interface. That is several times quicker, and
the stored bytes cannot change with zarr's version. The tests read every store with zarr itself.
"""

from dataclasses import dataclass, replace
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import VLenUTF8, blosc

blosc.use_threads = False

_CHECKSUM_OF_SOUND_FILE = 0x48674BC7
"""The CRC32C of any bytes followed by their own CRC32C. Comparing with it spares a copy of those bytes."""

NO_DIM = ""
"""The name of an axis of length 1 that exists only in memory.

It takes the place of `n` in a store that has no inner `n`, so that the same code serves both kinds of store.
"""


@dataclass(frozen=True)
class ArraySpec:
    """The metadata of one array."""

    name: str
    """The name of the array's folder. It differs from the variable's name if some file system could not hold that."""
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: str
    key_encoding: str = "default"
    """How the chunk files are named: "default" gives `c.0.1`, and "v2" gives `0.1`.

    An array is rewritten under the encoding that it is not using, so its old files stay valid until the root metadata
    is replaced.
    """
    is_path: bool = False
    """Whether the array holds an output that only the first replications keep, and that has no dimension `n`."""

    @property
    def fill(self) -> Any:
        """The value of an entry that has not been written."""
        return np.nan if self.dtype.startswith("float") else {"string": "", "bool": False}.get(self.dtype, 0)

    @property
    def other_key_encoding(self) -> str:
        return "v2" if self.key_encoding == "default" else "default"

    @property
    def replication_axis(self) -> int:
        """The position of `replication` among the axes of one cell's results."""
        return 1 if self.is_path else 2

    @property
    def cell_ndim(self) -> int:
        """The number of leading dimensions that pick a cell, in an array of results."""
        return self.dims.index("replication") - self.replication_axis

    @property
    def file_shape(self) -> tuple[int, ...]:
        """The shape of the results in one file, without the dimensions that pick the cell."""
        return self.chunks[self.cell_ndim :]

    @property
    def cells_per_file(self) -> tuple[int, ...]:
        """The length of a file along each of the dimensions that pick a cell."""
        return self.chunks[: self.cell_ndim]

    @property
    def is_shared(self) -> bool:
        """Whether a file holds several cells."""
        return max(self.cells_per_file) > 1

    @property
    def replications_per_file(self) -> int:
        return self.chunks[self.dims.index("replication")]

    def holds_several(self, block: int) -> bool:
        """Whether a file holds several blocks of this length, of one cell or of several."""
        return self.replications_per_file > block or self.is_shared

    def cell_position(self, index: tuple[int, ...]) -> tuple[int, ...]:
        """Return the position of a cell's files in the grid of chunks, along the dimensions that pick a cell."""
        return tuple(i // length for i, length in zip(index, self.chunks, strict=False))

    def by_cell(self, values: np.ndarray) -> np.ndarray:
        """Return a view of the values in a file, with all of its cells along the first axis."""
        return values.reshape(-1, *self.file_shape)

    def _without_unit_axis(self, along_axes: tuple[Any, ...]) -> list[Any]:
        return [x for x, dim in zip(along_axes, self.dims, strict=True) if dim != NO_DIM]

    def with_unit_axis(self, position: int) -> "ArraySpec":
        """Return this array with the axis NO_DIM inserted at a position."""

        def inserted(along_axes: tuple[Any, ...], new: Any) -> tuple[Any, ...]:
            return (*along_axes[:position], new, *along_axes[position:])

        dims, shape, chunks = inserted(self.dims, NO_DIM), inserted(self.shape, 1), inserted(self.chunks, 1)
        return replace(self, dims=dims, shape=shape, chunks=chunks)

    def without_unit_axis(self) -> "ArraySpec":
        """Return this array with the dimensions that its files have."""
        dims, shape, chunks = (tuple(self._without_unit_axis(one)) for one in (self.dims, self.shape, self.chunks))
        return replace(self, dims=dims, shape=shape, chunks=chunks)

    def key(self, position: tuple[int, ...]) -> str:
        """Return the path, within the store, of the file at a position in the grid of chunks."""
        parts = [str(i) for i in self._without_unit_axis(position)]
        return f"{self.name}/" + (".".join(["c", *parts]) if self.key_encoding == "default" else ".".join(parts) or "0")

    def position(self, file: str) -> tuple[int, ...] | None:
        """Return the position in the grid of chunks of a file in the array's folder, or None if it is not a chunk."""
        parts, has_prefix = file.split("."), self.key_encoding == "default"
        if (parts[0] == "c") != has_prefix:
            return None
        parts = parts[1:] if has_prefix else parts[: len(parts) if self.dims else 0]
        if NO_DIM in self.dims:
            parts.insert(self.dims.index(NO_DIM), "0")
        return tuple(map(int, parts)) if len(parts) == len(self.dims) and all(map(str.isdigit, parts)) else None

    def blank(self) -> np.ndarray:
        return np.full(self.chunks, self.fill, dtype=object if self.dtype == "string" else self.dtype)

    def encode(self, values: np.ndarray) -> bytes:
        if self.dtype == "string":
            content = bytes(VLenUTF8().encode(values.astype(object)))
        else:
            flat = np.ascontiguousarray(values, dtype=np.dtype(self.dtype).newbyteorder("<")).reshape(-1)
            content = blosc.compress(flat.view(np.uint8), b"lz4", 5, blosc.SHUFFLE, 0, flat.itemsize)
        return with_checksum(content)

    def decode(self, content: bytes | None) -> np.ndarray | None:
        """Return the values in a chunk's file, or None if the file is missing or damaged."""
        return self.decode_sound(content) if content is not None and has_valid_checksum(content) else None

    def decode_sound(self, content: bytes) -> np.ndarray:
        """Return the values in a file whose checksum has been checked."""
        if self.dtype == "string":
            return VLenUTF8().decode(content[:-4]).reshape(self.chunks)
        values = np.empty(self.chunks, np.dtype(self.dtype).newbyteorder("<"))
        if int.from_bytes(content[4:8], "little") != values.nbytes:  # Blosc's header gives the decoded length here.
            raise ValueError(f"A file of {self.name} does not have the shape {self.chunks}.")
        blosc.decompress(memoryview(content)[:-4], values.reshape(-1).view(np.uint8))
        return values

    def to_json(self, attributes: dict[str, Any], stored_names: dict[str, str]) -> dict[str, Any]:
        """Return Zarr's metadata for the array. `stored_names` maps users' names to portable ones."""
        codecs: list[dict[str, Any]] = [{"name": "vlen-utf8", "configuration": {}}]
        if self.dtype != "string":
            size = np.dtype(self.dtype).itemsize
            settings = {"cname": "lz4", "clevel": 5, "shuffle": "shuffle", "typesize": size, "blocksize": 0}
            codecs = [
                {"name": "bytes", "configuration": {"endian": "little"}},
                {"name": "blosc", "configuration": settings},
            ]
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": self._without_unit_axis(self.shape),
            "data_type": self.dtype,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": self._without_unit_axis(self.chunks)}},
            "chunk_key_encoding": {"name": self.key_encoding, "configuration": {"separator": "."}},
            "fill_value": "NaN" if self.dtype.startswith("float") else self.fill,
            "codecs": [*codecs, {"name": "crc32c"}],
            "attributes": attributes,
            "dimension_names": [stored_names.get(dim, dim) for dim in self._without_unit_axis(self.dims)],
        }

    @classmethod
    def from_json(cls, name: str, metadata: dict[str, Any], given_names: dict[str, str]) -> "ArraySpec":
        """Parse Zarr's metadata for an array. `given_names` maps portable names back to users' names."""
        return cls(
            name,
            tuple(given_names.get(dim, dim) for dim in metadata["dimension_names"]),
            tuple(metadata["shape"]),
            tuple(metadata["chunk_grid"]["configuration"]["chunk_shape"]),
            metadata["data_type"],
            metadata["chunk_key_encoding"]["name"],
        )


def with_checksum(content: bytes) -> bytes:
    return content + google_crc32c.value(content).to_bytes(4, "little")


def has_valid_checksum(content: bytes | None) -> bool:
    return content is not None and len(content) > 4 and google_crc32c.value(content) == _CHECKSUM_OF_SOUND_FILE
