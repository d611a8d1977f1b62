"""Paired differences between two procedures, or between two labels of another dimension.

Both sides see the same data sets, so pairing the replications gives a much smaller Monte Carlo error.
"""

from collections import defaultdict
from typing import Any

import numpy as np
import xarray as xr

from gue_sim.analysis import scores
from gue_sim.analysis.bootstrap import paired_bootstrap
from gue_sim.analysis.cells import borrowed_estimates
from gue_sim.analysis.filters import Where, with_filter
from gue_sim.analysis.layout import PAIRED_BY, REPLICATION_ID, Array, Estimate, outer_dims
from gue_sim.analysis.measures import Measure
from gue_sim.analysis.moments import Moments
from gue_sim.analysis.pieces import KEPT, MEAN_ESTIMATE, Tile, with_cell_facts
from gue_sim.analysis.summary import applicable_measures, labelled_dataset
from gue_sim.analysis.user_measures import Functions, user_measures
from gue_sim.analysis.user_warning import warn
from gue_sim.analysis.wording import label
from gue_sim.analysis.workers import over_tiles
from gue_sim.core.manifest import DONE
from gue_sim.errors import BadInput, unknown


def compare(
    ds: xr.Dataset,
    first: object,
    second: object,
    dim: str = "procedure",
    measures: Functions = None,
    where: Where = None,
    complete: bool = False,
) -> xr.Dataset:
    """Return `first` minus `second` for each mean and each of the user's `measures`.

    The differences are taken over the replications that both have finished, and that the filters keep for both.
    """
    if dim not in outer_dims(ds):
        raise unknown("dimension", dim, outer_dims(ds))
    positions = [_position(ds, dim, name) for name in (first, second)]
    ds = with_cell_facts(with_filter(ds, where, complete))
    measured = applicable_measures(ds) | user_measures(ds, measures)
    left, right = (ds.isel({dim: position}) for position in positions)

    columns = over_tiles(lambda left, tile: _compare_tile(left, right, tile, measured), left)
    _warn_of_pairing(left, right, f"{label(first)} and {label(second)}", bool(columns.pop("is_unpaired").any()))
    difference = labelled_dataset(ds.isel({dim: positions[0]}, drop=True), columns)
    if "estimate" in ds and (sources := borrowed_estimates(ds)) is not None:
        one, other = (
            sources.set_dims({name: ds.sizes[name] for name in outer_dims(ds)}).isel({dim: i}) for i in positions
        )
        difference["estimate_from"] = one.dims, _sources(first, one.values, second, other.values)
    return difference


def _position(ds: xr.Dataset, dim: str, name: object) -> int:
    """Find a label along a dimension, as `sel` would."""
    numbered = xr.DataArray(np.arange(ds.sizes[dim]), {dim: ds[dim].values}, [dim])
    try:
        found = numbered.sel({dim: name}).values.ravel()
    except (KeyError, TypeError, ValueError):
        raise unknown(dim, name, map(label, ds[dim].values)) from None
    if len(found) != 1:
        raise BadInput(f"{len(found)} labels of {dim} match '{name}'. Give them different labels with assign_coords.")
    return int(found[0])


def _warn_of_pairing(left: xr.Dataset, right: xr.Dataset, names: str, is_unpaired: bool) -> None:
    """Tell the user if the pairs are not known to come from the same data sets."""
    if left["replication"].attrs.get(PAIRED_BY) == "position":
        warn(
            f"The replications of {names} are paired by the order of their rows, which is wrong if rows are missing "
            "or sorted differently. Give from_frame the column that identifies the data sets, with replication=."
        )
    elif REPLICATION_ID in left.coords:
        both_done = (left["status"].variable == DONE) & (right["status"].variable == DONE)
        if (both_done & (left[REPLICATION_ID].variable != right[REPLICATION_ID].variable)).any():
            warn(
                f"{names} have no replication id in common, so their replications are paired by position. "
                "The differences are right only if their data sets are independent."
            )
    if is_unpaired:
        warn(f"In some cells, {names} have no finished replication in common, so there are no pairs to compare.")


def _is_a_mean(measure: Measure) -> bool:
    """Whether a measure is a plain mean or share over all replications, so that it has a paired difference."""
    is_plain = not measure.is_of_kept_runs and MEAN_ESTIMATE not in measure.needs
    return is_plain and measure.statistic in (Moments.mean, Moments.share)


def _compare_tile(left: xr.Dataset, right: xr.Dataset, tile: Tile, measures: dict[str, Measure]) -> dict[str, Array]:
    """Compute the paired differences and their standard errors for the cells of one tile."""
    means = {name: measure.score for name, measure in measures.items() if measure.score and _is_a_mean(measure)}
    moments: dict[str, Moments] = defaultdict(lambda: Moments(tile.shape))
    done, finished = np.zeros(tile.shape, np.int64), np.zeros(tile.shape, np.int64)
    has_results = np.zeros((2, *tile.shape), bool)
    for one, other in zip(tile.pieces(left), tile.pieces(right), strict=True):
        done += (one.done & other.done).sum(axis=-1)
        finished += ((one.done | one.is_excluded) & (other.done | other.is_excluded)).sum(axis=-1)
        has_results |= np.array([one.done.any(axis=-1), other.done.any(axis=-1)])
        for name, score in means.items():
            moments[name].add(score(one) - score(other))
        if "unbounded_or_full" in measures:
            moments["either"].add(np.maximum(scores.is_unbounded_or_full(one), scores.is_unbounded_or_full(other)))
        if "estimate" in left:
            first, second = scores.centred_estimate(one), scores.centred_estimate(other)
            gap = first - second
            for name, values in (("first", first), ("second", second), ("gap", gap)):
                moments[name].add(np.where(np.isnan(gap), np.nan, values))

    found = {f"{name}_difference": moments[name].mean() for name in means}
    for name, measure in measures.items():
        if measure.function:
            found[f"{name}_difference"] = paired_bootstrap(measure, tile.pieces(left), tile.pieces(right), tile.shape)
    if "unbounded_or_full" in measures:
        found["unbounded_in_either"] = moments["either"].share()
    if "estimate" in left:
        found["relative_precision"] = _relative_precision(moments["first"], moments["second"], moments["gap"])
    columns = {"done": done, "is_unpaired": has_results.all(axis=0) & (finished == 0)}
    if KEPT in left:
        columns["excluded"] = finished - done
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
    """Describe the sources of two procedures' estimates, leaving out a procedure that made its own."""
    return "; ".join(f"{label(name)}: {text}" for name, text in ((first, of_first), (second, of_second)) if text)
