"""Caveats shown with each result: failures, unbounded sets, stopping rules, and borrowed estimates."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from gue_sim.analysis.layout import Array
from gue_sim.analysis.measures import COVERAGE_BOUNDS, MEASURES, measures_with_values

Results: TypeAlias = xr.Dataset | pd.DataFrame  # a summary, as a Dataset or as a DataFrame

NOTABLE_SHARE = 0.01  # a larger share of unbounded sets, or of failures, is shown wherever coverage is
UNBOUNDED = ("unbounded", "unbounded_or_full", "unbounded_in_either")
MEASURES_OF_CONTEXT = ("median_width", "unbounded", "unbounded_or_full", "mean_sample_size", "capped")


def unbounded_measure(results: Results) -> str | None:
    """Return the name of the measure that counts uninformative sets, or None if their share never exceeds 1%.

    The name is `unbounded` unless some bounded sets also reach both bounds of the parameter.
    """
    names = [name for name in UNBOUNDED if name in results]
    if not names or not np.any(_values(results, names[-1]) > NOTABLE_SHARE):
        return None
    widest = _values(results, names[-1])
    return next(name for name in names if np.array_equal(_values(results, name), widest, equal_nan=True))


def unbounded_words(measure: str) -> str:
    """Describe the sets that a measure of uninformative sets counts, to follow the words "sets that are"."""
    return "unbounded" if measure == "unbounded" else "unbounded or fill the bounds"


def fails_often(results: Results) -> Array:
    """Return a mask of the cells in which over 1% of the attempts failed, which could hide undercoverage."""
    failed = _values(results, "failed") if "failed" in results else 0
    return failed > NOTABLE_SHARE * (_values(results, "done") + failed)


def stops_early(results: Results) -> Array:
    """Return a mask of the cells in which a run may stop early, so that `n` is only the largest sample size."""
    stops: Array = np.zeros(np.shape(results["done"]), bool)
    if "capped" in results:
        stops |= _values(results, "capped") > 0
    if "mean_sample_size" in results and "n" in results and results["n"].dtype.kind in "iuf":
        stops |= np.asarray(results["mean_sample_size"] - results["n"]) < 0
    return stops


def has_stopping_times(results: Results) -> Array:
    """Return a mask of the cells whose sample size is random or is limited by a stopping rule."""
    varies = _values(results, "mean_sample_size_mcse") > 0 if "mean_sample_size_mcse" in results else False
    return stops_early(results) | varies


def shows_coverage(name: str) -> bool:
    """Whether the summary variable `name` is a coverage, or is derived from one."""
    measure = MEASURES.get(name.removesuffix("_difference"))
    return measure.is_coverage if measure else name in ("coverage_lower", "coverage_upper", "verdict")


def shows_estimates(name: str) -> bool:
    """Whether the summary variable `name` describes the point estimates."""
    measure = MEASURES.get(name.removesuffix("_difference"))
    return measure.is_of_estimates if measure else name in ("relative_precision", "estimates")


def with_context(results: Results, names: Sequence[str]) -> list[str]:
    """Return the measures `names`, followed by the other measures that a reader needs in order to interpret them."""
    added: list[str] = []
    if "coverage" in names and (fails_often(results) & ~np.isnan(_values(results, "coverage"))).any():
        added += COVERAGE_BOUNDS
    if "coverage" in names and _has_values(results, "always_coverage"):
        added.append("always_coverage")
    if any(map(shows_coverage, names)):
        added += filter(None, [unbounded_measure(results)])
        added += ["median_width"] * _has_values(results, "median_width")
    if has_stopping_times(results).any():
        added.append("mean_sample_size")
    if any(map(shows_estimates, names)) and "estimate_from" in results and np.any(results["estimate_from"] != ""):
        added.append("estimate_from")
    return list(dict.fromkeys([*names, *(name for name in added if name in results)]))


def measures_worth_listing(summary: xr.Dataset) -> list[str]:
    """Return the measures that have values, except those about stopping, bounds or failures that the study lacks."""
    idle = [] if has_stopping_times(summary).any() else ["mean_sample_size", "capped"]
    idle += [] if fails_often(summary).any() else COVERAGE_BOUNDS
    if "unbounded_or_full" in summary and summary["unbounded"].equals(summary["unbounded_or_full"]):
        idle.append("unbounded_or_full")
    return [name for name in measures_with_values(summary) if name not in idle]


def _has_values(results: Results, name: str) -> bool:
    return name in results and not np.isnan(_values(results, name)).all()


def _values(results: Results, name: str) -> Array:
    return np.asarray(results[name])
