"""Reads columns of numbers from a CSV, TSV, xlsx or Parquet file.

Every row that is left out is reported in a note. If a file could be read in two ways, the error names the option that
chooses between them.
"""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gue_sim.data.alignment import LAYOUTS, align_with_header
from gue_sim.data.column import ColumnReader
from gue_sim.data.delimited import read_delimited
from gue_sim.data.grid import Grid, GridRow, cell_text
from gue_sim.data.header import NoSuchColumn, find_header, find_name, locate, missing_header_error
from gue_sim.data.numerals import DECIMAL_MARKS
from gue_sim.data.parquet import read_parquet
from gue_sim.data.quotes import check_quotes
from gue_sim.data.summary_rows import SuspectedSummary, find_summaries
from gue_sim.data.workbook import read_workbook
from gue_sim.errors import BadInput, unknown

_PARQUET_SIGNATURE = b"PAR1"
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # xlsx and ods; xls.


@dataclass(frozen=True)
class Table:
    """The columns that were read from a data file."""

    values: NDArray[np.float64]  # (row, column), all finite, in the file's order.
    names: tuple[str, ...]  # The columns' names, as the file spells them.
    notes: tuple[str, ...]  # Sentences that the user must be shown.
    levels: tuple[tuple[str, ...], ...]  # Each column's categories, if any. Its values are indices into them.


def read_columns(
    path: str | os.PathLike[str],
    columns: Sequence[str],
    *,
    sheet: str | int | None = None,
    rows: int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    extract: Mapping[str, str] | None = None,
    missing: Sequence[str] | None = None,
    layout: str | None = None,
    categorical: Mapping[str, bool | None] | None = None,
) -> Table:
    """Read the named columns, leaving out the rows in which any of them is missing.

    sheet: a workbook's sheet, by name or by number from 1.
    rows: read only this many non-empty rows under the header, and take all of them to be data.
    encoding, delimiter: those of a text file. By default they are detected.
    decimal: "point" or "comma" (or the mark itself).
    extract: for a column, a regular expression whose first match in each cell is the number.
    missing: further texts or numbers that stand for a missing value.
    layout: "row_names" or "ragged", for a text file whose rows and header have different numbers of fields.
    categorical: for a column, True to read it as categories, or None to do so only if it holds nothing but text.
    """
    columns = _as_text_list(columns)
    if not columns or not all(columns):
        raise BadInput("A column needs a name, as in column=weight.")
    if rows is not None and (isinstance(rows, bool) or not isinstance(rows, int) or rows < 1):
        raise BadInput(f"rows={rows} is not a count of rows. For the first 20 use rows=20.")
    if layout is not None and layout not in LAYOUTS:
        raise unknown("layout", layout, LAYOUTS)
    mark, patterns = _decimal_mark(decimal), _compile_patterns(extract or {}, columns)

    grid = load_grid(Path(path).expanduser(), columns, sheet, encoding, delimiter)
    header, body, row_notes = select_rows(grid, columns, rows)
    positions = locate(grid, header, columns)
    if grid.delimiter:
        row_notes += check_quotes(grid, header, body, dict(zip(positions, patterns, strict=True)))
        header, layout_notes = align_with_header(grid, header, body, positions, layout)
        row_notes += layout_notes
        positions = locate(grid, header, columns)
    names = tuple(cell_text(header.cells[position]) for position in positions)
    readings = [
        ColumnReader(
            grid, body, position, name, pattern, _as_text_list(missing), (categorical or {}).get(asked, False)
        ).read(mark)
        for asked, position, name, pattern in zip(columns, positions, names, patterns, strict=True)
    ]
    values = np.column_stack([reading.values for reading in readings])
    notes = [*grid.notes, *row_notes, *(note for reading in readings for note in reading.notes)]

    complete = ~np.isnan(values).any(axis=1)
    if not complete.any():
        raise BadInput(" ".join([f"No row of {grid.source} has a number in {', '.join(names)}.", *notes]))
    measured = [index for index, reading in enumerate(readings) if not reading.levels]
    if measured:
        suspects = find_summaries(header, body, [positions[index] for index in measured], values[:, measured])
        notes += _refuse_or_note_summaries(grid, body, suspects, rows)
    return Table(values[complete], names, tuple(notes), tuple(reading.levels for reading in readings))


def _as_text_list(given: Sequence[str] | None) -> list[str]:
    """Return a config value as a list of strings. The value may be None, one item, or a list that has numbers."""
    several = [given] if isinstance(given, str | int | float) else given or []
    return [str(item).strip() for item in several]


def _decimal_mark(decimal: str | None) -> str | None:
    """Return the character that the option `decimal` stands for, or None if the option was not set."""
    marks = {name: mark for mark, name in DECIMAL_MARKS.items()}
    if decimal is None or decimal in DECIMAL_MARKS:
        return decimal
    if decimal not in marks:
        raise unknown("decimal mark", decimal, marks)
    return marks[decimal]


def _compile_patterns(extract: Mapping[str, str], columns: Sequence[str]) -> list[re.Pattern[str] | None]:
    """Return each column's compiled `extract` pattern, or None for a column that has none."""
    patterns: list[re.Pattern[str] | None] = [None] * len(columns)
    for name, pattern in extract.items():
        if not (found := find_name(columns, str(name))):
            raise NoSuchColumn(f"extract names '{name}', which is not among {', '.join(columns)}.")
        try:
            patterns[found[0]] = re.compile(pattern)
        except re.error as error:
            raise BadInput(
                f"The extract pattern '{pattern}' is not a regular expression ({error}). For a year use '[0-9]{{4}}'."
            ) from None
    return patterns


def load_grid(
    path: Path,
    columns: Sequence[str],
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
) -> Grid:
    """Return a file's cells. The format is recognised from the first bytes, because extensions are often wrong."""
    if not path.exists():
        raise BadInput(f"There is no file '{path}'. Check the path; the current folder is {Path.cwd()}.")
    if not path.is_file():
        raise BadInput(f"'{path}' is not a file. Name one CSV, TSV, xlsx or Parquet file.")
    try:
        with path.open("rb") as file:
            start = file.read(5)
        if start.startswith(_WORKBOOK_SIGNATURES):
            return read_workbook(path, columns, sheet)
        if sheet is not None:
            raise BadInput(f"{path.name} is not a workbook, so it has no sheets. Leave out sheet={sheet}.")
        if start.startswith(_PARQUET_SIGNATURE) and start[4:] == b"\x15":  # A CSV header may start with PAR1 too.
            return read_parquet(path, columns)
        return read_delimited(path, columns, encoding, delimiter)
    except OSError as error:
        raise BadInput(f"Cannot read '{path}': {error.strerror}. Check its permissions.") from None


def select_rows(
    grid: Grid, columns: Sequence[str], rows: int | None = None
) -> tuple[GridRow, list[GridRow], list[str]]:
    """Return the header, the non-empty rows below it that are to be read, and notes on the rows left out."""
    index = find_header(grid.rows, columns) if grid.header is None else grid.header
    if index is None:
        raise missing_header_error(grid, columns)
    header = grid.rows[index]
    filled = [row for row in grid.rows[index + 1 :] if row.filled]
    if not filled:
        raise BadInput(f"{grid.at(header)} names the columns, but there are no data below it.")
    body = filled[:rows]
    notes = list(_notes_on_skipped_rows(grid, header, body[-1]))
    if rows is not None and rows > len(filled):
        notes.append(f"rows={rows} asks for more than the {len(filled)} rows that there are.")
    return header, body, notes


def _notes_on_skipped_rows(grid: Grid, header: GridRow, last: GridRow) -> Iterator[str]:
    if above := [row for row in grid.rows if row.number < header.number and row.filled]:
        yield f"Skipped {grid.mention(above)} above the header."
    if empty := [row for row in grid.rows if header.number < row.number < last.number and not row.filled]:
        yield f"Skipped {grid.mention(empty)} with nothing in."
    if below := [row for row in grid.rows if row.number > last.number and row.filled]:
        yield f"Left out {grid.mention(below)} past the number of rows asked for."


def _refuse_or_note_summaries(
    grid: Grid, body: Sequence[GridRow], suspects: Iterable[SuspectedSummary], rows: int | None
) -> Iterator[str]:
    """Yield a note on each row that may be a summary, such as a total.

    Raises BadInput for a row that probably is one, unless the user has included it by setting `rows`.
    """
    for place, reason, likely in suspects:
        doubt = f"{grid.at(body[place])} may be a summary, not an observation: {reason}."
        way_out = f"rows={place} reads only the rows above it" if place else "delete it"
        if likely and rows is None:
            raise BadInput(f"{doubt} If so, {way_out}. If not, rows={len(body)} reads every row.")
        yield f"{doubt} It was read as data; if that is wrong, {way_out}."
        if likely:
            return
