"""Turns the cells of a design file into factor values: numbers, booleans or text."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from gue_sim.data.grid import Grid, GridCell, GridRow
from gue_sim.data.numerals import DECIMAL_MARKS, OTHER_MARK, is_number, proven_decimal_mark, to_number
from gue_sim.errors import BadInput

_VALUES_OF_WORDS = {"true": True, "false": False} | {
    sign + word: float(sign + word) for sign in ("", "+", "-") for word in ("inf", "infinity")
}
# Among numbers, these leave the factor out of the row. "None" and errors such as #DIV/0! do not, and are refused:
# the function's default is unlikely to be what they stand for.
_NOT_GIVEN = {"na", "n/a", "n.a.", "#n/a", "<na>", "nan", ".", "-", "--", "\N{EN DASH}", "\N{EM DASH}"}
_INTEGER = re.compile(r"[-+]?[0-9]+")
_INTEGER_LIST = re.compile(r"-?[0-9]+(?:, ?-?[0-9]+)*")
# 0,5 and 2,05 and 1,500 are far more likely to be one number than a list of two.
_UNLIKE_A_LIST = re.compile(r"-?(?:0,[0-9]+|[0-9]+(?:,[0-9]{3})*,0[0-9]+|[0-9](?:,[0-9]{3})+)")
_PADDED_CODE = re.compile(r"0[0-9]+")
_SAMPLE_SIZE = "n"  # This factor is always a count, however it is written.


class DesignCell(NamedTuple):
    """A cell of a design file that is not empty."""

    row: GridRow
    content: GridCell
    marked_as_text: bool  # Whether it is in quotes or, in a workbook or Parquet file, is stored as text.


class FactorColumn(NamedTuple):
    """A named column of a design file, without its empty cells."""

    name: str
    cells: Sequence[DesignCell]
    name_is_quoted: bool

    @property
    def texts(self) -> list[str]:
        """The cells that are written as characters, other than those that stand for a missing value."""
        return [cell.content for cell in self.cells if isinstance(cell.content, str) and not _is_not_given(cell)]


def read_factor_values(grid: Grid, columns: Sequence[FactorColumn]) -> tuple[dict[str, dict[int, Any]], list[str]]:
    """Return each factor's values by row number, and a note on each guess that was made."""
    reader = _FactorReader(grid, columns)
    return {column.name: reader.read(column) for column in columns}, reader.notes


@dataclass
class _FactorReader:
    """Reads one column at a time, and uses the other columns to see how the file writes text and decimals."""

    grid: Grid
    columns: Sequence[FactorColumn]
    notes: list[str] = field(default_factory=list)

    def read(self, column: FactorColumn) -> dict[int, Any]:
        """Return the column's values by row number. A row that gives the factor no value is left out."""
        if self._is_marked_as_text(column) or self._holds_lists(column):
            if self.grid.delimiter and any(map(is_number, column.texts)):
                self.notes.append(f"Read '{column.name}' as text, such as '{column.texts[0]}', and not as numbers.")
            return {cell.row.number: cell.content for cell in column.cells if not _is_unquoted_na(cell)}
        mark = self._decimal_mark(column)
        values = {cell.row.number: self._value(cell.content, mark) for cell in column.cells}
        if not any(type(value) in (int, float) for value in values.values()):
            has_labels = any(isinstance(value, str) and value != "NA" for value in values.values())
            return {number: value for number, value in values.items() if has_labels or value != "NA"}
        for cell in column.cells:
            if _is_not_given(cell):
                del values[cell.row.number]
            elif isinstance(values[cell.row.number], str):
                raise self._text_among_numbers(column, cell, mark)
        return values

    def _is_marked_as_text(self, column: FactorColumn) -> bool:
        """Whether the file says that a column is text, as R does by quoting text but no numbers."""
        cells = [cell for cell in column.cells if not _is_unquoted_na(cell)]
        if column.name == _SAMPLE_SIZE or not cells or not all(cell.marked_as_text for cell in cells):
            return False
        if self.grid.header is not None or any(map(_PADDED_CODE.fullmatch, column.texts)):  # Parquet has types.
            return True
        if not any(is_number(c.content) and not c.marked_as_text for other in self.columns for c in other.cells):
            return False  # Some programs quote every field.
        if self.grid.is_workbook:  # Spreadsheets often store numbers as text by accident.
            return not all(map(is_number, column.texts))
        if self._could_be_quoted_decimals(column):
            return False
        return column.name_is_quoted or any(str(self.grid.delimiter) not in text for text in column.texts)

    def _could_be_quoted_decimals(self, column: FactorColumn) -> bool:
        """Whether a column looks like numbers with decimal commas, which pandas may quote though R never does."""
        all_cells = [cell for other in self.columns for cell in other.cells]
        has_unquoted_decimals = any(proven_decimal_mark(cell.content) for cell in all_cells if not cell.marked_as_text)
        has_r_row_names = min(cell.row for cell in all_cells).text.startswith(f'"1"{self.grid.delimiter}')
        finite = [text for text in column.texts if "inf" not in text]
        all_decimal = all("," in text and is_number(text) for text in finite)
        return all_decimal and self.grid.delimiter != "," and not (has_unquoted_decimals or has_r_row_names)

    def _holds_lists(self, column: FactorColumn) -> bool:
        """Whether a column's commas separate whole numbers, as in "1,2,3", and are not marks within one number."""
        texts = column.texts
        if column.name == _SAMPLE_SIZE or not all(map(_INTEGER_LIST.fullmatch, texts)):
            return False
        if not all(map(is_number, texts)):
            return True
        with_commas = [text for text in texts if "," in text]
        if not with_commas or any(map(_UNLIKE_A_LIST.fullmatch, with_commas)):
            return False
        marks = self._marks_of_other_columns(column)
        if marks == {","} or not (marks or self.grid.delimiter == ","):
            return False
        return len(with_commas) == len(texts) or "," in map(proven_decimal_mark, with_commas)

    def _marks_of_other_columns(self, column: FactorColumn) -> set[str]:
        """Return the decimal marks that the file's other columns of numbers prove."""
        marks: set[str] = set()
        for other in self.columns:
            if other is not column and all(map(is_number, other.texts)) and not self._is_marked_as_text(other):
                informative = [text for text in other.texts if "," not in text or self._comma_shows_decimal_mark(text)]
                marks.update(filter(None, map(proven_decimal_mark, informative)))
        return marks

    def _comma_shows_decimal_mark(self, text: str) -> bool:
        """Whether a number with a comma shows the file's decimal mark. In a CSV file, "1,2" may be a list."""
        return self.grid.delimiter != "," or "." in text or bool(_UNLIKE_A_LIST.fullmatch(text))

    def _decimal_mark(self, column: FactorColumn) -> str:
        """Return the decimal mark that the column proves, or else the one that the rest of the file suggests."""
        if proved := next(filter(None, map(proven_decimal_mark, column.texts)), None):
            if proved == "," and (self.grid.delimiter == "," or self._marks_of_other_columns(column) != {","}):
                self.notes.append(f"Read '{column.name}' with decimal commas.")
            return proved
        ambiguous = [text for text in column.texts if to_number(text, ".") != to_number(text, ",")]
        if not ambiguous:
            return "."
        if len(marks := self._marks_of_other_columns(column)) == 1:
            return marks.pop()
        return "." if self.grid.delimiter == "," else self._guess_mark(column, ambiguous)

    def _guess_mark(self, column: FactorColumn, ambiguous: Sequence[str]) -> str:
        """Choose the decimal mark for numbers such as 1,500 when nothing in the file proves it, or refuse them."""
        example = ambiguous[0]
        written = "." if "." in example else ","
        beside_integers = any(map(_INTEGER.fullmatch, column.texts))
        fractional = any(not text.endswith("000") for text in ambiguous)
        if column.name == _SAMPLE_SIZE and (beside_integers or fractional):
            return OTHER_MARK[written]
        usual = "," if self.grid.delimiter == ";" else "."
        like_thousands = all(text.endswith("0") for text in ambiguous) and (beside_integers or written != usual)
        if like_thousands or column.name == _SAMPLE_SIZE or any(OTHER_MARK[written] in text for text in ambiguous):
            row = next(cell.row for cell in column.cells if cell.content == example)
            raise BadInput(
                f"{self.grid.at(row)}: '{example}' in the column '{column.name}' could have a decimal "
                f"{DECIMAL_MARKS[written]} or be {example.replace(written, '')}. Write {example}0 for the first, or "
                f"{example.replace(written, '')} for the second."
            )
        self.notes.append(
            f"Read '{example}' in '{column.name}' with a decimal {DECIMAL_MARKS[written]}, not as thousands."
        )
        return written

    def _value(self, cell: GridCell, mark: str) -> Any:
        """Return a cell as a boolean, an int if it is written without decimals, a float, or else as it is."""
        if not isinstance(cell, str):
            # A workbook stores every number as a float.
            return int(cell) if self.grid.is_workbook and isinstance(cell, float) and cell.is_integer() else cell
        if cell.lower() in _VALUES_OF_WORDS:
            return _VALUES_OF_WORDS[cell.lower()]
        if _INTEGER.fullmatch(cell):
            return int(cell)  # A long seed would lose digits as a float.
        number = to_number(cell, mark)
        if number is None:
            return cell
        return int(number) if number.is_integer() and not {mark, "e", "E"} & set(cell) else number

    def _text_among_numbers(self, column: FactorColumn, cell: DesignCell, mark: str) -> BadInput:
        start = f"{self.grid.at(cell.row)}: '{cell.content}' in the column '{column.name}'"
        if is_number(cell.content):
            return BadInput(
                f"{start} is not a number with a decimal {DECIMAL_MARKS[mark]}. Use one decimal mark throughout."
            )
        return BadInput(
            f"{start} is not a number, but other entries of that column are. Correct it, or delete the row if it is "
            "not a condition. If the column holds labels, start each with a letter."
        )


def _is_not_given(cell: DesignCell) -> bool:
    """Whether a cell is NaN, or holds a text such as "NA" that leaves the factor out of its row."""
    if isinstance(cell.content, float):
        return math.isnan(cell.content)
    return isinstance(cell.content, str) and cell.content.casefold() in _NOT_GIVEN


def _is_unquoted_na(cell: DesignCell) -> bool:
    """Whether a cell is R's missing value, which R writes without quotes even in a column of text."""
    return cell.content == "NA" and not cell.marked_as_text
