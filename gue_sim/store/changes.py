"""Changes a store on disk. Killed at any point, a change leaves the old store or the new one, whole.

The caller holds the run's lock, and has merged the old store's blocks.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from gue_sim.core.file_names import TEMPORARY
from gue_sim.core.manifest import PENDING, CellIndex
from gue_sim.store import logs
from gue_sim.store.blocks import CellStore
from gue_sim.store.lock import Lock
from gue_sim.store.root import DISCARDED, ROOT, Store


def commit(new: Store, old: Store | None, lock: Lock) -> None:
    """Makes `new` the store on disk. With no old one, whatever is there goes."""
    new, old = new.guarded_by(lock), old and old.guarded_by(lock)
    folder = new.folder
    if old is None:
        folder.write(ROOT, DISCARDED, durable=True)
        folder.remove([name for name in folder.names() if name != ROOT])
    else:
        _tidy(old, temporary=True)
        _carry_over(old, new)
    stale = new.stale_files()
    folder.write_all(file for file in stale.items() if not file[0].endswith(ROOT))
    if ROOT in stale:
        folder.write(ROOT, stale[ROOT], durable=True)
    folder.write_all(file for file in stale.items() if file[0].endswith(f"/{ROOT}"))
    _tidy(new, temporary=False)  # other shards may be writing by now


def clear(store: Store, indexes: Iterable[CellIndex], lock: Lock) -> None:
    """Deletes these cells' results. `status` goes first, so nothing half deleted counts as done."""
    folder, cells = lock.guard(store.folder), set(indexes)
    for spec in sorted(store.arrays.values(), key=lambda spec: spec.name != "status"):
        positions = ((file, spec.position(file)) for file in folder.names(spec.name))
        folder.remove([f"{spec.name}/{file}" for file, at in positions if at and at[: spec.cell_ndim] in cells])
    files = logs.Logs(folder)
    folder.remove([key for index in cells for key in files.files(store.manifest.cells[index].number)])


def _tidy(store: Store, temporary: bool) -> None:
    """Removes the chunks of other arrangements and, if asked, what interrupted writes left behind."""
    results = {spec.name: spec for spec in store.arrays.values()}
    for name in ["", *store.other_folders, *(spec.name for spec in store.all_arrays.values())]:
        spec = results.get(name)
        unused = [
            f"{name}/{file}".lstrip("/")
            for file in store.folder.names(name)
            if (temporary if file.endswith(TEMPORARY) else spec and file != ROOT and not spec.position(file))
        ]
        store.folder.remove(unused)


def _carry_over(old: Store, new: Store) -> None:
    """Copies the arrays that change side. Each keeps its old files until the commit."""
    moving = {name for name, spec in old.arrays.items() if spec.key_encoding != new.arrays[name].key_encoding}
    chunks: set[tuple[CellIndex, int]] = set()
    for index, number in old.started() if moving else ():
        span = old.cell_store(index).chunk_span(number)
        chunks.update((index, chunk) for chunk in range(span[0] // new.chunk, span[-1] // new.chunk + 1))
    indexes = {entry.number: index for index, entry in new.manifest.cells.items()}
    steps = old.manifest.trailing["step"], new.manifest.trailing["step"]
    for index, chunk in sorted(chunks):
        source = old.cell_store(index)
        target = new.cell_store(indexes[source.number])
        if "status" in moving or chunk * new.chunk < target.path_replications:
            _copy(source, target, target.chunk_span(chunk), moving & source.arrays.keys(), steps)


def _copy(source: CellStore, target: CellStore, span: range, names: set[str], steps: tuple[list[int], ...]) -> None:
    """Fills one chunk of the target. What was damaged arrives as pending."""
    there = source.clip(span)
    chunks = range(there[0] // source.chunk, there[-1] // source.chunk + 1)
    status = np.concatenate([source.inspect(chunk)[0] for chunk in chunks], axis=-1)
    status = status[..., there.start % source.chunk :][..., : len(there)]
    touched = np.zeros(target.shape("status", span), dtype=bool)
    touched[:, : status.shape[1], : len(there)] = (status != PENDING).any(axis=0)

    def files() -> Iterator[tuple[str, bytes]]:
        for name in names:
            for part, mask in target.split_by_file(name, span, touched):
                values = target.blank(name, part)
                before = status if name == "status" else source.read(name, source.clip(part))
                region: list[Any] = [slice(0, length) for length in before.shape]
                if target.arrays[name].dims[-1] == "step":
                    _, shared, region[-1] = np.intersect1d(steps[0], steps[1], return_indices=True)
                    before = before[..., shared]
                values[tuple(region)] = before
                yield from target.encode(name, part, values, mask).items()

    target.folder.write_all(files())
