"""The common form into which every file format is read: numbered rows of cells."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

# A cell is a string or, in a workbook or Parquet file, also a number, a boolean or a date. An empty cell is "".
GridCell = object


class GridRow(NamedTuple):
    """One row of a file."""

    number: int  # As an editor or a spreadsheet shows it, from 1.
    cells: Sequence[GridCell]
    text: str = ""  # In a text file, the line or lines as they were written.

    def cell(self, position: int) -> GridCell:
        """Return the cell at a position, which is empty if the row is too short to have one."""
        return self.cells[position] if position < len(self.cells) else ""

    @property
    def filled(self) -> int:
        """The number of cells that are not empty."""
        return len(self.cells) - self.cells.count("")


@dataclass(frozen=True)
class Grid:
    """All the rows of a text file, a Parquet file, or one sheet of a workbook."""

    source: str  # For messages: "trial.csv", or "trial.xlsx (sheet 'Week 1')".
    rows: Sequence[GridRow]
    delimiter: str | None = None  # None unless the file is a text file.
    notes: tuple[str, ...] = ()
    header: int | None = None  # The index of the header, if the format fixes it, as Parquet does.

    @property
    def is_workbook(self) -> bool:
        return self.delimiter is None and self.header is None

    @property
    def unit(self) -> str:
        """The word for a row of this file in messages."""
        return "line" if self.delimiter else "row"

    def at(self, row: GridRow) -> str:
        """Return the place of a row, such as "trial.csv, line 4", for the start of a message."""
        return f"{self.source}, {self.unit} {row.number}"

    def mention(self, rows: Sequence[GridRow]) -> str:
        """Return the number of rows and the places of the first few, such as "2 rows (lines 4, 9)"."""
        plural = "s" if len(rows) > 1 else ""
        numbers = ", ".join(str(row.number) for row in rows[:5]) + (", ..." if len(rows) > 5 else "")
        return f"{len(rows)} row{plural} ({self.unit}{plural} {numbers})"


def cell_text(cell: GridCell) -> str:
    """Return a cell as text. A workbook stores 2024 as a float, which is shown here without the ".0"."""
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)
