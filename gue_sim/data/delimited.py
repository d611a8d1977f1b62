"""Reads CSV and TSV files: finds the delimiter, and splits the text into rows."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from gue_sim.data.encoding import decode
from gue_sim.data.grid import Grid, GridRow
from gue_sim.data.header import HEADER_SEARCH_ROWS, has_identifiers, likely_header
from gue_sim.data.numerals import is_missing, is_number
from gue_sim.data.row_names import all_start_with_quote, first_fields_count_rows
from gue_sim.data.splitting import ESCAPES, header_and_body, split, try_split
from gue_sim.errors import BadInput

_ONE_COLUMN = "\0"  # The delimiter for a file of one column. No text contains it, so no line is split.
_USUAL_DELIMITERS = ",;\t|"
_DELIMITER_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|", "space": " "}
# A header such as "Mass, kg" over lines such as "1,5".
_NAME_COMMA_UNIT = re.compile(r'(?P<name>[^,;\t"\r\n]+, [^,;\t"\r\n]+)(?:[\r\n]++-?[0-9]++(?:,[0-9]++)?)++\s*')
# Lines such as "1,5", "2,5", ... or "1 500", "2 500", ... may each be a row number and a value, or one number.
# If at least this many lines count upwards like that, the user is asked which is meant.
_FEWEST_ROWS_TO_ASK = {",": 10, " ": 3}
_EXCEL_SEP_LINE = re.compile(r'"?sep=(.)"?(?=[\r\n])', re.IGNORECASE)


def read_delimited(path: Path, columns: Sequence[str], encoding: str | None, delimiter: str | None) -> Grid:
    """Return the cells of a text file. An encoding or a delimiter that is None is detected."""
    text, notes = decode(path.read_bytes(), path.name, encoding, columns)
    text = text.removesuffix("\x1a")  # The end-of-file mark of DOS programs.
    if hint := _EXCEL_SEP_LINE.match(text):
        text, delimiter = text[hint.end() :], delimiter or hint[1]
    if not delimiter and (doubtful := _NAME_COMMA_UNIT.fullmatch(text)):
        raise BadInput(
            f"{path.name} could be two columns, or one column '{doubtful['name']}' with decimal commas. "
            "Set delimiter=comma for the first, or delimiter=semicolon for the second."
        )
    lines = io.StringIO(text, newline=None).readlines()
    delimiter = (
        _DELIMITER_NAMES.get(delimiter, delimiter) if delimiter else _detect_delimiter(path.name, lines, columns)
    )
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise BadInput(f"delimiter={delimiter} must be one character, or comma, semicolon, tab, pipe, space.")
    rows: list[GridRow] = []
    try:
        rows.extend(split(lines, delimiter, columns))
    except csv.Error as error:
        line = 1 + sum(row.text.count("\n") for row in rows)
        raise BadInput(
            f"{path.name}, line {line}: a quotation mark is not closed, or has text after it ({error}). "
            'Put the whole field in quotes, and write a quote inside it as "".'
        ) from None
    return Grid(path.name, rows, delimiter, notes)


def _detect_delimiter(source: str, lines: Sequence[str], columns: Sequence[str]) -> str:
    """Return the delimiter that splits some row of the file into the names of the wanted columns."""
    trials = {delimiter: _first_rows(lines, delimiter) for delimiter in _USUAL_DELIMITERS + " "}
    tables = {delimiter: header_and_body(rows, columns) for delimiter, rows in trials.items()}
    if not columns:
        return _detect_delimiter_without_names(trials, tables)
    found = {delimiter: tables[delimiter][0] for delimiter in _USUAL_DELIMITERS if tables[delimiter][0].cells}
    if found:
        best = max(found, key=lambda delimiter: (found[delimiter].number, len(found[delimiter].cells)))
        if len(found[best].cells) > 1:
            return best
    for delimiter, (header, body) in tables.items():
        if body and _is_r_table(source, delimiter, header, body):
            return delimiter
    if found:  # A name such as "a,b" is one column only if no delimiter splits it.
        return next((delimiter for delimiter in _USUAL_DELIMITERS if delimiter not in found), _ONE_COLUMN)
    # No row names the columns. The delimiter then only decides which names the error message lists.
    return max(
        _USUAL_DELIMITERS, key=lambda d: likely_header(trials[d]).filled if any(row.filled for row in trials[d]) else 0
    )


def _detect_delimiter_without_names(
    trials: Mapping[str, list[GridRow]], tables: Mapping[str, tuple[GridRow, list[GridRow]]]
) -> str:
    """Return the delimiter that gives the most convincing header, when no column's name is known."""
    plausible = [
        delimiter
        for delimiter, (header, body) in tables.items()
        if delimiter in _USUAL_DELIMITERS and len(header.cells) > 1
        if header.number == 1 or 2 * sum(len(row.cells) > 1 for row in body) > len(body)
    ]

    def merit(delimiter: str) -> tuple[bool, bool, int, int]:
        header, body = tables[delimiter]
        splits_every_row = all(len(row.cells) > 1 for row in body)
        return has_identifiers(header), splits_every_row, header.filled, -header.number

    if plausible:
        return max(plausible, key=merit)
    header, body = tables[" "]
    is_first = not any(row.filled for row in trials[" "] if row.number < header.number)
    extra_fields = {row.filled - header.filled for row in body}
    if is_first and header.filled > 1 and extra_fields in ({0}, {1}):
        return " "
    if without_header := [delimiter for delimiter in _USUAL_DELIMITERS if not tables[delimiter][0].cells]:
        return without_header[0]  # Every row holds numbers, so the file will be refused for lack of a header.
    if all_start_with_quote(body) and extra_fields == {1} and first_fields_count_rows(body):
        return " "  # R wrote one column and its row names.
    return next((d for d in _USUAL_DELIMITERS if all(len(row.cells) <= 1 for row in trials[d])), _ONE_COLUMN)


def _first_rows(lines: Sequence[str], delimiter: str) -> list[GridRow]:
    """Return the rows in which the header may lie, with whichever way of escaping quotes reads more of them."""
    return max(
        (try_split(lines, HEADER_SEARCH_ROWS, delimiter=delimiter, escapechar=escape) for escape in ESCAPES), key=len
    )


def _is_r_table(source: str, delimiter: str, header: GridRow, body: Sequence[GridRow]) -> bool:
    """Whether a file looks like R's output although its header has no comma, semicolon, tab or pipe.

    R writes such a header when it separates fields by spaces, or when the table has row names and just one column.
    Raises BadInput if each line could be either a row number and a value, or a single number.
    """
    named_rows = all(len(row.cells) == len(header.cells) + 1 for row in body)
    if len(header.cells) > 1:
        return named_rows or all_start_with_quote([header])
    if not (named_rows and all(is_number(row.cells[1]) or is_missing(row.cells[1]) for row in body)):
        return False
    if not all(is_number(row.text.strip()) for row in body):
        return delimiter not in ", " or all_start_with_quote(body) or first_fields_count_rows(body)
    if len(body) >= _FEWEST_ROWS_TO_ASK.get(delimiter, 0) and first_fields_count_rows(body):
        raise BadInput(
            f"{source}, line {body[0].number}: '{body[0].text.strip()}' could be a row number and a value, or one "
            f"number. Set delimiter={'comma' if delimiter == ',' else 'space'} for the first, or "
            "delimiter=semicolon for the second."
        )
    return False
