"""The tables and notes that a run prints."""

import itertools
import textwrap
from collections.abc import Iterator

import xarray as xr

from gue_sim.analysis.excerpt import Excerpt, TableLimits, is_about_sets, leading_excerpts
from gue_sim.analysis.findings import Findings
from gue_sim.analysis.formats import as_text
from gue_sim.analysis.layout import is_summary_over
from gue_sim.analysis.measures import COVERAGE_BOUNDS, COVERAGES, measures_of, users_measures_in
from gue_sim.analysis.verdicts import undercoverage_flag

LIMITS = TableLimits(lines=42, sizes=5)
WIDTH, TABLE_WIDTH = 110, 120
MAX_COLUMNS = 4  # the most measures in each part, when a wide table is split
_EXPLAINED = (*COVERAGE_BOUNDS, "always_coverage", "unbounded_or_full", "relative_se_error", "fdr", "fwer", "power")


def results_text(summary: xr.Dataset) -> str:
    findings = Findings(summary)
    excerpts = leading_excerpts(summary, findings.rows, LIMITS)
    parts = [_wrapped(f"{findings.progress()} Monte Carlo standard errors are in brackets.")]
    for i, excerpt in enumerate(excerpts):
        if excerpt.level:
            first, *rest = _split_to_fit(excerpt, without=excerpts[0].measures if i else [])
            parts += [f"At {excerpt.level}:\n{first}", *rest]
        else:
            parts.append(as_text(excerpt.table))
    parts.append("\n".join(_wrapped(note) for note in (*_footnotes(findings, excerpts), *findings.notes())))
    return "\n\n".join(filter(None, parts))


def _split_to_fit(excerpt: Excerpt, without: list[str]) -> Iterator[str]:
    """Yield a table as text, split by columns into parts that fit the screen. Each part repeats the labels."""
    labels = excerpt.table[: -len(excerpt.measures)]
    columns = dict(zip(excerpt.measures, excerpt.table[len(labels) :], strict=True))
    names = [name for name in excerpt.measures if name not in without]
    while names:
        count = len(names)
        if max(map(len, as_text([*labels, *(columns[name] for name in names)]).splitlines())) > TABLE_WIDTH:
            count = sum(map(is_about_sets, names)) or MAX_COLUMNS
        yield as_text([*labels, *(columns[name] for name in names[:count])])
        names = names[count:]


def _footnotes(findings: Findings, excerpts: list[Excerpt]) -> Iterator[str]:
    shown = [name for excerpt in excerpts for name in excerpt.measures]
    coverages = [name for name in COVERAGES if name in shown]
    counts = {name: (findings.rows[undercoverage_flag(name)].sum(), findings.rows[name].count()) for name in coverages}
    tests = "t tests" if is_summary_over(findings.summary) else "exact tests"
    if marks := [f"{name} in {short:,} of {total:,}" for name, (short, total) in counts.items() if short]:
        yield f"* Undercovers: {', '.join(marks)} ({tests}; for each, at most a 5% chance of any false mark)."
    measures = measures_of(findings.summary)
    for name in _EXPLAINED:
        if name in shown:
            yield f"{measures[name].heading or name}: {measures[name].meaning}."
    if is_summary_over(findings.summary):
        yield from (f"{name}: {measure.meaning}." for name, measure in users_measures_in(findings.summary).items())
    if omissions := dict.fromkeys(excerpt.omissions for excerpt in excerpts if excerpt.omissions):
        yield from omissions
        yield from filter(None, map(findings.worst, coverages))


def _wrapped(text: str) -> str:
    """Wrap text to the width of the screen, indenting every line but the first."""
    lines = (textwrap.wrap(line, WIDTH, break_on_hyphens=False, break_long_words=False) for line in text.splitlines())
    return "\n  ".join(itertools.chain(*lines))
