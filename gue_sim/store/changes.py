"""Creating, extending and clearing a store on disk.

If a commit is killed at any point, it leaves either the old store or the new one. The caller must hold the run's lock,
and must have merged the old store's blocks.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from gue_sim.core.file_names import TEMPORARY_SUFFIX
from gue_sim.core.manifest import PENDING, CellIndex
from gue_sim.store import logs
from gue_sim.store.blocks import CellStore
from gue_sim.store.lock import Lock
from gue_sim.store.root import DISCARDED_ROOT, ROOT, Store


def commit(new: Store, old: Store | None, lock: Lock) -> None:
    """Make `new` the store on disk, keeping the results of `old`. If `old` is None, the folder is emptied first."""
    new, old = new.guarded_by(lock), old and old.guarded_by(lock)
    folder = new.folder
    if old is None:
        folder.write(ROOT, DISCARDED_ROOT, durable=True)
        folder.remove([name for name in folder.names() if name != ROOT])
    else:
        _remove_leftovers(old, include_temporary=True)
        _rewrite_arrays(old, new)
    stale = new.stale_files()
    folder.write_all(file for file in stale.items() if not file[0].endswith(ROOT))
    if ROOT in stale:
        folder.write(ROOT, stale[ROOT], durable=True)
    folder.write_all(file for file in stale.items() if file[0].endswith(f"/{ROOT}"))
    _remove_leftovers(new, include_temporary=False)  # Other shards may be writing by now.


def clear(store: Store, indexes: Iterable[CellIndex], lock: Lock) -> None:
    """Delete these cells' results and logs. `status` is deleted first, so nothing half deleted counts as done."""
    folder, cells = lock.guard(store.folder), set(indexes)
    for spec in sorted(store.arrays.values(), key=lambda spec: spec.name != "status"):
        positions = ((file, spec.position(file)) for file in folder.names(spec.name))
        folder.remove([f"{spec.name}/{file}" for file, at in positions if at and at[: spec.cell_ndim] in cells])
    log_files = logs.Logs(folder)
    folder.remove([key for index in cells for key in log_files.keys(store.manifest.cells[index].number)])


def _remove_leftovers(store: Store, include_temporary: bool) -> None:
    """Remove the chunk files that the store's layout does not use, and optionally the files of interrupted writes."""
    results = {spec.name: spec for spec in store.arrays.values()}

    def is_leftover(folder_name: str, file: str) -> bool:
        if file.endswith(TEMPORARY_SUFFIX):
            return include_temporary
        return folder_name in results and file != ROOT and not results[folder_name].position(file)

    for name in ["", *store.non_array_folders, *(spec.name for spec in store.all_arrays.values())]:
        leftovers = [file for file in store.folder.names(name) if is_leftover(name, file)]
        store.folder.remove([f"{name}/{file}".lstrip("/") for file in leftovers])


def _rewrite_arrays(old: Store, new: Store) -> None:
    """Copy each array whose key encoding changes into its new layout. The old files stay until the commit."""
    rewritten = {name for name, spec in old.arrays.items() if spec.key_encoding != new.arrays[name].key_encoding}
    chunks: set[tuple[CellIndex, int]] = set()
    for index, number in old.started() if rewritten else ():
        span = old.cell_store(index).chunk_span(number)
        chunks.update((index, chunk) for chunk in range(span[0] // new.chunk, span[-1] // new.chunk + 1))
    indexes = {entry.number: index for index, entry in new.manifest.cells.items()}
    steps = old.manifest.trailing["step"], new.manifest.trailing["step"]
    for index, chunk in sorted(chunks):
        source = old.cell_store(index)
        target = new.cell_store(indexes[source.number])
        if "status" in rewritten or chunk * new.chunk < target.path_replications:
            _copy_chunk(source, target, target.chunk_span(chunk), rewritten & source.arrays.keys(), steps)


def _copy_chunk(
    source: CellStore, target: CellStore, span: range, names: set[str], steps: tuple[list[int], ...]
) -> None:
    """Copy these variables into one chunk of the target. Damaged chunks of the source arrive as pending.

    `steps` holds the labels of `step` in the source and in the target.
    """
    source_span = source.clip(span)
    chunks = range(source_span[0] // source.chunk, source_span[-1] // source.chunk + 1)
    status = np.concatenate([source.inspect(chunk)[0] for chunk in chunks], axis=-1)
    status = status[..., source_span.start % source.chunk :][..., : len(source_span)]
    computed = np.zeros(target.shape("status", span), dtype=bool)
    computed[:, : status.shape[1], : len(source_span)] = (status != PENDING).any(axis=0)

    def files() -> Iterator[tuple[str, bytes]]:
        for name in names:
            for part, mask in target.split_by_file(name, span, computed):
                values = target.blank(name, part)
                before = status if name == "status" else source.read(name, source.clip(part))
                region: list[Any] = [slice(0, length) for length in before.shape]
                if target.arrays[name].dims[-1] == "step":
                    _, shared, region[-1] = np.intersect1d(steps[0], steps[1], return_indices=True)
                    before = before[..., shared]
                values[tuple(region)] = before
                yield from target.encode(name, part, values, mask).items()

    target.folder.write_all(files())
