"""Zarr format 3 arrays, one chunk at a time.

Workers encode chunks directly: it is several times quicker than going through zarr's array interface, and the
bytes of the format do not move with the library. The tests read every store with zarr itself.
"""

from dataclasses import dataclass, replace
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import VLenUTF8, blosc

blosc.use_threads = False

NO_DIM = ""
"""An axis of length 1 that exists in memory alone, so that a store without sample sizes needs no code of its own."""


@dataclass(frozen=True)
class ArraySpec:
    """One array's metadata.

    Zarr has two flat ways to name chunks, `c.0.1` and `0.1`. A rearranged array is written under the `side` that
    is not in use, and takes effect only when the root metadata is replaced.
    """

    name: str
    """That of its folder, which differs from the variable's if that is not portable."""
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: str
    side: int = 0

    @property
    def fill(self) -> Any:
        return {"float64": np.nan, "string": "", "bool": False}.get(self.dtype, 0)

    @property
    def is_trajectory(self) -> bool:
        return self.dims[-1] != "replication"

    def _stored(self, along_axes: tuple[Any, ...]) -> list[Any]:
        return [x for x, dim in zip(along_axes, self.dims, strict=True) if dim != NO_DIM]

    def with_unit_axis(self, position: int) -> "ArraySpec":
        def inserted(along_axes: tuple[Any, ...], new: Any) -> tuple[Any, ...]:
            return (*along_axes[:position], new, *along_axes[position:])

        dims, shape, chunks = inserted(self.dims, NO_DIM), inserted(self.shape, 1), inserted(self.chunks, 1)
        return replace(self, dims=dims, shape=shape, chunks=chunks)

    def key(self, position: tuple[int, ...]) -> str:
        parts = [str(i) for i in self._stored(position)]
        return f"{self.name}/" + (".".join(["c", *parts]) if self.side == 0 else ".".join(parts) or "0")

    def position(self, file: str) -> tuple[int, ...] | None:
        """The chunk that a file of the array's folder holds, if it is one."""
        parts = file.split(".")
        if (parts[0] == "c") != (self.side == 0):
            return None
        parts = parts[1:] if self.side == 0 else parts[: len(parts) if self.dims else 0]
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
        """The chunk's values, or None if its file is missing or damaged."""
        if content is None or not is_whole(content):
            return None
        if self.dtype == "string":
            return VLenUTF8().decode(content[:-4]).reshape(self.chunks)
        flat = np.frombuffer(blosc.decompress(content[:-4]), dtype=np.dtype(self.dtype).newbyteorder("<"))
        return flat.reshape(self.chunks).copy()

    def to_json(self, attributes: dict[str, Any], stored_names: dict[str, str]) -> dict[str, Any]:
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
            "shape": self._stored(self.shape),
            "data_type": self.dtype,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": self._stored(self.chunks)}},
            "chunk_key_encoding": {"name": ("default", "v2")[self.side], "configuration": {"separator": "."}},
            "fill_value": "NaN" if self.dtype == "float64" else self.fill,
            "codecs": [*codecs, {"name": "crc32c"}],
            "attributes": attributes,
            "dimension_names": [stored_names.get(dim, dim) for dim in self._stored(self.dims)],
        }

    @classmethod
    def from_json(cls, name: str, metadata: dict[str, Any], given_names: dict[str, str]) -> "ArraySpec":
        return cls(
            name,
            tuple(given_names.get(dim, dim) for dim in metadata["dimension_names"]),
            tuple(metadata["shape"]),
            tuple(metadata["chunk_grid"]["configuration"]["chunk_shape"]),
            metadata["data_type"],
            int(metadata["chunk_key_encoding"]["name"] == "v2"),
        )


def with_checksum(content: bytes) -> bytes:
    return content + google_crc32c.value(content).to_bytes(4, "little")


def is_whole(content: bytes | None) -> bool:
    if content is None or len(content) <= 4:
        return False
    return google_crc32c.value(content[:-4]) == int.from_bytes(content[-4:], "little")
