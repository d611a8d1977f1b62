"""Scores: the numbers, one for each replication, that measures are computed from. A missing score is NaN."""

import functools
from collections.abc import Callable

import numpy as np

from gue_sim.analysis import diagnostics
from gue_sim.analysis.layout import Array
from gue_sim.analysis.pieces import BOUNDS_WIDTH, MEAN_ESTIMATE, TRUTH, VECTOR_TRUTH, ResultPiece, has_varying_truth

Score = Callable[[ResultPiece], Array]


@functools.cache
def stored(name: str) -> Score:
    """Return the score that is simply the stored variable `name`."""
    return lambda piece: piece[name]


def error(piece: ResultPiece) -> Array:
    return piece["estimate"] - piece[TRUTH]


def centred_estimate(piece: ResultPiece) -> Array:
    """Score the estimate, minus the truth if that varies, so that the score's spread is due to estimation alone."""
    return piece["estimate"] - _varying_truth(piece) if has_varying_truth(piece.ds) else piece["estimate"]


def squared_error(piece: ResultPiece) -> Array:
    return error(piece) ** 2


def squared_se(piece: ResultPiece) -> Array:
    return piece["se"] ** 2


def finite_width(piece: ResultPiece) -> Array:
    return _nan_where(np.isinf(piece["width"]), piece["width"])


def is_unbounded(piece: ResultPiece) -> Array:
    return _where_width_is_known(piece, np.isinf(piece["width"]))


def is_unbounded_or_full(piece: ResultPiece) -> Array:
    """Score 1 for a set that is unbounded or reaches both bounds of the parameter.

    Sets never extend past the bounds, so a set whose ends are as far apart as the bounds reaches both.
    """
    if not np.isfinite(piece[BOUNDS_WIDTH]).any() or "lower" not in piece or "upper" not in piece:
        return is_unbounded(piece)
    with np.errstate(invalid="ignore"):
        is_full = piece["upper"] - piece["lower"] >= piece[BOUNDS_WIDTH] * (1 - 1e-9)
    return _where_width_is_known(piece, np.isinf(piece["width"]) | is_full)


def is_empty(piece: ResultPiece) -> Array:
    empty = piece["width"] == 0
    return _where_width_is_known(piece, empty & np.isnan(piece["lower"]) if empty.any() else empty)


def holds_focus(piece: ResultPiece) -> Array:
    return _between_ends(piece, piece[VECTOR_TRUTH])


def holds_mean_estimate(piece: ResultPiece) -> Array:
    """Score 1 for a set that holds the mean estimate or, if the truth varies, its own truth plus the bias."""
    return _between_ends(piece, piece[MEAN_ESTIMATE] + (_varying_truth(piece) if has_varying_truth(piece.ds) else 0))


def is_dominated(piece: ResultPiece) -> Array:
    return diagnostics.is_dominated(*(piece[name] for name in diagnostics.DOMINANCE))


def area(piece: ResultPiece) -> Array:
    return diagnostics.area(*(piece[name] for name in diagnostics.OUTLINE))


def _varying_truth(piece: ResultPiece) -> Array:
    """Return each replication's truth, or 0 in the cells that have no truth at all."""
    return np.where(np.isnan(piece[TRUTH]).all(axis=-1, keepdims=True), 0, piece[TRUTH])


def _where_width_is_known(piece: ResultPiece, holds: Array) -> Array:
    """Return `holds` as a score, with NaN for the sets whose width was not computed."""
    return _nan_where(np.isnan(piece["width"]), holds)


def _between_ends(piece: ResultPiece, point: Array) -> Array:
    """Score 1 if `point` is between a set's ends. An empty set scores 0, and a set with unknown ends scores NaN."""
    unknown = np.isnan(piece["lower"])
    if unknown.any() and "width" in piece:
        unknown &= piece["width"] != 0
    if np.isnan(point).any():
        unknown = unknown | np.isnan(point)
    return _nan_where(unknown, (piece["lower"] <= point) & (point <= piece["upper"]))


def _nan_where(mask: Array, values: Array) -> Array:
    """Return the values as floats, with NaN where the mask is true. It is quick if the mask is nowhere true."""
    return np.where(mask, np.nan, values) if mask.any() else values.astype(float, copy=False)
