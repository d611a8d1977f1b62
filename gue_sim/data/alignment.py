"""Matches the fields in each row of a text file to the header's names, so that no value is in the wrong column."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

from gue_sim.data.grid import Grid, GridCell, GridRow
from gue_sim.data.numerals import is_missing, to_number
from gue_sim.data.row_names import has_row_names
from gue_sim.errors import BadInput

LAYOUTS = ("row_names", "ragged")
_SAMPLED_ROWS = 1000


def align_with_header(
    grid: Grid, header: GridRow, body: Sequence[GridRow], positions: Sequence[int], layout: str | None
) -> tuple[GridRow, list[str]]:
    """Return the header with each name above its own field, and notes on the layout.

    Raises BadInput for a row whose values may have moved into the wrong columns.
    """
    notes, shift = [], 0
    usual = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    extra = usual - len(header.cells)
    if layout == "row_names" or (layout is None and extra == 1 and has_row_names(grid, header, body, positions)):
        header, shift = header._replace(cells=["", *header.cells]), 1
        if layout is None:
            notes.append("The rows have one field more than the header, so the first was taken to be a row name.")
    elif grid.delimiter == " " and header.cells[0] == "#" and max(row.filled for row in body) < header.filled:
        header, shift = header._replace(cells=header.cells[1:]), -1  # As numpy.savetxt writes it.
    width = len(header.cells)
    named = max(position for position, name in enumerate(header.cells) if name) + 1
    short = [row for row in body if len(row.cells) < named]
    if layout != "ragged":
        _check_long_rows(grid, body, width, usual)
        _check_short_rows(grid, header, body, named, max(positions) + shift)
        if usual > width:
            notes.append(f"The rows have {usual} fields, but the header {width}: the empty last ones were ignored.")
    if short:
        notes.append(f"Too few fields in {grid.mention(short)}: the last columns were taken to be empty.")
    if 0 < len(hashed := [row for row in body if str(row.cells[0]).startswith("#")]) < len(body):
        notes.append(f"A leading # does not make a comment of {grid.mention(hashed)}. Delete what is not data.")
    return header, notes


def _check_long_rows(grid: Grid, body: Sequence[GridRow], width: int, usual: int) -> None:
    """Refuse a row that has a value beyond the header's last name, or more fields than is usual in the file."""
    for row in body:
        if any(row.cells[width:]) or len(row.cells) > max(width, usual):
            raise BadInput(
                f"{grid.at(row)} has {len(row.cells)} fields, but the header has {width}, so its values may be in "
                f"the wrong columns. Put quotes around any field that holds {grid.delimiter!r}, give every column a "
                "name, or set delimiter=CHARACTER. If each row starts with a row name, set layout=row_names."
            )


class _ColumnContents(NamedTuple):
    """The kinds of value that one column holds, in the rows that have every field."""

    has_text: bool
    numbers: list[float]  # Sorted.

    @classmethod
    def of(cls, cells: Sequence[GridCell]) -> "_ColumnContents":
        numbers = [_to_number_with_either_mark(cell) for cell in cells if not is_missing(cell)]
        return cls(None in numbers, sorted(number for number in numbers if number is not None))

    def lacks_type_of(self, cell: GridCell) -> bool:
        """Whether the cell is text in a column without text, or a number in a column without numbers."""
        return not (is_missing(cell) or (self.has_text if _to_number_with_either_mark(cell) is None else self.numbers))

    def is_far_from(self, cell: GridCell) -> bool:
        """Whether the cell is a number far outside the range of the column's numbers."""
        number, seen = _to_number_with_either_mark(cell), self.numbers
        if number is None or len(seen) < 2:
            return False
        return abs(number - (seen[0] + seen[-1]) / 2) > 3 * (seen[-1] - seen[0])


class _Misfit(NamedTuple):
    """How many of a row's cells have the wrong type for their column, and how many have an unlikely size."""

    types: int
    sizes: int


def _to_number_with_either_mark(cell: GridCell) -> float | None:
    number = to_number(cell, ".")
    return to_number(cell, ",") if number is None else number


def _check_short_rows(grid: Grid, header: GridRow, body: Sequence[GridRow], width: int, last_wanted: int) -> None:
    """Refuse a row with too few fields if the missing ones may not be its last.

    A short row is refused if its values would suit the columns better with an earlier field missing. In a file
    separated by spaces an empty field leaves no trace, so there the row is refused if they would suit them as well.
    """
    spaced = grid.delimiter == " "
    full = [row for row in body if len(row.cells) >= width][:_SAMPLED_ROWS]
    columns = [_ColumnContents.of([row.cells[position] for row in full]) for position in range(width)]
    for row in (row for row in body if len(row.cells) < width):
        if full:
            own, *others = _misfits_by_gap(row.cells, columns, last_wanted)
            doubtful = min(others).types <= own.types if spaced else min(others) < own
        else:
            doubtful = spaced or _has_split_name(grid, header, last_wanted)
        two_dittos = row.text.count('"') > 1 and len(row.text.split(grid.delimiter)) == width
        if doubtful or two_dittos:
            raise BadInput(
                f"{grid.at(row)} has {len(row.cells)} field(s), but the header has {width}, so its values may be in "
                "the wrong columns. Write NA for each missing value, and check the row's quotes and the header's "
                "names. If short rows lack only their last fields, set layout=ragged."
            )


def _misfits_by_gap(
    cells: Sequence[GridCell], columns: Sequence[_ColumnContents], last_wanted: int
) -> Iterator[_Misfit]:
    """Yield how badly a short row suits the columns: first as written, then with each possible gap.

    Only gaps that would move a value in a wanted column are tried.
    """
    gaps = product(range(min(last_wanted + 1, len(cells))), range(1, len(columns) - len(cells) + 1))
    for start, size in [(0, 0), *gaps]:
        pairs = list(zip([*columns[:start], *columns[start + size :]], cells, strict=False))
        yield _Misfit(
            types=sum(column.lacks_type_of(cell) for column, cell in pairs),
            sizes=sum(column.is_far_from(cell) for column, cell in pairs),
        )


def _has_split_name(grid: Grid, header: GridRow, last_wanted: int) -> bool:
    """Whether the header may have a spurious field before a wanted name.

    Such a field is empty, or is the second half of a name such as "Mass, kg".
    """
    names = header.text.split(grid.delimiter)
    spaced = [name.startswith(" ") for name in names[1:]]
    return "" in header.cells[:last_wanted] or (any(spaced[:last_wanted]) and not all(spaced))
