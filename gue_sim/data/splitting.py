"""Splits the lines of a text file into rows of fields, once the delimiter is known."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

from gue_sim.data.grid import GridRow
from gue_sim.data.header import find_header
from gue_sim.data.row_names import could_name_rows

ESCAPES = (None, "\\")  # R's write.table puts a backslash before a quote in a field. Other programs double it.


def split(lines: Sequence[str], delimiter: str, columns: Sequence[str]) -> Iterable[GridRow]:
    """Return the file's rows. Iterating over them raises csv.Error at a misplaced quote."""
    escape = None
    if any('\\"' in line for line in lines):
        escape = max(ESCAPES, key=lambda escape: _regularity(try_split(lines, delimiter=delimiter, escapechar=escape)))
    if delimiter == " ":
        return _split_at_spaces(lines, columns, escape)
    return _parse_rows(lines, delimiter=delimiter, escapechar=escape)


def try_split(lines: Sequence[str], most: int | None = None, **dialect: Any) -> list[GridRow]:
    """Return up to `most` rows, stopping quietly at the first that cannot be parsed.

    This serves for trying out dialects, since correct quotes look misplaced under the wrong dialect.
    """
    rows: list[GridRow] = []
    with suppress(csv.Error):
        rows.extend(islice(_parse_rows(lines, **dialect), most))
    return rows


def header_and_body(rows: Sequence[GridRow], columns: Sequence[str]) -> tuple[GridRow, list[GridRow]]:
    """Return the header and the non-empty rows below it. Both are empty if no row names the columns."""
    index = find_header(rows, columns)
    return (GridRow(0, []), []) if index is None else (rows[index], [row for row in rows[index + 1 :] if row.filled])


def _parse_rows(lines: Sequence[str], skipinitialspace: bool = True, **dialect: Any) -> Iterator[GridRow]:
    """Yield the rows that csv.reader finds under this dialect, each with its line number and its text."""
    records = csv.reader(lines, skipinitialspace=skipinitialspace, strict=True, **dialect)
    start = 0
    for record in records:
        yield GridRow(start + 1, [field.strip() for field in record], "".join(lines[start : records.line_num]))
        start = records.line_num


def _regularity(rows: Sequence[GridRow]) -> tuple[int, int]:
    """Score a way of splitting a file: more rows are better, and then fewer different row lengths.

    A misread quote either stops the parsing early or splits a field in two.
    """
    return len(rows), -len({len(row.cells) for row in rows})


def _split_at_spaces(lines: Sequence[str], columns: Sequence[str], escape: str | None) -> Iterable[GridRow]:
    """Return the rows of a file whose fields are separated by spaces.

    The file may have exactly one space between fields (even empty ones), any number of spaces, or aligned columns.
    """
    exact: dict[str, Any] = {"delimiter": " ", "escapechar": escape, "skipinitialspace": False}
    header, body = header_and_body(try_split(lines, **exact), columns)
    extra = {len(row.cells) - len(header.cells) for row in body} if all(header.cells[1:]) else set()
    if extra == {0}:
        return _parse_rows(lines, **exact)
    if extra == {1} and could_name_rows(body, 0):  # Row names, or one space of padding.
        has_gaps = any(row.cells[-1] and "" in row.cells for row in body)
        if not has_gaps or (len(header.cells) > 2 and not _aligned_column_spans(header, body)):
            return _parse_rows(lines, **exact)

    trimmed = [line.rstrip() + "\n" for line in lines]
    rows = try_split(trimmed, delimiter=" ", escapechar=escape)
    header, body = header_and_body(rows, columns)
    spans = _aligned_column_spans(header, body) if body and not any('"' in line for line in lines) else []
    if spans and any(len(row.cells) != len(spans) for row in (header, *body)):
        below = (row._replace(cells=[row.text[span].strip() for span in spans]) for row in rows[header.number - 1 :])
        return [*rows[: header.number - 1], *below]
    return _parse_rows(trimmed, delimiter=" ", escapechar=escape)


def _aligned_column_spans(header: GridRow, body: Sequence[GridRow]) -> list[slice]:
    """Return the range of characters that each column occupies, or an empty list if the file is not aligned.

    It is aligned if spaces run all the way down between the columns, and each column has one name. The first column
    may have no name.
    """
    words = {word.span() for row in (header, *body) for word in re.finditer(r"\S+", row.text)}
    used = {place for start, stop in words for place in range(start, stop)}
    outline = "".join("x" if place in used else " " for place in range(max(used) + 1))
    spans = [slice(*column.span()) for column in re.finditer("x+", outline)]
    first, *others = (len(header.text[span].split()) for span in spans)
    return spans if first <= 1 and set(others) == {1} else []
