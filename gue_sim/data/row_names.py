"""Decides why the rows of a text file have one field more than its header.

Either each row starts with a row name, as R writes it, or each row ends with a needless delimiter.
"""

import re
from collections.abc import Sequence
from itertools import pairwise

from gue_sim.data.grid import Grid, GridRow
from gue_sim.data.header import normalise_name
from gue_sim.data.numerals import is_number
from gue_sim.errors import BadInput

_ID_COLUMN_NAME = re.compile(r"(?:.* )?(?:id|no\.?|nr\.?|number|index|row|obs|case|subject|#)")


def has_row_names(grid: Grid, header: GridRow, body: Sequence[GridRow], positions: Sequence[int]) -> bool:
    """Whether the first field of each row is a row name, given that most rows have one field more than the header.

    Raises BadInput if a needless delimiter at the end of each row is just as likely.
    """
    if header.cells[0] == "" or len({row.cells[0] for row in body} - {""}) < len(body):
        return False
    last_field_is_empty = not any(row.cell(len(header.cells)) for row in body)
    if (
        last_field_is_empty and len(header.cells) - 1 in positions
    ):  # With row names, a column that was asked for would be empty.
        return False
    if all_start_with_quote([header, *body]) and (not last_field_is_empty or _only_labels_quoted(body)):
        return True
    as_written, shifted = (sum(_has_numbers(body, p + shift) for p in positions) for shift in (0, 1))
    if shifted < as_written or not could_name_rows(body, 0):
        return False
    if _ID_COLUMN_NAME.fullmatch(normalise_name(str(header.cells[0]))) and not (
        last_field_is_empty and could_name_rows(body, 1)
    ):
        return False
    # If a wanted column would just count the rows, it is probably the row names. That is not enough when the lines
    # end in a comma or a space, as many programs write them. Few programs end their lines with a tab.
    asks_for_counter = (
        0 in positions and first_fields_count_rows(body) and (grid.delimiter == "\t" or not last_field_is_empty)
    )
    if asks_for_counter and _has_numbers(body, 1):
        return True
    if last_field_is_empty and shifted == as_written:
        raise BadInput(
            f"{grid.at(body[0])} has one field more than the header. If the first is a row name, as R writes it, "
            "set layout=row_names. If the lines just end in a delimiter, set layout=ragged."
        )
    return shifted > as_written or not _extra_field_may_be_accidental(grid, body, len(header.cells))


def could_name_rows(body: Sequence[GridRow], position: int) -> bool:
    """Whether the fields at a position could be row names: all differ, and none is a measurement such as 1.5."""
    cells = {str(row.cell(position)) for row in body} - {""}
    return len(cells) == len(body) and all(cell.isdecimal() or not is_number(cell) for cell in cells)


def all_start_with_quote(rows: Sequence[GridRow]) -> bool:
    return all(row.text.startswith('"') for row in rows)


def first_fields_count_rows(body: Sequence[GridRow]) -> bool:
    """Whether the rows' first fields are 1, 2, 3, ... or 0, 1, 2, ..."""
    return any(all(row.cells[0] == str(count) for count, row in enumerate(body, start)) for start in (0, 1))


def _only_labels_quoted(body: Sequence[GridRow]) -> bool:
    """Whether the first row is quoted in R's way: its row number or an empty last text is, but its numbers are not."""
    unquoted_number = any(is_number(cell) and f'"{cell}"' not in body[0].text for cell in body[0].cells[1:])
    return (unquoted_number and is_number(body[0].cells[0])) or body[0].text.rstrip().endswith('""')


def _has_numbers(body: Sequence[GridRow], position: int) -> bool:
    return any(is_number(row.cell(position)) for row in body)


def _extra_field_may_be_accidental(grid: Grid, body: Sequence[GridRow], width: int) -> bool:
    """Whether the rows' extra field could come from padding, or from a comma or a space inside a number."""
    columns = [[str(row.cell(position)) for row in body] for position in range(width + 1)]
    if grid.delimiter in ("\t", " ") and not all(map(any, columns)):
        return True
    if grid.delimiter not in (",", " "):
        return False
    has_points = any("." in cell and is_number(cell) for column in columns for cell in column)
    thousands = r"-?[0-9]{1,3} [0-9]{3}(?:[.,][0-9]+)?"
    number = re.compile(thousands if has_points or grid.delimiter == " " else r"-?[0-9]+ [0-9]+")
    pairs = pairwise(columns[1:] if first_fields_count_rows(body) else columns)
    return any(all(number.fullmatch(f"{a} {b}") for a, b in zip(*pair, strict=True)) for pair in pairs)
