"""What the results say, in sentences, for the terminal and the top of the report."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import pandas as pd
import xarray as xr

from gue_sim.analysis.layout import attribute, few_sizes, label_names, usual_levels
from gue_sim.analysis.measures import MEASURES
from gue_sim.analysis.tables import entries, tidy
from gue_sim.analysis.verdicts import verdicts
from gue_sim.analysis.wording import cell_name, label, nominal, plural, some, span

MAX_LISTED = 8


class Findings:
    def __init__(self, summary: xr.Dataset) -> None:
        self.summary = summary
        self.rows = tidy(summary)
        self.cell_dims = [name for name in label_names(summary) if name not in ("n", "alpha")]
        self.headline = tidy(few_sizes(usual_levels(summary, 1), 1))

    def progress(self) -> str:
        """How many replications are done, and how many failed or are pending."""
        if self.rows.empty:
            return "No replications were asked for."
        cells = len(self._cells(self.rows))
        verb = "is" if self.rows["done"].eq(1).all() else "are"
        text = f"{span(self.rows['done'])} replication{'s' * (verb == 'are')} {verb} done"
        text += f" in each of {cells:,} cells" if cells > 1 else ""
        for count in ("failed", "pending"):
            if len(affected := self.rows[self.rows[count] > 0]):
                text += f"; {span(affected[count])} {count}"
                text += f" in {plural(len(self._cells(affected)), 'cell')}" if cells > 1 else ""
        return f"{text}."

    def coverage(self, measure: str) -> Iterator[str]:
        """Each procedure's verdict, those that undercover first."""
        rows = tidy(verdicts(self.summary, measure)).dropna(subset=measure)
        rows = rows.assign(gap=rows[measure] - (1 - rows["alpha"]))
        groups = sorted(rows.groupby("procedure", sort=False), key=lambda item: -item[1]["undercovers"].sum())
        for procedure, own in groups[:MAX_LISTED]:
            short, settings = own[own["undercovers"]], plural(len(own), "setting")
            if len(short):
                verdict, worst = f"undercovers in {len(short):,} of {settings}", short.nsmallest(1, "gap")
            else:
                verdict, worst = f"is not shown to undercover ({settings})", own.nsmallest(1, "gap")
            where = self._names(worst, without=("procedure", "alpha"))[0]
            yield (
                f"{label(procedure)} {verdict}. {'Worst' if len(short) else 'Least margin'}: "
                f"{entries(worst, measure)[0]} at nominal {nominal(worst['alpha'].iloc[0])}"
                + (f", with {where}." if where else ".")
            )
        if len(groups) > MAX_LISTED:
            yield f"{plural(len(groups) - MAX_LISTED, 'more procedure')} can be found in the tables."

    def measure(self, name: str, title: str | None = None, count: str | None = None) -> Iterator[str]:
        """One measure at the usual level and the largest n: cell by cell, or as a range by procedure."""
        if name not in self.headline or (rows := self.headline.dropna(subset=name)).empty:
            return
        if len(rows) <= MAX_LISTED:
            values = zip(self._names(rows, without=("n", "alpha")), entries(rows, name), strict=True)
            listed = [f"{cell} {value}".strip() for cell, value in values]
        else:
            ranges = rows.groupby("procedure", sort=False)[name].agg(["min", "max"])
            listed = [f"{label(each)} {low:.3g} to {high:.3g}" for each, low, high in ranges.itertuples()]
        where = f"at nominal {nominal(rows['alpha'].iloc[0])} and n={rows['n'].iloc[0]}"
        where += f", over {span(rows[count])} kept {count}" if count else ""
        yield f"{title or MEASURES[name].title}, {where}: {some(listed, MAX_LISTED)}."

    def notes(self) -> Iterator[str]:
        """What a reader of the coverage table should also know."""
        if self._any("at_cap"):
            yield from self.measure("at_cap", "Share of learning rates at the top of the grid")
        if "unbounded" in self.rows and len(rows := self.rows[self.rows["unbounded"] == 1]):
            yield f"Every set is unbounded for: {some(self._spread(rows), 4)}."
        if self._any("capped") and self._stops_early():
            yield from self.measure("capped", "Share of runs that reached n before their stopping rule")
        yield from self.measure("power", "Share that rejects the null")
        yield from self.measure("anytime_power", "Share that rejects the null at some step")
        yield from self.measure(
            "unit_dominance",
            "Unit dominance: share whose joint 95% lower bounds stay at or below 1",
            "sequences",
        )
        yield from self.measure("mean_area", "Mean area of the set", "outlines")
        if damaged := attribute(self.summary, "damaged", 0):
            yield f"{plural(damaged, 'block')} had files lost or cut short. Run again to restore them."
        notes = grouped(attribute(self.summary, "notes", []))
        for text, cells in notes[:MAX_LISTED]:
            yield f"{some(cells, 3)}: {text}"
        if len(notes) > MAX_LISTED:
            yield f"The store's `notes` attribute has {plural(len(notes) - MAX_LISTED, 'more note')}."

    def _any(self, name: str) -> bool:
        return name in self.rows and bool((self.rows[name] > 0).any())

    def _stops_early(self) -> bool:
        return "mean_sample_size" in self.rows and bool(
            (self.rows["mean_sample_size"] < self.rows["n"]).any()
        )

    def _cells(self, rows: pd.DataFrame) -> pd.DataFrame:
        return rows.drop_duplicates(self.cell_dims)

    def _names(self, rows: pd.DataFrame, without: tuple[str, ...]) -> list[str]:
        """Each row by its procedure and the labels that vary in the study."""
        varying = [
            name for name in label_names(self.summary) if self.summary[name].size > 1 or name == "procedure"
        ]
        names = [name for name in varying if name not in without]
        return [cell_name(row) for row in rows[names].to_dict("records")] if names else [""] * len(rows)

    def _spread(self, rows: pd.DataFrame) -> list[str]:
        """Each cell among the rows, and at how many of its sizes and levels it is there."""
        names = pd.Series(self._names(rows, without=("n", "alpha")))
        asked = pd.Series(self._names(self.rows, without=("n", "alpha"))).value_counts()
        return [
            str(cell) if count == asked[cell] else f"{cell} at {count} of its {asked[cell]} sizes and levels"
            for cell, count in names.value_counts(sort=False).items()
        ]


def grouped(notes: list[dict[str, Any]]) -> list[tuple[str, list[str]]]:
    """Each distinct text, with the names of the cells that it is about."""
    cells = defaultdict(list)
    for note in notes:
        cells[label(note["text"])].append(cell_name(note["cell"]))
    return list(cells.items())
