"""Opens a store for xarray, with damaged chunks shown as pending and unmerged blocks as done."""

import asyncio
import errno
import json
import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from zarr.core.buffer import default_buffer_prototype
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from gue_sim.store import unmerged
from gue_sim.store.blocks import CellStore
from gue_sim.store.folder import Folder
from gue_sim.store.root import Store
from gue_sim.store.survey import Survey, survey


@dataclass(frozen=True)
class _Patched:
    """A file of a chunk that is damaged or has unmerged blocks."""

    cell: CellStore
    name: str
    span: range
    damaged: bool
    blocks: list[str]

    def read(self, key: str) -> bytes:
        cell, name, span = self.cell, self.name, self.span
        blocks = unmerged.load(cell, self.blocks, [name])
        values = cell.blank(name, span) if self.damaged else cell.read(name, span)
        return cell.files(name, span, cell.overlaid(name, span, values, blocks))[key]


class _Checked(WrapperStore[Any]):
    """Serves some keys from memory, patches some, and reads again where NFS answers ESTALE."""

    def __init__(self, store: Any, folder: Folder, known: dict[str, bytes | _Patched]) -> None:
        super().__init__(store)
        self.folder, self.known = folder, known

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        if key not in self.known:
            try:
                return await self._store.get(key, prototype, byte_range)
            except OSError as error:
                if error.errno != errno.ESTALE:
                    raise
        return await asyncio.to_thread(self.get_sync, key, prototype=prototype)

    def get_sync(self, key: str, *, prototype: Any = None, byte_range: Any = None) -> Any:
        """Newer zarr releases read this way where they can. No codec of a store asks for a range of bytes."""
        content = self.known.get(key) or self.folder.read(key)
        if isinstance(content, _Patched):
            content = content.read(key)
        return None if content is None else (prototype or default_buffer_prototype()).buffer.from_bytes(content)


def dataset(store: Store, found: Survey, dask: bool = True) -> xr.Dataset:
    url = store.folder.url
    files = LocalStore(url, read_only=True) if store.folder.local else FsspecStore.from_url(url, read_only=True)
    known: dict[str, bytes | _Patched] = {**store.files()}
    for chunk in found.damaged.keys() | found.unmerged.keys():
        cell = store.cell_store(chunk[0])
        span = cell.chunk_span(chunk[1])
        everything = np.ones(cell.shape("status", span), dtype=bool)
        for name in cell.arrays:
            for part, _ in cell.parts(name, span, everything):
                keys = [key for key in found.unmerged.get(chunk, []) if unmerged.meets(key, part)]
                known |= dict.fromkeys(cell.keys(name, part), _Patched(cell, name, part, chunk in found.damaged, keys))
    checked: Any = _Checked(files, store.folder, known)
    ds = xr.open_zarr(checked, chunks={} if dask else None, consolidated=True, zarr_format=3)
    ds = ds.assign_coords({name: ds[name].variable.compute() for name in store.manifest.factors()})
    logged = {name: json.dumps(getattr(found, name)) for name in ("failures", "warnings", "timings", "processors")}
    return ds.assign_attrs(**logged, damaged=json.dumps(len(found.damaged)))


def open_store(out: str | os.PathLike[str]) -> xr.Dataset:
    """The results in a folder, as a lazy Dataset.

    Unlike xarray.open_zarr it checks every file first, so results that lost one read as pending. It includes
    finished blocks that a killed run left unmerged, and adds the attributes `failures`, `warnings` and `timings`.

    Parameters
    ----------
    out : str or path
        The `out` of a study: a folder or an fsspec URL.

    Returns
    -------
    xarray.Dataset

    Examples
    --------
    >>> import gue_sim
    >>> _ = gue_sim.run("calibrator=fixed", "cluster=serial", replications=20, report=False, out="mean")
    <BLANKLINE>
    ...
    >>> gue_sim.open("mean").sizes["replication"]
    20
    """
    store = Store.require(Folder.at(out))
    return dataset(store, survey(store))
