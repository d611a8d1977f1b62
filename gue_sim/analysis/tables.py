"""Turning a summary into tables: unrounded rows for programs, and arranged, rounded columns for readers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gue_sim.analysis.context import NOTABLE_SHARE, UNBOUNDED, fails_often, has_stopping_times, stops_early
from gue_sim.analysis.layout import (
    OVER,
    Array,
    as_written,
    is_summary_over,
    label_names,
    outer_dims,
    sorted_by_n_and_level,
)
from gue_sim.analysis.measures import COVERAGE_BOUNDS, MEASURES
from gue_sim.analysis.table_options import DEFAULT_OPTIONS, TableOptions
from gue_sim.analysis.verdicts import undercoverage_flag
from gue_sim.analysis.wording import (
    AT_MOST,
    MISSING,
    at_most,
    count_range,
    label,
    nominal,
    number,
    settings_text,
    share_decimals,
    with_error,
)


@dataclass(frozen=True)
class Column:
    """One column of a table for readers. `flagged` marks the entries that undercover."""

    title: str
    texts: list[str]
    numbers: list[float] | None = None  # the unrounded values, for sorting; None in a column of text
    flagged: list[bool] | None = None
    tiers: tuple[str, ...] = ()  # the parts of the title, from the top, if each gets a row of headings


Table = list[Column]


def summary_rows(summary: xr.Dataset) -> pd.DataFrame:
    """Return a summary as a DataFrame, with a row for each cell, sample size and level that was planned."""
    summary = sorted_by_n_and_level(summary)
    sizes = {dim: summary.sizes[dim] for dim in outer_dims(summary)}
    names = [*label_names(summary), *map(str, summary.data_vars)]
    variables: dict[Any, xr.Variable] = {dim: xr.Variable(dim, np.arange(size)) for dim, size in sizes.items()}
    variables |= summary.variables
    rows = pd.DataFrame({name: _flat(variables[name], sizes) for name in names})
    rows.attrs = {OVER: summary.attrs[OVER]} if is_summary_over(summary) else {}
    return rows[rows["planned"] > 0].reset_index(drop=True) if "planned" in rows else rows


def wide_table(
    rows: pd.DataFrame,
    labels: Sequence[str],
    titles: Mapping[str, str],
    across: str | Sequence[str] | None = None,
    options: TableOptions = DEFAULT_OPTIONS,
) -> Table:
    """Build a table with columns for the labels, the counts, and each measure as `value (standard error)`.

    `titles` maps the measures to their headings. If `across` names a dimension or factor, each measure gets a column
    for each of its labels, and a measure whose heading is empty is headed by that label alone. If `across` is a list,
    each measure gets a column for each combination of labels, and the headings come in tiers.
    """
    spread = [across] if isinstance(across, str) else list(across or ())
    labels = [name for name in labels if name not in spread]
    line = line_numbers(rows, labels)
    table = _labels_and_counts(rows, labels, line, options)
    parts = _by_label(rows, spread, line, options) if spread else []
    for i, (measure, title) in enumerate(titles.items()):
        if not spread:
            table.append(_column(title, rows, measure, options))
        elif measure == "estimate_from":
            texts = rows[measure].groupby(line).agg(lambda sources: "; ".join(filter(None, sources.unique())))
            table.append(_column(title, texts.to_frame(), measure))
        else:
            for headings, part in parts:
                if i == 0 or measure not in (*UNBOUNDED, *COVERAGE_BOUNDS) or is_worth_showing(part, measure).any():
                    tiers = tuple(filter(None, [title, *headings]))
                    column = _column(", ".join(tiers), part, measure, options)
                    table.append(column if isinstance(across, str) else replace(column, tiers=tiers))
    return table


def stacked_table(rows: pd.DataFrame, labels: Sequence[str], titles: Mapping[str, str]) -> Table:
    """Build a table with a column for each level, and a line for each cell and each measure that is worth showing."""
    labels = [name for name in labels if name != "alpha"]
    line = line_numbers(rows, labels)
    says = np.column_stack([is_worth_showing(rows, name).groupby(line).any() for name in titles])
    says[:, 0] |= ~says.any(axis=1)
    lines, measures = np.nonzero(says)
    is_first = np.diff(lines, prepend=-1) > 0

    table = []
    for column in _labels_and_counts(rows, labels, line):
        texts = [column.texts[i] if first else "" for i, first in zip(lines, is_first, strict=True)]
        table.append(Column(column.title, texts, column.numbers and [column.numbers[i] for i in lines]))
    table.append(Column("measure", [list(titles.values())[i] for i in measures]))
    for (heading,), part in _by_label(rows, ["alpha"], line):
        columns = [_column(heading, part, name) for name in titles]
        fields = np.array([[column.texts, column.numbers, column.flagged] for column in columns], object)
        table.append(Column(heading, *fields[measures, :, lines].T.tolist()))
    return table


def is_worth_showing(rows: pd.DataFrame, measure: str) -> pd.Series:
    """Return a mask of the rows in which a measure is worth showing.

    It must have a value. A share of unbounded sets must also exceed 1%, and a mean sample size needs a stopping rule.
    The bounds on coverage need over 1% of failures.
    """
    if measure in COVERAGE_BOUNDS:
        return rows[measure].notna() & fails_often(rows)
    if measure == "mean_sample_size":
        return pd.Series(has_stopping_times(rows), rows.index)
    return rows[measure] > NOTABLE_SHARE if measure in UNBOUNDED else rows[measure].notna()


def line_numbers(rows: pd.DataFrame, labels: Sequence[str]) -> pd.Series:
    """Return the line of the table that each row belongs to. Rows with the same `labels` share a line."""
    return rows.groupby(list(labels), sort=False, dropna=False).ngroup() if labels else pd.Series(0, rows.index)


def label_texts(rows: pd.DataFrame, name: str, options: TableOptions = DEFAULT_OPTIONS) -> pd.Series:
    """Return the label `name` of each row as text. Under a stopping rule, n is written as in "at most 30"."""

    def text(value: object, is_limit: bool) -> str:
        if (new := options.value_name(name, value)) is not None:
            return AT_MOST * is_limit + new
        return at_most(value) if is_limit else label(value)

    limits = stops_early(rows).tolist() if name == "n" else [False] * len(rows)
    return pd.Series(list(map(text, rows[name], limits)), rows.index, object)


def entries(rows: pd.DataFrame, measure: str, decimals: int | None = None) -> list[str]:
    """Return a measure in each row as text of the form `value (standard error)`.

    Unless `decimals` is given, the standard errors decide the rounding.
    """
    if f"{measure}_mcse" not in rows:
        return [_text_without_error(value, decimals) for value in rows[measure].tolist()]
    is_share = measure in (*UNBOUNDED, *COVERAGE_BOUNDS) or (measure in MEASURES and MEASURES[measure].is_share)
    if decimals is None and is_share and not is_summary_over(rows):
        decimals = share_decimals(np.nanmax([0, *rows["done"]]))
    pairs = zip(rows[measure].tolist(), rows[f"{measure}_mcse"].tolist(), strict=True)
    return [with_error(value, error, decimals) for value, error in pairs]


def _flat(variable: xr.Variable, sizes: Mapping[str, int]) -> Array:
    is_whole = variable.dims == tuple(sizes)
    values = variable.values if is_whole else xr.Variable(variable.dims, variable.values).set_dims(sizes).values
    return (values.astype(object) if values.dtype.kind in "TU" else as_written(values)).ravel()


def _labels_and_counts(
    rows: pd.DataFrame, labels: Sequence[str], line: pd.Series, options: TableOptions = DEFAULT_OPTIONS
) -> Table:
    first = rows[~line.duplicated()]
    table = []
    for name in labels:
        by_line = label_texts(rows, name, options).set_axis(line.to_numpy())
        texts = by_line.sort_values().groupby(level=0).last()  # "at most 30" sorts after "30"
        numbers = None if name in options.values else _numbers(first[name])
        table.append(Column(options.heading(name), texts.tolist(), numbers))
    for count in ("done", "excluded", "failed", "pending", "absent"):
        if count == "done" or (count in rows and count not in labels and rows[count].any()):
            least, most = rows[count].groupby(line).min().tolist(), rows[count].groupby(line).max().tolist()
            ranges = [count_range(pair) for pair in zip(least, most, strict=True)]
            table.append(Column(options.heading(count), ranges, least))
    return table


def _by_label(
    rows: pd.DataFrame, across: Sequence[str], line: pd.Series, options: TableOptions = DEFAULT_OPTIONS
) -> list[tuple[tuple[str, ...], pd.DataFrame]]:
    """Split the rows by the combinations of the labels of `across` that occur.

    Return each combination's headings with its rows, which are in the order of the table's lines.
    """
    ranks, headings = [], []
    for name in across:
        groups = rows.groupby(name, sort=name in ("n", "alpha"), dropna=False)
        ranks.append(-groups.ngroup() if name == "alpha" else groups.ngroup())
        headings.append({rank: _heading(part, name, options) for rank, part in rows.groupby(ranks[-1])})
    return [
        (
            tuple(own[rank] for own, rank in zip(headings, combination, strict=True)),
            part.set_index(line[part.index]).reindex(range(line.nunique())),
        )
        for combination, part in rows.groupby(ranks)
    ]


def _heading(rows: pd.DataFrame, name: str, options: TableOptions) -> str:
    """Return the heading of the rows that share one label of a dimension or factor, such as `n=30`."""
    value, text = rows[name].iloc[0], label_texts(rows, name, options).max()
    if options.value_name(name, value) is not None or options.heading(name) == "":
        return str(text)
    if name == "alpha" and name not in options.headings:
        return f"nominal {nominal(value)}"
    return settings_text({options.heading(name): text}) or f"no {options.heading(name)}"


def _text_without_error(value: object, decimals: int | None) -> str:
    if isinstance(value, float) and decimals is not None:
        return with_error(value, np.nan, decimals)
    if isinstance(value, float):
        return MISSING if np.isnan(value) else f"{value:.0f}" if value.is_integer() else number(value)
    return label(value) or MISSING


def _numbers(values: pd.Series) -> list[float] | None:
    return values.tolist() if values.dtype.kind in "iuf" else None


def _column(title: str, rows: pd.DataFrame, measure: str, options: TableOptions = DEFAULT_OPTIONS) -> Column:
    flagged = (
        rows[undercoverage_flag(measure)].eq(True).tolist()
        if undercoverage_flag(measure) in rows
        else [False] * len(rows)
    )
    return Column(title, entries(rows, measure, options.digits.get(measure)), _numbers(rows[measure]), flagged)
