"""Writing tables as CSV, Markdown, LaTeX and terminal text, with users' labels escaped for each format."""

import csv
import io
import re
from collections.abc import Callable

import pandas as pd

from gue_sim.analysis.tables import Table
from gue_sim.analysis.wording import MISSING

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?( \([\d.e+-]+\))?", re.IGNORECASE)
_COUNT = re.compile(r"[\d,]+")  # CSV gets 1000 for 1,000, so that it is read as a number
_MARKDOWN_SPECIAL = re.compile(r"[\\`*\[\]<>|&~$@]|(?<![^\W_])_|_(?![^\W_])")
_LATEX_SPECIAL = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {character: f"{{{character}}}" for character in "[]*`"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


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


def as_markdown(table: Table) -> str:
    header, *rows = _aligned(table, lambda text, _: _MARKDOWN_SPECIAL.sub(r"\\\g<0>", text), r"\*")
    rule = [
        "-" * max(len(title) - 1, 1) + (":" if column.numbers else "-")
        for title, column in zip(header, table, strict=True)
    ]
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, rule, *rows))


def as_latex(table: Table) -> str:
    """Write a table as a LaTeX `tabular`, which needs the booktabs package."""
    header, *rows = (" & ".join(row) + r" \\" for row in _aligned(table, _latex, r"\rlap{$^*$}"))
    alignment = "".join("r" if column.numbers else "l" for column in table)
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", header, r"\midrule", *rows, r"\bottomrule"]
    return "\n".join([*lines, r"\end{tabular}", ""])


def as_text(table: Table) -> str:
    """Write a table for a terminal, with an asterisk after each entry that undercovers."""
    return "\n".join("  ".join(row).rstrip() for row in _aligned(table, lambda text, _: text, "*"))


FORMATS = {"markdown": as_markdown, "latex": as_latex, "csv": as_csv}


def _escape_formula(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula and value != MISSING and not _NUMBER.fullmatch(str(value)) else value


def _latex(text: str, is_number: bool) -> str:
    if not is_number:
        return text.translate(_LATEX_SPECIAL).replace("--", "-{}-")
    if text == MISSING:
        return "--"
    return re.sub(r"^-", "$-$", text.translate(_LATEX_SPECIAL)).replace("inf", r"$\infty$")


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
