"""The measures that a search can follow: those that are a share or a mean of one score for each replication."""

import json
from collections.abc import Collection, Iterable

import numpy as np
import xarray as xr

from gue_sim.analysis.layout import Array
from gue_sim.analysis.measures import COVERAGES, FAMILY_MEASURES, MEASURES, REJECTIONS, Measure, extras, measures_over
from gue_sim.analysis.moments import Moments
from gue_sim.analysis.nulls import NULL_LOWER, NULL_UPPER, null_is_true_or_false, with_rounding
from gue_sim.analysis.over import scores_over_estimands
from gue_sim.analysis.pieces import HAS_COVERAGE, MAIN_RESULTS, MAY_BE_ABSENT, TRUTH, ResultPiece
from gue_sim.core.outputs import Output
from gue_sim.errors import BadInput, unknown

NULL_ENDS = (
    Output("null_lower", "the least true value for which the null holds"),
    Output("null_upper", "the greatest true value for which the null holds"),
)
ONLY_OVER_ESTIMANDS = FAMILY_MEASURES.keys() - MEASURES.keys()

_NEED_A_WHOLE_CELL = ("focus_coverage", "bias_eliminated_coverage", "unbounded_or_full")
"""These scores use a fact about the cell, such as its mean estimate, that a search does not store for each point."""
_WORST_WHEN_LOWEST = (*COVERAGES, *REJECTIONS, "simultaneous_coverage")
_WORST_WHEN_HIGHEST = ("mse", "mean_width", "unbounded", "empty", "fdr", "fwer", "mean_sample_size", "capped")


def _measures(over: str | None, extra_names: Iterable[str]) -> dict[str, Measure]:
    with_extras = xr.Dataset(attrs={"extras": json.dumps(sorted(extra_names))})
    return {
        name: measure
        for name, measure in (measures_over(with_extras) if over else MEASURES | extras(with_extras)).items()
        if measure.statistic in (Moments.mean, Moments.share)
        if not (measure.formula or measure.is_of_kept_runs or name in _NEED_A_WHOLE_CELL)
    }


def named(name: str, over: str | None, extra_names: Iterable[str]) -> Measure:
    """Return a measure. Raises BadInput, with the list, if a search cannot follow it."""
    measures = _measures(over, extra_names)
    if name not in measures:
        error = unknown("measure", name, [*measures, *sorted(ONLY_OVER_ESTIMANDS - measures.keys())])
        raise BadInput(f"A search needs a measure that is a share or a mean over replications. {error}")
    return measures[name]


def of_store(name: str, over: str | None) -> Measure:
    """Return the measure of a stored question, which `named` accepted when the store was made."""
    return _measures(over, ()).get(name) or _measures(over, [name.removeprefix("mean_")])[name]


def is_share(name: str, measure: Measure, over: str | None) -> bool:
    """Whether every score is 0 or 1."""
    return name in ("simultaneous_coverage", "fwer") if over else measure.is_share


def needs_null(name: str, measure: Measure) -> bool:
    """Whether the measure has to know which nulls are true."""
    return name in ("fdr", "fwer") or measure is FAMILY_MEASURES["power"]


def is_worst_when_highest(name: str) -> bool:
    """Raises BadInput for a measure that has no natural direction."""
    if name not in (*_WORST_WHEN_LOWEST, *_WORST_WHEN_HIGHEST):
        raise BadInput(
            f"measure={name} could be at its worst when it is highest or when it is lowest. "
            "Say which, with highest=true or highest=false. (In Python, write True or False.)"
        )
    return name in _WORST_WHEN_HIGHEST


def variables_for(name: str, over: str | None, stored: Collection[str]) -> list[str]:
    """Return those of the stored variables that `scores` reads."""
    wanted = {*of_store(name, over).needs, *MAIN_RESULTS, "truth", *(output.name for output in NULL_ENDS)}
    return [variable for variable in stored if variable in wanted]


def scores(name: str, over: str | None, stored: dict[str, Array], has_estimands: bool) -> tuple[Array, Array]:
    """Return each replication's score, which is NaN if it has none, and whether its null is known to be true.

    `stored` has `status` and the `variables_for` the measure, shaped (replication,) or (replication, estimand).
    """
    measure, length = of_store(name, over), len(stored["status"])
    stored = stored | {TRUTH: stored["truth"]}
    ends = (stored.get(output.name, np.full(length, np.nan)) for output in NULL_ENDS)
    stored[NULL_LOWER], stored[NULL_UPPER] = with_rounding(*ends)
    facts = {HAS_COVERAGE: False, MAY_BE_ABSENT: has_estimands and any(result in stored for result in MAIN_RESULTS)}
    ds = xr.Dataset({key: (("replication", "estimand")[: x.ndim], x) for key, x in stored.items()} | facts)
    piece = ResultPiece(ds, {dim: slice(None) for dim in ("estimand", "replication") if dim in ds.dims})
    if over:
        return scores_over_estimands(piece, name, measure), np.zeros(length, bool)
    assert measure.score
    return np.where(piece.done, measure.score(piece), np.nan), null_is_true_or_false(piece)[0]
