"""Finds rows of a data file that hold totals, means or other summaries instead of observations.

A row is probably a summary if it shows one strong sign, or two weak ones:

    strong  a label that is just "Total" or, near the end, "Mean", "S.D." and so on
            a value that equals a statistic of the data too closely to be chance
    weak    such a word within a longer label
            a value that equals a statistic as far as it was rounded
            an empty row just above
            another column, such as a serial number, that ends just above

In the last few rows, a weak label or a column that ends is enough for a note to the user.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gue_sim.data.grid import GridCell, GridRow
from gue_sim.data.numerals import is_number

_LAST_ROWS_EXAMINED = 12  # This many rows at the end of a file are always examined.
_LAST_ROWS_NOTED = 3
_MOST_LABELS = 50
_TOTALS = r"(?:grand |sub[ -]?)?totals?|sum|summe|gesamt|insgesamt|totale|totaal|somme|suma|итого|合計|合计|总计"
_STATISTICS = (
    r"mean|average|avg|median|min|minimum|max|maximum|count|variance|overall|s\.? ?[de]|sem|std|stdev"
    r"|st(?:d|andard)?\.? ?(?:dev|deviation|err|error)|mittelwert|durchschnitt|moyenne|media|promedio|平均"
)
_SUMMARY_WORD = re.compile(rf"\b(?:{_TOTALS}|{_STATISTICS})\b", re.IGNORECASE)
_SUMMARY_LABEL = re.compile(rf"(?:(?P<total>{_TOTALS})|{_STATISTICS})[ .:=]*(?:\(.*\))?:?", re.IGNORECASE)


class SummarySign(NamedTuple):
    """One piece of evidence that a row is a summary."""

    weight: int  # 2 if strong, 1 if weak.
    reason: str


class SuspectedSummary(NamedTuple):
    """A row that may be a summary, such as a total, rather than an observation."""

    place: int  # The row's index in the body.
    reason: str
    likely: bool  # Whether the evidence is strong enough to refuse the file.


def find_summaries(
    header: GridRow, body: Sequence[GridRow], positions: Sequence[int], values: NDArray[np.float64]
) -> Iterator[SuspectedSummary]:
    """Yield the rows that may be summaries, from the top. `values` is (row, column), with NaN where missing."""
    neighbours = [[row.cell(position) for row in body] for position in _other_columns(header, positions)]
    labels = dict(label for cells in neighbours for label in _summary_labels(cells))
    ends = {_end_of_column(cells) for cells in neighbours} - {len(body)}
    used = np.flatnonzero(~np.isnan(values).any(axis=1)).tolist()
    examined = {*used[:1], *used[-_LAST_ROWS_EXAMINED:], *sorted(labels)[:_MOST_LABELS], *ends}
    examined |= {index for index, sign in labels.items() if sign.weight > 1}
    for index in sorted(examined.intersection(used)):
        signs = [labels[index]] if index in labels else []
        if index in ends:
            signs.append(SummarySign(1, "another column ends above it"))
        stands_out, last = bool(signs), index in used[-_LAST_ROWS_NOTED:]
        if (stands_out or last) and index > 2 and body[index].number > body[index - 1].number + 1:
            signs.append(SummarySign(1, "it follows an empty row"))
        signs += sorted(sign for column in values.T for sign in _matching_statistics(column, index))[-1:]
        likely = sum(sign.weight for sign in signs) >= 2
        if likely or (stands_out and last):
            yield SuspectedSummary(index, "; ".join(sign.reason for sign in signs), likely)


def _other_columns(header: GridRow, positions: Sequence[int]) -> list[int]:
    """Return the positions of the table's columns that are not being read, where a summary's label may stand.

    The table ends at the first unnamed column after the wanted ones. Anything further right is a remark beside it.
    """
    end = max(positions)
    while header.cell(end) != "":
        end += 1
    return [position for position in range(end + 1) if position not in positions]


def _summary_labels(cells: Sequence[GridCell]) -> Iterator[tuple[int, SummarySign]]:
    """Yield the index of each cell that names a statistic, with the strength of that evidence.

    A label that occurs more than once is taken to be a category of the data, unless it names a total.
    """
    counts = Counter(cell for cell in cells if isinstance(cell, str))
    worded = {text for text in counts if _SUMMARY_WORD.search(text)}
    for index, cell in enumerate(cells):
        if isinstance(cell, str) and cell in worded and counts[cell] < len(cells):
            label = _SUMMARY_LABEL.fullmatch(cell)
            alone_at_end = counts[cell] == 1 and index >= len(cells) - _LAST_ROWS_EXAMINED
            if label and (label["total"] or alone_at_end):
                yield index, SummarySign(2, f"it is labelled '{cell}'")
            elif counts[cell] == 1:
                yield index, SummarySign(1, f"it is labelled '{cell}'")


def _end_of_column(cells: Sequence[GridCell]) -> int:
    """Return the index from which a column no longer holds its first kind of value (numbers, or text).

    If the column has no such clear end, return its length.
    """
    if cells[0] == "":
        return len(cells)
    numeric = is_number(cells[0])

    def like_first(cell: GridCell) -> bool:
        return cell != "" and is_number(cell) == numeric

    end = len(cells)
    while not like_first(cells[end - 1]):
        end -= 1
    return end if end > 2 and all(map(like_first, cells[max(0, end - _LAST_ROWS_EXAMINED) : end])) else len(cells)


def _matching_statistics(column: NDArray[np.float64], index: int) -> Iterator[SummarySign]:
    """Yield evidence if the value at `index` equals the sum, mean or standard deviation of the values above it.

    The first row is compared with the values below it instead.
    """
    value = column[index]
    others = column[:index] if index else column[1:]
    others = others[~np.isnan(others)]
    if len(others) < 2 or value in others:
        return
    with np.errstate(all="ignore"):
        spread = (others - others[0]).std(ddof=1)
        statistics = {"sum": others.sum(), "mean": others.mean(), "standard deviation": spread}
    # Trailing zeros do not show how far a value was rounded, so the data's resolution and spread set the limits.
    resolution = min(map(_last_digit_unit, others[-_LAST_ROWS_EXAMINED:]))
    finest = min(_last_digit_unit(value), resolution)
    coarsest = min(_last_digit_unit(value), max(resolution, spread / 5))
    noise = 1e-11 * spread + 4 * np.spacing(max(abs(value), np.abs(others).max()))
    for name, statistic in statistics.items():
        gap = abs(value - statistic)
        if gap <= 0.51 * coarsest + noise < math.inf:
            # An observation agrees this well by chance about once in spread / agreement.
            agreement = max(finest, 2 * gap)
            far_out = name == "sum" and len(others) > 3 and abs(value) > 2 * np.abs(others).max()
            reason = f"{value:.15g} is the {name} of the values {'above' if index else 'below'}"
            if far_out or spread > 1e5 * agreement:
                yield SummarySign(2, reason)
            elif name == "sum" or spread > 5 * agreement:
                yield SummarySign(1, reason)


def _last_digit_unit(value: float) -> float:
    """Return the place value of a number's last non-zero digit, such as 0.01 for 3.25, among its first 15 digits."""
    mantissa, exponent = f"{abs(value):.14e}".split("e")
    return 10.0 ** (int(exponent) + 1 - len(mantissa.replace(".", "").rstrip("0"))) if value else math.inf
