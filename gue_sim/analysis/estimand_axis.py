"""Gives a Dataset the same dimensions, whether its store keeps the estimands as cells or as an axis.

A store of many estimands has `estimand` as the last axis of its results, and keeps only one `status` for them all.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

_AFTER_ESTIMAND = ("procedure", "alpha", "replication")


def with_estimand_before_procedure(ds: xr.Dataset) -> xr.Dataset:
    """Return the results with the dimensions (..., estimand, procedure, alpha, replication), and read no values.

    Variables that all estimands share, such as `status`, are repeated along `estimand`. Results whose `status` has that
    dimension already, or that have no estimands, are returned as they are.
    """
    if "estimand" not in ds.dims or "status" not in ds or "estimand" in ds["status"].dims:
        return ds
    of_cells = {name: v for name, v in ds.data_vars.variables.items() if {*v.dims} & {*_AFTER_ESTIMAND}}
    return ds.assign({name: _rearranged(variable, ds.sizes["estimand"]) for name, variable in of_cells.items()})


def _rearranged(stored: xr.Variable, estimands: int) -> xr.Variable:
    others = [(dim, size) for dim, size in stored.sizes.items() if dim != "estimand"]
    at = next(i for i, (dim, _) in enumerate(others) if dim in _AFTER_ESTIMAND)
    sizes = dict([*others[:at], ("estimand", estimands), *others[at:]])
    data = stored.set_dims(sizes).data if stored.chunks else indexing.LazilyIndexedArray(_Rearranged(stored, sizes))
    encoding = dict(stored.encoding)
    if "preferred_chunks" in encoding:
        encoding["preferred_chunks"] = {dim: encoding["preferred_chunks"].get(dim, sizes[dim]) for dim in sizes}
        encoding["chunks"] = tuple(encoding["preferred_chunks"].values())
    return xr.Variable(tuple(sizes), data, stored.attrs, encoding)


class _Rearranged(BackendArray):
    """A lazy view of a variable with the dimensions `sizes`. Without Dask, xarray would read it all to make one."""

    def __init__(self, stored: xr.Variable, sizes: dict[Hashable, int]) -> None:
        self.stored, self.sizes = stored, sizes
        self.shape, self.dtype = tuple(sizes.values()), stored.dtype

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        index = dict(zip(self.sizes, key, strict=True))
        kept = {
            dim: len(range(self.sizes[dim])[chosen] if isinstance(chosen, slice) else chosen)
            for dim, chosen in index.items()
            if not isinstance(chosen, int | np.integer)
        }
        return self.stored.isel(index, missing_dims="ignore").compute().set_dims(kept).values
