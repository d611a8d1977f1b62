"""Paired differences: two procedures see the same data, so their difference is known better than either."""

from collections import defaultdict
from typing import Any

import numpy as np
import xarray as xr

from gue_sim.analysis import scores
from gue_sim.analysis.cells import borrowed_estimates
from gue_sim.analysis.layout import Array, Estimate, outer_dims
from gue_sim.analysis.measures import Measure
from gue_sim.analysis.moments import Moments
from gue_sim.analysis.pieces import CENTRE, Tile, with_cell_facts
from gue_sim.analysis.summary import applicable, labelled
from gue_sim.analysis.wording import label
from gue_sim.analysis.workers import over_tiles
from gue_sim.errors import unknown


def compare(ds: xr.Dataset, first: object, second: object, dim: str = "procedure") -> xr.Dataset:
    """First minus second, for each measure that is a mean, over the replications that both have finished."""
    if dim not in outer_dims(ds):
        raise unknown("dimension", dim, outer_dims(ds))
    labels = ds[dim].values.tolist()
    for name in (first, second):
        if name not in labels:
            raise unknown(dim, name, labels)
    ds = with_cell_facts(ds)
    positions = [labels.index(name) for name in (first, second)]
    left, right = (ds.isel({dim: position}, drop=True) for position in positions)

    difference = labelled(left, over_tiles(lambda left, tile: _compare_tile(left, right, tile), left))
    if "estimate" in ds and (sources := borrowed_estimates(ds)) is not None:
        one, other = (sources.set_dims(ds["status"].isel(replication=0).sizes).isel({dim: i}) for i in positions)
        difference["estimate_from"] = one.dims, _sources(first, one.values, second, other.values)
    return difference


def _is_a_mean(measure: Measure) -> bool:
    is_plain = not measure.is_of_kept_runs and CENTRE not in measure.needs
    return is_plain and measure.statistic in (Moments.mean, Moments.share)


def _compare_tile(left: xr.Dataset, right: xr.Dataset, tile: Tile) -> dict[str, Array]:
    means = {name: measure.score for name, measure in applicable(left).items() if measure.score and _is_a_mean(measure)}
    moments: dict[str, Moments] = defaultdict(lambda: Moments(tile.shape))
    done = np.zeros(tile.shape, np.int64)
    for one, other in zip(tile.pieces(left), tile.pieces(right), strict=True):
        done += (one.done & other.done).sum(axis=-1)
        for name, score in means.items():
            moments[name].add(score(one) - score(other))
        if "width" in left:
            moments["either"].add(np.maximum(scores.is_unbounded_or_full(one), scores.is_unbounded_or_full(other)))
        if "estimate" in left:
            gap = one["estimate"] - other["estimate"]
            for name, values in (("first", one["estimate"]), ("second", other["estimate"]), ("gap", gap)):
                moments[name].add(np.where(np.isnan(gap), np.nan, values))

    found = {f"{name}_difference": moments[name].mean() for name in means}
    if "width" in left:
        found["unbounded_in_either"] = moments["either"].share()
    if "estimate" in left:
        found["relative_precision"] = _relative_precision(moments["first"], moments["second"], moments["gap"])
    columns = {"done": done}
    for name, estimate in found.items():
        columns[name], columns[f"{name}_mcse"] = estimate
    return columns


@np.errstate(all="ignore")
def _relative_precision(first: Moments, second: Moments, gap: Moments) -> Estimate:
    """The percentage by which the first estimate's precision, 1/variance, exceeds the second's."""
    a, b, a_minus_b = (moments.sd()[0] for moments in (first, second, gap))
    correlation = np.clip((a**2 + b**2 - a_minus_b**2) / (2 * a * b), -1, 1)
    ratio = (b / a) ** 2
    return 100 * (ratio - 1), 200 * ratio * np.sqrt((1 - correlation**2) / (gap.count - 1))


@np.vectorize(otypes=[object], excluded={0, 2})  # type: ignore[call-overload, untyped-decorator]
def _sources(first: Any, of_first: str, second: Any, of_second: str) -> str:
    return "; ".join(f"{label(name)}: {text}" for name, text in ((first, of_first), (second, of_second)) if text)
