"""Reads spreadsheets: chooses the sheet, and takes the values that its cells were saved with."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from gue_sim.data.grid import Grid, GridRow
from gue_sim.data.header import ALL_COLUMNS, find_header, find_name, has_identifiers, missing_header_error
from gue_sim.errors import BadInput, unknown


def read_workbook(path: Path, columns: Sequence[str], sheet: str | int | None) -> Grid:
    """Return the sheet that was asked for, or else the only one that has the wanted columns."""
    sheets = _load_sheets(path)
    if sheet is not None:
        return sheets[_find_sheet(list(sheets), str(sheet))]
    holding = [name for name, grid in sheets.items() if find_header(grid.rows, columns) is not None]
    if not holding:
        raise missing_header_error(max(sheets.values(), key=lambda grid: len(grid.rows)), columns)
    if not columns:
        return _design_sheet(path, {name: sheets[name] for name in holding})
    if len(holding) > 1:
        raise BadInput(
            f"{len(holding)} sheets of {path.name} have the column '{columns[0]}': {', '.join(holding)}. "
            f"Choose one, as in sheet='{holding[0]}'."
        )
    notes = (f"Read the sheet '{holding[0]}', the only one with these columns.",) if len(sheets) > 1 else ()
    return replace(sheets[holding[0]], notes=notes)


def _design_sheet(path: Path, sheets: dict[str, Grid]) -> Grid:
    """Return the sheet that is called "design", or else the only one whose header could name factors."""
    names = list(sheets)
    tables = [
        name for name, grid in sheets.items() if has_identifiers(grid.rows[find_header(grid.rows, ALL_COLUMNS) or 0])
    ]
    chosen = [names[position] for position in find_name(names, "design")] or tables or names
    if len(chosen) > 1:
        raise BadInput(
            f"{len(chosen)} sheets of {path.name} could be the design: {', '.join(chosen)}. "
            "Rename the right one to 'design'."
        )
    notes = (f"Read the sheet '{chosen[0]}'.",) if len(sheets) > 1 else ()
    return replace(sheets[chosen[0]], notes=notes)


def _find_sheet(names: list[str], sheet: str) -> str:
    """Return the name of the sheet that `sheet` refers to, by its name or by its number from 1."""
    if found := find_name(names, sheet):
        return names[found[0]]
    if sheet.isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise unknown("sheet", sheet, names)


def _load_sheets(path: Path) -> dict[str, Grid]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

    try:
        with path.open("rb") as file:  # Given a path, calamine would trust its extension.
            book = CalamineWorkbook.from_filelike(file)
        names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        tables = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    except CalamineError as error:
        raise BadInput(
            f"{path.name} cannot be read as a workbook ({error}). "
            "Unpack it if it is an archive, or save it again as xlsx or CSV, without a password."
        ) from None
    if not tables:
        raise BadInput(f"{path.name} has no sheet of cells. Save the data as xlsx or CSV.")
    return {
        name: Grid(f"{path.name} (sheet '{name}')", [_row(*numbered) for numbered in enumerate(table, 1)])
        for name, table in tables.items()
    }


def _row(number: int, cells: Sequence[object]) -> GridRow:
    return GridRow(number, [cell.strip() if isinstance(cell, str) else cell for cell in cells])
