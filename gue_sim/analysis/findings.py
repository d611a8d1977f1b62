"""What the results say, in sentences, for the terminal and the top of the report."""

from collections import defaultdict
from collections.abc import Iterator
from math import inf
from typing import Any

import pandas as pd
import xarray as xr

from gue_sim.analysis.layout import STANDARD_DIMS, attribute, few_sizes, label_names, usual_levels
from gue_sim.analysis.tables import entries, tidy
from gue_sim.analysis.verdicts import verdicts
from gue_sim.analysis.wording import cell_name, label, nominal, plural, some, span

MAX_LISTED = 8
_DOMINANCE = "Unit dominance: share whose joint 95% lower bounds stay at or below 1"


class Findings:
    def __init__(self, summary: xr.Dataset) -> None:
        self.summary = summary
        self.rows = tidy(summary)
        self.cell_dims = [name for name in label_names(summary) if name not in ("n", "alpha")]
        self.cell_count = len(self._cells(self.rows))
        self.headline = tidy(few_sizes(usual_levels(summary, 1), 1))

    def progress(self) -> str:
        """How many replications are done, and how many failed or are pending."""
        if self.rows.empty:
            return "No replications were asked for."
        cells = self.cell_count
        done = span(self.rows["done"])
        text = "1 replication is done" if done == "1" else f"{done} replications are done"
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
            where = self._names(worst, without=("procedure", "alpha")).iloc[0]
            yield (
                f"{label(procedure)} {verdict}. {'Worst' if len(short) else 'Least margin'}: "
                f"{entries(worst, measure)[0]} at nominal {nominal(worst['alpha'].iloc[0])}"
                + (f", with {where}." if where else ".")
            )
        if len(groups) > MAX_LISTED:
            yield f"{plural(len(groups) - MAX_LISTED, 'more procedure')} can be found in the tables."

    def measure(self, name: str, title: str, count: str | None = None, above: float = -inf) -> Iterator[str]:
        """One measure at the usual level and the largest n: a line for each scenario, or ranges if many."""
        if name not in self.headline or (rows := self.headline[self.headline[name] > above]).empty:
            return
        if len(rows) <= MAX_LISTED:
            found = rows["procedure"].map(label) + " " + pd.Series(entries(rows, name), rows.index)
            scenarios = found.groupby(self._names(rows, without=STANDARD_DIMS), sort=False).agg(", ".join)
            lines = [f"\n{scenario}: {text}" if scenario else f" {text}" for scenario, text in scenarios.items()]
        else:
            ranges = rows.groupby("procedure", sort=False)[name].agg(["min", "max"])
            listed = [f"{label(each)} {low:.3g} to {high:.3g}" for each, low, high in ranges.itertuples()]
            lines = [f" {some(listed, MAX_LISTED, ', ')}"]
        where = f"at nominal {nominal(rows['alpha'].iloc[0])} and n={rows['n'].iloc[0]}"
        where += f", over {span(rows[count])} kept {count}" if count else ""
        yield f"{title}, {where}:{''.join(lines)}"

    def notes(self) -> Iterator[str]:
        """What a reader of the coverage table should also know. A note may have several lines."""
        for name, end in (("at_cap", "top"), ("at_floor", "bottom")):
            if name in self.rows and self.rows[name].gt(0).any():
                yield from self.measure(name, f"Share of learning rates at the {end} of the grid")
        if unbounded := self._unbounded():
            yield "Every set is unbounded for:\n" + some(unbounded, 4, "\n")
        yield from self.measure("capped", "Share of runs cut off before their stopping rule, if any", above=0)
        yield from self.measure("power", "Share that rejects the null")
        yield from self.measure("anytime_power", "Share that rejects the null at some step")
        yield from self.measure("unit_dominance", _DOMINANCE, "sequences")
        yield from self.measure("mean_area", "Mean area of the set", "outlines")
        if damaged := attribute(self.summary, "damaged", 0):
            yield f"{plural(damaged, 'block')} had files lost or cut short. Run again to restore them."
        notes = grouped(attribute(self.summary, "notes", []))
        for text, cells in list(notes.items())[:MAX_LISTED]:
            yield f"{where}: {text}" if (where := self._describe(cells)) else text
        if len(notes) > MAX_LISTED:
            yield f"The store's `notes` attribute has {plural(len(notes) - MAX_LISTED, 'more note')}."

    def _cells(self, rows: pd.DataFrame) -> pd.DataFrame:
        return rows[self.cell_dims].drop_duplicates()

    def _names(self, rows: pd.DataFrame, without: tuple[str, ...]) -> pd.Series:
        """Each row by its procedure and the labels that vary in the study."""
        varying = [name for name in label_names(self.summary) if self.summary[name].size > 1]
        names = [name for name in dict.fromkeys([*varying, "procedure"]) if name not in without]
        return pd.Series([cell_name(row) for row in rows[names].to_dict("index").values()], rows.index)

    def _unbounded(self) -> list[str]:
        """Each cell and size with no bounded set, and its levels unless that is so at all of them."""
        if "unbounded" not in self.rows or (rows := self.rows[self.rows["unbounded"] == 1]).empty:
            return []
        levels = rows["alpha"].map(nominal).groupby(self._names(rows, without=("alpha",)), sort=False).agg(list)
        every = self.summary["alpha"].size
        return [f"{cell}" + f" at nominal {some(at, 4, ', ')}" * (len(at) < every) for cell, at in levels.items()]

    def _describe(self, cells: list[dict[str, Any]]) -> str:
        """By the labels that they share, if no other cell has those; nothing, if they are all the cells."""
        shared = {dim: value for dim, value in cells[0].items() if all(c.get(dim) == value for c in cells)}
        shared = {dim: value for dim, value in shared.items() if dim in self.cell_dims}
        if len(cells) == self.cell_count:
            return ""
        everyone = self._cells(self.rows)
        if len(cells) == everyone[list(shared)].eq(pd.Series(shared, dtype=object)).all(axis=1).sum():
            return cell_name(shared)
        return some([cell_name(cell) for cell in cells], 3)


def grouped(notes: list[dict[str, Any]]) -> dict[str, list[dict[str, Any]]]:
    """Each distinct text, with the cells that it is about."""
    cells = defaultdict(list)
    for note in notes:
        cells[label(note["text"])].append(note["cell"])
    return cells
