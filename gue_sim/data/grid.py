"""What every file format is turned into: numbered rows of cells."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

# Text, or what a typed format holds: a number, a boolean, a date. An empty cell is "".
GridCell = object


class GridRow(NamedTuple):
    number: int  # As an editor or a spreadsheet shows it, from 1.
    cells: Sequence[GridCell]
    text: str = ""  # In a text file, the line or lines as they were written.

    def cell(self, position: int) -> GridCell:
        return self.cells[position] if position < len(self.cells) else ""

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")


@dataclass(frozen=True)
class Grid:
    source: str  # For messages: "trial.csv", or "trial.xlsx (sheet 'Week 1')".
    rows: Sequence[GridRow]
    delimiter: str | None = None  # Of a text file.
    notes: tuple[str, ...] = ()
    header: int | None = None  # The index of the row of names, if the format marks it.

    @property
    def is_workbook(self) -> bool:
        return self.delimiter is None and self.header is None

    @property
    def unit(self) -> str:
        return "line" if self.delimiter else "row"

    def at(self, row: GridRow) -> str:
        """Where a row is, to start a message with."""
        return f"{self.source}, {self.unit} {row.number}"

    def mention(self, rows: Sequence[GridRow]) -> str:
        """A count of rows and the first few places, as in "2 rows (lines 4, 9)"."""
        plural = "s" if len(rows) > 1 else ""
        numbers = ", ".join(str(row.number) for row in rows[:5]) + (", ..." if len(rows) > 5 else "")
        return f"{len(rows)} row{plural} ({self.unit}{plural} {numbers})"


def cell_text(cell: GridCell) -> str:
    """A cell as text. Workbooks hold 2024 as a float, but show it without a point."""
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)
