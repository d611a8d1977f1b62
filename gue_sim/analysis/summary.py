"""From replications to measures, each with its Monte Carlo standard error, in one stream over the store."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np
import xarray as xr

from gue_sim.analysis import diagnostics
from gue_sim.analysis.binomial import exact_interval
from gue_sim.analysis.layout import Array, label_names, largest_n, outer_dims
from gue_sim.analysis.measures import MEASURES, averaged, scores
from gue_sim.analysis.median import median_of, streamed_median
from gue_sim.analysis.moments import Moments
from gue_sim.analysis.pieces import outer_shape, tiles

COUNTS = ("planned", "done", "failed", "pending")


def summarize(ds: xr.Dataset) -> xr.Dataset:
    """Every measure of each cell, sample size and level, over its finished replications.

    A measure `name` comes with its Monte Carlo standard error `name_mcse`; `done`, `failed` and `pending`
    count the replications. The store is read in pieces, so it may be half finished or larger than memory.
    A summary is returned as it is.
    """
    if "done" in ds and "replication" not in ds.dims:
        return ds
    shape = outer_shape(ds)
    failed, median = np.zeros(shape, np.int64), np.full((2, *shape), np.nan)
    moments: dict[str, Moments] = defaultdict(lambda: Moments(shape))

    for tile in tiles(ds):
        widths: list[Callable[[], Array]] = []
        for piece in tile.pieces(ds):
            failed[tile.where] += piece.failed.sum(axis=-1)
            if not piece.done.any():
                continue
            for name, score in scores(piece):
                moments[name].add(tile.where, score)
            if "width" in ds and tile.length >= ds.sizes["replication"]:
                median[:, *tile.where] = median_of(piece["width"])
            elif "width" in ds:
                widths.append(piece.rereader("width"))
        if widths:
            median[:, *tile.where] = streamed_median(widths, moments["unbounded"].count[tile.where])

    summary = _counts(ds, moments["coverage"].count, failed)
    summary = summary.assign({name: (outer_dims(ds), v) for name, v in _columns(ds, moments, median).items()})
    if "n" in ds.coords:
        summary = summary.assign(_diagnostics(ds, summary))
    return summary


def with_counts(ds: xr.Dataset) -> xr.Dataset:
    """The results, with the summary's counts of replications beside them."""
    if "done" in ds:
        return ds
    done, failed = np.zeros(outer_shape(ds), np.int64), np.zeros(outer_shape(ds), np.int64)
    for tile in tiles(ds):
        for piece in tile.pieces(ds):
            done[tile.where] += piece.done.sum(axis=-1)
            failed[tile.where] += piece.failed.sum(axis=-1)
    return ds.assign(_counts(ds, done, failed))


def labelled(ds: xr.Dataset, columns: dict[str, Array]) -> xr.Dataset:
    """Arrays over the outer dimensions of `ds`, with its labels and attributes."""
    coords = {name: ds[name].variable.compute() for name in label_names(ds) if name in ds.coords}
    return xr.Dataset({name: (outer_dims(ds), v) for name, v in columns.items()}, coords, dict(ds.attrs))


def _counts(ds: xr.Dataset, done: Array, failed: Array) -> xr.Dataset:
    planned = np.full(done.shape, ds.sizes["replication"])
    if "planned" in ds:
        asked = ds["planned"].variable.compute().set_dims(outer_dims(ds)).values
        planned = np.minimum(planned, np.nan_to_num(asked)).astype(np.int64)
    pending = np.maximum(planned - done - failed, 0)
    return labelled(ds, dict(zip(COUNTS, (planned, done, failed, pending), strict=True)))


def _columns(ds: xr.Dataset, moments: dict[str, Moments], median: Array) -> dict[str, Array]:
    found = {name: moments[name].share() if MEASURES[name].is_share else moments[name].mean() for name in averaged(ds)}
    if "estimate" in ds:
        found["empirical_se"] = moments["estimate"].sd()
    if "width" in ds:
        found["median_width"] = median[0], median[1]

    columns = {}
    for name in (name for name in MEASURES if name in found):
        columns[name], columns[f"{name}_mcse"] = found[name]
        if name == "coverage":
            interval = exact_interval(columns[name], moments[name].count)
            columns["coverage_lower"], columns["coverage_upper"] = interval
        if name == "empirical_se":
            columns["estimates"] = moments["estimate"].count
    return columns


def _diagnostics(ds: xr.Dataset, summary: xr.Dataset) -> dict[str, xr.DataArray]:
    """They describe the run to the largest n, so they are NaN at every other."""
    found = xr.Dataset()
    if all(name in ds for name in diagnostics.DOMINANCE) and "step" in ds.dims:
        found.update(diagnostics.unit_dominance(ds))
    if all(name in ds for name in diagnostics.OUTLINE) and "angle" in ds.dims:
        found.update(diagnostics.mean_area(ds))
    at_largest = summary["n"] == largest_n(ds)
    return {str(name): value.where(at_largest).transpose(*outer_dims(ds)) for name, value in found.items()}
