"""Parses numbers as people write them: with a decimal point or comma, and perhaps with thousands separators."""

import re
from decimal import Decimal

from gue_sim.data.grid import GridCell

DECIMAL_MARKS = {".": "point", ",": "comma"}
OTHER_MARK = {".": ",", ",": "."}

# Typographic signs, spaces and digits are mapped to ASCII one by one. Unicode normalisation would go too far:
# it turns ten squared, written with a superscript, into 102.
_TO_ASCII = str.maketrans(
    {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}  # Full-width forms.
    | {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{RIGHT SINGLE QUOTATION MARK}": "'"}
    | dict.fromkeys("\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}", " ")
)
_NUMERAL = {
    mark: re.compile(
        rf"""[+-]?
        (?: [0-9]+ | [1-9][0-9]{{0,2}} (?P<gap>[{other}\ ']) [0-9]{{3}} (?: (?P=gap) [0-9]{{3}} )*
          | (?=[{mark}][0-9]) )
        (?: [{mark}][0-9]* )?
        (?: [eE][+-]?[0-9]+ )?""",
        re.VERBOSE,
    )
    for mark, other in OTHER_MARK.items()
}
_MISSING_TEXTS = frozenset(
    {"", "na", "n/a", "n.a.", "<na>", "nan", "null", "none", "\\n", ".", "?", "-", "--"}
    | {"\N{EN DASH}", "\N{EM DASH}"}
    | {"#n/a", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"}
)
_BOOLEANS = {"true": 1.0, "false": 0.0}


def to_number(cell: GridCell, mark: str = ".") -> float | None:
    """Return the number in a cell whose decimal mark is `mark`, or None if the cell holds no number.

    True and false count as 1 and 0.
    """
    if not isinstance(cell, str):
        return float(cell) if isinstance(cell, float | int | Decimal) else None
    text = cell if cell.isascii() else cell.translate(_TO_ASCII)
    numeral = _NUMERAL[mark].fullmatch(text)
    if numeral is None:
        return _BOOLEANS.get(text.lower())
    if numeral["gap"]:
        text = text.replace(numeral["gap"], "")
    return float(text.replace(mark, "."))


def is_number(cell: GridCell) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return to_number(cell, ".") is not None or to_number(cell, ",") is not None


def is_missing(cell: GridCell) -> bool:
    """Whether a cell is empty, or holds one of the usual texts for a missing value."""
    return isinstance(cell, str) and cell.casefold() in _MISSING_TEXTS


def proven_decimal_mark(cell: GridCell) -> str | None:
    """Return the only decimal mark with which a cell is a number, or None if both or neither would do.

    For example, 1.5 and 1,234,567 prove the point, while 12 and 1.234 prove nothing.
    """
    possible = [mark for mark in DECIMAL_MARKS if to_number(cell, mark) is not None]
    return possible[0] if len(possible) == 1 else None
