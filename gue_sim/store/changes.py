"""Creating, extending, reducing and clearing a store on disk.

If a commit is killed at any point, it leaves either the old store or the new one. The caller must hold the run's lock,
and must have merged the old store's blocks.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gue_sim.core.file_names import TEMPORARY_SUFFIX
from gue_sim.core.manifest import PENDING, CellIndex, Manifest
from gue_sim.store import logs
from gue_sim.store.blocks import CellStore
from gue_sim.store.lock import Lock
from gue_sim.store.root import DISCARDED_ROOT, ROOT, Store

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
    for spec in sorted(store.arrays.values(), key=lambda spec: spec.name != "status"):
        positions = ((file, spec.position(file)) for file in folder.names(spec.name))
        folder.remove([f"{spec.name}/{file}" for file, at in positions if at and at[: spec.cell_ndim] in cells])
    log_files = logs.Logs(folder)
    folder.remove([key for index in cells for key in log_files.keys(store.manifest.cells[index].number)])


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
        leftovers = [file for file in store.folder.names(name) if is_leftover(name, file)]
        store.folder.remove([f"{name}/{file}".lstrip("/") for file in leftovers])


def _folder_names(store: Store) -> set[str]:
    return {*store.non_array_folders, *(spec.name for spec in store.all_arrays.values())}


def _rewrite_arrays(old: Store, new: Store, without_paths: Collection[int]) -> None:
    """Copy each array whose key encoding changes into its new layout. The old files stay until the commit."""
    rewritten = {
        name for name, spec in new.arrays.items() if spec.key_encoding != old.arrays.get(name, spec).key_encoding
    }
    indexes = {entry.number: index for index, entry in new.manifest.cells.items()}
    chunks: set[tuple[CellIndex, int]] = set()
    for index, number in old.started() if rewritten else ():
        span = range(new.arrays["status"].shape[-1])[number * old.chunk : old.cell_store(index).chunk_span(number).stop]
        if span and old.manifest.cells[index].number in indexes:
            chunks.update((index, chunk) for chunk in range(span[0] // new.chunk, span[-1] // new.chunk + 1))
    shared = _shared_labels(old.manifest, new.manifest)
    for index, chunk in sorted(chunks):
        source = old.cell_store(index)
        target = new.cell_store(indexes[source.number])
        if "status" in rewritten or chunk * new.chunk < target.path_replications:
            if source.number in without_paths:
                source = replace(source, arrays={name: x for name, x in source.arrays.items() if not x.is_path})
            _copy_chunk(source, target, target.chunk_span(chunk), rewritten & target.arrays.keys(), shared)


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


def _copy_chunk(source: CellStore, target: CellStore, span: range, names: set[str], shared: SharedLabels) -> None:
    """Copy these variables into one chunk of the target.

    Damaged chunks of the source arrive as pending, and a variable that the source lacks arrives as NaN.
    """
    source_span = source.clip(span)
    chunks = range(source_span[0] // source.chunk, source_span[-1] // source.chunk + 1)
    before = np.concatenate([source.inspect(chunk)[0] for chunk in chunks], axis=-1)
    status = target.blank("status", span)
    _copy_by_label(before[..., source_span.start % source.chunk :], status, target.arrays["status"].dims, shared)
    computed = np.broadcast_to((status != PENDING).any(axis=0), status.shape)

    def files() -> Iterator[tuple[str, bytes]]:
        for name in names:
            for part, mask in target.split_by_file(name, span, computed):
                values = status if name == "status" else target.blank(name, part)
                if name != "status" and name in source.arrays:
                    _copy_by_label(source.read(name, source.clip(part)), values, target.arrays[name].dims, shared)
                yield from target.encode(name, part, values, mask).items()

    target.folder.write_all(files())
