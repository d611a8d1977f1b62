"""The arrays of results: their shapes, their chunks, and the length of a block.

A block is the replications of one cell that one task computes, and a chunk holds a whole number of blocks. Labels are
only ever appended to a dimension, so a stored chunk stays valid however the store grows. A vector is a final value
with axes of its own, such as one number for each coefficient.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from gue_sim.core import limits
from gue_sim.core.manifest import Manifest
from gue_sim.core.outputs import Output
from gue_sim.store.chunks import NO_DIM, ArraySpec

BLOCK_LENGTHS = (250, 500, 1000, 2000, 5000, 10_000, 20_000)
BLOCK_ELEMENTS = 1 << 21
"""The most values of one variable in a block of the default length, and in a file of paths or vectors."""
MANY_CELLS = 50
"""A study with this many cells has enough tasks to keep its workers busy, so its blocks can be longer."""
FEW_BLOCKS = 80
"""If a study has at most this many blocks, each block is a chunk of its own. That makes about 1,000 files."""
FEW_REPLICATIONS = 5000
"""If a cell has more replications than this, the limit FEW_BLOCKS is halved."""
LONG_CHUNK = 60_000
"""The most replications in a chunk. Each of BLOCK_LENGTHS divides it, so longer blocks still fit the same chunks."""
CHUNK_ELEMENTS = 1 << 19
"""The most values of one scalar variable in a chunk of several blocks.

A variable along `estimand` has this limit too, since a summary reads a chunk at a time. It may have twice as many
values if that is needed to fit the shortest of BLOCK_LENGTHS, as shorter chunks would make too many files.
"""
CHUNK_VECTOR_ELEMENTS = 1 << 24
"""The most values of all vectors together in a chunk of several blocks. A reader may load all its unmerged blocks."""
ROOM_TO_GROW = 4
"""A chunk has room for at most this many times the replications, since its unused part costs time and space too."""
PATHS_PER_CHUNK = 10_000
PATHS_PER_FILE = 250
SHARING_CELLS = 200
"""In a study of at least this many cells, a chunk holds several cells if they are short."""
CELLS_PER_CHUNK = 64
"""The most cells in a chunk. A damaged file costs all of them."""
SHARED_FILE_ELEMENTS, SHARED_PATH_ELEMENTS = 1 << 16, 1 << 19
"""The most values in a file of several cells, for a final value and for a path."""

_STATUS = Output("status", "", dtype="uint8")


class Layout(NamedTuple):
    """The arrays of results by variable, and the number of replications in a block."""

    arrays: dict[str, ArraySpec]
    block: int

    @property
    def chunk(self) -> int:
        """The number of replications in a chunk."""
        return self.arrays["status"].replications_per_file


def for_new_store(manifest: Manifest, block: int | None) -> Layout:
    """Return the layout of a new store. `block` is the user's setting, or None for the default length."""
    block = block or default_block(manifest)
    what, entries = "block times sizes times levels times the vectors' lengths", block * _vector_elements(manifest)
    limits.enforce(what, entries, limits.BLOCK_ENTRIES, "Use a smaller block, or shorter vectors.")
    chunk = _chunk_length(manifest, block)
    return Layout(_arrays(manifest, chunk, _cells_per_chunk(manifest, chunk)), block)


def for_extended_store(manifest: Manifest, block: int | None, old: Layout, before: Manifest) -> Layout:
    """Return the layout of a store whose manifest grows from `before` to `manifest`.

    An array that has to be rewritten gets the other key encoding. All arrays are rewritten if a dimension is new or
    has lost labels, the axis of estimands has grown, the blocks do not fit the old chunks, or the old chunks would make
    too many files or hold too much of the vectors or paths. Paths are also rewritten if the steps have moved or their
    axis has grown.
    """
    vectors = _vector_elements(manifest)
    is_too_long = vectors > _vector_elements(before) and (
        old.block * vectors > BLOCK_ELEMENTS or old.chunk * vectors > CHUNK_VECTOR_ELEMENTS
    )
    best = for_new_store(manifest, block or max(0 if is_too_long else old.block, default_block(manifest)))
    status = old.arrays["status"]
    stretched = replace(status, shape=best.arrays["status"].shape)
    has_lost_labels = any(len(manifest.labels[dim]) < len(labels) for dim, labels in before.labels.items())
    has_new_estimands = manifest.has_estimand_axis and manifest.labels["estimand"] != before.labels.get("estimand")
    rewrite = is_too_long or has_lost_labels or has_new_estimands or status.dims != best.arrays["status"].dims
    rewrite |= math.prod(status.cells_per_file) > ROOM_TO_GROW * _cells_that_fit(manifest, old.chunk)
    if not rewrite and (stretched != status or len(manifest.cells) > len(before.cells)):
        files, fewest = (_file_count(manifest, spec) for spec in (stretched, best.arrays["status"]))
        rewrite = files > max(FEW_BLOCKS / 2, 1.5 * fewest)
    if block is None and (manifest.replications == before.replications or old.chunk == old.block):
        block = old.block
    block = block or best.block
    if block != old.block and (old.chunk % block or old.block == old.chunk != best.chunk):
        rewrite = True
    layout = best if rewrite else Layout(_arrays(manifest, old.chunk, status.cells_per_file), block)

    has_new_steps = manifest.trailing["step"] != before.trailing["step"]
    for name, spec in layout.arrays.items():
        stored = old.arrays.get(name)
        has_moved = spec.is_path and stored and (has_new_steps or stored.shape[-1] != spec.shape[-1])
        if stored and (rewrite or has_moved):
            layout.arrays[name] = replace(spec, key_encoding=stored.other_key_encoding)
        elif stored:
            layout.arrays[name] = replace(stored, shape=spec.shape)
        elif spec.dims == status.dims and not rewrite:
            layout.arrays[name] = replace(spec, chunks=status.chunks)
    return layout


def _scalar_elements(manifest: Manifest) -> int:
    """Return the number of values that one replication of a cell has in a scalar variable."""
    return len(manifest.sizes) * len(manifest.labels["alpha"])


def _vector_elements(manifest: Manifest) -> int:
    """Return the most values that one replication of a cell can have in all the vectors together."""
    return _scalar_elements(manifest) * sum(math.prod(manifest.axis_lengths(output)) for output in manifest.vectors)


def default_block(manifest: Manifest, batch: int = 1) -> int:
    """Return a block length that gives a cell up to 50 blocks, so that work is shared out and saved often.

    The block is shorter if it would not fit in memory. If a cell has 50 chunks or more, each block is a whole chunk,
    which its worker writes with no merge. It holds whole batches of a vectorised generator, if one fits in it.
    """
    replications, has_many_cells = manifest.replications, len(manifest.cells) >= MANY_CELLS
    least = min(1000, replications) if has_many_cells else min(BLOCK_LENGTHS[0], math.ceil(replications / 4))
    block = next((size for size in (least, *BLOCK_LENGTHS) if size >= max(least, replications / 50)), BLOCK_LENGTHS[-1])
    longest = max(1, BLOCK_ELEMENTS // max(_scalar_elements(manifest), _vector_elements(manifest)))
    block = block if block <= longest else max((size for size in BLOCK_LENGTHS if size <= longest), default=longest)
    if batch <= longest:
        block = min(batch * min(math.ceil(block / batch), longest // batch), max(block, replications))
    chunk = _chunk_length(manifest, block)
    return chunk if chunk <= min(longest, replications / 50) else block


def _chunk_length(manifest: Manifest, block: int) -> int:
    """Return the replications in a chunk: one block in a small study, and otherwise as many as fit well in memory."""
    blocks = math.ceil(manifest.replications / block)
    few = FEW_BLOCKS if manifest.replications <= FEW_REPLICATIONS else FEW_BLOCKS // 2
    if blocks == 1 or (blocks * len(manifest.cells) <= few and not manifest.question):
        return block
    longest = min(LONG_CHUNK, CHUNK_ELEMENTS // _scalar_elements(manifest), ROOM_TO_GROW * manifest.replications)
    if vectors := _vector_elements(manifest):
        longest = min(longest, CHUNK_VECTOR_ELEMENTS // vectors)
    if manifest.has_estimand_axis:
        fitting = CHUNK_ELEMENTS // (_scalar_elements(manifest) * len(manifest.labels["estimand"]))
        longest = min(longest, max(fitting, min(2 * fitting, BLOCK_LENGTHS[0])))
    if min(manifest.paths["replications"], manifest.replications) > PATHS_PER_CHUNK:
        longest = min(longest, PATHS_PER_CHUNK)
    return block * max(1, longest // block)


def _cells_that_fit(manifest: Manifest, chunk: int) -> int:
    """Return how many cells could share a chunk of this many replications."""
    arrays = _arrays(manifest, chunk, (1,) * len(manifest.cell_dims)).values()
    fitting = ((SHARED_PATH_ELEMENTS if x.is_path else SHARED_FILE_ELEMENTS) // math.prod(x.chunks) for x in arrays)
    return max(1, min(CELLS_PER_CHUNK, *fitting))


def _cells_per_chunk(manifest: Manifest, chunk: int) -> tuple[int, ...]:
    """Return a chunk's length along each dimension that picks a cell.

    The last swept dimensions are filled first, since cells are computed in that order. Procedures never share a chunk,
    as they have different variables.
    """
    room = _cells_that_fit(manifest, chunk) if len(manifest.cells) >= SHARING_CELLS else 1
    lengths = [1]
    for dim in reversed(manifest.sweep):
        lengths.insert(0, min(room, len(manifest.labels[dim])))
        room //= lengths[0]
    return tuple(lengths)


def _arrays(manifest: Manifest, chunk: int, cells: tuple[int, ...]) -> dict[str, ArraySpec]:
    return {output.name: _array(manifest, output, chunk, cells) for output in (_STATUS, *manifest.variables.values())}


def _array(manifest: Manifest, output: Output, chunk: int, cells: tuple[int, ...]) -> ArraySpec:
    """Return the array of one output. A file holds its cells at every size and level, and along the whole axes."""
    cell_shape = tuple(len(manifest.labels[dim]) for dim in manifest.cell_dims)
    leading = {} if output.is_path else {"n" if manifest.has_sizes else NO_DIM: len(manifest.sizes)}
    leading["alpha"] = len(manifest.labels["alpha"])
    lengths = manifest.axis_lengths(output)

    rows = chunk
    if output.axes:
        fitting = BLOCK_ELEMENTS // math.prod((*leading.values(), *lengths))
        rows = max(1, min(chunk, fitting, PATHS_PER_FILE if output.is_path else chunk))
        if not output.is_path or manifest.paths["replications"] > chunk:  # No file may reach into the next chunk.
            rows = next(size for size in range(rows, 0, -1) if chunk % size == 0)
    return ArraySpec(
        output.name,
        dims=(*manifest.cell_dims, *leading, "replication", *(axis.name for axis in output.axes)),
        shape=(*cell_shape, *leading.values(), manifest.replications, *lengths),
        chunks=(*cells, *leading.values(), rows, *lengths),
        dtype=output.dtype,
        is_path=output.is_path,
    )


def _file_count(manifest: Manifest, status: ArraySpec) -> int:
    lengths = zip(status.shape[status.cell_ndim :], status.file_shape, strict=True)
    along_cells = len({status.cell_position(index) for index in manifest.cells})
    return along_cells * math.prod(math.ceil(length / in_file) for length, in_file in lengths)
