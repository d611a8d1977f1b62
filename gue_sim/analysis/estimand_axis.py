"""Gives a Dataset the same dimensions, whether its store keeps the estimands as cells or as an axis.

A store of many estimands has `estimand` as the last axis of its results, and keeps only one `status` for them all.
"""

import xarray as xr

_AFTER_ESTIMAND = ("procedure", "alpha", "replication")


def with_estimand_before_procedure(ds: xr.Dataset) -> xr.Dataset:
    """Return Dask-backed results with the dimensions (..., estimand, procedure, alpha, replication).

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
    data = stored.set_dims(sizes).data
    encoding = dict(stored.encoding)
    if "preferred_chunks" in encoding:
        encoding["preferred_chunks"] = {dim: encoding["preferred_chunks"].get(dim, sizes[dim]) for dim in sizes}
        encoding["chunks"] = tuple(encoding["preferred_chunks"].values())
    return xr.Variable(tuple(sizes), data, stored.attrs, encoding)
