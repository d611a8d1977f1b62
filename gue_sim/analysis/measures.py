"""The performance measures, after Morris, White and Crowther (2019), and what a replication adds to each."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from gue_sim.analysis.layout import Array
from gue_sim.analysis.pieces import Piece


@dataclass(frozen=True)
class Measure:
    title: str
    meaning: str
    variable: str  # of the store
    is_share: bool = False


MEASURES = {
    "coverage": Measure("Coverage", "share of final sets that hold the truth", "covered", True),
    "always_coverage": Measure(
        "Time-uniform coverage", "share of runs in which every set held the truth", "always_covered", True
    ),
    "bias": Measure("Bias", "mean of the estimate minus the truth", "estimate"),
    "empirical_se": Measure("Empirical SE", "standard deviation of the estimate", "estimate"),
    "mse": Measure("Mean squared error", "mean squared distance from the estimate to the truth", "estimate"),
    "median_width": Measure("Median width", "median width of all sets, unbounded ones included", "width"),
    "mean_width": Measure("Mean finite width", "mean width of the bounded sets", "width"),
    "unbounded": Measure("Share unbounded", "share of sets of infinite width", "width", True),
    "empty": Measure("Share empty", "share of empty sets, which have width 0", "lower", True),
    "power": Measure("Share rejected", "share of runs that reject the null at the end", "rejected", True),
    "anytime_power": Measure(
        "Share ever rejected", "share of runs that reject the null at some step", "ever_rejected", True
    ),
    "mean_sample_size": Measure("Mean sample size", "mean stopping time", "sample_size"),
    "capped": Measure("Share capped", "share of runs that reached n before the stopping rule", "capped", True),
    "mean_omega": Measure("Mean last rate", "mean of the last learning rate", "omega"),
    "at_floor": Measure("Rates at the floor", "share of learning rates at the grid's low end", "at_floor"),
    "at_cap": Measure("Rates at the cap", "share of learning rates at the grid's high end", "at_cap"),
    "unit_dominance": Measure(
        "Unit dominance",
        "share of sequences whose joint 95% lower bounds all stay at or below 1",
        "dominance_path",
        True,
    ),
    "mean_area": Measure("Mean area", "mean area of the bounded, non-empty sets in the plane", "outline_x"),
}

COVERAGES = ("coverage", "always_coverage")
_PLAIN_MEANS = (*COVERAGES, "power", "anytime_power", "mean_sample_size", "capped", "mean_omega")
_GRID_ENDS = ("at_floor", "at_cap")


def truth_name(ds: xr.Dataset) -> str | None:
    """The variable with the true value of the coordinate that estimates and widths refer to."""
    if "truth_focus" in ds:
        return "truth_focus"
    is_scalar = "truth" in ds and "coordinate" not in {*ds["truth"].dims, *ds["truth"].coords}
    return "truth" if is_scalar else None


def averaged(ds: xr.Dataset) -> list[str]:
    """The measures that are means of a score, and that these results have the variables for."""
    names = [*_PLAIN_MEANS, *_GRID_ENDS]
    names += ["bias", "mse"] if truth_name(ds) else []
    names += ["mean_width", "unbounded", "empty"] if "width" in ds else []
    return [name for name, measure in MEASURES.items() if name in names and measure.variable in ds]


def measured(summary: xr.Dataset) -> list[str]:
    """The measures that have a value somewhere in a summary."""
    return [name for name in MEASURES if name in summary and not np.isnan(summary[name].values).all()]


def scores(piece: Piece) -> Iterator[tuple[str, Array]]:
    """Each replication's score for each averaged measure, and its `estimate`; NaN where it has none."""
    for name in (*_PLAIN_MEANS, *_GRID_ENDS):
        if MEASURES[name].variable in piece:
            yield name, piece[MEASURES[name].variable]
    if "estimate" in piece:
        estimate = piece["estimate"]
        yield "estimate", estimate
        if truth := truth_name(piece.ds):
            error = estimate - piece[truth]
            yield "bias", error
            yield "mse", error**2
    if "width" in piece:
        width = piece["width"]
        yield "mean_width", np.where(np.isinf(width), np.nan, width)
        yield "unbounded", np.where(np.isnan(width), np.nan, np.isinf(width))
        if "lower" in piece:
            empty = width == 0
            if empty.any():
                empty &= np.isnan(piece["lower"])
            yield "empty", np.where(np.isnan(width), np.nan, empty)


def reserved_names() -> set[str]:
    """The variables and columns of summaries, comparisons, verdicts and frames, which no factor or extra may take."""
    measures = {*MEASURES, "model_se", "relative_se_error", "bias_eliminated_coverage", "rmse", "focus_coverage"}
    measures |= {"unbounded_or_full", "unbounded_in_either", "relative_precision"}
    measures |= {f"{name}_difference" for name in measures}
    others = """planned done failed pending coverage_lower coverage_upper estimates estimate_from sequences outlines
        p_value p_adjusted undercovers verdict procedure alpha replication truth measure"""
    return {*measures, *(f"{name}_mcse" for name in measures), *others.split()}
