"""Summaries over estimands or conditions, such as the false discovery rate and simultaneous coverage.

Each replication is first reduced to one score for each measure, and the scores are then averaged over replications. So
every standard error is sd/sqrt(R), however the estimands or conditions depend on each other.

A **family** is the results that are judged together in a replication. It consists of the estimands if the summary is
over `estimand`, and its scores are then averaged over any conditions. Otherwise it consists of the conditions.
"""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gue_sim.analysis.bootstrap import averaged_bootstrap
from gue_sim.analysis.cells import borrowed_estimates
from gue_sim.analysis.layout import OVER, Array, factors, is_from_frame, outer_dims
from gue_sim.analysis.measures import FAMILY_MEASURES, Measure, measures_over
from gue_sim.analysis.moments import Moments
from gue_sim.analysis.nulls import NULL_LOWER, null_is_true_or_false, with_nulls
from gue_sim.analysis.pieces import KEPT, ResultPiece, Tile, outer_shape, with_cell_facts
from gue_sim.analysis.user_measures import Functions, user_measures, with_descriptions
from gue_sim.analysis.workers import active_client, over_tiles
from gue_sim.errors import BadInput, unknown

Axes = tuple[int, ...]
_OF_NULLS = ("fdr", "fwer", "power")


def checked_names(ds: xr.Dataset, over: str | Sequence[str]) -> list[str]:
    """Return the argument `over` as a list of dimensions and factors, or refuse it."""
    names = list(over) if isinstance(over, list | tuple) else [over]
    dims = [dim for dim in outer_dims(ds) if dim not in ("procedure", "alpha")]
    choices = [*dims, *(factors(ds, "condition") if "condition" in dims else ())]
    for name in names:
        if not isinstance(name, str):
            raise BadInput(f'over={over!r} is not a name or a list of names. Write it as in over="estimand".')
        if name in ("procedure", "alpha"):
            raise BadInput(
                f"over={over!r}: a summary keeps each {name} apart. Name `estimand` or factors of the design."
            )
        if not choices:
            raise BadInput(f"over={over!r} needs several estimands or conditions, which these results do not have.")
        if name not in choices:
            raise BadInput(f"over={over!r}: {unknown('dimension or factor', name, choices)}")
    if taken := clashing_names(ds):
        raise BadInput(
            f"over={over!r} gives the variable '{taken[0]}', but a factor has that name. "
            f'Rename it first, as in ds.rename({taken[0]}="target").'
        )
    return list(dict.fromkeys(map(str, names)))


def clashing_names(ds: xr.Dataset) -> list[str]:
    """Return the factors that have the name of a variable of a summary over estimands or conditions."""
    return [name for name in (*FAMILY_MEASURES, "absent") if name in ds.coords]


def summarize_over(ds: xr.Dataset, over: list[str], client: Any = None, functions: Functions = None) -> xr.Dataset:
    """Summarise results over the dimensions and factors `over`, in one pass over the replications."""
    client, ds = client or active_client(ds), with_nulls(with_cell_facts(ds))
    if not all(outer_shape(ds)):
        raise BadInput("This selection has no results: one of its dimensions has no labels left.")
    dims, users = [name for name in over if name in ds.dims], user_measures(ds, functions)
    if "condition" in dims or dims == over:
        summary = _over_dims(ds, dims, client, users)
    else:
        kept, groups = _groups_of_conditions(ds, over)
        parts = [_over_dims(ds.isel(condition=rows), [*dims, "condition"], client, users) for rows in groups]
        summary = parts[0]
        if kept:  # each group is labelled with the number of its first condition
            labels = {name: ds.variables[name][[rows[0] for rows in groups]] for name in ("condition", *kept)}
            summary = xr.concat(parts, "condition", data_vars="all").assign_coords(labels)
    summary = with_descriptions(summary.assign_attrs({OVER: json.dumps(over)}), users)
    if "bias" in summary and (sources := borrowed_estimates(ds)) is not None:
        summary["estimate_from"] = _sources(sources, summary)
    return summary


def _groups_of_conditions(ds: xr.Dataset, over: list[str]) -> tuple[list[str], list[list[int]]]:
    """For a design by rows, return the factors that stay, and the positions of the rows that agree in those."""
    kept = [name for name in factors(ds, "condition") if name not in (*over, "label")]
    groups = defaultdict(list)
    for row in range(ds.sizes["condition"]):
        groups[tuple(str(ds.variables[name].values[row]) for name in kept)].append(row)
    if len(groups) == ds.sizes["condition"] > 1:
        raise BadInput(
            f"over={over!r} has nothing to average, because no two conditions agree in {', '.join(kept)}. Name the "
            'factors that change together, or use over="condition" for all conditions.'
        )
    return kept, list(groups.values())


def _sources(sources: xr.Variable, summary: xr.Dataset) -> xr.Variable:
    """Return the source of each cell's estimates, joining those of the cells that were reduced to one."""
    sizes = summary["done"].sizes
    reduced = [dim for dim in sources.dims if dim not in sizes or dim == "condition"]
    texts = sources.transpose(..., *reduced).values
    kept = texts.shape[: sources.ndim - len(reduced)]
    joined = ["; ".join(sorted(set(row) - {""})) for row in texts.reshape(int(np.prod(kept)), -1)]
    return xr.Variable([dim for dim in sources.dims if dim not in reduced], np.reshape(joined, kept)).set_dims(sizes)


def _over_dims(ds: xr.Dataset, over: list[str], client: Any, users: dict[str, Measure]) -> xr.Dataset:
    dims = outer_dims(ds)
    measures = {name: measure for name, measure in measures_over(ds).items() if set(measure.needs) <= set(ds)}
    names = [name for name in measures if NULL_LOWER in ds or name not in _OF_NULLS]
    work = partial(_reduce_tile, over=over, names=names, has_all_rows=not is_from_frame(ds), users=users)
    columns = over_tiles(work, ds, client=client, whole=over)
    if "estimand" not in ds.coords:
        del columns["absent"]
    if KEPT not in ds:
        del columns["excluded"]
    first = tuple(0 if dim in over else slice(None) for dim in dims)
    kept = [dim for dim in dims if dim not in over]
    coords = {name: label.compute() for name, label in ds.coords.variables.items() if set(label.dims) <= set(kept)}
    return xr.Dataset({name: (kept, values[first]) for name, values in columns.items()}, coords, dict(ds.attrs))


def _reduce_tile(
    ds: xr.Dataset, tile: Tile, over: list[str], names: list[str], has_all_rows: bool, users: dict[str, Measure]
) -> dict[str, Array]:
    """Compute the counts, the measures `names` and the user's for one tile. The arrays have length 1 along `over`.

    `has_all_rows` is false for results from a table, in which a missing row is not pending.
    """
    axes = tuple(i for i, dim in enumerate(tile.box) if dim in over)
    family = (list(tile.box).index("estimand"),) if "estimand" in over else axes
    shape = tuple(1 if i in axes else size for i, size in enumerate(tile.shape))
    measures = {name: measure for name, measure in measures_over(ds).items() if name in names}
    moments = {name: Moments(shape) for name in names}
    counts = {name: np.zeros(shape, np.int64) for name in ("planned", "done", "failed", "excluded")}
    readers, used = [], []
    absences, is_ever_present = np.zeros(tile.shape, np.int64), np.zeros(tile.shape, bool)
    has_tests, has_unknown_null = np.zeros((2, *shape), bool)

    for piece in tile.pieces(ds):
        absent, states = _states(piece, axes, family if "estimand" in over else (), has_all_rows)
        for name, state in states.items():
            counts[name] += state.sum(axis=-1)
        if not states["done"].any():
            continue
        if users:
            readers.append(piece.rereader())
            used.append(states["done"])
        is_ever_present |= piece.done.any(axis=-1)
        if absent.any():
            absences += (absent & states["done"]).sum(axis=-1)
        scores = dict(_scores_of_estimates_and_sets(piece, measures, family))
        if "discoveries" in measures:
            scores |= _scores_of_tests(piece, absent, family)
            is_tested = ~np.isnan(piece["rejected"])
            has_tests |= _any(is_tested, axes).any(axis=-1)
            if NULL_LOWER in ds and (is_unknown := ~np.logical_or(*null_is_true_or_false(piece))).any():
                has_unknown_null |= _any(is_tested & is_unknown, axes).any(axis=-1)
        has_family = _any(piece.done | absent, family)
        for name, score in scores.items():
            moments[name].add(np.where(states["done"], _mean(np.where(has_family, score, np.nan), axes), np.nan))

    columns = _counts(ds, tile, axes, has_all_rows, **counts)
    columns["absent"] = (absences * is_ever_present).sum(axes, keepdims=True)
    applies = dict.fromkeys(_OF_NULLS, has_tests & ~has_unknown_null) | {"discoveries": has_tests}
    if "coverage" in moments:
        applies["simultaneous_coverage"] = moments["coverage"].count > 0
    for name in names:
        if formula := measures[name].formula:  # a bound on the coverage of the replications that have sets or failed
            given = {"done": moments["coverage"].count, "failed": counts["failed"]}
            found = formula({"coverage": moments["coverage"].mean()} | {key: (n, 0 * n) for key, n in given.items()})
        else:
            found = moments[name].mean()
        columns[name], columns[f"{name}_mcse"] = np.where(applies.get(name, True), found, np.nan)
    among = np.concatenate(used, axis=-1) if used else np.zeros((*shape, 0), bool)
    for name, measure in users.items():
        columns[name], columns[f"{name}_mcse"] = averaged_bootstrap(measure, (read() for read in readers), among, axes)
    return columns


def scores_over_estimands(piece: ResultPiece, name: str, measure: Measure) -> Array:
    """Return each replication's score in one measure, from a piece that is shaped (estimand, replication)."""
    scores = dict(_scores_of_estimates_and_sets(piece, {name: measure}, (0,)))
    if "rejected" in measure.needs:
        scores = _scores_of_tests(piece, piece.absent, (0,))
    is_known = _any(piece.done | piece.absent, (0,))
    if name in _OF_NULLS:
        is_known &= ~_any(~np.isnan(piece["rejected"]) & ~np.logical_or(*null_is_true_or_false(piece)), (0,))
    return np.where(is_known, scores.get(name, np.nan), np.nan)[0]


def _states(piece: ResultPiece, axes: Axes, estimands: Axes, has_all_rows: bool) -> tuple[Array, dict[str, Array]]:
    """Return a mask of the absent results, and masks of the replications that are planned, done, failed and excluded.

    A replication has failed if any of its results along `axes` has, and is done once all that were planned are.
    A replication that is done is excluded instead if a filter excludes any of those results.
    """
    is_planned = piece.unmasked("planned") > 0 if "planned" in piece else np.True_
    finished = piece.done | piece.is_excluded if KEPT in piece else piece.done
    absent, unfinished = piece.absent, ~(finished | piece.absent | piece.is_masked) & is_planned
    if estimands and not has_all_rows:
        absent = unfinished & _any(finished, estimands) & ~piece.failed
        unfinished &= ~absent
    failed = _any(piece.failed, axes)
    done = _any(finished | absent, axes) & ~_any(unfinished, axes) & ~failed
    excluded = done & (_any(piece.is_excluded, axes) if KEPT in piece else False)
    planned = _any(~piece.is_masked & is_planned, axes)
    return absent, {"planned": planned, "done": done & ~excluded, "failed": failed, "excluded": excluded}


def _counts(
    ds: xr.Dataset,
    tile: Tile,
    axes: Axes,
    has_all_rows: bool,
    planned: Array,
    done: Array,
    failed: Array,
    excluded: Array,
) -> dict[str, Array]:
    """Return the counts of replications. No more are planned than in the cell that has fewest."""
    ended = done + failed + excluded
    if not has_all_rows:
        planned = ended
    elif "planned" in ds:
        asked = ds.variables["planned"].isel(tile.box, missing_dims="ignore").compute().set_dims(list(tile.box)).values
        fewest = np.where(asked > 0, asked, np.inf).min(axes, keepdims=True)
        planned = np.maximum(np.minimum(planned, fewest), ended).astype(np.int64)
    return {"planned": planned, "done": done, "failed": failed, "pending": planned - ended, "excluded": excluded}


def _scores_of_estimates_and_sets(
    piece: ResultPiece, measures: dict[str, Measure], family: Axes
) -> Iterator[tuple[str, Array]]:
    """Yield each measure's name with its score in every family. A family with no sets misses no truth."""
    for name, measure in measures.items():
        if measure.score and not np.isnan(piece[measure.needs[0]]).all():
            yield name, _mean(measure.score(piece), family)
    if "simultaneous_coverage" in measures:
        yield "simultaneous_coverage", ~_any(piece["covered"] == 0, family)


@np.errstate(invalid="ignore")
def _scores_of_tests(piece: ResultPiece, absent: Array, family: Axes) -> dict[str, Array]:
    """Score the rejections in every family. The null of an absent estimand is not rejected."""
    rejected = piece["rejected"] == 1
    scores = {"discoveries": _count(rejected, family)}
    if NULL_LOWER in piece:
        is_true, is_false = null_is_true_or_false(piece)
        mistakes, could_reject = _count(rejected & is_true, family), (piece["rejected"] >= 0) | absent
        scores["fdr"], scores["fwer"] = mistakes / np.maximum(scores["discoveries"], 1), mistakes > 0
        scores["power"] = _count(rejected & is_false, family) / _count(could_reject & is_false, family)
    return scores


def _any(mask: Array, axes: Axes) -> Array:
    return np.asarray(mask.any(axes, keepdims=True))


def _count(mask: Array, axes: Axes) -> Array:
    return np.asarray(mask.sum(axes, keepdims=True))


@np.errstate(invalid="ignore")
def _mean(values: Array, axes: Axes) -> Array:
    """Return the mean along `axes` of the values that are not NaN."""
    if not (missing := np.isnan(values)).any():
        return np.asarray(values.mean(axes, keepdims=True))
    return np.asarray(np.where(missing, 0, values).sum(axes, keepdims=True) / _count(~missing, axes))
