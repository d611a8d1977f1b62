"""The text that a run prints and the files that it leaves. The caller does the printing and writing."""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

import xarray as xr

from gue_sim.analysis.excerpt import leading_excerpts, measures_by_level, measures_of_estimates
from gue_sim.analysis.findings import Findings
from gue_sim.analysis.formats import as_latex, as_markdown, tidy_csv
from gue_sim.analysis.layout import MANY_ESTIMANDS, attribute, over_text
from gue_sim.analysis.over import clashing_names
from gue_sim.analysis.tables import summary_rows
from gue_sim.analysis.terminal import results_text
from gue_sim.errors import BadInput


def run_summaries(ds: xr.Dataset, summarize: Callable[[str | None], xr.Dataset]) -> tuple[xr.Dataset, xr.Dataset]:
    """Return the summary that a run prints and reports, and the one for summary.csv. `summarize` takes `over`.

    A run with many estimands shows the summary over them, if that has anything to show. Its summary.csv still has rows
    for each estimand if they have names. If they are only numbered, the results are read just once.
    """
    if ds.sizes.get("estimand", 0) > MANY_ESTIMANDS and not clashing_names(ds):
        shown = summarize("estimand")
        if measures_by_level(shown) or measures_of_estimates(shown):
            is_numbered = ds["estimand"].dtype.kind in "iu" and "estimand" not in attribute(ds, "sweep", {})
            return shown, shown if is_numbered else summarize(None)
    return (summary := summarize(None)), summary


def render(
    ds: xr.Dataset, summary: xr.Dataset, *, report: bool, for_csv: xr.Dataset | None = None
) -> Iterator[tuple[str, bytes]]:
    """Yield each file's relative path and content: summary.csv and, with `report`, the tables, figures and report."""
    yield "summary.csv", tidy_csv(summary_rows(summary if for_csv is None else for_csv)).encode()
    if not report:
        return
    from gue_sim.analysis.figures import drawings
    from gue_sim.analysis.report import report_html

    findings = Findings(summary.assign_attrs(ds.attrs))
    markdown, latex = _paper_tables(findings)
    yield "summary.md", markdown.encode()
    yield "summary.tex", latex.encode()
    drawn = []
    for drawing in drawings(ds, summary):
        drawn.append(drawing)
        for suffix, content in drawing.files.items():
            yield f"figures/{drawing.file_stem}.{suffix}", content
    yield "report.html", report_html(ds, summary, drawn, findings).encode()


def _paper_tables(findings: Findings) -> tuple[str, str]:
    """Return the tables that a run prints, with none of their rows left out, as Markdown and as LaTeX."""
    markdown, latex = [], []
    for excerpt in leading_excerpts(findings.summary, findings.rows):
        caption = f"At {excerpt.level}. " * bool(excerpt.level) + "Monte Carlo standard errors are in brackets."
        caption += f" {text}" if (text := over_text(findings.summary)) else ""
        if any(any(column.flagged or ()) for column in excerpt.table):
            caption += " An asterisk marks what undercovers."
        markdown.append(f"{as_markdown(excerpt.table)}\n{caption}\n")
        latex.append(f"{as_latex(excerpt.table)}% {caption}\n")
    return "\n".join(markdown), "\n".join(latex)


def terminal(ds: xr.Dataset, summary: xr.Dataset) -> str:
    """Return the text that a run prints: its main tables, shortened to fit a screen, and notes on the results."""
    return results_text(summary.assign_attrs(ds.attrs))


def check_figures(figures: Mapping[str, Any], users: Collection[str] = ()) -> None:
    """Raise BadInput if the `figures` setting names an unknown plot or option. `users` are the user's measures."""
    if not figures:
        return
    from gue_sim.analysis.figures import check

    for name, spec in figures.items():
        try:
            check(name, spec, users)
        except BadInput as error:
            raise BadInput(f"figures.{name}: {error}") from None
