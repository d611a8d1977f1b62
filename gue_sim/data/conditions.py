"""Reads a design file: a table with a header of factor names, and one condition in each row."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from gue_sim.data.alignment import align_with_header
from gue_sim.data.factor_values import DesignCell, FactorColumn, read_factor_values
from gue_sim.data.grid import Grid, GridRow
from gue_sim.data.header import ALL_COLUMNS, names_in
from gue_sim.data.quotes import check_quotes, quoted_fields
from gue_sim.data.reader import load_grid, select_rows
from gue_sim.errors import BadInput

# The reader's messages recommend options, such as layout=ragged, that only data files have.
_OPTION = r"(?:layout|delimiter|encoding|sheet)="
_OPTION_ADVICE = re.compile(rf", or set {_OPTION}\w+|(?<=\.) [A-Z][^.]*{_OPTION}[^.]*\.")


def read_conditions(path: Path) -> tuple[list[dict[str, Any]], list[str]]:
    """Return each condition as a mapping from factors to values, and the notes that the user must be shown."""
    try:
        grid = load_grid(path, ALL_COLUMNS)
        header, body, notes = select_rows(grid, ALL_COLUMNS)
        if grid.delimiter:
            header, layout_notes = _check_layout(grid, header, body)
            notes += layout_notes
    except BadInput as error:
        raise BadInput(_OPTION_ADVICE.sub("", str(error))) from None
    values, value_notes = read_factor_values(grid, list(_named_columns(grid, header, body)))
    for position, name in enumerate(header.cells):
        if position and name == "" and any(row.cell(position) != "" for row in body):
            notes.append(f"Left out column {position + 1}, which has no name.")
    gaps = [row for row in body if any(row.number not in column for column in values.values())]
    if gaps and grid.is_workbook:  # A formula's error is read as an empty cell.
        notes.append(f"Empty cells or formula errors leave factors out of {grid.mention(gaps)}.")
    conditions = [{name: column[row.number] for name, column in values.items() if row.number in column} for row in body]
    for row, condition in zip(body, conditions, strict=True):
        if not condition:
            raise BadInput(f"{grid.at(row)} gives no factor a value. Delete it if it holds units or remarks.")
    return conditions, [_OPTION_ADVICE.sub("", note) for note in (*grid.notes, *notes, *value_notes)]


def _check_layout(grid: Grid, header: GridRow, body: Sequence[GridRow]) -> tuple[GridRow, list[str]]:
    """Return a text file's header with each name above its own field, and notes on the layout."""
    positions = [position for position, name in enumerate(header.cells) if name]
    notes = list(check_quotes(grid, header, body, dict.fromkeys(positions)))
    for row in body:
        if len(row.cells) == 1 and len(positions) > 1:
            raise BadInput(
                f"{grid.at(row)} has only '{row.cells[0]}', but the header names {len(positions)} factors. "
                "Delete the line if it is a remark. Otherwise write NA for each missing value."
            )
    header, layout_notes = align_with_header(grid, header, body, positions, layout=None)
    return header, notes + layout_notes


def _named_columns(grid: Grid, header: GridRow, body: Sequence[GridRow]) -> Iterator[FactorColumn]:
    """Yield the columns that have a name. R and pandas write their row numbers under no name."""
    names = [name.removeprefix("# ") for name in names_in(header)]  # numpy.savetxt starts with "# ".
    marked = {row.number: _marked_as_text(grid, row) for row in body}
    for position, name in enumerate(names):
        if not name:
            continue
        if names.count(name) > 1:
            raise BadInput(f"{grid.at(header)} has two columns named '{name}'. Rename or delete one.")
        filled = [row for row in body if row.cell(position) != ""]
        cells = [DesignCell(row, row.cell(position), position in marked[row.number]) for row in filled]
        yield FactorColumn(name, cells, name_is_quoted=f'"{name}"' in header.text)


def _marked_as_text(grid: Grid, row: GridRow) -> set[int]:
    """Return the positions of the cells that are in quotes or, in a workbook or Parquet file, are stored as text."""
    if grid.delimiter:
        return quoted_fields(row, grid.delimiter)
    return {position for position, cell in enumerate(row.cells) if isinstance(cell, str)}
