"""CSV and TSV files: finding the delimiter, and checking that the fields line up with the header."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

from gue_sim.data.encoding import decode
from gue_sim.data.grid import Grid, Row
from gue_sim.data.header import SEARCHED_ROWS, find_header, likely_header
from gue_sim.errors import BadInput

ONE_COLUMN = "\0"  # The delimiter of a file that has none: text never holds it.
_USUAL = ",;\t|"
_NAMED = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|", "space": " "}
# A header such as "Mass, kg" over lines such as "1,5".
_NAME_COMMA_UNIT = re.compile(r'(?P<name>[^,;\t"\r\n]+, [^,;\t"\r\n]+)(?:[\r\n]++-?[0-9]++(?:,[0-9]++)?)++\s*')
_EXCEL_HINT = re.compile(r'"?sep=(.)"?(?=[\r\n])', re.IGNORECASE)


def read_delimited(path: Path, columns: Sequence[str], encoding: str | None, delimiter: str | None) -> Grid:
    text, notes = decode(path.read_bytes(), path.name, encoding, columns)
    text = text.removesuffix("\x1a")  # The end-of-file mark of DOS programs.
    if hint := _EXCEL_HINT.match(text):
        text, delimiter = text[hint.end() :], delimiter or hint[1]
    if not delimiter and (doubtful := _NAME_COMMA_UNIT.fullmatch(text)):
        raise BadInput(
            f"{path.name} could be two columns, or one column '{doubtful['name']}' with decimal commas. "
            "Set delimiter=comma for the first, or delimiter=semicolon for the second."
        )
    delimiter = _NAMED.get(delimiter, delimiter) if delimiter else _detect(text, columns)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise BadInput(f"delimiter={delimiter} must be one character, or comma, semicolon, tab, pipe, space.")
    rows: list[Row] = []
    try:
        rows.extend(_split(text, delimiter))
    except csv.Error as error:
        raise BadInput(
            f"{path.name}, line {rows[-1].number + 1 if rows else 1}: a quotation mark is not closed, or has "
            f'text after it ({error}). Put the whole field in quotes, and write a quote inside it as "".'
        ) from None
    return Grid(path.name, rows, delimiter, notes)


def _split(text: str, delimiter: str) -> Iterator[Row]:
    lines = io.StringIO(text, newline=None)
    records = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    start = 1
    for record in records:
        yield Row(start, [field.strip() for field in record])
        start = records.line_num + 1


def _detect(text: str, columns: Sequence[str]) -> str:
    """The delimiter that splits a row into the columns' names."""
    found, guessed = {}, {}
    for delimiter in _USUAL:
        rows: list[Row] = []
        with suppress(csv.Error):  # A wrong delimiter makes right quotes look wrong.
            rows.extend(islice(_split(text[:1_000_000], delimiter), SEARCHED_ROWS))
        if (header := find_header(rows, columns)) is not None:
            found[delimiter] = (header, len(rows[header].cells))
        guessed[delimiter] = likely_header(rows).filled if any(row.filled for row in rows) else 0
    if not found:  # Then this only decides which names the error lists.
        return max(guessed, key=guessed.__getitem__)
    best = max(found, key=found.__getitem__)
    if found[best][1] > 1:
        return best
    # A name such as "a,b" is one column only if no delimiter splits it.
    return next((delimiter for delimiter in _USUAL if delimiter not in found), ONE_COLUMN)


def check_fields(grid: Grid, header: Row, body: Sequence[Row]) -> Iterator[str]:
    """Refuse rows with too many fields, whose values may have shifted; yield notes on other odd rows."""
    width = len(header.cells)
    usual = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    for row in body:
        if len(row.cells) > max(width, usual) or any(row.cells[width:]):
            raise BadInput(
                f"{grid.at(row)} has {len(row.cells)} fields, but the header has {width}, so its values may "
                f"be in the wrong columns. Put quotes around any field that holds {grid.delimiter!r}, "
                "give every column a name, or set delimiter=CHARACTER."
            )
    if usual > width:
        yield f"The rows have {usual} fields, but the header {width}: the empty ones at the end were ignored."
    if short := [row for row in body if len(row.cells) < min(width, max(usual, header.filled))]:
        yield f"Too few fields in {grid.mention(short)}: the last columns were taken to be empty."
    if long := [row for row in body if "\n" in "".join(map(str, row.cells))]:
        yield f"A quoted field runs over several lines in {grid.mention(long)}. Check for a stray quote."
    if 0 < len(hashed := [row for row in body if str(row.cells[0]).startswith("#")]) < len(body):
        yield f"A leading # does not make a comment of {grid.mention(hashed)}. Delete what is not data."
