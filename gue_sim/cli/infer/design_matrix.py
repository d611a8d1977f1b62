"""Builds the matrix of numbers that a loss is given, in which categories become indicator columns of 0 and 1."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gue_sim.core.arrays import Array
from gue_sim.data.header import find_name, normalise_name
from gue_sim.data.reader import Table
from gue_sim.errors import BadInput, unknown

_MOST_LEVELS = 50


class DesignMatrix(NamedTuple):
    """The data as numbers only, with a name for each column. Any response is the last column."""

    values: Array  # (row, column)
    names: list[str]  # "dose", or "site=north" for the column that is 1 at that level.
    references: dict[str, str]  # For each column of categories, its reference level, which has no indicator.
    notes: list[str]


def make_design_matrix(table: Table, references: Mapping[str, str]) -> DesignMatrix:
    """Replace each column of categories with an indicator for every level except its reference level.

    `references` holds the reference levels that the user chose. If the last column holds categories, it is the
    response.
    """
    chosen = _references_by_position(table, references)
    columns: list[tuple[str, Array]] = []
    used, notes = {}, []
    for position, (name, values, levels) in enumerate(zip(table.names, table.values.T, table.levels, strict=True)):
        if not levels:
            columns.append((name, values))
            continue
        is_response = position == len(table.names) - 1
        present = [levels[int(code)] for code in np.unique(values)]
        _check_level_count(name, present, len(values), is_response)
        reference = used[name] = _reference_level(name, present, chosen.get(position))
        others = [level for level in present if level != reference]
        columns += [(f"{name}={level}", 1.0 * (values == levels.index(level))) for level in others]
        if is_response:
            notes.append(f"In '{name}', '{others[0]}' counts as 1 and the reference level '{reference}' as 0.")
        else:
            notes.append(
                f"'{name}' has {len(present)} categories. Each coefficient is the difference from the reference "
                f"level, '{reference}'. To choose another, set reference.{name}=LEVEL."
            )
        if alike := next((found for level in present if len(found := _levels_spelt_alike(present, level)) > 1), None):
            notes.append(f"'{alike[0]}' and '{alike[1]}' are different levels of '{name}'. Check their spelling.")
    names, numbers = zip(*columns, strict=True)
    return DesignMatrix(np.column_stack(numbers), list(names), used, notes)


def _references_by_position(table: Table, references: Mapping[str, str]) -> dict[int, str]:
    """Return the reference levels that the user chose, by the position of their column in the table."""
    chosen = {}
    for name, level in references.items():
        found = [position for position in find_name(table.names, name) if table.levels[position]]
        if not found:
            raise BadInput(
                f"reference.{name}={level} needs '{name}' to be a column of categories in x= or y=. "
                f"If it holds numeric codes, add categorical={name}."
            )
        chosen[found[0]] = level
    return chosen


def _check_level_count(name: str, levels: list[str], rows: int, is_response: bool) -> None:
    """Refuse a response that does not have two levels, and a covariate that has one level or too many."""
    seen = ", ".join(levels[:5]) + (", ..." if len(levels) > 5 else "")
    start = f"'{name}' has {len(levels)} level(s) in the {rows} rows used: {seen}."
    if is_response and len(levels) != 2:
        raise BadInput(f"{start} A response must be numbers, or have two. To leave out a level, set missing=LEVEL.")
    if len(levels) == 1:
        raise BadInput(f"{start} It has no effect to estimate, so take it out of x=.")
    if not is_response and len(levels) > min(_MOST_LEVELS, rows / 2):
        raise BadInput(
            f"{start} A covariate may have up to {_MOST_LEVELS}, and one for every two rows. Merge some, or take "
            f"it out of x=. If its cells hold numbers among other text, set extract.{name}=PATTERN."
        )


def _reference_level(name: str, levels: list[str], chosen: str | None) -> str:
    if chosen is None:
        return levels[0]
    if not (found := find_name(levels, chosen)):
        raise unknown(f"level of '{name}' called", chosen, levels)
    return levels[found[0]]


def _levels_spelt_alike(levels: list[str], level: str) -> list[str]:
    """Return the levels that equal this one apart from letter case and spacing, including itself."""
    return [other for other in levels if normalise_name(other) == normalise_name(level)]
