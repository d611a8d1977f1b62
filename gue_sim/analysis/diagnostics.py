"""Measures of the runs that keep more than their final set: unit dominance, and areas in the plane."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from scipy.special import ndtri

from gue_sim.analysis.layout import Array, kept_runs, outer_dims
from gue_sim.analysis.moments import Moments
from gue_sim.analysis.pieces import outer_shape, tiles

DOMINANCE = ("dominance_path", "dominance_se_path")
OUTLINE = ("outline_x", "outline_y")


@np.errstate(invalid="ignore")
def lower_bounds(estimate: Array, se: Array) -> Array:
    """One-sided bounds that hold jointly at 95% over the last axis, by Bonferroni over its known steps."""
    steps = np.sum(~np.isnan(estimate), axis=-1, keepdims=True)
    return estimate + ndtri(0.05 / np.maximum(steps, 1)) * se


def area(x: Array, y: Array) -> Array:
    """Of polygons with their vertices in order along the last axis, by the shoelace formula."""
    x, y = x - x[..., :1], y - y[..., :1]
    return np.abs(np.sum(x[..., :-1] * y[..., 1:] - x[..., 1:] * y[..., :-1], axis=-1)) / 2


def unit_dominance(ds: xr.Dataset) -> xr.Dataset:
    """The share of kept sequences whose lower bounds all stay at or below 1."""

    def holds(estimate: Array, se: Array) -> Array:
        unknown = np.isnan(estimate)
        below = unknown | (lower_bounds(estimate, se) <= 1)
        return np.where(unknown.all(axis=-1), np.nan, below.all(axis=-1))

    return _over_kept_runs(ds, DOMINANCE, holds, Moments.share, name="unit_dominance", count="sequences")


def mean_area(ds: xr.Dataset) -> xr.Dataset:
    """The mean area of the kept outlines."""
    return _over_kept_runs(ds, OUTLINE, area, Moments.mean, name="mean_area", count="outlines")


def _over_kept_runs(
    ds: xr.Dataset,
    variables: tuple[str, str],
    score: Callable[[Array, Array], Array],
    statistic: Callable[[Moments], tuple[Array, Array]],
    *,
    name: str,
    count: str,
) -> xr.Dataset:
    runs = kept_runs(ds)
    moments = Moments(outer_shape(runs))
    for tile in tiles(runs, like=variables[0]):
        for piece in tile.pieces(runs):
            if piece.done.any():
                moments.add(tile.where, score(piece[variables[0]], piece[variables[1]]))
    value, error = statistic(moments)
    dims = outer_dims(runs)
    return xr.Dataset({name: (dims, value), f"{name}_mcse": (dims, error), count: (dims, moments.count)})
