"""Choosing the measures and rows of a table, including which rows to keep when they do not all fit."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gue_sim.analysis.context import UNBOUNDED, with_context
from gue_sim.analysis.layout import (
    Array,
    factors,
    few_sizes,
    is_summary_over,
    label_names,
    names_for_readers,
    procedure_parts,
    usual_levels,
)
from gue_sim.analysis.measures import (
    COVERAGE_BOUNDS,
    COVERAGES,
    FAMILY_MEASURES,
    REJECTIONS,
    extras,
    measure_for_heading,
    measures_of,
    measures_with_values,
    require_measures,
    users_measures_in,
)
from gue_sim.analysis.table_options import TableOptions
from gue_sim.analysis.tables import Table, is_worth_showing, line_numbers, stacked_table, summary_rows, wide_table
from gue_sim.analysis.verdicts import undercoverage_flag
from gue_sim.analysis.wording import nominal, settings_text
from gue_sim.errors import BadInput, unknown


class TableLimits(NamedTuple):
    """The most lines and the most sample sizes that a table may show."""

    lines: int
    sizes: int


def measures_by_level(summary: xr.Dataset) -> list[str]:
    """Return the main measures that depend on alpha: coverage and rejections, and the width if there is no coverage.

    If no replication has finished yet, the choice is among all the variables of the summary.
    """
    has = measures_with_values(summary) or list(map(str, summary))
    if is_summary_over(summary):
        return [name for name in ("coverage", *FAMILY_MEASURES, "mean_width") if name in has]
    leading = [name for name in ("coverage", *REJECTIONS) if name in has]
    return leading if "coverage" in has or "median_width" not in has else [*leading, "median_width"]


def measures_of_estimates(summary: xr.Dataset) -> list[str]:
    """Return the measures of the point estimates that a run's tables show, followed by the means of the extras.

    The estimates are shown only if some procedure reports a standard error, or gives an estimate with no set.
    """
    has = measures_with_values(summary)
    if is_summary_over(summary):
        return [name for name in ("bias", "mse", *extras(summary)) if name in has]
    is_wanted = "model_se" in has or "coverage" not in has
    if not is_wanted and "empirical_se" in has:
        is_wanted = bool((summary["empirical_se"].notnull() & summary["coverage"].isnull()).any())
    names = ["bias", "empirical_se", *(["model_se", "relative_se_error"] if "model_se" in has else ["rmse"])]
    return [name for name in (*(names if is_wanted else ()), *extras(summary)) if name in has]


def users_measures_by_levels(summary: xr.Dataset) -> list[tuple[list[str], int]]:
    """Group the user's measures by how many levels a run shows: four if they depend on alpha, and otherwise one."""
    groups: dict[int, list[str]] = {4: [], 1: []}
    for name in (name for name in users_measures_in(summary) if name in measures_with_values(summary)):
        values = summary[name]
        varies = "alpha" in values.dims and (values.max("alpha") > values.min("alpha")).any()
        groups[4 if varies else 1].append(name)
    return [(names, levels) for levels, names in groups.items() if names]


def headings(summary: xr.Dataset, names: Iterable[str]) -> dict[str, str]:
    """Map each measure to the heading of its column."""
    known = measures_of(summary)
    return {name: (known[name].heading if name in known else None) or name for name in names}


def chosen_table(
    summary: xr.Dataset, measures: Sequence[str], across: Any, context: bool, options: TableOptions
) -> Table:
    """Build the table that `ds.gue.table` returns: all rows of the named measures, or of the main ones by default."""
    asked = {measure_for_heading(name): name for name in measures}
    require_measures(summary, *asked)
    for measure in asked:
        if measure not in summary.data_vars:
            raise unknown("measure", measure, [name for name in summary if not str(name).endswith("_mcse")])
    spread = list(across) if isinstance(across, list | tuple) else [] if across is None else [across]
    for name in spread:
        if name not in label_names(summary):
            raise unknown("dimension", name, label_names(summary))
        if spread.count(name) > 1:
            raise BadInput(f"across={across} names {name} twice. Name it once.")
    names = list(asked) or measures_by_level(summary)[:1] or measures_of_estimates(summary)
    if not names:
        raise unknown("measure", "coverage", [name for name in summary if not str(name).endswith("_mcse")])
    rows = summary_rows(summary)
    titles = headings(summary, with_context(rows, names) if context else names) | asked
    if spread and len(names if isinstance(across, str) else titles) == 1:
        titles[names[0]] = ""
    titles = {name: options.headings.get(name, title) for name, title in titles.items()}
    labels = names_for_readers(summary)
    if rows.empty:
        raise BadInput("This selection has no results to put in a table.")
    if labels and (repeated := rows.duplicated(labels)).any():
        raise BadInput(
            f"Several rows of the table would have {settings_text(rows.loc[repeated, labels].iloc[0].to_dict())}. "
            "Give the results different labels with assign_coords, or concatenate them along a new dimension."
        )
    return wide_table(rows, _labels_of_lines(summary, rows, spread), titles, across, options)


def _labels_of_lines(summary: xr.Dataset, rows: pd.DataFrame, across: Sequence[str]) -> list[str]:
    """Return the names that label the lines of a table whose columns are the labels of `across`.

    If `across` has an argument that `vary` has varied, the procedures' other parts take the place of their names.
    """
    tied = [name for dim in across if dim in summary.dims for name in factors(summary, dim)]
    labels, parts = [name for name in names_for_readers(summary) if name not in tied], procedure_parts(summary)
    if {*across} & {*parts} and "procedure" not in across:
        by_parts = [part for name in labels for part in (parts if name == "procedure" else [name])]
        if not rows.duplicated(list({*by_parts, *across})).any():
            return by_parts
    return labels


def worst_row(rows: pd.DataFrame, measure: str) -> pd.DataFrame:
    """Return the row whose coverage is furthest below nominal. If some rows undercover, it is one of those."""
    rows = rows.dropna(subset=measure)
    if undercoverage_flag(measure) in rows and rows[undercoverage_flag(measure)].any():
        rows = rows[rows[undercoverage_flag(measure)]]
    return rows.loc[(rows[measure] + rows["alpha"]).nsmallest(1).index]


class Excerpt:
    """A table of some measures with their caveats, shortened to fit `limits`, and a sentence on what it leaves out.

    The cell with the worst coverage is always kept. If several levels are shown, each gets a column. Each measure then
    gets its own line if `stacked` is true, and its own columns otherwise.
    """

    def __init__(
        self,
        summary: xr.Dataset,
        rows: pd.DataFrame,
        measures: Sequence[str],
        *,
        levels: int,
        limits: TableLimits | None = None,
        stacked: bool = False,
    ) -> None:
        rows = rows[rows[list(measures)].notna().any(axis=1) | (rows["done"] == 0)]
        alphas = usual_levels(summary, levels)["alpha"].values.ravel()
        labels = [name for name in names_for_readers(summary) if name != "alpha"]
        first = ("coverage", *COVERAGE_BOUNDS)
        self.measures = sorted(
            with_context(rows, measures), key=lambda name: (name not in first, not is_about_sets(name))
        )
        self.level = f"nominal {nominal(alphas[0])}" if len(alphas) == 1 else None
        stacked = stacked and not self.level

        line = line_numbers(rows, labels)
        kept = _lines_that_fit(summary, rows, line, self.measures, limits, stacked) if limits else line.unique()
        shown = rows[line.isin(kept) & rows["alpha"].isin(alphas)]
        titles, across = headings(summary, self.measures), None if self.level else "alpha"
        self.table = stacked_table(shown, labels, titles) if stacked else wide_table(shown, labels, titles, across)

        cuts = [f"{len(alphas)} of {summary['alpha'].size} levels"] * (1 < len(alphas) < summary["alpha"].size)
        cuts += [f"{len(kept):,} of {line.nunique():,} combinations of labels"] * (len(kept) < line.nunique())
        self.omissions = f"Shown: {', '.join(cuts)}. The rest is in summary.csv." if cuts else ""


def leading_excerpts(summary: xr.Dataset, rows: pd.DataFrame, limits: TableLimits | None = None) -> list[Excerpt]:
    """Return a run's main tables: coverage and rejections at up to four levels, the estimates, and the user's."""
    groups = (measures_by_level(summary), 4), (measures_of_estimates(summary), 1), *users_measures_by_levels(summary)
    return [Excerpt(summary, rows, names, levels=k, limits=limits, stacked=True) for names, k in groups if names]


def is_about_sets(measure: str) -> bool:
    """Whether a measure describes the confidence sets. A table keeps such measures next to each other."""
    return measure in (*COVERAGES, *COVERAGE_BOUNDS, "simultaneous_coverage", *UNBOUNDED, "median_width", "mean_width")


def _lines_that_fit(
    summary: xr.Dataset, rows: pd.DataFrame, line: pd.Series, measures: list[str], limits: TableLimits, stacked: bool
) -> Array:
    """Return the numbers of the lines to keep. Sample sizes are dropped first, and then lines from the end."""
    height = pd.Series(1, line.unique())
    if stacked:
        height = sum((is_worth_showing(rows, name).groupby(line).any() for name in measures), 0 * height)
    fitting = line
    if "n" in summary.dims:
        room = limits.lines * summary.sizes["n"] // max(height.sum(), 1)
        fitting = line[rows["n"].isin(few_sizes(summary, min(max(room, 1), limits.sizes))["n"].values)]
    bottom = height[fitting.unique()].clip(lower=1).cumsum()
    worst_lines = [line[i] for name in COVERAGES if name in measures for i in worst_row(rows, name).index]
    return np.unique([*bottom.index[bottom <= limits.lines], *worst_lines])
