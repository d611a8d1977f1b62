"""Examines the quotation marks in a text file.

Two stray quotes, such as ditto marks, can swallow the rows between them into one field. That must be told apart from
a field that really has several lines.
"""

import re
from collections.abc import Iterator, Mapping, Sequence

from gue_sim.data.grid import Grid, GridRow
from gue_sim.data.numerals import is_missing, is_number
from gue_sim.errors import BadInput

Patterns = Mapping[int, re.Pattern[str] | None]  # For each wanted position, how its number is extracted.


def check_quotes(grid: Grid, header: GridRow, body: Sequence[GridRow], patterns: Patterns) -> Iterator[str]:
    """Yield a note on the rows that span several lines. Refuse one if its lines look like separate rows of data."""
    long = [row for row in (header, *body) if "\n" in row.text[:-1]]
    if not long:
        return
    width = max(min(2, len(header.cells)), min(len(row.cells) for row in (header, *body)))
    for row in long:
        lines = [line for line in row.text.split("\n") if line.strip()]
        data = [line for line in lines if _looks_like_data(line, str(grid.delimiter), width, patterns)]
        if len(data) > 1 or (row is header and data and data != lines[:1]):
            last = row.number + row.text[:-1].count("\n")
            raise BadInput(
                f"{grid.at(row)}: a quotation mark opens a field that runs to line {last}, over what look like rows "
                'of data. Replace ditto and inch marks, or write each as "" inside a quoted field. '
                "If it is one field, take out its line breaks."
            )
    if in_body := [row for row in long if row is not header]:
        yield f"A quoted field runs over several lines in {grid.mention(in_body)}. Check for a stray quote."


def quoted_fields(row: GridRow, delimiter: str) -> set[int]:
    """Return the positions of the fields that were written in quotes, in a row of a text file."""
    between = re.escape(delimiter)
    for in_quotes in (r'"(?:[^"]|"")*"', r'"(?:[^"\\]|\\.)*"'):  # An inner quote is doubled, or follows a backslash.
        fields = re.findall(rf"(?:^|{between}) *({in_quotes}|[^{between}]*)", row.text.rstrip("\n"))
        if len(fields) == len(row.cells):
            break
    return {position for position, field in enumerate(fields) if field.startswith('"')}


def _looks_like_data(line: str, delimiter: str, width: int, patterns: Patterns) -> bool:
    """Whether a line would be a row of data if its quotes were ordinary characters.

    It must have enough fields, and a number or a missing value in a wanted column.
    """
    between = re.escape(delimiter)
    masked = re.sub(rf'(?<![^{between}])"[^"]*{between}[^"]*"(?![^{between}])', "text", line)
    for pieces in (line.split(delimiter), masked.split(delimiter), line.split() if delimiter == " " else []):
        fields = [piece.strip().strip('"') for piece in pieces]
        for position, pattern in patterns.items():
            if len(fields) >= max(width, position + 1):
                field = fields[position]
                if is_number(field) or is_missing(field) or (pattern and pattern.search(field)):
                    return True
    return False
