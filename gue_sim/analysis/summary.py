"""Computing each performance measure and its Monte Carlo standard error, reading the results a piece at a time."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gue_sim.analysis.bootstrap import bootstrap
from gue_sim.analysis.cells import borrowed_estimates
from gue_sim.analysis.filters import Where, with_filter
from gue_sim.analysis.layout import (
    OVER,
    Array,
    Estimate,
    attribute,
    has_nested_sizes,
    is_from_frame,
    kept_runs,
    label_names,
    largest_n,
    not_kept,
    outer_dims,
)
from gue_sim.analysis.measures import COUNTS, Measure, measures_of, variables_behind
from gue_sim.analysis.median import MiddleValues, median_of, streamed_median
from gue_sim.analysis.modified import consistent_summary
from gue_sim.analysis.moments import Moments, Sums
from gue_sim.analysis.over import checked_names, summarize_over
from gue_sim.analysis.pieces import KEPT, MEAN_ESTIMATE, ResultPiece, Tile, outer_shape, with_cell_facts
from gue_sim.analysis.scores import Score, centred_estimate
from gue_sim.analysis.user_measures import Functions, user_measures, with_descriptions
from gue_sim.analysis.workers import active_client, over_tiles
from gue_sim.core import threads
from gue_sim.core.binomial import exact_interval
from gue_sim.errors import BadInput

_STATES = ("done", "failed", "absent", "masked", "excluded")  # the counts of replications that each tile gives


def summarize(
    ds: xr.Dataset,
    *,
    over: str | Sequence[str] | None = None,
    measures: Functions = None,
    where: Where = None,
    complete: bool = False,
    client: Any = None,
) -> xr.Dataset:
    """Compute every measure for each cell, sample size and level, from its finished replications.

    The results are read in pieces, so they may be half finished or larger than memory.

    Parameters
    ----------
    ds : xarray.Dataset
        Results, or any selection that keeps `replication`. A summary is returned as it is.
    over : str or list of str, optional
        "estimand", factors, or both. Each replication is reduced over them first, which gives `coverage`,
        `simultaneous_coverage`, `fdr`, `fwer`, `power`, `discoveries`, `bias`, `mse` and `mean_width`.
    measures : mapping from names to functions, optional
        Your own measures. Each receives the factors that it names, and the variables that it names as 1-D arrays over
        one cell's finished replications. It returns a number, whose standard error comes from a seeded bootstrap.
    where : xarray.DataArray of bool, optional
        Keeps the finished replications where it is true, as in ``ds.se < 10``. `excluded` counts the others.
    complete : bool, default False
        Keeps only the replications that every procedure finished.
    client : dask.distributed.Client, optional
        Its workers read and summarise the cells, so they must be able to reach the store. A Dataset that is backed by
        Dask uses the active client, if there is one. The numbers are the same either way.

    Returns
    -------
    xarray.Dataset
        Each measure `NAME` with its Monte Carlo standard error `NAME_mcse`, and the counts of replications `planned`,
        `done`, `failed` and `pending`. With named estimands, `absent` counts the results that were left out.

    Examples
    --------
    >>> import gue_sim, pandas as pd
    >>> rows = pd.DataFrame({"b": [0.1, -0.4, 0.9, 2.2], "s": 1.0})
    >>> ds = gue_sim.from_frame(rows, truth=0, estimate="b", se="s")
    >>> summary = gue_sim.summarize(ds)
    >>> summary.coverage.item(), round(summary.bias.item(), 2)
    (0.75, 0.7)
    """
    if "done" in ds and "replication" not in ds.dims:
        if over and attribute(ds, OVER, None) != ([over] if isinstance(over, str) else list(over)):
            raise BadInput(f"over={over!r} needs single replications. Use the results that this summary came from.")
        if measures or where is not None or complete:
            raise BadInput("A summary has no replications to measure or filter. Use the results that it came from.")
        return consistent_summary(ds)
    ds = with_filter(ds, where, complete)
    if over is not None and (names := checked_names(ds, over)):
        return summarize_over(ds, names, client, measures)
    return summarize_only(ds, measures_of(ds), client, measures)


def summarize_only(
    ds: xr.Dataset, names: Collection[str], client: Any = None, functions: Functions = None
) -> xr.Dataset:
    """Return a summary with the counts, the measures in `names` that apply, and the user's `functions`."""
    client, ds = client or active_client(ds), with_cell_facts(ds)
    chosen = {name: measure for name, measure in applicable_measures(ds).items() if name in names}
    if not all(outer_shape(ds)):
        raise BadInput("This selection has no results: one of its dimensions has no labels left.")
    users = user_measures(ds, functions)
    names = [name for name, measure in chosen.items() if not measure.is_of_kept_runs]
    columns = over_tiles(partial(_measure_tile, names=names, users=users), ds, "status", client)
    counts = _counts(ds, *(columns.pop(name) for name in _STATES))
    summary = with_descriptions(labelled_dataset(ds, counts | columns), users)
    for name, measure in chosen.items():
        if measure.is_of_kept_runs and {"step", "angle"} & set(ds[measure.needs[0]].dims):
            found = measure_runs(kept_runs(ds), name, client)
            if has_nested_sizes(ds):  # the measure describes the largest n, so it is NaN at the other sizes
                found = found.where(summary["n"] == largest_n(ds)).transpose(*outer_dims(ds))
            summary.update(found)
    if "estimates" in summary and (sources := borrowed_estimates(ds)) is not None:
        summary["estimate_from"] = sources.set_dims(summary["done"].sizes)
    return summary


def measure_runs(runs: xr.Dataset, name: str, client: Any = None) -> xr.Dataset:
    """Compute one measure of trajectories or outlines, from the replications that keep them."""
    like = measures_of(runs)[name].needs[0]
    columns = over_tiles(partial(_measure_tile, names=[name], users={}), runs, like, client)
    return labelled_dataset(runs, columns).drop_vars(_STATES)


def applicable_measures(ds: xr.Dataset) -> dict[str, Measure]:
    """Return the measures that can be computed from results that `with_cell_facts` has prepared."""
    found = {name: measure for name, measure in measures_of(ds).items() if set(measure.needs) <= {*ds, MEAN_ESTIMATE}}
    dropped = not_kept(ds)
    return {name: found[name] for name in found if not (dropped and dropped & {*variables_behind(ds, name)})}


def labelled_dataset(ds: xr.Dataset, columns: Mapping[str, Array]) -> xr.Dataset:
    """Turn arrays over the summary's dimensions into a Dataset with the labels and attributes of `ds`."""
    coords = {name: ds.variables[name].compute() for name in label_names(ds) if name in ds.coords}
    dims = outer_dims(ds)
    return xr.Dataset({name: (dims, values) for name, values in columns.items()}, coords, dict(ds.attrs))


def _counts(
    ds: xr.Dataset, done: Array, failed: Array, absent: Array, masked: Array, excluded: Array
) -> dict[str, Array]:
    """Count the planned, done, failed and pending replications. Those that `where` has masked are none of these.

    Results with named estimands also get the count `absent`, and filtered results the count `excluded`.
    """
    ended = done + failed + absent + excluded
    planned = ended if is_from_frame(ds) else ds.sizes["replication"] - masked
    if "planned" in ds:
        asked = ds["planned"].variable.compute().set_dims(outer_dims(ds)).values
        asked = np.where(asked > 0, np.maximum(asked, ended), 0)  # concat does not add up `planned`
        planned = np.minimum(planned, asked).astype(np.int64)
    counts = dict(zip(COUNTS, (planned, done, failed, np.maximum(planned - ended, 0)), strict=True))
    counts |= {"absent": absent} if "estimand" in ds.coords and "absent" not in ds.coords else {}
    return counts | ({"excluded": excluded} if KEPT in ds else {})


class _FirstPass(NamedTuple):
    """What is kept of a piece after it has been read once."""

    states: list[Array | int]
    """The counts of _STATES."""
    sums: dict[Score, Sums]
    for_medians: dict[Score, Array]
    reader: Callable[[], ResultPiece] | None
    """A function that reads it again, if any of its replications is done."""


def _measure_tile(ds: xr.Dataset, tile: Tile, names: list[str], users: dict[str, Measure]) -> dict[str, Array]:
    """Compute the measures `names`, and the user's, for the cells of one tile.

    Most take one pass over the replications. Those that need the mean estimate take another, and a median may too.
    """
    measures = {name: measure for name, measure in measures_of(ds).items() if name in names} | users
    first = dict.fromkeys(m.score for m in measures.values() if m.score and MEAN_ESTIMATE not in m.needs)
    with_spread = {m.score for m in measures.values() if m.statistic and not m.is_share}
    moments = {m.score: Moments(tile.shape, m.score in with_spread) for m in measures.values()}
    is_whole = tile.length >= ds.sizes["replication"]
    medians = {m.score: MiddleValues() for m in measures.values() if m.score and not m.statistic and not is_whole}
    counts = [np.zeros(tile.shape, np.int64) for _ in _STATES]
    again: list[Callable[[], ResultPiece]] = []

    def first_pass(index: dict[str, slice]) -> _FirstPass:
        piece = ResultPiece(ds, index)
        states = [*map(_count, (piece.done, piece.failed, piece.absent, piece.is_masked, piece.is_excluded))]
        if not piece.done.any():
            return _FirstPass(states, {}, {}, None)
        sums = {score: Sums.of(score(piece), score in with_spread) for score in first}
        reader = (lambda: piece) if is_whole else piece.rereader()
        return _FirstPass(states, sums, {score: score(piece) for score in medians}, reader)

    for read in threads.in_order(first_pass, tile.indexes(ds)):
        counts = [count + more for count, more in zip(counts, read.states, strict=True)]
        for score, sums in read.sums.items():
            moments[score].add_sums(sums)
        for score, values in read.for_medians.items():
            medians[score].add(values)
        again += [read.reader] if read.reader else []

    columns: dict[str, Array] = dict(zip(_STATES, counts, strict=True))
    found: dict[str, Estimate] = {name: (count, 0 * count) for name, count in columns.items()}
    for name, measure in measures.items():
        own = moments[measure.score]
        if measure.score and MEAN_ESTIMATE in measure.needs and centred_estimate in moments:
            _second_pass(own, measure.score, again, moments[centred_estimate].mean()[0])
        if measure.formula:
            found[name] = measure.formula(found)
        elif measure.function:
            found[name] = bootstrap(measure, again, tile.shape)
        elif measure.statistic:
            found[name] = measure.statistic(own)
        elif measure.score:
            found[name] = _median(measure.score, again, own.count, medians.get(measure.score))
        columns[name], columns[f"{name}_mcse"] = found[name]
        if name == "coverage":
            columns["coverage_lower"], columns["coverage_upper"] = exact_interval(columns[name], own.count)
        if measure.count:
            columns[measure.count] = own.count
    return columns


def _count(mask: Array) -> Array | int:
    """Count along the last axis. Most masks are all true or all false, which is far quicker to see."""
    return 0 if not mask.any() else mask.shape[-1] if mask.all() else mask.sum(axis=-1)


def _second_pass(moments: Moments, score: Score, readers: list[Callable[[], ResultPiece]], centre: Array) -> None:
    """Read the pieces again, and add to the moments a score that needs `centre`, the mean estimate of each cell."""

    def sums_of(read: Callable[[], ResultPiece]) -> Sums:
        piece = read()
        piece.held[MEAN_ESTIMATE] = np.expand_dims(centre, -1)
        return Sums.of(score(piece), moments.has_spread)

    for sums in threads.in_order(sums_of, [] if np.isnan(centre).all() else readers):
        moments.add_sums(sums)


def _median(
    score: Score, readers: list[Callable[[], ResultPiece]], count: Array, middle: MiddleValues | None
) -> Estimate:
    if middle and (found := middle.median(count)):
        return found
    if len(readers) == 1:
        return median_of(score(readers[0]()))
    return streamed_median([lambda read=read: score(read()) for read in readers], count)  # type: ignore[misc]
