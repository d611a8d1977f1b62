"""Deciding where the null hypothesis is true: where the truth satisfies the cell's setting `test`."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gue_sim.analysis.cells import CellRecord, cell_records, per_cell
from gue_sim.analysis.layout import Array, attribute, setting
from gue_sim.analysis.pieces import TRUTH, ResultPiece

# The least and the greatest true value for which a cell's null holds. They are NaN if the cell has no `test`.
NULL_LOWER, NULL_UPPER = "_null_lower", "_null_upper"
_ROUNDING = 1e-12  # a truth that was computed may differ from the null by this share of its size


def with_nulls(ds: xr.Dataset) -> xr.Dataset:
    """Add NULL_LOWER and NULL_UPPER to results that `with_cell_facts` has prepared, if they have a null and a truth."""
    default = _ends(attribute(ds, "test", None) or setting(ds, "test", {}))
    cells = cell_records(ds)
    ends = [(cell.labels, _ends_of_cell(cell)) for cell in cells]
    lower, upper = (
        per_cell(ds, ((labels, own[i]) for labels, own in ends), math.nan if cells else default[i]) for i in (0, 1)
    )
    return ds.assign({NULL_LOWER: lower, NULL_UPPER: upper}) if TRUTH in ds and lower.notnull().any() else ds


def null_is_true_or_false(piece: ResultPiece) -> tuple[Array, Array]:
    """Return masks of where the null is true and where it is false. Without a truth or a `test`, it is neither."""
    truth, lower, upper = (piece.unmasked(name) for name in (TRUTH, NULL_LOWER, NULL_UPPER))
    return (lower <= truth) & (truth <= upper), (truth < lower) | (upper < truth)


def has_only_true_nulls(cell: CellRecord) -> bool:
    """Whether the fixed truth of every estimand of a cell satisfies its `test`."""
    if not cell.entry.truth:
        return False
    truth, (lower, upper) = np.array(cell.entry.truth, float), _ends_of_cell(cell)
    truth = truth if cell.has_estimand_axis else truth[cell.entry.focus]
    return bool(((lower <= truth) & (truth <= upper)).all())


def _ends_of_cell(cell: CellRecord) -> tuple[float, float]:
    """Return the ends of a cell's null. A null about a whole vector gets ends that hold every value, or none."""
    test = cell.entry.settings.get("test") or {}
    if np.size(point := test.get("point") or 0) > 1 and np.size(point) == len(cell.entry.truth):
        is_true = np.allclose(np.array(cell.entry.truth, float), np.array(point), rtol=_ROUNDING, atol=0)
        return (-math.inf, math.inf) if is_true else (math.inf, -math.inf)
    return _ends(test)


def _ends(test: Mapping[str, Any]) -> tuple[float, float]:
    return with_rounding(*null_ends(test))


def null_ends(test: Mapping[str, Any]) -> tuple[float, float]:
    """Return the least and the greatest value of a null. They are NaN if there is none, or if it is about a vector."""
    point, lower, upper = (test.get(name) for name in ("point", "lower", "upper"))
    if (point, lower, upper) == (None, None, None) or np.size(point or 0) > 1:
        return math.nan, math.nan
    if point is not None:
        lower = upper = np.ravel(point)[0]
    return -math.inf if lower is None else float(lower), math.inf if upper is None else float(upper)


def with_rounding(low: Any, high: Any) -> tuple[Any, Any]:
    """Widen the ends of a null, or arrays of them, to allow for rounding in a truth that was computed."""
    return low - _ROUNDING * abs(low), high + _ROUNDING * abs(high)
