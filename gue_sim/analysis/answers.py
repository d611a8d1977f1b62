"""The text that `solve` and `worst` print, and the files that they leave. The caller does the printing and writing."""

import math
import textwrap
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from gue_sim.analysis.formats import as_html, as_text, tidy_csv
from gue_sim.analysis.layout import Array
from gue_sim.analysis.tables import Column, Table
from gue_sim.analysis.wording import MISSING, join_first, label, number, plural, settings_text, with_error
from gue_sim.core.manifest import Manifest
from gue_sim.core.records import Records

MOST_PRINTED = 40


class QuestionResult(NamedTuple):
    """What the search of one procedure, in one condition and at one level, has found."""

    labels: dict[str, Any]
    answer: dict[str, Any]
    """Its value of each variable in the Dataset of answers."""
    runs: pd.DataFrame
    """A row for each run, with its point and the measure there."""
    curve: tuple[Array, Array]
    """Values of the factor near a root, and the fitted measure at each. Both may be empty."""


def heading(question: Records) -> str:
    """Say what was asked, as in `Where power reaches 0.8, for n from 10 to 500`."""
    ranges = ", ".join(
        f"{'integer ' * (name != 'n' and name in question['integers'])}{name} from {label(low)} to {label(high)}"
        for name, (low, high) in question["search"].items()
    )
    measure = question["measure"] + " over the estimands" * bool(question["over"])
    if question["kind"] == "solve":
        return f"Where {measure} reaches {label(question['target'])}, for {ranges}"
    return f"The {'highest' if question['highest'] else 'lowest'} {measure} found, for {ranges}"


def _explanation(question: Records) -> str:
    budget = f"Each question had a budget of {plural(question['budget'], 'replication')}."
    if question["kind"] == "solve":
        return f"{budget} The interval allows for Monte Carlo error."
    return (
        f"{budget} The measure, with its standard error in brackets, comes from fresh replications that took no part "
        "in the search. So a condition at least this bad exists, within that error. It does not show that "
        "none is worse."
    )


def _table(question: Records, results: list[QuestionResult]) -> Table:
    def column(title: str, name: str, texts: list[str]) -> Column:
        return Column(title, texts, [result.answer[name] for result in results])

    answers, measure = [result.answer for result in results], question["measure"]
    table = [Column(name, [label(result.labels[name]) for result in results]) for name in results[0].labels]
    name = "solution" if question["kind"] == "solve" else measure
    rounded = [_rounded(*(one[name + suffix] for suffix in ("", "_lower", "_upper"))) for one in answers]
    if question["kind"] == "solve":
        table.append(column(next(iter(question["search"])), name, [value for value, _ in rounded]))
    else:
        for factor in (key.replace(".", "_") for key in question["search"]):
            table.append(column(factor, factor, [label(one[factor]) for one in answers]))
        table.append(column(name, name, [with_error(one[name], one[f"{name}_mcse"]) for one in answers]))
    table.append(column("95% interval", f"{name}_lower", [interval for _, interval in rounded]))
    counts = ["fresh"] * (question["kind"] == "worst") + ["failed"] * any(one["failed"] for one in answers)
    return table + [column(count, count, [f"{one[count]:,}" for one in answers]) for count in counts]


def _rounded(value: float, lower: float, upper: float) -> tuple[str, str]:
    """Write a value and its interval, with as many decimals as give the interval's width two digits."""
    if math.isnan(value):
        return MISSING, MISSING
    decimals = 1 - math.floor(math.log10(upper - lower)) if 0 < upper - lower < math.inf else None
    value_text, *ends = (
        number(x) if decimals is None or decimals > 8 else f"{x:.{max(decimals, 1)}f}" for x in (value, lower, upper)
    )
    return value_text, " to ".join(ends)


def short_names(results: list[QuestionResult]) -> list[str]:
    """Name each question by its procedure and by the labels in which the questions differ."""
    labels = [{name: value for name, value in one.labels.items() if name != "condition"} for one in results]
    shown = [name for name in labels[0] if name == "procedure" or len({label(one[name]) for one in labels}) > 1]
    return [settings_text({name: one[name] for name in shown}) for one in labels]


def _notes(results: list[QuestionResult]) -> list[str]:
    names = defaultdict(list)
    for name, result in zip(short_names(results), results, strict=True):
        names[result.answer["note"]].append(name)
    return [f"{join_first(some, 3)}: {note}" for note, some in names.items() if note]


def cell_notes(manifest: Manifest) -> list[str]:
    """Return the distinct caveats that the store records about its cells."""
    notes = (note for entry in manifest.cells.values() for note in [*entry.notes, entry.doubt])
    return list(dict.fromkeys(filter(None, notes)))


def answers_text(question: Records, results: list[QuestionResult]) -> str:
    """Return the table of answers, shortened to fit a screen, with its notes."""
    shown, hidden = results[:MOST_PRINTED], len(results) - MOST_PRINTED
    lines = [heading(question), "", as_text(_table(question, shown))]
    lines += [f"... and {hidden:,} more, in answers.csv."] * (hidden > 0)
    return "\n".join([*lines, "", *_notes(shown), textwrap.fill(_explanation(question), 120)])


def render_answers(
    manifest: Manifest, results: list[QuestionResult], failures: list[Records], warnings: list[Records], report: bool
) -> Iterator[tuple[str, bytes]]:
    """Yield each file's relative path and content: two CSV files and, with `report`, the figures and the report."""
    question = manifest.question
    assert question
    yield "answers.csv", tidy_csv(pd.DataFrame([result.labels | result.answer for result in results])).encode()
    runs = [result.labels | row for result in results for row in result.runs.to_dict("records")]
    yield "points.csv", tidy_csv(pd.DataFrame(runs)).encode()
    if not report:
        return
    from gue_sim.analysis.plots.files import as_files
    from gue_sim.analysis.plots.searches import search_figures
    from gue_sim.analysis.report import template

    panels = [(name, one.answer, one.runs, one.curve) for name, one in zip(short_names(results), results, strict=True)]
    images = {}
    for count, figure in enumerate(search_figures(question, panels), 1):
        stem, files = "figures/points" + f"_{count}" * (count > 1), as_files(figure)
        images[stem] = files["png"]
        yield from ((f"{stem}.{suffix}", content) for suffix, content in files.items())
    html = template("answers.html").render(
        title=manifest.config.get("title") or heading(question),
        aim=manifest.config.get("aim"),
        heading=heading(question),
        table=as_html(_table(question, results)),
        notes=[*_notes(results), *cell_notes(manifest)],
        explanation=_explanation(question),
        images=images,
        is_solve=question["kind"] == "solve",
        sources=manifest.sources(),
        trouble=[(one, settings_text(one["cell"])) for one in [*failures, *warnings]],
        left_out=[(settings_text(manifest.name(index)), reason) for index, reason in manifest.left_out.items()],
        commands=manifest.commands,
        versions=manifest.versions,
    )
    yield "report.html", html.encode()
