"""A summary as rows: tidy for machines, or arranged and rounded for readers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from gue_sim.analysis.layout import Array, in_order, label_names, outer_dims
from gue_sim.analysis.measures import MEASURES
from gue_sim.analysis.wording import MISSING, label, nominal, share_decimals, span, with_error
from gue_sim.errors import unknown


@dataclass(frozen=True)
class Column:
    title: str
    texts: list[str]
    numbers: list[float] | None = None  # to sort by; None in a column of words
    flagged: list[bool] | None = None

    def head(self, rows: int) -> "Column":
        numbers, flagged = self.numbers and self.numbers[:rows], self.flagged and self.flagged[:rows]
        return Column(self.title, self.texts[:rows], numbers, flagged)


Table = list[Column]


def tidy(summary: xr.Dataset) -> pd.DataFrame:
    """One row for each cell, size and level that was asked for: its labels, then every variable."""
    summary = in_order(summary)
    sizes = {dim: summary.sizes[dim] for dim in outer_dims(summary)}
    names = [*label_names(summary), *map(str, summary.data_vars)]
    rows = pd.DataFrame({name: _flat(summary[name].variable, sizes) for name in names})
    return rows[rows["planned"] > 0].reset_index(drop=True) if "planned" in rows else rows


def arrange(summary: xr.Dataset, measures: Sequence[str], across: str | None = None, flag: str | None = None) -> Table:
    """Labels, counts, then `value (standard error)` of each measure, in a column for each label of `across`.

    `flag` names a boolean variable that marks entries.
    """
    _check(summary, measures, across)
    rows = tidy(summary)
    labels = [name for name in label_names(summary) if name != across]
    line = rows.groupby(labels, sort=False, dropna=False).ngroup() if labels else pd.Series(0, rows.index)
    lines = rows.groupby(line)
    table = [_label_column(name, lines[name].first()) for name in labels]

    for count in ("done", "failed", "pending"):
        if count == "done" or (count in rows and rows[count].any()):
            least, most = lines[count].min().tolist(), lines[count].max().tolist()
            table.append(Column(count, [span(pair) for pair in zip(least, most, strict=True)], least))

    for measure in measures:
        if across is None:
            table.append(_measure_column(measure, rows, measure, flag))
            continue
        for value in np.atleast_1d(in_order(summary)[across].values).tolist():
            part = rows[rows[across] == value].set_index(line[rows[across] == value])
            heading = f"nominal {nominal(value)}" if across == "alpha" else f"{across}={label(value)}"
            title = heading if len(measures) == 1 else f"{measure}, {heading}"
            if len(part):
                table.append(_measure_column(title, part.reindex(range(lines.ngroups)), measure, flag))
    return table


def omissions(table: Table, max_rows: int, shown: xr.Dataset, whole: xr.Dataset) -> str:
    """What the first `max_rows` rows of a table of `shown` leave out of the `whole` summary, if anything."""
    cuts = [
        f"{shown[dim].size} of {whole[dim].size} {noun}"
        for dim, noun in (("alpha", "levels"), ("n", "sample sizes"))
        if shown[dim].size < whole[dim].size
    ]
    if (rows := len(table[0].texts)) > max_rows:
        cuts.append(f"the first {max_rows:,} of {rows:,} rows")
    return f"Shown: {', '.join(cuts)}. The rest is in summary.csv." if cuts else ""


def entries(rows: pd.DataFrame, measure: str) -> list[str]:
    """Each row's `value (standard error)`."""
    if f"{measure}_mcse" not in rows:
        return [_plain(value) for value in rows[measure].tolist()]
    is_share = measure in MEASURES and MEASURES[measure].is_share
    decimals = share_decimals(np.nanmax([0, *rows["done"]])) if is_share else None
    pairs = zip(rows[measure].tolist(), rows[f"{measure}_mcse"].tolist(), strict=True)
    return [with_error(value, error, decimals) for value, error in pairs]


def _check(summary: xr.Dataset, measures: Sequence[str], across: str | None) -> None:
    for measure in measures:
        if measure not in summary.data_vars:
            raise unknown("measure", measure, [name for name in summary if not str(name).endswith("_mcse")])
    if across is not None and across not in label_names(summary):
        raise unknown("dimension", across, label_names(summary))


def _flat(variable: xr.Variable, sizes: dict[str, int]) -> Array:
    values = variable.set_dims(sizes).values
    return (values.astype(object) if values.dtype.kind in "TU" else values).ravel()


def _plain(value: object) -> str:
    if isinstance(value, float):
        return MISSING if np.isnan(value) else f"{value:.0f}" if value.is_integer() else f"{value:.4g}"
    return label(value)


def _numbers(values: pd.Series) -> list[float] | None:
    return values.tolist() if values.dtype.kind in "iuf" else None


def _label_column(name: str, values: pd.Series) -> Column:
    return Column(name, [label(value) for value in values], _numbers(values))


def _measure_column(title: str, rows: pd.DataFrame, measure: str, flag: str | None) -> Column:
    flagged = rows[flag].eq(True).tolist() if flag else None
    return Column(title, entries(rows, measure), _numbers(rows[measure]), flagged)
