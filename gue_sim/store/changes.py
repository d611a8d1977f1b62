"""Creating, extending, reducing and clearing a store on disk.

If a commit is killed at any point, it leaves either the old store or the new one. The caller must hold the run's lock,
and must have merged the old store's blocks.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gue_sim.core.file_names import TEMPORARY_SUFFIX
from gue_sim.core.manifest import PENDING, CellIndex, Manifest
from gue_sim.store import logs
from gue_sim.store.blocks import CellStore
from gue_sim.store.chunk_store import ChunkStore
from gue_sim.store.lock import Lock
from gue_sim.store.root import DISCARDED_ROOT, ROOT, ChunkId, Store
from gue_sim.store.survey import Statuses

SharedLabels = dict[str, tuple[Sequence[int], Sequence[int]]]
"""For each dimension, the positions in an old store of the labels that a new store keeps, and their positions there."""


def commit(new: Store, old: Store | None, lock: Lock, without_paths: Collection[int] = ()) -> None:
    """Make `new` the store on disk, with the results of `old` at every label that it still has.

    If `old` is None, the folder is emptied first. `without_paths` has the numbers of cells whose paths are not kept.
    """
    new, old = new.guarded_by(lock), old and old.guarded_by(lock)
    folder = new.folder
    if old is None:
        folder.write(ROOT, DISCARDED_ROOT, durable=True)
        folder.remove([name for name in folder.names() if name != ROOT])
    else:
        _remove_leftovers(old, include_temporary=True)
        folder.remove(sorted((_folder_names(new) - _folder_names(old)) & {*folder.names()}))  # left by a killed commit
        _rewrite_arrays(old, new, without_paths)
    stale = new.stale_files()
    folder.write_all(file for file in stale.items() if not file[0].endswith(ROOT))
    if ROOT in stale:
        folder.write(ROOT, stale[ROOT], durable=True)
    folder.write_all(file for file in stale.items() if file[0].endswith(f"/{ROOT}"))
    _remove_leftovers(new, include_temporary=False)  # Other shards may be writing by now.
    folder.remove(sorted(_folder_names(old) - _folder_names(new)) if old else [])


def clear(store: Store, indexes: Iterable[CellIndex], lock: Lock) -> None:
    """Delete these cells' results and logs. `status` is deleted first, so nothing half deleted counts as done."""
    folder, cells = lock.guard(store.folder), set(indexes)
    slots: dict[tuple[int, ...], list[int]] = defaultdict(list)
    for index in cells:
        slots[store.arrays["status"].cell_position(index)].append(store.cell_store(index).slot)
    for spec in sorted(store.arrays.values(), key=lambda spec: spec.name != "status"):
        unused = []
        for file in folder.names(spec.name):
            key, position = f"{spec.name}/{file}", (spec.position(file) or ())[: spec.cell_ndim]
            if position not in slots:
                continue
            if len(slots[position]) == len(store.cells_by_position[position]):
                unused.append(key)
            elif (values := spec.decode(folder.read(key))) is not None:  # The file also holds cells that stay.
                spec.by_cell(values)[slots[position]] = spec.fill
                folder.write(key, spec.encode(values), durable=True)
        folder.remove(unused)
    logs.Logs(folder).remove({store.manifest.cells[index].number for index in cells})


def _remove_leftovers(store: Store, include_temporary: bool) -> None:
    """Remove the chunk files and the logs that the store does not use, and optionally those of interrupted writes."""
    cells = {None, *(entry.number for entry in store.manifest.cells.values())}
    results = {spec.name: spec for spec in store.arrays.values()}

    def is_leftover(folder_name: str, file: str) -> bool:
        if file.endswith(TEMPORARY_SUFFIX):
            return include_temporary
        if folder_name == logs.FOLDER:
            return logs.cell_number(file) not in cells
        return folder_name in results and file != ROOT and not results[folder_name].position(file)

    for name in ["", *sorted(_folder_names(store))]:
        files = store.folder.names(name)
        store.folder.remove([f"{name}/{file}".lstrip("/") for file in files if is_leftover(name, file)])
        if name == logs.FOLDER:
            logs.remove_from_joint_logs(store.folder, files, lambda cell: cell not in cells)


def _folder_names(store: Store) -> set[str]:
    return {*store.non_array_folders, *(spec.name for spec in store.all_arrays.values())}


def _rewrite_arrays(old: Store, new: Store, without_paths: Collection[int]) -> None:
    """Copy each array whose key encoding changes into its new layout. The old files stay until the commit."""
    rewritten = {
        name for name, spec in new.arrays.items() if spec.key_encoding != old.arrays.get(name, spec).key_encoding
    }
    source_store, sources = old.caching(), {}
    parts: dict[ChunkId, list[str]] = {}
    for index, number in old.started() if rewritten else ():
        source = source_store.cell_store(index)
        span = range(new.arrays["status"].shape[-1])[number * old.chunk : source.chunk_span(number).stop]
        if span and source.number in new.indexes:
            if source.number in without_paths:
                source = replace(source, arrays={name: x for name, x in source.arrays.items() if not x.is_path})
            sources[source.number], chunks = source, range(span[0] // new.chunk, span[-1] // new.chunk + 1)
            parts |= {(new.indexes[source.number], chunk): [] for chunk in chunks}
    shared, statuses = _shared_labels(old.manifest, new.manifest), Statuses(old)
    for target, _ in new.chunk_stores(parts):
        if "status" in rewritten or target.span.start < new.manifest.paths["replications"]:
            pairs = [(sources[cell.number], cell) for cell in target.cells if (cell.index, target.number) in parts]
            _copy_chunk(pairs, statuses, target, rewritten & target.arrays.keys(), shared)


def _shared_labels(old: Manifest, new: Manifest) -> SharedLabels:
    """Find the labels that both manifests have, along each labelled dimension within a cell."""
    found: SharedLabels = {}
    before, after = ({**one.labels, "step": one.trailing["step"]} for one in (old, new))
    for dim in (before.keys() & after.keys()) - {*new.cell_dims}:
        positions = {label: i for i, label in enumerate(after[dim])}
        kept = [i for i, label in enumerate(before[dim]) if label in positions]
        found[dim] = kept, [positions[before[dim][i]] for i in kept]
    return found


def _copy_by_label(source: np.ndarray, target: np.ndarray, dims: tuple[str, ...], shared: SharedLabels) -> None:
    """Copy a cell's values to the same labels in the target. `dims` ends with the dimensions of both arrays."""
    region: list[Any] = []
    for axis, dim in enumerate(dims[-source.ndim :]):
        both = range(min(source.shape[axis], target.shape[axis]))
        before, after = (_as_index(positions) for positions in shared.get(dim, (both, both)))
        source = source[(slice(None),) * axis + (before,)]
        region.append(after)  # Only the steps can leave gaps in the target, so at most one of these is not a slice.
    target[tuple(region)] = source


def _as_index(positions: Sequence[int]) -> slice | Sequence[int]:
    """Return rising positions as a slice if they are the first ones, since a slice copies nothing."""
    return slice(len(positions)) if not positions or positions[-1] == len(positions) - 1 else positions


def _copy_chunk(
    pairs: list[tuple[CellStore, CellStore]],
    statuses: Statuses,
    target: ChunkStore,
    names: set[str],
    shared: SharedLabels,
) -> None:
    """Copy these variables into one chunk of the new store. `pairs` has its cells in the old store and in the new.

    Damaged chunks of the old store arrive as pending, and a variable that it lacks arrives as NaN.
    """
    status = target.blank("status", target.span)
    for source, cell in pairs:
        span = source.clip(target.span)
        chunks = range(span[0] // source.chunk, span[-1] // source.chunk + 1)
        before = np.concatenate([statuses.of(source, chunk) for chunk in chunks], axis=-1)
        _copy_by_label(before[..., span.start % source.chunk :], status[cell.slot], cell.arrays["status"].dims, shared)
    computed = np.broadcast_to((status != PENDING).any(axis=1, keepdims=True), status.shape)

    def values_of(name: str, part: range) -> np.ndarray:
        values = target.blank(name, part)
        for source, cell in pairs:
            if name in source.arrays and name in cell.arrays and status[cell.slot].any():
                _copy_by_label(source.read(name, source.clip(part)), values[cell.slot], cell.arrays[name].dims, shared)
        return values

    def files() -> Iterator[tuple[str, bytes]]:
        for name in names:
            for part, mask in target.split_by_file(name, computed):
                values = status if name == "status" else values_of(name, part)
                yield from target.encode(name, part, values, mask).items()

    target.folder.write_all(files())
