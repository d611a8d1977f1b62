"""Telling totals, means and the like from the data that they summarise.

A row is suspect on one strong sign, or on two weak ones:

    strong  a label that is just "Total" or, near the end, "Mean", "S.D." and so on
            a value that equals a statistic of the data too closely to be chance
    weak    such a word within a longer label
            a value that equals a statistic as far as it was rounded
            an empty row just above
            another column, such as a serial number, that ends just above

In the last few rows, a weak label or a column that ends is worth a note even by itself.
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

_LAST_ROWS_EXAMINED = 12  # How many last rows are examined, whatever they look like.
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
    weight: int  # 2 if strong, 1 if weak.
    reason: str


class SuspectedSummary(NamedTuple):
    place: int  # The row's index in the body.
    reason: str
    likely: bool  # Whether it is worth stopping for.


def find_summaries(
    header: GridRow, body: Sequence[GridRow], positions: Sequence[int], values: NDArray[np.float64]
) -> Iterator[SuspectedSummary]:
    """The rows that may be summaries, from the top. `values` is (row, column), with NaN where missing."""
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
    """The table's other columns. What lies to the right of an unnamed column is a note beside the table."""
    end = max(positions)
    while header.cell(end) != "":
        end += 1
    return [position for position in range(end + 1) if position not in positions]


def _summary_labels(cells: Sequence[GridCell]) -> Iterator[tuple[int, SummarySign]]:
    """The cells that name a statistic. One that recurs, other than a total, is a category of the data."""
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
    """Where a column of numbers, or of text, gives way for good to something else; else its length."""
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
    """The statistics of the values above (for the first row, below) that this value equals."""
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
    """The power of ten of a value's last digit that is not 0, among the 15 that a float keeps."""
    mantissa, exponent = f"{abs(value):.14e}".split("e")
    return 10.0 ** (int(exponent) + 1 - len(mantissa.replace(".", "").rstrip("0"))) if value else math.inf
