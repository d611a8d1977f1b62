"""The main findings of a study as sentences, for the terminal and the top of the report."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from math import inf
from typing import Any

import pandas as pd
import xarray as xr

from gue_sim.analysis.cells import cell_records, per_cell
from gue_sim.analysis.context import NOTABLE_SHARE, has_stopping_times, unbounded_measure, unbounded_words
from gue_sim.analysis.excerpt import worst_row
from gue_sim.analysis.layout import (
    attribute,
    factor_labeller,
    has_nested_sizes,
    names_for_readers,
    outer_dims,
    over_text,
    usual_levels,
)
from gue_sim.analysis.measures import COVERAGE_BOUNDS, MEASURES, users_measures_in
from gue_sim.analysis.tables import entries, is_worth_showing, label_texts, summary_rows
from gue_sim.analysis.verdicts import undercoverage_flag, with_undercoverage_flags
from gue_sim.analysis.wording import (
    cell_name,
    count_range,
    join_first,
    label,
    nominal,
    number,
    percent,
    plural,
    range_text,
    share_decimals,
)

MAX_LISTED = 8
_DOMINANCE = "Unit dominance: share whose joint 95% lower bounds stay at or below 1"
_BY_USER = "is the user's code"


class Findings:
    """Writes sentences about a summary. `rows` is that summary as a DataFrame, with its undercoverage flags."""

    def __init__(self, summary: xr.Dataset) -> None:
        self.summary = summary
        by_user = per_cell(summary, ((cell.labels, cell.is_users_code) for cell in cell_records(summary)), True)
        self.rows = summary_rows(with_undercoverage_flags(summary).assign({_BY_USER: by_user}))
        self.stages = ("n", "alpha") if has_nested_sizes(summary) else ("alpha",)
        self.cell_dims = [dim for dim in outer_dims(summary) if dim not in self.stages] or ["procedure"]
        self.cell_count = len(self.rows[self.cell_dims].drop_duplicates())
        self._is_usual = self.rows["alpha"].to_numpy() == usual_levels(summary[["alpha"]], 1)["alpha"].item()
        if "n" in self.stages:
            self._is_usual &= self.rows["n"].to_numpy() == summary["n"].values.max()

    def progress(self) -> str:
        """Say how many replications are done, and how many have failed or are pending."""
        if self.rows.empty:
            return "No replications were asked for."
        done = count_range(self.rows["done"])
        text = "1 replication is done" if done == "1" else f"{done} replications are done"
        text += f" in each of {self.cell_count:,} cells" if self.cell_count > 1 else ""
        for name in ("failed", "pending"):
            counts = self.rows.groupby(self.cell_dims, dropna=False)[name].max()
            if affected := int((counts > 0).sum()):
                text += f"; {counts.sum():,} {name}" + f" in {plural(affected, 'cell')}" * (self.cell_count > 1)
        return f"{text}."

    def coverage(self, measure: str) -> Iterator[str]:
        """Yield a sentence with each procedure's verdict on coverage, starting with the procedures that undercover."""
        rows = self.rows.dropna(subset=measure)
        groups = sorted(
            rows.groupby("procedure", sort=False), key=lambda item: -item[1][undercoverage_flag(measure)].sum()
        )
        for procedure, own in groups[:MAX_LISTED]:
            short, settings = own[undercoverage_flag(measure)].sum(), plural(len(own), "setting")
            if short:
                verdict = f"undercovers in {short:,} of {settings}. Worst"
            else:
                verdict = f"is not shown to undercover ({settings}). Least margin"
            text = f"{label(procedure)} {verdict}: {self._entry(worst_row(own, measure), measure, 'procedure')}."
            if name := unbounded_measure(own):
                most = own.nlargest(1, name)
                share, where = percent(most[name].iloc[0]), self._place(most, "procedure")
                text += f" {'Up to ' * (len(own) > 1)}{share} of its sets are {unbounded_words(name)} ({where})."
            if measure == "coverage" and not (failing := self._failing(own)).empty:
                text += f" {self._bounds(failing.head(1), 'procedure')}."
            yield text
        if len(groups) > MAX_LISTED:
            yield f"{plural(len(groups) - MAX_LISTED, 'more procedure')} can be found in the tables."

    def worst(self, measure: str) -> str:
        """Name the coverage that is furthest below nominal in the whole study, or return "" if none undercovers."""
        row = worst_row(self.rows, measure)
        return (
            f"Worst {MEASURES[measure].title.lower()}: {self._entry(row, measure)}."
            if row[undercoverage_flag(measure)].any()
            else ""
        )

    def measure(self, name: str, title: str, above: float = -inf) -> Iterator[str]:
        """Yield a note with one measure's values at the level nearest 0.95 and the largest n.

        The note has a line for each scenario or, if there are many, each procedure's range. Only values greater than
        `above` are included.
        """
        if name not in self.rows or not (chosen := self._is_usual & (self.rows[name].to_numpy() > above)).any():
            return
        rows = self.rows[chosen]
        who = rows["procedure"].map(label)
        if "estimate_from" in rows and name in MEASURES and MEASURES[name].is_of_estimates:
            who += rows["estimate_from"].map(lambda source: source and f" (by {source})")
        if len(rows) <= MAX_LISTED:
            found = who + " " + pd.Series(entries(rows, name), rows.index)
            scenarios = found.groupby(self._names(rows, "procedure", *self.stages), sort=False).agg(", ".join)
            lines = [f"\n{scenario}: {text}" if scenario else f" {text}" for scenario, text in scenarios.items()]
        else:
            ranges = rows[name].groupby(who, sort=False).agg(["min", "max"])
            listed = [
                f"{each} {range_text(number(low, 3), number(high, 3))}" for each, low, high in ranges.itertuples()
            ]
            lines = [f" {join_first(listed, MAX_LISTED, ', ')}"]
        where = f"at nominal {nominal(rows['alpha'].iloc[0])}"
        where += f" and {cell_name({'n': label_texts(rows, 'n').max()})}" if "n" in self.stages else ""
        if name in MEASURES and MEASURES[name].is_of_kept_runs:
            where += f", over {count_range(rows[MEASURES[name].count])} kept {MEASURES[name].count}"
        yield f"{title}, {where}:{''.join(lines)}"

    def stopping_times(self) -> Iterator[str]:
        if has_stopping_times(self.rows).any():
            yield from self.measure("mean_sample_size", "Mean stopping time")

    def notes(self) -> Iterator[str]:
        """Yield the warnings and remarks that go with the tables. A note may have several lines."""
        yield from self._over_estimands()
        yield from self._crossed_ends()
        yield from self._failures()
        yield from self._unbounded()
        for name, end in (("at_cap", "top"), ("at_floor", "bottom")):
            if name in self.rows and self.rows[name].gt(0).any():
                yield from self.measure(name, f"Share of learning rates at the {end} of the grid")
        yield from self.measure("capped", "Share of runs cut off before their stopping rule, if any", above=0)
        yield from self.measure("unit_dominance", _DOMINANCE)
        yield from self.measure("mean_area", "Mean area of the set")
        for name in (name for name in users_measures_in(self.summary) if self.rows[name].isna().all()):
            yield f"The measure {name} has no value in any cell: it returned NaN, or a variable that it names is NaN."
        if dropped := attribute(self.summary, "not_kept", []):
            yield f"Not stored, because of keep: {', '.join(dropped)}. Whatever needs them is left out."
        if damaged := attribute(self.summary, "damaged", 0):
            yield f"{plural(damaged, 'block')} had files lost or cut short. Run again to restore them."
        notes = cells_by_text(attribute(self.summary, "notes", []))
        for text, about in list(notes.items())[:MAX_LISTED]:
            yield f"{where}: {text}" if (where := self._describe(about)) else text
        if len(notes) > MAX_LISTED:
            yield f"The store's `notes` attribute has {plural(len(notes) - MAX_LISTED, 'more note')}."

    def name_of(self, cell: dict[str, Any]) -> str:
        return cell_name(self._with_factors(cell))

    @cached_property
    def _with_factors(self) -> Callable[[Mapping[str, Any]], dict[str, Any]]:
        return factor_labeller(self.summary)

    def _over_estimands(self) -> Iterator[str]:
        """Say that a summary is over estimands, and what it would need to have error rates."""
        if not (text := over_text(self.summary)):
            return
        yield f"{text} For each estimand on its own, use gue_sim.open(OUT).gue.summary()."
        if "discoveries" in self.rows:
            tests = self.rows.dropna(subset="discoveries")
            if len(tests) and ("fdr" not in tests or tests["fdr"].isna().any()):
                yield 'fdr, fwer and power need a null, as in test={"point": 0}, and every tested truth.'

    def _crossed_ends(self) -> Iterator[str]:
        """Warn of a user's procedure whose sets are mostly empty, which happens when it swaps lower and upper."""
        if "empty" not in self.rows:
            return
        rows = self.rows[self.rows[_BY_USER] & (self.rows["empty"] > 0.5)]
        for procedure, shares in list(rows.groupby("procedure", sort=False)["empty"])[:MAX_LISTED]:
            yield (
                f"Warning: {label(procedure)} gave an empty set in {'up to ' * (shares.nunique() > 1)}"
                f"{percent(shares.max())} of replications, as happens when lower > upper. "
                "The right order of its results is (lower, upper) or (lower, upper, estimate)."
            )

    def _failures(self) -> Iterator[str]:
        """List the cells whose failures leave their coverage most in doubt, each at the level nearest 0.95."""
        failing = self._failing(self.rows)
        failing = failing.loc[(failing["alpha"] - 0.05).abs().sort_values(kind="stable").index]
        failing = self._failing(failing[~self._names(failing, "alpha").duplicated()])
        if listed := [self._bounds(failing.iloc[[i]]) for i in range(min(len(failing), 4))]:
            more = [f"and {len(failing) - len(listed):,} more"] * (len(failing) > len(listed))
            yield "\n".join(["Coverage leaves out failed replications, which can hide undercoverage:", *listed, *more])

    def _failing(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return the rows that have a coverage and over 1% of failures, from the furthest below nominal at worst."""
        if "coverage_worst" not in rows:
            return rows.head(0)
        rows = rows[is_worth_showing(rows, "coverage_worst")]
        return rows.loc[(rows["coverage_worst"] + rows["alpha"]).sort_values(kind="stable").index]

    def _bounds(self, row: pd.DataFrame, *without: str) -> str:
        """Say what share of one row's attempts failed, and between which bounds its coverage therefore lies."""
        done, failed, worst, best = row[["done", "failed", *COVERAGE_BOUNDS]].iloc[0]
        share, place, decimals = percent(failed / (done + failed)), self._place(row, *without), share_decimals(done)
        return f"With {share} failed, coverage is between {worst:.{decimals}f} and {best:.{decimals}f} {place}"

    def _unbounded(self) -> Iterator[str]:
        """List the cells and sizes with the most uninformative sets, with the range of that share over the levels."""
        if not (name := unbounded_measure(self.rows)):
            return
        shares = self.rows[name].groupby(self._names(self.rows, "alpha"), sort=False).agg(["min", "max"])
        shares = shares[shares["max"] > NOTABLE_SHARE].sort_values("max", ascending=False, kind="stable")
        listed = [f"{cell}: {range_text(percent(low), percent(high))}" for cell, low, high in shares.itertuples()]
        yield f"Coverage counts sets that are {unbounded_words(name)}. Their share:\n" + join_first(listed, 4, "\n")

    def _entry(self, row: pd.DataFrame, measure: str, *without: str) -> str:
        return f"{entries(row, measure)[0]} {self._place(row, *without)}"

    def _place(self, row: pd.DataFrame, *without: str) -> str:
        """Say which level and cell a row belongs to, leaving out the labels `without`."""
        names = self._names(row, "alpha", *without).iloc[0]
        joint = "with" if "procedure" in without else "for"
        return f"at nominal {nominal(row['alpha'].iloc[0])}" + (f", {joint} {names}" if names else "")

    def _names(self, rows: pd.DataFrame, *without: str) -> pd.Series:
        """Name each row by its procedure and by the labels that vary in the study, except those in `without`."""
        varying = [name for name in names_for_readers(self.summary) if self.summary[name].size > 1]
        names = [name for name in dict.fromkeys([*varying, "procedure"]) if name not in without]
        texts = pd.DataFrame({name: label_texts(rows, name) for name in names}, rows.index)
        return pd.Series([cell_name(row) for row in texts.to_dict("index").values()], rows.index, object)

    def _describe(self, about: list[dict[str, Any]]) -> str:
        """Name the cells that a note is about, or return "" if it is about all of them.

        If the labels that these cells share belong to no other cell, those labels are enough.
        """
        shared = {dim: value for dim, value in about[0].items() if all(c.get(dim) == value for c in about)}
        shared = {dim: value for dim, value in shared.items() if dim in self.cell_dims}
        if len(about) == self.cell_count:
            return ""
        everyone = self.rows[self.cell_dims].drop_duplicates()
        if len(about) == everyone[list(shared)].eq(pd.Series(shared, dtype=object)).all(axis=1).sum():
            return self.name_of(shared)
        return join_first([self.name_of(cell) for cell in about], 3)


def cells_by_text(notes: list[dict[str, Any]]) -> dict[str, list[dict[str, Any]]]:
    """Map each distinct text among the notes to the cells that it is about."""
    about = defaultdict(list)
    for note in notes:
        about[label(note["text"])].append(note["cell"])
    return about
