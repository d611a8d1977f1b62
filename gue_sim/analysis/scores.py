"""Scores: the numbers, one for each replication, that measures are computed from. A missing score is NaN."""

import functools
from collections.abc import Callable

import numpy as np

from gue_sim.analysis import diagnostics
from gue_sim.analysis.layout import Array
from gue_sim.analysis.pieces import CENTRE, SPAN, TRUTH, VECTOR_TRUTH, Piece

Score = Callable[[Piece], Array]


@functools.cache
def stored(name: str) -> Score:
    """Return the score that is simply the stored variable `name`."""
    return lambda piece: piece[name]


def error(piece: Piece) -> Array:
    return piece["estimate"] - piece[TRUTH]


def squared_error(piece: Piece) -> Array:
    return error(piece) ** 2


def squared_se(piece: Piece) -> Array:
    return piece["se"] ** 2


def finite_width(piece: Piece) -> Array:
    return np.where(np.isinf(piece["width"]), np.nan, piece["width"])


def is_unbounded(piece: Piece) -> Array:
    return _of_known_sets(piece, np.isinf(piece["width"]))


def is_unbounded_or_full(piece: Piece) -> Array:
    """Score 1 for a set that is unbounded or reaches both bounds of the parameter.

    Sets never extend past the bounds, so a set whose ends are as far apart as the bounds reaches both.
    """
    if not np.isfinite(piece[SPAN]).any() or "lower" not in piece or "upper" not in piece:
        return is_unbounded(piece)
    with np.errstate(invalid="ignore"):
        is_full = piece["upper"] - piece["lower"] >= piece[SPAN] * (1 - 1e-9)
    return _of_known_sets(piece, np.isinf(piece["width"]) | is_full)


def is_empty(piece: Piece) -> Array:
    empty = piece["width"] == 0
    return _of_known_sets(piece, empty & np.isnan(piece["lower"]) if empty.any() else empty)


def holds_focus(piece: Piece) -> Array:
    return _between_ends(piece, piece[VECTOR_TRUTH])


def holds_mean_estimate(piece: Piece) -> Array:
    return _between_ends(piece, piece[CENTRE])


def is_dominated(piece: Piece) -> Array:
    return diagnostics.is_dominated(*(piece[name] for name in diagnostics.DOMINANCE))


def area(piece: Piece) -> Array:
    return diagnostics.area(*(piece[name] for name in diagnostics.OUTLINE))


def _of_known_sets(piece: Piece, holds: Array) -> Array:
    """Return `holds` as a score, with NaN for the sets whose width was not computed."""
    return np.where(np.isnan(piece["width"]), np.nan, holds)


def _between_ends(piece: Piece, point: Array) -> Array:
    """Score 1 if `point` is between a set's ends. An empty set scores 0, and a set with unknown ends scores NaN."""
    unknown = np.isnan(piece["lower"])
    if unknown.any() and "width" in piece:
        unknown &= piece["width"] != 0
    return np.where(unknown | np.isnan(point), np.nan, (piece["lower"] <= point) & (point <= piece["upper"]))
