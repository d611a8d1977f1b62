"""A design's CSV file: a header of factors, and one condition a row."""

import csv
import io
import re
from pathlib import Path
from typing import Any

from gue_sim.data.encoding import decode
from gue_sim.data.numerals import to_number
from gue_sim.errors import BadInput

_WORDS = {"true": True, "false": False, "inf": float("inf"), "-inf": -float("inf")}


def read_conditions(path: Path) -> list[dict[str, Any]]:
    """Numbers, true and false are read as such. An empty entry, or NA among numbers, is left out of its row."""
    text, _ = decode(path.read_bytes(), path.name, None, [])
    delimiter = max(",;\t", key=text.lstrip().partition("\n")[0].count)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        lines = {i: [cell.strip() for cell in row] for i, row in enumerate(reader, 1) if "".join(row).strip()}
    except csv.Error as error:
        raise BadInput(f"{path.name}, line {reader.line_num}: {error}.") from None
    if len(lines) < 2:
        raise BadInput(f"{path.name} must have a line of factors' names, and then one line for each condition.")
    names = lines.pop(min(lines))
    for number, cells in lines.items():
        if len(cells) != len(names):
            raise BadInput(f"{path.name}, line {number} has {len(cells)} entries under {len(names)} names.")
    if repeated := [name for name in names if name and names.count(name) > 1]:
        raise BadInput(f"{path.name} has two columns named '{repeated[0]}'.")
    columns = {  # R and pandas write their row numbers under no name
        name: _column(path, name, dict(zip(lines, cells, strict=True)), delimiter)
        for name, *cells in zip(names, *lines.values(), strict=True)
        if name
    }
    return [{name: column[line] for name, column in columns.items() if line in column} for line in lines]


def _column(path: Path, name: str, cells: dict[int, str], delimiter: str) -> dict[int, Any]:
    mark = "," if delimiter != "," and any("," in cell for cell in cells.values()) else "."
    values = {line: _value(cell, mark) for line, cell in cells.items() if cell}
    texts = {line: value for line, value in values.items() if isinstance(value, str) and value != "NA"}
    if texts and any(type(value) in (int, float) for value in values.values()):
        line = min(texts)
        raise BadInput(f"{path.name}, line {line}: {name} is '{texts[line]}', but a number in other lines.")
    return values if texts else {line: value for line, value in values.items() if value != "NA"}


def _value(cell: str, mark: str) -> Any:
    if cell.lower() in _WORDS:
        return _WORDS[cell.lower()]
    number = int(cell) if re.fullmatch(r"[-+]?[0-9]+", cell) else to_number(cell, mark)
    return cell if number is None else number
