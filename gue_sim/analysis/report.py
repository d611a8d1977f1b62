"""report.html: one file with the findings, the design, the figures, the tables and the failures."""

import base64
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import jinja2
import xarray as xr

from gue_sim.analysis.design import design
from gue_sim.analysis.figures import Drawing
from gue_sim.analysis.findings import Findings, grouped
from gue_sim.analysis.layout import attribute, few_sizes, usual_levels
from gue_sim.analysis.measures import COVERAGES, MEASURES, measured
from gue_sim.analysis.tables import Table, arrange, omissions
from gue_sim.analysis.verdicts import verdicts
from gue_sim.analysis.wording import cell_name, nominal, plural, some

MAX_ROWS = 3000
MAX_SIZES = 10
MAX_ERRORS = 20


@dataclass(frozen=True)
class Section:
    title: str
    caption: str
    table: Table


def report_html(ds: xr.Dataset, summary: xr.Dataset, drawings: Sequence[Drawing]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("gue_sim.analysis"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "cell_name": cell_name,
        "base64": lambda png: base64.b64encode(png).decode(),
        "some": some,
        "plural": plural,
    }
    config = attribute(ds, "config", {})
    findings = Findings(summary.assign_attrs(ds.attrs))
    coverages = [name for name in COVERAGES if name in measured(summary)]
    return environment.get_template("report.html").render(
        title=config.get("title") or config.get("name") or "Coverage study",
        progress=findings.progress(),
        is_complete=not (summary["failed"].any() or summary["pending"].any()),
        verdicts={MEASURES[name].title: list(findings.coverage(name)) for name in coverages},
        notes=[*findings.measure("median_width", "Median width"), *findings.notes()],
        design=design(ds, summary),
        drawings=drawings,
        sections=list(_sections(summary, coverages)),
        errors=_errors(attribute(ds, "failures", [])),
        max_errors=MAX_ERRORS,
        any_failed=bool(summary["failed"].any()),
        left_out=grouped(attribute(ds, "left_out", [])),
        commands=attribute(ds, "commands", []),
        versions=attribute(ds, "versions", {}),
        engines=attribute(ds, "engines", []),
    )


def _sections(summary: xr.Dataset, coverages: list[str]) -> Iterator[Section]:
    for measure in coverages or ["coverage"]:
        judged = verdicts(summary, measure)
        if measure != "coverage":  # no rows for the procedures that make one set
            judged["planned"] = judged["planned"].where(judged[measure].notnull(), 0)
        shown = few_sizes(usual_levels(judged, 4), MAX_SIZES)
        table = arrange(shown, [measure], across="alpha", flag="undercovers")
        yield _section(MEASURES[measure].title, "An asterisk marks what undercovers.", table, shown, summary)

    shown = few_sizes(usual_levels(summary, 1), MAX_SIZES)
    if others := [name for name in measured(shown) if name not in COVERAGES]:
        caption = f"At nominal {nominal(shown['alpha'].item())}."
        table = [column for column in arrange(shown, others) if column.title != "alpha"]
        yield _section("Other measures", caption, table, shown, summary)


def _section(title: str, caption: str, table: Table, shown: xr.Dataset, summary: xr.Dataset) -> Section:
    if cuts := omissions(table, MAX_ROWS, shown, summary):
        caption = f"{caption} {cuts}"
    return Section(title, caption, [column.head(MAX_ROWS) for column in table])


def _errors(failures: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Each distinct error, with where it happened and one traceback."""
    by_error = defaultdict(list)
    for failure in failures:
        by_error[failure["error"]].append(failure)
    return [
        {
            "text": text,
            "cells": [_place(failure) for failure in same],
            "traceback": same[0].get("traceback", ""),
        }
        for text, same in by_error.items()
    ]


def _place(failure: dict[str, Any]) -> str:
    examples = ", ".join(map(str, failure.get("replications", [])))
    text = f"{cell_name(failure['cell'])}: {plural(failure['count'], 'replication')}"
    return f"{text}, such as number {examples}" if examples else text
