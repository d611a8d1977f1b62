"""Opening a store as an xarray Dataset, in which damaged chunks are pending and unmerged blocks are done."""

import asyncio
import json
from typing import Any, cast

import xarray as xr
from dask.local import get_sync
from xarray.backends import BackendEntrypoint
from xarray.core.indexing import LazilyIndexedArray
from zarr.core.buffer import default_buffer_prototype
from zarr.storage import MemoryStore, WrapperStore

from gue_sim.errors import RunError
from gue_sim.store.lazy_array import LazyArray
from gue_sim.store.root import ROOT, Store
from gue_sim.store.snapshot import Snapshot
from gue_sim.store.survey import Survey


class _SnapshotStore(WrapperStore[Any]):
    """A zarr store that serves a Snapshot. With consolidated metadata, zarr needs only the methods that get a file."""

    def __init__(self, snapshot: Snapshot) -> None:
        super().__init__(MemoryStore(read_only=True))
        self.snapshot = snapshot

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        return await asyncio.to_thread(self.get_sync, key, prototype=prototype)

    def get_sync(self, key: str, *, prototype: Any = None, byte_range: Any = None) -> Any:
        """Return a whole file. Newer releases of zarr call this rather than `get`.

        `byte_range` is ignored, since none of the store's codecs asks for a part of a file.
        """
        content = self.snapshot.read(key)
        return None if content is None else (prototype or default_buffer_prototype()).buffer.from_bytes(content)


class _SnapshotBackend(BackendEntrypoint):
    """Opens a Snapshot for xarray. zarr reads the metadata and the small arrays, and LazyArray reads the results."""

    def open_dataset(self, filename_or_obj: Any, *, drop_variables: Any = None) -> xr.Dataset:
        snapshot, files = filename_or_obj, cast(Any, _SnapshotStore(filename_or_obj))
        ds = xr.open_zarr(files, chunks=None, consolidated=True, zarr_format=3)
        results = {}
        for spec in snapshot.store.arrays.values():
            opened, lazy = ds.variables[spec.name], LazilyIndexedArray(LazyArray(snapshot, spec))
            results[spec.name] = xr.Variable(opened.dims, lazy, opened.attrs, opened.encoding)
        return ds.assign(results)


def _layout_facts(store: Store) -> set[str]:
    """Return the facts that decide which cell, size and level each stored value belongs to.

    An extension that rewrites no array only adds to this set.
    """
    cells = [(index, entry.settings, entry.revision) for index, entry in store.manifest.cells.items()]
    inner = ("n", "alpha", "estimand")
    labels = [(dim, *label) for dim in inner for label in enumerate(store.manifest.labels.get(dim, []))]
    arrays = [(spec.name, spec.dims, spec.chunks, spec.key_encoding) for spec in store.arrays.values()]
    return {json.dumps(item, sort_keys=True) for item in (*cells, *labels, *arrays)}


def _require_unchanged(store: Store, root: bytes) -> None:
    """Raise RunError if a later run has changed the store so that the surveyed files may hold other results."""
    if store.folder.read(ROOT) in (root, store.root or root):
        return
    latest = Store.load(store.folder)
    if latest is None or not _layout_facts(store) <= _layout_facts(latest):
        raise RunError(f"Another run changed {store.folder.url} while it was being opened. Open it again.")


def _with_given_names(ds: xr.Dataset, renamed: dict[str, str]) -> xr.Dataset:
    """Rename the arrays that are stored under portable names to the names that the user chose."""
    if not renamed:
        return ds
    given = {stored_name: name for name, stored_name in renamed.items()}
    ds = ds.rename(given)
    for variable in ds.variables.values():
        if chunks := variable.encoding.get("preferred_chunks"):
            variable.encoding["preferred_chunks"] = {given.get(dim, dim): size for dim, size in chunks.items()}
    return ds


def stored_dataset(store: Store, surveyed: Survey, dask: bool = True) -> xr.Dataset:
    """Return a lazy Dataset of the results as they were when `surveyed`, a survey of the whole store, was made."""
    metadata = surveyed.metadata = surveyed.metadata or store.metadata_files()
    _require_unchanged(store, metadata[ROOT])
    snapshot: Any = Snapshot(store, surveyed.files | metadata, surveyed.unmerged)
    ds = xr.open_dataset(snapshot, engine=_SnapshotBackend, chunks={} if dask else None)
    ds = _with_given_names(ds, store.renamed)
    further = store.manifest.further_coordinates()
    # Dask imports `distributed`, which is slow, unless its scheduler is given as a function.
    ds = ds.assign_coords({name: ds[name].variable.compute(scheduler=get_sync) for name in further})
    logged = {name: json.dumps(records) for name, records in surveyed.logs.items()}
    return ds.assign_attrs(**logged, damaged=json.dumps(len(surveyed.damaged)))
