"""Reading the files behind a Dask-backed Dataset directly.

Dask reads each small chunk in a separate task, which is several times slower than letting zarr read many chunks at
once. A variable that is only a selection from a file is therefore replaced by xarray's own lazy view of that file.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from gue_sim.analysis.layout import Array

_SOURCE = "original-open_dataset-"
_SELECTIONS = ("getitem-", "rechunk-")  # the layers of a graph that only move values
_BLOCKS = 16  # how many Dask chunks are computed at once to find a selection


def without_dask(ds: xr.Dataset) -> xr.Dataset:
    """Return the same results, with each variable that is a plain selection from a file read directly from that file.

    Any other variable is left for Dask to compute.
    """
    ds = ds.assign_coords({name: v.compute() for name, v in ds.coords.variables.items() if v.chunks is not None})
    return ds.assign({name: _view_or_original(v) for name, v in ds.data_vars.variables.items() if v.chunks is not None})


def _view_or_original(variable: xr.Variable) -> xr.Variable:
    """Return a lazy view of the file behind a variable, or the variable itself if that cannot be done.

    The view relies on private parts of xarray and Dask. If a release changes them, Dask reads the same values.
    """
    try:
        view = _view_of_file(variable)
        is_usable = (view.shape, view.dtype) == (variable.shape, variable.dtype)
    except Exception:
        return variable
    return view if is_usable else variable


def _view_of_file(variable: xr.Variable) -> xr.Variable:
    layers = getattr(getattr(variable.data, "dask", None), "layers", {})
    source, *others = [name for name in layers if not name.startswith((*_SELECTIONS, "open_dataset-"))] or [""]
    if others or not source.startswith(_SOURCE) or (stored := getattr(layers[source][source], "array", None)) is None:
        return variable
    whole = xr.Variable([f"axis_{i}" for i in range(stored.ndim)], stored)
    index = () if len(layers) == 2 else _selection(variable, source, stored.shape)
    if index is None:
        return variable
    return xr.Variable(variable.dims, whole[index]._data, variable.attrs, variable.encoding)


class _Positions:
    """A substitute for a file's array, in which each element's value is its own flat position."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        positions = np.zeros((), np.int64)
        for side, size in zip(key, self.shape, strict=True):
            positions = np.add.outer(positions * size, np.arange(*side.indices(size)))
        return positions


def _selection(variable: xr.Variable, source: str, shape: tuple[int, ...]) -> tuple[Any, ...] | None:
    """Find which part of the file a variable selects, by running its Dask graph on positions instead of data.

    Return an index into the file's array, or None if the selection is not simple or its replications are not a range.
    """
    if variable.dims[-1:] != ("replication",) or not variable.size:
        return None
    graph = {**variable.data.dask, source: _Positions(shape)}
    start = stop = None
    for positions in _values_along(graph, variable.data, variable.ndim - 1):
        start, stop = (positions[0], positions[0]) if stop is None else (start, stop)
        if not np.array_equal(positions, stop + np.arange(len(positions))):
            return None
        stop += len(positions)

    *index, first = np.array(np.unravel_index(start, shape)).tolist()  # type: ignore[arg-type]
    axis = -1
    for dim in range(variable.ndim - 1):
        labels = np.unravel_index(np.concatenate([*_values_along(graph, variable.data, dim)]), shape)
        varying = [i for i, along in enumerate(labels) if np.ptp(along)] or [axis + 1]
        if len(varying) > 1 or not axis < varying[0] < len(index):
            return None
        axis = varying[0]
        index[axis] = labels[axis]
    return (*index, slice(first, first + variable.shape[-1]))


def _values_along(graph: dict[Any, Any], array: Any, axis: int) -> Iterator[Array]:
    """Yield a Dask array's values along one axis, a chunk at a time, at position 0 of every other axis."""
    from dask.core import get
    from dask.optimization import cull

    keys = [(array.name, *(i * (dim == axis) for dim in range(array.ndim))) for i in range(array.numblocks[axis])]
    for start in range(0, len(keys), _BLOCKS):
        some = keys[start : start + _BLOCKS]
        for chunk in get(cull(graph, some)[0], some):
            yield np.moveaxis(chunk, axis, -1)[(0,) * (array.ndim - 1)]
