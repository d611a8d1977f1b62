"""Turns the cells of one column of a data file into numbers, and refuses a cell that could be read in two ways."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from gue_sim.data.categories import holds_categories, labels_of, to_codes
from gue_sim.data.grid import Grid, GridCell, GridRow, cell_text
from gue_sim.data.numerals import DECIMAL_MARKS, OTHER_MARK, is_missing, is_number, proven_decimal_mark, to_number
from gue_sim.errors import BadInput

_ACCOUNTING_NEGATIVE = re.compile(r"\(.*\)|.*-")  # (5) or 5-, whose sign an extract pattern would lose.
_USUAL_MISSING_CODES = (-99, -999, -9999, 999, 9999)


class ColumnValues(NamedTuple):
    """The numbers that were read from one column, with notes for the user."""

    values: list[float]  # One for each row, and NaN where the value is missing.
    notes: list[str]
    levels: tuple[str, ...] = ()  # The categories, if the column holds any. `values` are indices into them.


@dataclass(frozen=True)
class ColumnReader:
    """Reads one column of a data file, following the user's options for missing values, patterns and categories."""

    grid: Grid
    body: Sequence[GridRow]
    position: int
    name: str
    pattern: re.Pattern[str] | None
    missing: Sequence[str]
    categorical: bool | None = False  # None means that the column is categorical if it holds only text.

    def read(self, decimal: str | None) -> ColumnValues:
        """Return the column's values. `decimal` is the decimal mark, or None to work it out from the file."""
        if self.categorical is not False and self.pattern is None:
            labels = labels_of([row.cell(self.position) for row in self.body], self.missing)
            if self.categorical or holds_categories(labels):
                codes, levels = to_codes(labels)
                return ColumnValues(codes, list(self._notes_on_missing(codes)), levels)
        markers = {marker.casefold() for marker in self.missing}
        cells = [self._numeric_part(row.cell(self.position), markers) for row in self.body]
        mark = decimal or self._decimal_mark(cells)
        marked = {to_number(marker, mark) for marker in self.missing}
        numbers = [self._to_finite_number(index, cell, mark) for index, cell in enumerate(cells)]
        values = [math.nan if number in marked else number for number in numbers]
        notes = [*self._notes_on_missing(values), *self._notes_on_doubtful_values(values)]
        if mark == "," and decimal is None:
            notes.append(f"Read '{self.name}' with decimal commas.")
        return ColumnValues(values, notes)

    def _numeric_part(self, cell: GridCell, markers: set[str]) -> GridCell:
        """Return the part of a cell that should be a number, or NaN if the value is missing."""
        if is_missing(cell) or (isinstance(cell, str) and cell.casefold() in markers):
            return math.nan
        if self.pattern is None:
            return cell
        match = self.pattern.search(cell_text(cell))
        return match[0].strip() if match else math.nan

    def _decimal_mark(self, cells: Sequence[GridCell]) -> str:
        """Return the decimal mark of the first cell that can be read in only one way, as 1.5 can."""
        if proved := next(filter(None, map(proven_decimal_mark, cells)), None):
            return proved
        for row, cell in zip(self.body, cells, strict=True):
            if isinstance(cell, str) and to_number(cell, ".") != to_number(cell, ","):
                return self._mark_from_rest_of_file(row, cell)
        return "."

    def _mark_from_rest_of_file(self, row: GridRow, cell: str) -> str:
        """Return the decimal mark for a column of ambiguous numbers such as 1.234.

        The other columns or the delimiter must show which mark the file uses. Otherwise this raises BadInput.
        """
        mark = "." if "." in cell else ","
        shown = self._marks_of_other_columns()
        if shown == {mark} or (not shown and mark == "." and self.grid.delimiter == ","):
            return mark
        other = OTHER_MARK[mark]
        raise BadInput(
            f"{self.grid.at(row)}: '{cell}' in the column '{self.name}' could have a decimal {DECIMAL_MARKS[mark]} "
            f"or be {cell.replace(mark, '')}. Set decimal={DECIMAL_MARKS[mark]} for the first, "
            f"or decimal={DECIMAL_MARKS[other]} for the second."
        )

    def _marks_of_other_columns(self) -> set[str]:
        """Return the decimal marks that the file's other columns of numbers prove."""
        top = self.body[:1000]
        marks: set[str] = set()
        for position in set(range(len(top[0].cells))) - {self.position}:
            cells = [row.cell(position) for row in top if not is_missing(row.cell(position))]
            if all(map(is_number, cells)):
                marks.update(filter(None, map(proven_decimal_mark, cells)))
        return marks

    def _to_finite_number(self, index: int, cell: GridCell, mark: str) -> float:
        """Return a cell's number, or raise BadInput with the options that would deal with the cell."""
        number = to_number(cell, mark)
        if number is not None and not math.isinf(number):
            return number
        start = f"{self.grid.at(self.body[index])}: '{cell}' in the column '{self.name}'"
        if number is None and is_number(cell):
            other = DECIMAL_MARKS[OTHER_MARK[mark]]
            raise BadInput(
                f"{start} is not a number with a decimal {DECIMAL_MARKS[mark]}. Use one decimal mark in the whole "
                f"column; if it is the {other}, set decimal={other}."
            )
        ways = [f"leave such rows out with missing='{cell}'"]
        if number is None and re.search(r"[0-9]", str(cell)) and not _ACCOUNTING_NEGATIVE.fullmatch(str(cell)):
            ways.append("take the number out of the text with extract=PATTERN")
        if self.categorical is None:
            ways.append(f"take the column's values as categories with categorical='{self.name}'")
        if index:
            ways.append(f"read only the rows above it with rows={index}")
        raise BadInput(f"{start} is not a finite number. Correct it, or {', or '.join(ways)}.")

    def _notes_on_missing(self, values: Sequence[float]) -> Iterator[str]:
        if absent := [row for row, value in zip(self.body, values, strict=True) if math.isnan(value)]:
            seen = dict.fromkeys(cell_text(row.cell(self.position)) for row in absent)
            shown = ", ".join(f"'{text}'" if text else "empty" for text in list(seen)[:5])
            lack = f"match of {self.pattern.pattern}" if self.pattern else "value"
            yield f"Left out {self.grid.mention(absent)} with no {lack} in '{self.name}': {shown}."

    def _notes_on_doubtful_values(self, values: Sequence[float]) -> Iterator[str]:
        """Yield notes on numbers extracted from text, and on values such as -999 that may mean missing."""
        if self.pattern:
            yield from self._note_on_extraction(self.pattern)
        present = [value for value in values if not math.isnan(value)]
        for extreme in {min(present, default=0), max(present, default=0)}.intersection(_USUAL_MISSING_CODES):
            yield (
                f"'{self.name}' holds {extreme:g}, which was read as data. "
                f"If it stands for a missing value, set missing={extreme:g}."
            )

    def _note_on_extraction(self, pattern: re.Pattern[str]) -> Iterator[str]:
        """Yield a note with an example of what the pattern extracted, preferring a number that it cut short."""
        searches = (pattern.search(cell_text(row.cell(self.position))) for row in self.body)
        if found := [match for match in searches if match]:
            match = next(filter(_cuts_number, found), found[0])
            doubt = " Check that this is the whole number." if _cuts_number(match) else ""
            yield f"Extracted '{self.name}' from text, as in {match[0]} from '{match.string}'.{doubt}"


def _cuts_number(match: re.Match[str]) -> bool:
    """Whether a match is only part of a number, because digits, a sign or a decimal mark lie next to it."""
    before, after = match.string[: match.start()], match.string[match.end() :]
    return bool(re.search(r"[-\N{MINUS SIGN}0-9.,]$", before) or re.match(r"[.,eE]?-?[0-9]", after))
