"""Opens a store for xarray, with damaged blocks shown as pending."""

import json
import os
from typing import Any

import xarray as xr
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from gue_sim.store.folder import Folder
from gue_sim.store.root import Store
from gue_sim.store.survey import Survey, survey


class _Checked(WrapperStore[Any]):
    """Serves some keys from memory, and those set to None as missing."""

    def __init__(self, store: Any, known: dict[str, bytes | None]) -> None:
        super().__init__(store)
        self.known = known

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        if key not in self.known:
            return await self._store.get(key, prototype, byte_range)
        content = self.known[key]
        return None if content is None else prototype.buffer.from_bytes(content)

    def get_sync(self, key: str, *, prototype: Any = None, byte_range: Any = None) -> Any:
        """Newer zarr releases read this way where they can."""
        from zarr.core.buffer import default_buffer_prototype

        if key not in self.known:
            return self._store.get_sync(key, prototype=prototype, byte_range=byte_range)
        content = self.known[key]
        return None if content is None else (prototype or default_buffer_prototype()).buffer.from_bytes(content)


def dataset(store: Store, found: Survey, dask: bool = True) -> xr.Dataset:
    url = store.folder.url
    files = LocalStore(url, read_only=True) if store.folder.local else FsspecStore.from_url(url, read_only=True)
    hidden = {key: None for place, block in found.damaged for key in store.cell_store(place).keys(block)}
    checked: Any = _Checked(files, {**store.files(), **hidden})
    ds = xr.open_zarr(checked, chunks={} if dask else None, consolidated=True, zarr_format=3)
    ds = ds.assign_coords({name: ds[name].variable.compute() for name in store.manifest.factors()})
    logged = {name: json.dumps(getattr(found, name)) for name in ("failures", "warnings", "timings", "processors")}
    return ds.assign_attrs(**logged, damaged=json.dumps(len(found.damaged)))


def open_store(out: str | os.PathLike[str]) -> xr.Dataset:
    """The results in a folder, as a lazy Dataset.

    Unlike xarray.open_zarr it checks every file first, so a block that lost one reads as pending, and it adds the
    attributes `failures`, `warnings` and `timings`.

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
