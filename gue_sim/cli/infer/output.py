"""Formats the results of `infer` as a table for people, or as JSON for programs."""

import json
import math
from collections.abc import Sequence
from typing import Any

from gue_sim.api.digits import digits_to_tell_apart
from gue_sim.cli.infer.analysis import PROCEDURES, CoordinateInterval, InferResult, ProcedureFit

_EXTENT_CAPTIONS = {
    "projection": "Each range is the joint set's projection on that coordinate.",
    "slice": "Each range is a slice of the joint set through the estimate, not a confidence interval.",
}


def as_text(analysis: InferResult) -> str:
    """Return the results as a table with a row for each coordinate of theta, between a heading and a caption."""
    request, table = analysis.request, analysis.table
    outcomes = analysis.outcomes.values()
    rows = [["", "estimate", *(f"{outcome.procedure} {analysis.level} set" for outcome in outcomes)]]
    data_digits = max(digits_to_tell_apart(column.min(), column.max()) for column in table.values.T)
    rows += [_table_row(same, data_digits) for same in zip(*(outcome.coordinates for outcome in outcomes), strict=True)]
    rates = ", ".join(f"{outcome.rates[-1]:.4g} {outcome.procedure}" for outcome in outcomes if outcome.rates.size)
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    refits = f", refit_growth {request.refit_growth:g}" if request.refit_growth else ""
    lines = [
        f"{len(table.values)} observations of {', '.join(table.names)} from {request.path.name}",
        f"loss {request.loss}, calibrator {request.calibrator}{refits}, seed {request.seed}",
        "",
        *("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows),
        "",
        f"Last learning rate: {rates}.",
    ]
    if "betting" in analysis.outcomes:
        lines.append(
            "The betting set is proved to hold at any stopping time, for independent draws. The others are not."
        )
    if analysis.extent_kind in _EXTENT_CAPTIONS:
        lines.append(_EXTENT_CAPTIONS[analysis.extent_kind])
    elif not analysis.loss.convex:
        lines.append("Each range runs from the set's least value to its greatest; the set may have gaps.")
    return "\n".join(lines)


def _table_row(intervals: Sequence[CoordinateInterval], data_digits: int) -> list[str]:
    """Return the table's row for one coordinate: its name, the estimate, and each procedure's interval."""
    digits = max(  # A set of zero, infinite or undefined width is shown with the digits that the data need.
        digits_to_tell_apart(lower, upper) if 0 < upper - lower < math.inf else data_digits
        for _, _, lower, upper in intervals
    )
    name, estimate, _, _ = intervals[0]
    shown = "none" if math.isnan(estimate) else f"{estimate:.{digits}g}"
    return [name, shown, *(_interval_text(interval, digits) for interval in intervals)]


def _interval_text(coordinate: CoordinateInterval, digits: int) -> str:
    if coordinate.status == "empty":
        return "empty"
    return f"{coordinate.lower:.{digits}g} to {coordinate.upper:.{digits}g}"


def as_json(analysis: InferResult, notes: list[str]) -> str:
    """Return the results as strict JSON. That has no infinity, so an infinite or absent end is null."""
    request = analysis.request
    result = {
        "file": str(request.path),
        "columns": analysis.table.names,
        "n": len(analysis.table.values),
        "loss": str(request.loss),
        "calibrator": str(request.calibrator),
        "refit_growth": request.refit_growth,
        "bounds": request.bounds and [None if end is None else _finite_or_none(end) for end in request.bounds],
        "alpha": request.alpha,
        "seed": request.seed,
        "shuffle": request.shuffle,
        "reference": analysis.design.references,
        "extent": analysis.extent_kind,
        **{name: _procedure_as_json(analysis.outcomes.get(name), analysis.loss.focus) for name in PROCEDURES},
        "notes": notes,
    }
    return json.dumps(result, indent=2, allow_nan=False)


def _procedure_as_json(outcome: ProcedureFit | None, focus: int) -> dict[str, Any] | None:
    if outcome is None:
        return None
    coordinates = [
        {
            "name": coordinate.name,
            "estimate": _finite_or_none(coordinate.estimate),
            "lower": _finite_or_none(coordinate.lower),
            "upper": _finite_or_none(coordinate.upper),
            "status": coordinate.status,
        }
        for coordinate in outcome.coordinates
    ]
    omega = float(outcome.rates[-1]) if outcome.rates.size else None
    return {**coordinates[focus], "omega": omega, "coordinates": coordinates}


def _finite_or_none(number: float) -> float | None:
    return number if math.isfinite(number) else None
