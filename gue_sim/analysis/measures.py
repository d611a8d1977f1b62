"""The performance measures of Morris, White and Crowther (2019). Every measure is declared in this file."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from gue_sim.analysis import scores
from gue_sim.analysis.cells import variables_for_full_sets
from gue_sim.analysis.diagnostics import DOMINANCE, OUTLINE
from gue_sim.analysis.layout import Estimate, attribute, is_summary_over, require_kept
from gue_sim.analysis.moments import Moments
from gue_sim.analysis.pieces import MEAN_ESTIMATE, TRUTH, VECTOR_TRUTH
from gue_sim.analysis.scores import Score, stored

COUNTS = ("planned", "done", "failed", "pending")
COVERAGES = ("coverage", "always_coverage")  # the kinds of coverage that are tested against nominal
REJECTIONS = ("power", "anytime_power")
COVERAGE_BOUNDS = ("coverage_worst", "coverage_best")
USER_MEASURES = "user_measures"  # the attribute of a summary that describes the user's measures in it


@dataclass(frozen=True)
class Measure:
    """A performance measure, and how to compute it.

    `score` gives a number for each replication, and `statistic` reduces the moments of those numbers to a value and its
    standard error. If `statistic` is None, the measure is their median. A measure with a `formula` is computed from
    other measures instead. A measure with a `function`, such as a user's, is that function of one cell's replications,
    and its standard error comes from a bootstrap.
    """

    title: str
    meaning: str
    needs: tuple[str, ...]  # the variables that the results must have
    score: Score | None = None
    statistic: Callable[[Moments], Estimate] | None = Moments.mean
    formula: Callable[[Mapping[str, Estimate]], Estimate] | None = None  # uses the counts and earlier measures
    function: Callable[..., float] | None = None  # receives its `needs` and its `factors` by name
    factors: tuple[str, ...] = ()
    count: str | None = None  # the name of the summary variable that counts the replications with a score
    heading: str | None = None  # its heading in a run's tables, if its name could mislead there
    is_coverage: bool = False
    is_error: bool = False  # whether it has a sign and is best at 0, as bias is

    @property
    def is_share(self) -> bool:
        return self.statistic is Moments.share

    @property
    def is_of_estimates(self) -> bool:
        return "estimate" in self.needs

    @property
    def is_of_kept_runs(self) -> bool:
        """Whether the measure uses trajectories or outlines, which only the first replications keep."""
        return self.needs in (DOMINANCE, OUTLINE)


def _mean(title: str, meaning: str, variable: str) -> Measure:
    return Measure(title, meaning, (variable,), stored(variable))


def _share(title: str, meaning: str, variable: str, heading: str | None = None) -> Measure:
    return Measure(title, meaning, (variable,), stored(variable), Moments.share, heading=heading)


def _coverage(title: str, meaning: str, needs: tuple[str, ...], score: Score) -> Measure:
    return Measure(title, meaning, needs, score, Moments.share, is_coverage=True)


@np.errstate(all="ignore")
def _relative_se_error(found: Mapping[str, Estimate]) -> Estimate:
    (model, model_error), (empirical, empirical_error) = found["model_se"], found["empirical_se"]
    ratio = model / empirical
    return 100 * (ratio - 1), 100 * ratio * np.hypot(model_error / model, empirical_error / empirical)


def _coverage_bound(title: str, meaning: str, failures_cover: bool) -> Measure:
    """Return the coverage among finished and failed replications together, if every failure covers or if none does."""

    @np.errstate(all="ignore")
    def formula(found: Mapping[str, Estimate]) -> Estimate:
        (coverage, error), done, failed = found["coverage"], found["done"][0], found["failed"][0]
        attempts, covering = done + failed, np.round(coverage * done, 8) + failures_cover * failed
        squares = (error * done) ** 2 + done * failed / attempts * (coverage - failures_cover) ** 2
        return covering / attempts, np.sqrt(squares) / attempts  # for 0s and 1s this is sqrt(p(1 - p)/attempts)

    return Measure(title, meaning, ("covered",), formula=formula, is_coverage=True)


_ERRORS = ("estimate", TRUTH)
_REJECTS = "share of runs that reject the null {}: the type I error where it is true, and the power where it is false"

MEASURES = {
    "coverage": _coverage("Coverage", "share of final sets that hold the truth", ("covered",), stored("covered")),
    "coverage_worst": _coverage_bound(
        "Coverage at worst", "coverage if every failed replication counts as a miss", failures_cover=False
    ),
    "coverage_best": _coverage_bound(
        "Coverage at best", "coverage if every failed replication counts as covering", failures_cover=True
    ),
    "always_coverage": _coverage(
        "Time-uniform coverage",
        "share of runs in which every set held the truth",
        ("always_covered",),
        stored("always_covered"),
    ),
    "focus_coverage": _coverage(
        "Coverage of one coordinate",
        "share of final sets whose ends hold the focus coordinate of the truth",
        ("lower", "upper", VECTOR_TRUTH),
        scores.holds_focus,
    ),
    "bias_eliminated_coverage": _coverage(
        "Bias-eliminated coverage",
        "share of final sets whose ends hold the mean of the estimates",
        ("lower", "upper", "estimate", MEAN_ESTIMATE),
        scores.holds_mean_estimate,
    ),
    "bias": Measure("Bias", "mean of the estimate minus the truth", _ERRORS, scores.error, is_error=True),
    "empirical_se": Measure(
        "Empirical SE",
        "standard deviation of the estimate minus the truth",
        ("estimate",),
        scores.centred_estimate,
        Moments.sd,
        count="estimates",
    ),
    "mse": Measure(
        "Mean squared error", "mean squared distance from the estimate to the truth", _ERRORS, scores.squared_error
    ),
    "rmse": Measure(
        "Root mean squared error",
        "square root of the mean squared error",
        _ERRORS,
        scores.squared_error,
        Moments.root_mean,
    ),
    "model_se": Measure(
        "Model SE", "root mean square of the reported standard errors", ("se",), scores.squared_se, Moments.root_mean
    ),
    "relative_se_error": Measure(
        "Error of the model SE, percent",
        "percentage by which the model SE exceeds the empirical SE",
        ("estimate", "se"),
        formula=_relative_se_error,
        is_error=True,
    ),
    "median_width": Measure(
        "Median width", "median width of all sets, unbounded ones included", ("width",), stored("width"), None
    ),
    "mean_width": Measure("Mean finite width", "mean width of the bounded sets", ("width",), scores.finite_width),
    "unbounded": Measure(
        "Share unbounded", "share of sets of infinite width", ("width",), scores.is_unbounded, Moments.share
    ),
    "unbounded_or_full": Measure(
        "Share unbounded or full",
        "share of sets that have infinite width, or reach both bounds of the parameter",
        ("width",),
        scores.is_unbounded_or_full,
        Moments.share,
    ),
    "empty": Measure(
        "Share empty", "share of empty sets, which have width 0", ("width", "lower"), scores.is_empty, Moments.share
    ),
    "power": _share("Share rejected", _REJECTS.format("at the end"), "rejected", heading="rejected"),
    "anytime_power": _share(
        "Share ever rejected", _REJECTS.format("at some step"), "ever_rejected", heading="ever_rejected"
    ),
    "mean_sample_size": _mean("Mean sample size", "mean stopping time", "sample_size"),
    "capped": _share("Share capped", "share of runs that reached n before the stopping rule", "capped"),
    "mean_omega": _mean("Mean last rate", "mean of the last learning rate", "omega"),
    "at_floor": _mean("Rates at the floor", "share of learning rates at the grid's low end", "at_floor"),
    "at_cap": _mean("Rates at the cap", "share of learning rates at the grid's high end", "at_cap"),
    "unit_dominance": Measure(
        "Unit dominance",
        "share of sequences whose joint 95% lower bounds all stay at or below 1",
        DOMINANCE,
        scores.is_dominated,
        Moments.share,
        count="sequences",
    ),
    "mean_area": Measure(
        "Mean area", "mean area of the bounded, non-empty sets in the plane", OUTLINE, scores.area, count="outlines"
    ),
}


def _of_tests(title: str, meaning: str) -> Measure:
    return Measure(title, meaning, ("rejected",))


# The measures that judge a replication's results together, in a summary over estimands or conditions. See over.py.
FAMILY_MEASURES = {
    "simultaneous_coverage": Measure(
        "Simultaneous coverage", "share of replications in which all sets hold their truth", ("covered",)
    ),
    "fdr": _of_tests(
        "False discovery rate", "mean share of a replication's rejections that are false, or 0 if it has none"
    ),
    "fwer": _of_tests("Family-wise error rate", "share of replications with a false rejection"),
    "power": _of_tests("Power", "mean share of the false nulls that are rejected"),
    "discoveries": _of_tests("Discoveries", "mean number of rejections in a replication"),
}
_AVERAGED = ("bias", "mse", "mean_width", "unbounded", "empty", "mean_sample_size", "capped")


def measures_over(ds: xr.Dataset) -> dict[str, Measure]:
    """Return the measures of a summary over estimands or conditions. Each is a mean, and none is a binomial share."""
    means = {name: replace(MEASURES[name], statistic=Moments.mean) for name in ("coverage", *_AVERAGED)}
    bounds = {name: MEASURES[name] for name in COVERAGE_BOUNDS}
    return {"coverage": means.pop("coverage")} | bounds | FAMILY_MEASURES | means | extras(ds)


def extras(ds: xr.Dataset) -> dict[str, Measure]:
    """Return a measure `mean_NAME` for each extra number that users' procedures add to their results."""
    names = attribute(ds, "extras", [])
    return {f"mean_{name}": _mean(f"Mean {name}", f"mean of {name}", name) for name in names}


def users_measures_in(summary: xr.Dataset) -> dict[str, Measure]:
    """Return the user's measures that a summary holds. They can be shown, but not computed again."""
    described = attribute(summary, USER_MEASURES, {}).items()
    return {name: Measure(name, meaning, tuple(needs), statistic=None) for name, (meaning, needs) in described}


def measures_of(ds: xr.Dataset) -> dict[str, Measure]:
    """Return the built-in measures, the means of these results' extras, and a summary's user measures, by name."""
    return (measures_over(ds) if is_summary_over(ds) else MEASURES | extras(ds)) | users_measures_in(ds)


def variables_behind(ds: xr.Dataset, name: str) -> list[str]:
    """Return the variables that a built-in measure needs, and those without which it could be wrong."""
    needs = [*MEASURES[name].needs] if name in MEASURES else []
    needs += FAMILY_MEASURES[name].needs if name in FAMILY_MEASURES else [name.removeprefix("mean_")] * (not needs)
    needs += ["width"] * ("lower" in needs)  # only the width tells an empty set from an unknown one
    return needs + (variables_for_full_sets(ds) if name == "unbounded_or_full" else [])


def require_measures(summary: xr.Dataset, *names: str) -> None:
    """Refuse a summary that lacks any of these measures because `keep` left out a variable behind it."""
    for name in (name for name in names if name not in summary):
        require_kept(summary[[]], *variables_behind(summary, name))


def measure_for_heading(name: str) -> str:
    """Return the measure that tables show under a heading, such as `power` for `rejected`.

    Other names are unchanged.
    """
    return next((key for key, measure in MEASURES.items() if measure.heading == name), name)


def measures_with_values(summary: xr.Dataset) -> list[str]:
    """Return the measures that have a value somewhere in a summary."""
    names = [name for name in measures_of(summary) if name in summary]
    return [name for name in names if not np.isnan(summary.variables[name].values).all()]


def reserved_names() -> set[str]:
    """Return the names that summaries, comparisons, verdicts and frames use, which a factor or extra may not have."""
    measures = {*MEASURES, *(f"{name}_difference" for name in MEASURES), "relative_precision", "unbounded_in_either"}
    return {
        *measures,
        *(f"{name}_mcse" for name in measures),
        *(measure.count for measure in MEASURES.values() if measure.count),
        *COUNTS,
        *("coverage_lower", "coverage_upper", "estimate_from", "p_value", "p_adjusted", "undercovers", "verdict"),
        *("procedure", "alpha", "replication", "truth"),
    }
