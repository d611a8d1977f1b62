"""Testing which cells undercover, with a correction for the number of tests."""

import numpy as np
import xarray as xr
from scipy.special import stdtr

from gue_sim.analysis.binomial import shortfall_p_value
from gue_sim.analysis.context import MEASURES_OF_CONTEXT
from gue_sim.analysis.layout import Array, is_summary_over, require
from gue_sim.analysis.measures import COUNTS, COVERAGES
from gue_sim.errors import BadInput, unknown

ERROR_RATE = 0.05


def verdicts(summary: xr.Dataset, measure: str = "coverage", error_rate: float = ERROR_RATE) -> xr.Dataset:
    """Test each coverage against 1 - alpha with a one-sided exact binomial test, and apply Holm's adjustment.

    The adjustment is over every cell, sample size and level of the summary that has results. The probability of any
    false verdict of undercoverage is at most `error_rate`, however the cells depend on each other.
    """
    if measure not in COVERAGES:
        raise unknown("kind of coverage", measure, COVERAGES)
    if not 0 < error_rate < 1:
        raise BadInput(f"error_rate={error_rate} is not between 0 and 1. For 5% use error_rate=0.05.")
    require(summary, measure, "alpha")
    p_value, adjusted = (xr.DataArray(each) for each in _p_values(summary, measure))
    undercovers = adjusted <= error_rate
    verdict = xr.where(p_value.isnull(), "no results", xr.where(undercovers, "undercovers", "not shown to undercover"))
    names = [name + end for name in (measure, *MEASURES_OF_CONTEXT) if name in summary for end in ("", "_mcse")]
    shown = summary[[*COUNTS, *(name for name in names if name in summary)]]
    return shown.assign(p_value=p_value, p_adjusted=adjusted, undercovers=undercovers, verdict=verdict)


def with_undercoverage_flags(summary: xr.Dataset) -> xr.Dataset:
    """Add to a summary, for each kind of coverage, a boolean variable that is true where it undercovers."""
    names = [name for name in COVERAGES if name in summary]
    return summary.assign({undercoverage_flag(name): _p_values(summary, name)[1] <= ERROR_RATE for name in names})


def undercoverage_flag(measure: str) -> str:
    """Return the name of the boolean variable that is true where `measure` undercovers."""
    return f"{measure} undercovers"


def _p_values(summary: xr.Dataset, measure: str) -> tuple[xr.Variable, xr.Variable]:
    """Return the p-value of each cell's test, and the same after Holm's adjustment."""
    p_value = xr.apply_ufunc(shortfall_p_value, *(summary[name].variable for name in (measure, "done", "alpha")))
    if is_summary_over(summary):  # A mean of shares is not binomial, so it gets a t test unless it never varied.
        error = summary.variables[f"{measure}_mcse"]
        t = (summary.variables[measure] - (1 - summary.variables["alpha"])) / error.where(error > 1e-12)
        p_value = xr.apply_ufunc(stdtr, summary.variables["done"] - 1, t).fillna(p_value)
    return p_value, p_value.copy(data=_holm(p_value.values))


def _holm(p_values: Array) -> Array:
    flat = p_values.ravel()
    tests = np.count_nonzero(~np.isnan(flat))
    order = np.argsort(flat)[:tests]
    adjusted = np.full(flat.shape, np.nan)
    adjusted[order] = np.minimum(np.maximum.accumulate(flat[order] * np.arange(tests, 0, -1)), 1)
    return adjusted.reshape(p_values.shape)
