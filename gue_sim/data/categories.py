"""Reads columns that hold categories, such as a site or a treatment, rather than measurements."""

import math
import re
from collections.abc import Sequence

from gue_sim.data.grid import GridCell, cell_text
from gue_sim.data.numerals import is_missing, is_number, to_number

_QUANTITY = re.compile(r"\W*[0-9]|[A-Z]{3} [0-9]")  # "12 kg", "$5", "<0.5", "2024-05-01", "USD 5".


def holds_categories(labels: Sequence[str | None]) -> bool:
    """Whether a column clearly holds categories: it has no number, and few of its labels look like "12 kg"."""
    distinct = {label for label in labels if label is not None}
    quantities = [label for label in distinct if _QUANTITY.match(label)]
    return 2 * len(quantities) < len(distinct) and not any(map(is_number, distinct))


def labels_of(cells: Sequence[GridCell], missing: Sequence[str]) -> list[str | None]:
    """Return each cell as text, or None where the value is missing.

    The text "None" is kept, because it is a usual name for a category such as no treatment.
    """
    markers = {marker.casefold() for marker in missing}

    def label(text: str) -> str | None:
        return None if text.casefold() in markers or (is_missing(text) and text.casefold() != "none") else text

    return [label(cell_text(cell)) for cell in cells]


def to_codes(labels: Sequence[str | None]) -> tuple[list[float], tuple[str, ...]]:
    """Return each label's index among the levels (NaN for a missing label), and the levels.

    Levels that are numbers come first, in order of size. The others follow in alphabetical order.
    """

    def order(label: str) -> tuple[float, str, str]:
        number = to_number(label)
        return math.inf if number is None else number, label.casefold(), label

    levels = tuple(sorted({label for label in labels if label is not None}, key=order))
    codes: dict[str | None, float] = {level: code for code, level in enumerate(levels)}
    return [codes.get(label, math.nan) for label in labels], levels
