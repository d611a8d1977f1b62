"""Writing tables as CSV, Markdown, LaTeX, HTML and terminal text, with users' labels escaped for each format."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from html import escape
from itertools import groupby

import pandas as pd

from gue_sim.analysis.latex_text import latex_text
from gue_sim.analysis.tables import Column, Table
from gue_sim.analysis.wording import MISSING, label
from gue_sim.errors import BadInput, unknown

FORMATS = ("markdown", "latex", "csv")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?( \([\d.e+-]+\))?", re.IGNORECASE)
_COUNT = re.compile(r"[\d,]+")  # CSV gets 1000 for 1,000, so that it is read as a number
_MARKDOWN_SPECIAL = re.compile(r"[\\`*\[\]<>|&~$@]|(?<![^\W_])_|_(?![^\W_])")


class TableText(str):
    """The text of a table, which a notebook shows as a table."""

    html: str

    def _repr_html_(self) -> str:
        return self.html


def formatted(table: Table, format: str, caption: str | None) -> TableText:
    """Write a table in one of the `FORMATS`, with its caption if it has one."""
    if format not in FORMATS:
        raise unknown("table format", format, FORMATS)
    if not isinstance(caption, str | None):
        raise BadInput(f"caption={caption!r} is not text. Write it as in caption='Coverage of 95% intervals'.")
    caption = label(" ".join((caption or "").split()))
    if caption and format == "csv":
        raise BadInput("A CSV file has no place for a caption. Leave it out, or use format='markdown' or 'latex'.")
    text = TableText(
        as_csv(table) if format == "csv" else (as_latex if format == "latex" else as_markdown)(table, caption)
    )
    text.html = as_html(table, caption)
    return text


def tidy_csv(rows: pd.DataFrame) -> str:
    """Write rows as CSV at full precision. A measure that does not apply is an empty field."""
    return escape_formulas(rows).to_csv(index=False, lineterminator="\r\n")


def escape_formulas(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rows with an apostrophe before any text or heading that a spreadsheet would run as a formula."""
    words = {str(name): column for name, column in rows.items() if column.dtype.kind == "O"}
    safe = {
        name: column.map({text: _escape_formula(text) for text in column.unique()}) for name, column in words.items()
    }
    return rows.assign(**safe).rename(columns=_escape_formula)


def as_csv(table: Table) -> str:
    file = io.StringIO()
    columns = []
    for column in table:
        texts = [text.replace(",", "") if column.numbers and _COUNT.fullmatch(text) else text for text in column.texts]
        columns.append([_escape_formula(text) for text in (column.title, *texts)])
    csv.writer(file, lineterminator="\n").writerows(zip(*columns, strict=True))
    return file.getvalue()


def as_markdown(table: Table, caption: str = "") -> str:
    """Write a table as Markdown. A caption follows it, in the form that Pandoc reads."""
    header, *rows = _aligned(table, lambda text, _: _markdown(text), r"\*")
    rule = [
        "-" * max(len(title) - 1, 1) + (":" if column.numbers else "-")
        for title, column in zip(header, table, strict=True)
    ]
    text = "".join(f"| {' | '.join(row)} |\n" for row in (header, rule, *rows))
    return f"{text}\nTable: {_markdown(caption)}\n" if caption else text


def as_latex(table: Table, caption: str = "") -> str:
    """Write a table as a LaTeX `tabular`, which needs the booktabs package. A caption puts it in a `table` float."""
    lowest = [replace(column, title=column.tiers[-1]) if column.tiers else column for column in table]
    header, *rows = (" & ".join(row) + r" \\" for row in _aligned(lowest, _latex, r"\rlap{$^*$}"))
    alignment = "".join("r" if column.numbers else "l" for column in table)
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule"]
    for spans in _upper_headings(table):
        cells = [rf"\multicolumn{{{len(at)}}}{{c}}{{{latex_text(text)}}}" for text, at in spans]
        rules = [rf"\cmidrule(lr){{{at.start + 1}-{at.stop}}}" for text, at in spans if text]
        lines += [" & ".join(cells) + r" \\", " ".join(rules)]
    lines += [header, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}"]
    if caption:
        lines = [r"\begin{table}", r"\centering", rf"\caption{{{latex_text(caption)}}}", r"\smallskip", *lines]
        lines += [r"\end{table}"]
    return "\n".join([*lines, ""])


def as_html(table: Table, caption: str = "") -> str:
    """Write a table for a notebook. Its classes keep the notebook from reading a `$` as the start of a formula."""

    def cell(tag: str, text: str, column: Column) -> str:
        return f'<{tag} style="text-align: {"right" if column.numbers else "left"}">{escape(text)}</{tag}>'

    head = [
        [f'<th colspan="{len(at)}" style="text-align: center">{escape(text)}</th>' for text, at in spans]
        for spans in _upper_headings(table)
    ]
    head.append([cell("th", column.tiers[-1] if column.tiers else column.title, column) for column in table])
    body = [
        [cell("td", column.texts[i] + "*" * bool(column.flagged and column.flagged[i]), column) for column in table]
        for i in range(len(table[0].texts))
    ]
    top, rest = ("".join(f"<tr>{''.join(row)}</tr>\n" for row in rows) for rows in (head, body))
    title = f"<caption>{escape(caption)}</caption>" if caption else ""
    return f'<table class="tex2jax_ignore mathjax_ignore">{title}<thead>{top}</thead><tbody>{rest}</tbody></table>'


def as_text(table: Table) -> str:
    """Write a table for a terminal, with an asterisk after each entry that undercovers."""
    return "\n".join("  ".join(row).rstrip() for row in _aligned(table, lambda text, _: text, "*"))


def _upper_headings(table: Table) -> Iterator[list[tuple[str, range]]]:
    """Yield each row of headings above the lowest, as texts with the positions of the columns that they span."""
    for depth in range(max(len(column.tiers) for column in table) - 1, 0, -1):
        spans, start = [], 0
        for tiers, columns in groupby(column.tiers[:-depth] for column in table):
            spans.append((tiers[-1] if tiers else "", range(start, start := start + len(list(columns)))))
        yield spans


def _markdown(text: str) -> str:
    return _MARKDOWN_SPECIAL.sub(r"\\\g<0>", text)


def _escape_formula(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula and value != MISSING and not _NUMBER.fullmatch(str(value)) else value


def _latex(text: str, is_number: bool) -> str:
    if not is_number:
        return latex_text(text)
    if text == MISSING:
        return "--"
    return re.sub(r"^-", "$-$", latex_text(text)).replace("inf", r"$\infty$")


def _aligned(table: Table, escape: Callable[[str, bool], str], mark: str) -> list[list[str]]:
    """Return the header and rows as escaped, padded texts. Words are aligned left, and numbers right.

    `mark` is appended to each flagged entry.
    """
    columns = []
    for column in table:
        texts = [escape(column.title, False), *(escape(text, bool(column.numbers)) for text in column.texts)]
        if column.flagged and any(column.flagged):
            flags = [False, *column.flagged]
            texts = [text + (mark if flag else " " * len(mark)) for text, flag in zip(texts, flags, strict=True)]
        width = max(map(len, texts))
        columns.append([text.rjust(width) if column.numbers else text.ljust(width) for text in texts])
    return [list(row) for row in zip(*columns, strict=True)]
