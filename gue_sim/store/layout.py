"""The arrays of a store: their shapes and chunks, and the small tables that follow from the manifest.

A block is a run of replications of one cell. It owns whole chunks of every array, so no two tasks ever write one
file. Labels are only appended, so a chunk keeps its meaning however the store grows.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from gue_sim.store.chunks import NO_DIM, ArraySpec
from gue_sim.store.manifest import CONDITION, Manifest, label_type, text

BLOCKS = (250, 500, 1000, 2000, 5000, 10_000, 20_000)
BLOCK_ELEMENTS = 1 << 21
MANY_CELLS = 50
FILES_A_BLOCK = 12


def natural_block(manifest: Manifest) -> int:
    """Up to 50 blocks a cell: enough to share out and to save often, in few files. Never more than fits in memory."""
    replications, many = manifest.replications, len(manifest.cells) >= MANY_CELLS
    least = min(1000, replications) if many else min(BLOCKS[0], math.ceil(replications / 4))
    block = next((size for size in (least, *BLOCKS) if size >= max(least, replications / 50)), BLOCKS[-1])
    room = max(1, BLOCK_ELEMENTS // (len(manifest.sizes) * len(manifest.labels["alpha"])))
    return block if block <= room else max((size for size in BLOCKS if size <= room), default=room)


def result_arrays(manifest: Manifest, block: int) -> dict[str, ArraySpec]:
    """The arrays that blocks write, chunked as in a fresh store."""
    cell_shape = tuple(len(manifest.labels[dim]) for dim in manifest.cell_dims)
    sizes, levels = len(manifest.sizes), len(manifest.labels["alpha"])

    def spec(name: str, dims: tuple[str, ...], shape: tuple[int, ...], chunks: tuple[int, ...]) -> ArraySpec:
        dtype = "uint8" if name == "status" else "float64"
        return ArraySpec(name, manifest.cell_dims + dims, cell_shape + shape, (1,) * len(cell_shape) + chunks, dtype)

    arrays = {}
    for name, dim in {"status": None, **{name: variable.axis for name, variable in manifest.variables.items()}}.items():
        if dim is None:
            shape = sizes, levels, manifest.replications
            arrays[name] = spec(
                name, ("n" if manifest.has_sizes else NO_DIM, "alpha", "replication"), shape, (sizes, levels, block)
            )
            continue
        length = len(manifest.trailing[dim]) if dim == "step" else manifest.trailing[dim][0]
        most = max(1, min(250, BLOCK_ELEMENTS // (levels * length)))
        rows = max(size for size in range(1, most + 1) if block % size == 0)
        shape = levels, manifest.replications, length
        arrays[name] = spec(name, ("alpha", "replication", dim), shape, (levels, rows, length))
    return arrays


def grown_arrays(
    manifest: Manifest, old: dict[str, ArraySpec], block: int | None, new_steps: bool
) -> dict[str, ArraySpec]:
    """The result arrays after an extension. One that must be rewritten changes side.

    That is when a dimension is new, the steps have moved, another block is asked for, or the old chunks would
    make far too many files.
    """
    old_block = old["status"].chunks[-1]
    fresh = result_arrays(manifest, block or max(old_block, natural_block(manifest)))
    stretched = replace(old["status"], shape=fresh["status"].shape)
    rewrite = fresh["status"].dims != stretched.dims or block not in (None, old_block)
    if not rewrite:
        files, fewest = (chunk_count(spec) * FILES_A_BLOCK for spec in (stretched, fresh["status"]))
        rewrite = files > max(500, 2.5 * fewest)
    if not rewrite:
        fresh = result_arrays(manifest, old_block)
    arrays = {}
    for name, spec in fresh.items():
        before = old.get(name)
        moved = spec.is_trajectory and before and (new_steps or before.shape[-1] != spec.shape[-1])
        if before and (rewrite or moved):
            spec = replace(spec, side=1 - before.side)
        elif before:
            spec = replace(before, shape=spec.shape)
        elif not spec.is_trajectory and not rewrite:
            spec = replace(spec, chunks=stretched.chunks)
        arrays[name] = spec
    return arrays


def chunk_count(spec: ArraySpec) -> int:
    return math.prod(math.ceil(size / chunk) for size, chunk in zip(spec.shape, spec.chunks, strict=True))


def tables(manifest: Manifest) -> dict[str, tuple[ArraySpec, np.ndarray]]:
    """The coordinates, `planned` and the truth: one chunk each, rewritten when they change."""
    found: dict[str, tuple[ArraySpec, np.ndarray]] = {}

    def add(name: str, dims: tuple[str, ...], values: np.ndarray, dtype: str) -> None:
        found[name] = ArraySpec(name, dims, values.shape, values.shape, dtype), values

    for dim in manifest.labels:
        add(dim, (dim,), *_column(manifest.coordinate(dim)))
    for name, values in manifest.factors().items():
        add(name, (CONDITION,), *_column(values))
    if any(variable.axis == "step" for variable in manifest.variables.values()):
        add("step", ("step",), *_column(manifest.trailing["step"]))

    shape = [len(manifest.labels[dim]) for dim in manifest.cell_dims]
    planned = np.zeros((*shape, len(manifest.sizes), len(manifest.labels["alpha"])), dtype=np.int64)
    coordinates = max(1, *(len(entry.truth) for entry in manifest.cells.values()))
    truth = np.full((*shape[:-1], coordinates + 1), np.nan)
    for place, entry in manifest.cells.items():
        planned[place] = manifest.planned(entry.requests)
        if entry.truth:
            truth[place[:-1]][: len(entry.truth)], truth[place[:-1]][-1] = entry.truth, entry.truth[entry.focus]
    if manifest.has_sizes:
        add("planned", (*manifest.cell_dims, "n", "alpha"), planned, "int64")
    else:
        add("planned", (*manifest.cell_dims, "alpha"), planned[..., 0, :], "int64")

    dims, truth = _where_it_may_vary(manifest.sweep, truth)
    add("truth_focus", dims, truth[..., -1], "float64")
    if coordinates > 1:
        add("truth", (*dims, "coordinate"), truth[..., :-1], "float64")
    else:
        add("truth", dims, truth[..., 0], "float64")
    return found


def _column(labels: list[Any]) -> tuple[np.ndarray, str]:
    """Labels as an array, with its type. Among numbers, None is NaN."""
    numbers = [label for label in labels if label is not None]
    if label_type(numbers) in ("int64", "float64") and len(numbers) < len(labels):
        labels = [np.nan if label is None else label for label in labels]
    dtype = label_type(labels)
    return np.array([*map(text, labels)], dtype=object) if dtype == "string" else np.array(labels, dtype=dtype), dtype


def _where_it_may_vary(sweep: dict[str, str], truth: np.ndarray) -> tuple[tuple[str, ...], np.ndarray]:
    """Keeps the dimensions of the distribution, the loss and the design; others only if the truth differs."""
    dims = list(sweep)
    for axis in reversed(range(len(dims))):
        if sweep[dims[axis]].startswith(("distribution", "loss", "data", "design", "estimand")):
            continue
        slices = np.moveaxis(truth, axis, 0)
        common = np.fmax.reduce(slices)
        agrees = ((slices == common) | (np.isnan(slices) & np.isnan(common))).all(axis=-1)
        if (agrees | np.isnan(slices[..., -1])).all():
            truth = common
            del dims[axis]
    return tuple(dims), truth


def description(manifest: Manifest, name: str) -> dict[str, str]:
    known = {
        **{name: variable.meaning for name, variable in manifest.variables.items()},
        "status": "0 pending, 1 done, 2 failed",
        "planned": "replications asked for",
        "truth": "true value",
        "truth_focus": "the coordinate of the truth that lower, upper and estimate refer to",
    }
    return {"description": known[name]} if name in known else {}
