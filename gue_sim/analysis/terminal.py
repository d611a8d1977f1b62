"""The coverage table that a run prints."""

import itertools
import textwrap

import xarray as xr

from gue_sim.analysis.findings import Findings
from gue_sim.analysis.formats import as_text
from gue_sim.analysis.layout import few_sizes, usual_levels
from gue_sim.analysis.tables import arrange, omissions
from gue_sim.analysis.verdicts import verdicts

MAX_ROWS = 40
MAX_SIZES = 5
WIDTH = 110


def coverage_text(summary: xr.Dataset) -> str:
    findings = Findings(summary)
    judged = verdicts(summary)
    sizes = min(max(MAX_ROWS // max(findings.cell_count, 1), 1), MAX_SIZES)
    shown = few_sizes(usual_levels(judged, 4), sizes)
    table = arrange(shown, ["coverage"], across="alpha", flag="undercovers")

    footnotes = []
    if short := int(judged["undercovers"].sum()):
        tests = int(judged["p_value"].count())
        footnotes.append(f"* Undercovers: {short:,} of {tests:,} (exact tests; at most a 5% chance of any false mark).")
    if cuts := omissions(table, MAX_ROWS, shown, summary):
        footnotes.append(cuts)

    heading = f"Coverage (Monte Carlo standard error). {findings.progress()}"
    notes = "\n".join(_wrapped(note) for note in (*footnotes, *findings.notes()))
    body = as_text([column.head(MAX_ROWS) for column in table])
    return "\n\n".join(part for part in (_wrapped(heading), body, notes) if part)


def _wrapped(text: str) -> str:
    """With every line but the first indented."""
    lines = (textwrap.wrap(line, WIDTH, break_on_hyphens=False, break_long_words=False) for line in text.splitlines())
    return "\n  ".join(itertools.chain(*lines))
