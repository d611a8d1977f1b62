"""Testing which cells undercover, with a correction for the number of tests."""

from collections.abc import Callable
from numbers import Real

import numpy as np
import xarray as xr
from scipy.special import betainc, stdtr

from gue_sim.analysis.context import MEASURES_OF_CONTEXT
from gue_sim.analysis.layout import Array, is_summary_over, require
from gue_sim.analysis.measures import COUNTS, COVERAGE_BOUNDS, COVERAGES, require_measures
from gue_sim.core.binomial import excess_p_value, shortfall_p_value
from gue_sim.errors import BadInput, unknown

ERROR_RATE = 0.05
_MOST_REPLICATIONS = 1e12


def verdicts(
    summary: xr.Dataset, measure: str = "coverage", error_rate: float = ERROR_RATE, tolerance: float | None = None
) -> xr.Dataset:
    """Test each coverage against 1 - alpha with a one-sided exact binomial test, and apply Holm's adjustment.

    The adjustment is over every cell, sample size and level of the summary that has results. The probability of any
    false verdict of undercoverage is at most `error_rate`, however the cells depend on each other. With a `tolerance`,
    a second family of tests, with the same bound, shows which coverages exceed 1 - alpha - tolerance.
    """
    if measure not in COVERAGES:
        raise unknown("kind of coverage", measure, COVERAGES)
    if not 0 < error_rate < 1:
        raise BadInput(f"error_rate={error_rate} is not between 0 and 1. For 5% use error_rate=0.05.")
    require_measures(summary, measure)
    require(summary, measure, "alpha")
    p_value, adjusted = (xr.DataArray(each) for each in _p_values(summary, measure))
    undercovers = adjusted <= error_rate
    verdict = xr.where(p_value.isnull(), "no results", xr.where(undercovers, "undercovers", "not shown to undercover"))
    bounds = COVERAGE_BOUNDS if measure == "coverage" else ()
    names = [name + end for name in (measure, *bounds, *MEASURES_OF_CONTEXT) for end in ("", "_mcse")]
    shown = summary[[name for name in (*COUNTS, "excluded", *names) if name in summary.data_vars]]
    shown = shown.assign(p_value=p_value, p_adjusted=adjusted, undercovers=undercovers, verdict=verdict)
    return shown if tolerance is None else _with_validity(shown, measure, error_rate, tolerance)


def _with_validity(found: xr.Dataset, measure: str, error_rate: float, tolerance: float) -> xr.Dataset:
    """Add to the verdicts on undercoverage those on whether each coverage is above nominal minus the tolerance."""
    lowest_nominal = 1 - float(found["alpha"].max())
    if not isinstance(tolerance, Real) or not 0 < tolerance < lowest_nominal:
        raise BadInput(
            f"tolerance={tolerance!r} is not between 0 and the nominal coverage, {lowest_nominal:g}. "
            "For one percentage point use tolerance=0.01."
        )
    if "valid" in found.coords:
        raise BadInput("A tolerance adds the variable 'valid', but a factor has that name. Rename it with ds.rename.")
    sizes = found["p_value"].sizes
    share, done, alpha = (found.variables[name].set_dims(sizes).values for name in (measure, "done", "alpha"))
    lowest = 1 - alpha - tolerance
    p_value, sd = excess_p_value(share, done, lowest), np.full(share.shape, np.nan)
    if is_summary_over(found):  # as in `_p_values`, a mean of shares gets a t test unless it never varied
        error = found.variables[f"{measure}_mcse"].set_dims(sizes).values
        sd = np.where(error > 1e-12, error * np.sqrt(done), np.nan)
        p_value = np.where(np.isnan(sd), p_value, stdtr(done - 1, (lowest - share) * np.sqrt(done) / sd))
    adjusted = _holm(p_value)
    has_results, valid, undercovers = ~np.isnan(p_value), adjusted <= error_rate, found["undercovers"].values

    # Holm's method rejects a further hypothesis once its p-value is below error_rate over the number not yet rejected.
    valid_level, short_level = (error_rate / max((has_results & ~each).sum(), 1) for each in (valid, undercovers))
    is_open = has_results & ~valid & ~undercovers
    p, a, s = share[is_open], alpha[is_open], sd[is_open]

    def is_decided(count: Array) -> Array:
        hits, misses = p * count, (1 - p) * count
        exact = betainc(hits, misses + 1, 1 - a - tolerance), betainc(misses, hits + 1, a)
        by_t = [stdtr(count - 1, gap * np.sqrt(count) / s) for gap in (1 - a - tolerance - p, p - (1 - a))]
        p_valid, p_short = np.where(np.isnan(s), exact, by_t)
        return (p_valid <= valid_level) | (p_short <= short_level)

    needed = np.full(share.shape, np.nan)
    needed[is_open] = _smallest_count(is_decided, done[is_open] + 1)
    verdict = np.where(valid, f"valid within {tolerance:g}", found["verdict"].values).astype(object)
    verdict[is_open] = [f"undecided: about {count:,.0f} replications would decide" for count in needed[is_open]]
    added = {"p_valid": p_value, "p_valid_adjusted": adjusted, "valid": valid, "replications_needed": needed}
    return found.assign({name: (tuple(sizes), v) for name, v in (added | {"verdict": verdict.astype(str)}).items()})


def _smallest_count(is_enough: Callable[[Array], Array], least: Array) -> Array:
    """Find by bisection the smallest count, from `least` up, that is enough. Round it up to two significant digits."""
    low, high = least.astype(float), np.full(least.shape, _MOST_REPLICATIONS)
    for _ in range(20):
        middle = np.sqrt(low * high)
        enough = is_enough(middle)
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    unit = np.maximum(10 ** (np.floor(np.log10(low)) - 1), 1)
    return np.ceil(low / unit) * unit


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
