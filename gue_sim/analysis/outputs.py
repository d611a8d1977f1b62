"""What a run shows and leaves behind. The caller prints the text and writes the files."""

from collections.abc import Iterator, Mapping
from typing import Any

import xarray as xr

from gue_sim.analysis.formats import as_latex, as_markdown, tidy_csv
from gue_sim.analysis.layout import usual_levels
from gue_sim.analysis.tables import arrange, tidy
from gue_sim.analysis.terminal import coverage_text
from gue_sim.errors import BadInput


def render(ds: xr.Dataset, summary: xr.Dataset, *, report: bool) -> Iterator[tuple[str, bytes]]:
    """Each file's relative path and content: summary.csv, and with `report` tables, figures and report."""
    yield "summary.csv", tidy_csv(tidy(summary)).encode()
    if not report:
        return
    from gue_sim.analysis.figures import drawings
    from gue_sim.analysis.report import report_html

    table = arrange(usual_levels(summary, 4), ["coverage"], across="alpha")
    yield "summary.md", as_markdown(table).encode()
    yield "summary.tex", as_latex(table).encode()
    drawn = []
    for drawing in drawings(ds, summary):
        drawn.append(drawing)
        for suffix, content in drawing.files.items():
            yield f"figures/{drawing.name}.{suffix}", content
    yield "report.html", report_html(ds, summary, drawn).encode()


def terminal(ds: xr.Dataset, summary: xr.Dataset) -> str:
    """The coverage table, cut to a screenful, and short notes on what else the results show."""
    return coverage_text(summary.assign_attrs(ds.attrs))


def check_figures(figures: Mapping[str, Any]) -> None:
    """Raise BadInput if the `figures` setting names an unknown plot or option."""
    if not figures:
        return
    from gue_sim.analysis.figures import check

    for name, spec in figures.items():
        try:
            check(name, spec)
        except BadInput as error:
            raise BadInput(f"figures.{name}: {error}") from None
