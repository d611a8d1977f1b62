"""Finds a file's header, which may lie below a title, and the positions of columns in it."""

import re
import unicodedata
from collections.abc import Sequence

from gue_sim.data.grid import Grid, GridRow, cell_text
from gue_sim.data.numerals import is_missing, is_number
from gue_sim.errors import BadInput, unknown

HEADER_SEARCH_ROWS = 200
ALL_COLUMNS: Sequence[str] = ()  # Asks for every column of a file whose names are not known beforehand.
_NUMBERED = re.compile(r"(?P<name>.+)#(?P<which>[1-9][0-9]*)")


class NoSuchColumn(BadInput):
    """The file could be read, but it has no column with the requested name."""


def normalise_name(name: str) -> str:
    """Return a name in a standard letter case, spacing and Unicode form, for comparing it with other names."""
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", name).casefold()).strip()


def find_name(names: Sequence[str], wanted: str) -> list[int]:
    """Return the positions of `wanted` among the names.

    Exact matches are preferred to those that differ in letter case or spacing. "dose#2" means the second name that
    matches "dose".
    """
    exact = [position for position, name in enumerate(names) if name == wanted]
    found = exact or [position for position, name in enumerate(names) if normalise_name(name) == normalise_name(wanted)]
    if not found and (numbered := _NUMBERED.fullmatch(wanted)):
        which = int(numbered["which"])
        return find_name(names, numbered["name"])[which - 1 : which]
    return found


def names_in(row: GridRow) -> list[str]:
    """Return a row's cells as text, as they would be read if the row were the header."""
    return [cell_text(cell) for cell in row.cells]


def find_header(rows: Sequence[GridRow], columns: Sequence[str]) -> int | None:
    """Return the index of the row that names all the columns, or None if there is no such row.

    A title may repeat a column's name, so the header is the last such row before the numbers start. With ALL_COLUMNS,
    the header is recognised by its shape alone.
    """
    if not columns:
        return _find_unknown_header(rows)
    header, positions, widest = None, [], 0
    for index, row in enumerate(rows[:HEADER_SEARCH_ROWS]):
        found = [find_name(names_in(row), column) for column in columns]
        if all(found) and not _is_data(row, widest):
            header, positions = index, [first for first, *_ in found]
            widest = max(widest, row.filled + (row.filled > 1))  # The rows below may start with a row name.
        elif any(is_number(row.cell(position)) for position in positions):
            break
        widest = max(widest, row.filled)
    return header


def _find_unknown_header(rows: Sequence[GridRow]) -> int | None:
    """Return the index of the header when no name is known: the first row without numbers that is not a title."""
    header = None
    for index, row in enumerate(rows[:HEADER_SEARCH_ROWS]):
        if not row.filled or any(map(is_number, row.cells)):
            continue
        if header is None:
            above = [earlier for earlier in rows[:index] if earlier.filled]
            if any(earlier.filled >= row.filled for earlier in above) and not _stands_above_numbers(
                row, rows[index + 1 :]
            ):
                continue  # This is a row of a table that has no header.
            header = index
        elif _is_title(rows[header], rows[header + 1 : index], row, rows[index + 1 :]):
            header = index
    return header


def _is_title(first: GridRow, between: Sequence[GridRow], later: GridRow, below: Sequence[GridRow]) -> bool:
    """Whether a row that could be the header is only a title, because a later row is the header."""
    width = first.filled + (first.cells[0] == "" and all(first.cells[1:]))  # Row names stand under no name.
    if later.filled < width or not any(row.filled for row in below):
        return False
    if any(is_number(cell) for row in between for cell in row.cells) and (width > 2 or later.filled == width):
        return False  # The first row heads a table of its own, and not just details such as "Version, 3".
    set_apart = not has_identifiers(first) or not all(row.filled for row in between)
    if later.filled == width:
        return set_apart and _stands_above_numbers(later, below)
    return _stands_above_numbers(later, below) or (has_identifiers(later) and (set_apart or width == 1))


def _stands_above_numbers(row: GridRow, below: Sequence[GridRow]) -> bool:
    """Whether some text in a row stands above a column that starts with a number."""
    for position, cell in enumerate(row.cells):
        entries = (lower.cell(position) for lower in below if not is_missing(lower.cell(position)))
        if not is_missing(cell) and is_number(next(entries, "")):
            return True
    return False


def is_identifier(name: str) -> bool:
    """Whether a name could be that of a function's argument, or a config key such as test.point."""
    return all(word.isidentifier() or word.isdecimal() for word in name.split("."))


def has_identifiers(row: GridRow) -> bool:
    """Whether every filled cell of a row could be the name of an argument or a config key."""
    return all(is_identifier(name) for name in names_in(row) if name)


def _is_data(row: GridRow, widest_above: int) -> bool:
    """Whether a row that contains the wanted names is nevertheless a row of data.

    A header may hold some numbers, such as years. A row is data if it holds only numbers, or if it holds some and is
    no wider than a row above it.
    """
    numbers = sum(map(is_number, row.cells))
    return numbers == row.filled or (numbers > 0 and row.filled <= widest_above)


def locate(grid: Grid, header: GridRow, columns: Sequence[str]) -> list[int]:
    """Return the position of each column in the header. Raise BadInput if a name is ambiguous or asked for twice."""
    names = names_in(header)
    positions: list[int] = []
    for column in columns:
        position, *others = find_name(names, column)
        if others:
            raise BadInput(
                f"{grid.at(header)}: {len(others) + 1} columns are called '{column}'. "
                f"Name the first as '{column}#1', the second as '{column}#2'."
            )
        if position in positions:
            raise BadInput(f"The column '{names[position]}' is asked for twice. Name each column once.")
        positions.append(position)
    return positions


def likely_header(rows: Sequence[GridRow]) -> GridRow:
    """Return the row whose names an error message should list: the widest above the first row with numbers."""
    filled = [row for row in rows[:HEADER_SEARCH_ROWS] if row.filled]
    data = (index for index, row in enumerate(filled) if index and any(map(is_number, row.cells)))
    return max(reversed(filled[: next(data, 1)]), key=lambda row: row.filled)


def missing_header_error(grid: Grid, columns: Sequence[str]) -> NoSuchColumn:
    """Return the error for a file in which no row names all the wanted columns."""
    if not any(row.filled for row in grid.rows[:HEADER_SEARCH_ROWS]):
        return NoSuchColumn(f"{grid.source} is empty. It needs a row of column names with the data below.")
    header = likely_header(grid.rows)
    names = [name for name in names_in(header) if name]
    if not columns or all(map(is_number, names)):
        return NoSuchColumn(
            f"{grid.at(header)} holds numbers ({', '.join(names[:5])}), not column names. "
            "Add a row of names above the data."
        )
    absent = next((column for column in columns if not find_name(names, column)), columns[0])
    message = f"{grid.at(header)}: {unknown('column', absent, names)}"
    if grid.delimiter and len(names) == 1:
        message += " If that is several columns, say what separates them, as in delimiter=space."
    elif grid.delimiter == "," and "," in absent:
        message += " Write several columns as [a,b]. If the comma is part of a name, set delimiter=semicolon."
    return NoSuchColumn(" ".join([message, *grid.notes]))
