"""Writing report.html, a single file with a study's findings, design, figures, tables and failures."""

import base64
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import jinja2
import xarray as xr

from gue_sim.analysis.cells import cell_records
from gue_sim.analysis.context import measures_worth_listing
from gue_sim.analysis.design import design
from gue_sim.analysis.excerpt import (
    Excerpt,
    TableLimits,
    is_about_sets,
    measures_by_level,
    measures_of_estimates,
    users_measures_by_levels,
)
from gue_sim.analysis.figures import Drawing
from gue_sim.analysis.findings import Findings, cells_by_text
from gue_sim.analysis.layout import attribute, is_summary_over, setting
from gue_sim.analysis.measures import COVERAGES, FAMILY_MEASURES, MEASURES, measures_of, measures_with_values
from gue_sim.analysis.tables import Table
from gue_sim.analysis.wording import join_first, label, plural

LIMITS = TableLimits(lines=3000, sizes=10)
MAX_ERRORS = 20


@dataclass(frozen=True)
class Section:
    """One table of the report, with its title and caption."""

    title: str
    caption: str
    table: Table


def template(name: str, **filters: Any) -> jinja2.Template:
    """Load one of the templates, which may also use these filters."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("gue_sim.analysis"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"base64": lambda png: base64.b64encode(png).decode(), "some": join_first, "plural": plural}
    environment.filters |= filters
    return environment.get_template(name)


def report_html(
    ds: xr.Dataset, summary: xr.Dataset, drawings: Sequence[Drawing], findings: Findings | None = None
) -> str:
    findings = findings or Findings(summary.assign_attrs(ds.attrs))
    coverages = [name for name in COVERAGES if name in measures_with_values(summary)]
    return template("report.html", cell_name=findings.name_of).render(
        title=setting(ds, "title") or setting(ds, "name") or "Simulation study",
        progress=findings.progress(),
        is_complete=not (summary["failed"].any() or summary["pending"].any()),
        verdicts={MEASURES[name].title: list(findings.coverage(name)) for name in coverages},
        is_summary_over=is_summary_over(summary),
        notes=list(_notes(findings)),
        design=design(ds, summary),
        drawings=drawings,
        sections=list(_sections(findings)),
        errors=_by_text(findings, attribute(ds, "failures", []), "error"),
        warnings=_by_text(findings, attribute(ds, "warnings", []), "warning"),
        timings=_timings(attribute(ds, "timings", [])),
        max_errors=MAX_ERRORS,
        any_failed=bool(summary["failed"].any()),
        left_out=cells_by_text(attribute(ds, "left_out", [])),
        commands=attribute(ds, "commands", []),
        versions=attribute(ds, "versions", {}),
        engines=_engines(ds),
    )


def _engines(ds: xr.Dataset) -> list[str]:
    """Return the engines that ran the built-in procedures. What a user's function runs on is not known."""
    return sorted({cell.entry.engine for cell in cell_records(ds) if not cell.is_users_code})


def _notes(findings: Findings) -> Iterator[str]:
    if is_summary_over(findings.summary):
        for name in ("simultaneous_coverage", "fdr", "fwer", "power"):
            yield from findings.measure(name, FAMILY_MEASURES[name].title)
    else:
        yield from findings.measure("power", "Share that rejects the null")
    yield from findings.measure("anytime_power", "Share that rejects the null at some step")
    estimates = measures_of_estimates(findings.summary)
    width = "mean_width" if is_summary_over(findings.summary) else "median_width"
    for name in dict.fromkeys([*estimates[:1], *{"relative_se_error"} & {*estimates}, width]):
        yield from findings.measure(name, measures_of(findings.summary)[name].title)
    yield from findings.stopping_times()
    yield from findings.notes()


def _sections(findings: Findings) -> Iterator[Section]:
    """Yield the report's tables: coverage and rejections at up to four levels, then the other measures at one level."""
    summary, shown = findings.summary, set()

    def section(title: str, names: list[str], levels: int) -> Section:
        excerpt = Excerpt(summary, findings.rows, names, levels=levels, limits=LIMITS)
        shown.update(excerpt.measures)
        caption = [excerpt.level and f"At {excerpt.level}.", excerpt.omissions]
        caption += ["An asterisk marks what undercovers."] * ("coverage" in names)
        return Section(title, " ".join(filter(None, caption)), excerpt.table)

    by_level = measures_by_level(summary)
    if "coverage" in by_level:
        yield section("Coverage", [name for name in by_level if is_about_sets(name)], levels=4)
    if rejections := [name for name in by_level if not is_about_sets(name)]:
        yield section("Rejections", rejections, levels=4)
    if estimates := measures_of_estimates(summary):
        yield section("Estimates", estimates, levels=1)
    for names, levels in users_measures_by_levels(summary):
        yield section(", ".join(names), names, levels)
    if others := [name for name in measures_worth_listing(summary) if name not in shown]:
        yield section("Other measures", others, levels=1)


def _by_text(findings: Findings, records: list[dict[str, Any]], key: str) -> list[dict[str, Any]]:
    """Group errors or warnings by their text. Each group lists the cells where it occurred, and has one traceback."""
    by_text = defaultdict(list)
    for record in records:
        by_text[record[key]].append(record)
    return [
        {"text": text, "cells": [_place(findings, each) for each in same], "traceback": same[0].get("traceback", "")}
        for text, same in by_text.items()
    ]


def _place(findings: Findings, record: dict[str, Any]) -> str:
    """Say in which cell an error or warning occurred, how often, and in which replications."""
    examples = ", ".join(map(str, record.get("replications", [])))
    text = f"{findings.name_of(record['cell'])}: {plural(record['count'], record.get('unit', 'replication'))}"
    return f"{text}, as in replication {examples}" if examples else text


def _timings(timings: list[dict[str, Any]]) -> list[tuple[str, str]]:
    """Return each procedure's name and its mean time per call over all its cells, as text."""
    seconds: dict[str, float] = defaultdict(float)
    calls: dict[str, int] = defaultdict(int)
    for timing in timings:
        seconds[timing["cell"]["procedure"]] += timing["seconds"]
        calls[timing["cell"]["procedure"]] += timing["calls"]
    return [
        (label(name), f"{float(f'{1000 * seconds[name] / count:.3g}'):,g} ms, timed over {plural(count, 'call')}")
        for name, count in calls.items()
        if count
    ]
