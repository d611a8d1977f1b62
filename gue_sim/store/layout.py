"""The arrays that blocks write: their shapes, their chunks, and the length of a block.

A block is the replications of one cell that one task computes. A chunk holds a whole number of them. Labels are only
appended, so a chunk keeps its meaning however the store grows.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from gue_sim.core.manifest import Manifest
from gue_sim.store.chunks import NO_DIM, ArraySpec

BLOCKS = (250, 500, 1000, 2000, 5000, 10_000, 20_000)
BLOCK_ELEMENTS = 1 << 21
MANY_CELLS = 50
FEW_BLOCKS = 80
"""Up to so many in a study, each is a chunk of its own: about 1,000 files."""
FEW_REPLICATIONS = 5000
"""With more in a cell, half as many blocks are few."""
LONG_CHUNK = 60_000
"""A multiple of each of BLOCKS, so that longer blocks fit the same chunks."""
CHUNK_ELEMENTS = 1 << 19
ROOM_TO_GROW = 4
"""A chunk is at most so many times the replications: its unused part costs time and space too."""
PATHS_A_CHUNK = 10_000
PATHS_A_FILE = 250


class Layout(NamedTuple):
    arrays: dict[str, ArraySpec]
    block: int

    @property
    def chunk(self) -> int:
        return self.arrays["status"].chunks[-1]


def natural_block(manifest: Manifest) -> int:
    """Up to 50 blocks a cell: enough to share out and to save often. Never more than fits in memory."""
    replications, many = manifest.replications, len(manifest.cells) >= MANY_CELLS
    least = min(1000, replications) if many else min(BLOCKS[0], math.ceil(replications / 4))
    block = next((size for size in (least, *BLOCKS) if size >= max(least, replications / 50)), BLOCKS[-1])
    room = max(1, BLOCK_ELEMENTS // (len(manifest.sizes) * len(manifest.labels["alpha"])))
    return block if block <= room else max((size for size in BLOCKS if size <= room), default=room)


def natural_chunk(manifest: Manifest, block: int) -> int:
    """One block while they are few. Otherwise as many as are handy in memory, with room to add replications."""
    blocks = math.ceil(manifest.replications / block)
    few = FEW_BLOCKS if manifest.replications <= FEW_REPLICATIONS else FEW_BLOCKS // 2
    if blocks == 1 or blocks * len(manifest.cells) <= few:
        return block
    entries = len(manifest.sizes) * len(manifest.labels["alpha"])
    room = min(LONG_CHUNK, CHUNK_ELEMENTS // entries, ROOM_TO_GROW * manifest.replications)
    if min(manifest.paths["replications"], manifest.replications) > PATHS_A_CHUNK:
        room = min(room, PATHS_A_CHUNK)
    return block * max(1, room // block)


def fresh(manifest: Manifest, block: int | None) -> Layout:
    block = block or natural_block(manifest)
    return Layout(_arrays(manifest, natural_chunk(manifest, block)), block)


def grown(manifest: Manifest, block: int | None, old: Layout, before: Manifest) -> Layout:
    """The layout after an extension. An array that must be rewritten changes side.

    That is when a dimension is new, the steps have moved, the blocks do not fit the chunks, or the old chunks would
    make too many files.
    """
    best = fresh(manifest, block or max(old.block, natural_block(manifest)))
    status = old.arrays["status"]
    stretched = replace(status, shape=best.arrays["status"].shape)
    rewrite = status.dims != best.arrays["status"].dims
    if not rewrite and (stretched != status or len(manifest.cells) > len(before.cells)):
        chunks, fewest = (len(manifest.cells) * _chunks_a_cell(spec) for spec in (stretched, best.arrays["status"]))
        rewrite = chunks > max(FEW_BLOCKS / 2, 1.5 * fewest)
    if block is None and (manifest.replications == before.replications or old.chunk == old.block):
        block = old.block
    block = block or best.block
    if block != old.block and (old.chunk % block or old.chunk == old.block):
        rewrite = True
    layout = best if rewrite else Layout(_arrays(manifest, old.chunk), block)

    new_steps = manifest.trailing["step"] != before.trailing["step"]
    for name, spec in layout.arrays.items():
        stored = old.arrays.get(name)
        moved = spec.is_trajectory and stored and (new_steps or stored.shape[-1] != spec.shape[-1])
        if stored and (rewrite or moved):
            layout.arrays[name] = replace(spec, side=1 - stored.side)
        elif stored:
            layout.arrays[name] = replace(stored, shape=spec.shape)
        elif not spec.is_trajectory and not rewrite:
            layout.arrays[name] = replace(spec, chunks=status.chunks)
    return layout


def _arrays(manifest: Manifest, chunk: int) -> dict[str, ArraySpec]:
    cell_shape = tuple(len(manifest.labels[dim]) for dim in manifest.cell_dims)
    sizes, levels = len(manifest.sizes), len(manifest.labels["alpha"])

    def spec(name: str, dims: tuple[str, ...], shape: tuple[int, ...], chunks: tuple[int, ...]) -> ArraySpec:
        dtype = "uint8" if name == "status" else "float64"
        return ArraySpec(name, manifest.cell_dims + dims, cell_shape + shape, (1,) * len(cell_shape) + chunks, dtype)

    arrays = {}
    for name, dim in {"status": None, **{name: variable.axis for name, variable in manifest.variables.items()}}.items():
        if dim is None:
            dims = "n" if manifest.has_sizes else NO_DIM, "alpha", "replication"
            arrays[name] = spec(name, dims, (sizes, levels, manifest.replications), (sizes, levels, chunk))
            continue
        length = len(manifest.trailing[dim]) if dim == "step" else manifest.trailing[dim][0]
        rows = max(1, min(PATHS_A_FILE, chunk, BLOCK_ELEMENTS // (levels * length)))
        if manifest.paths["replications"] > chunk:  # a file must not reach into the next chunk's trajectories
            rows = max(size for size in range(1, rows + 1) if chunk % size == 0)
        shape = levels, manifest.replications, length
        arrays[name] = spec(name, ("alpha", "replication", dim), shape, (levels, rows, length))
    return arrays


def _chunks_a_cell(spec: ArraySpec) -> int:
    return math.prod(math.ceil(size / chunk) for size, chunk in zip(spec.shape[-3:], spec.chunks[-3:], strict=True))
