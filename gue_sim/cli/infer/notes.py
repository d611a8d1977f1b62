"""Writes the notes that follow the results of `infer`: why a set is unbounded or empty, and when to doubt it."""

from collections.abc import Iterator

import numpy as np

from gue_sim.api.cautions import cautions
from gue_sim.cli.infer.analysis import InferResult, ProcedureFit


def explain(analysis: InferResult) -> Iterator[str]:
    """Yield every note on the results, as a sentence or two each."""
    request, design = analysis.request, analysis.design
    fit = next(iter(analysis.outcomes.values())).fit
    if request.shuffle:
        yield (
            f"The rows were shuffled with seed={request.seed}. That mends sorting and grouping, "
            "but is no cure for a time series."
        )
    yield from cautions(
        design.values, fit.loss, analysis.calibrator, fit.estimate, request.shuffle, design.names
    ).values()
    for procedure, reason in analysis.refusals.items():
        yield f"There is no {procedure} set. {reason}"
    for outcome in analysis.outcomes.values():
        yield from (_notes_on_gue_set if outcome.rates.size else _notes_on_betting_set)(analysis, outcome)
        yield from _notes_on_bounds(analysis, outcome)
        yield from _notes_on_rate_cap(analysis, outcome)


def _notes_on_gue_set(analysis: InferResult, outcome: ProcedureFit) -> Iterator[str]:
    """Yield the reason why an online or offline set is unbounded or empty, if it is."""
    statuses = {coordinate.status for coordinate in outcome.coordinates}
    the_set = f"The {outcome.procedure} set"
    if not outcome.rates.any():
        state = "is unbounded" if "unbounded" in statuses else "is all that the bounds allow"
        yield f"{the_set} {state}, because its learning rate is 0. {_explain_zero_rate(analysis, outcome)}"
    elif "unbounded" in statuses:
        yield (
            f"{the_set} is unbounded: at this learning rate the data cannot rule out values however far "
            "away. More observations or a larger alpha may bound it."
        )
    elif "empty" in statuses and analysis.extent_kind == "slice":
        yield f"{the_set} misses a line through the estimate, so that slice is empty. The set may not be."
    elif "empty" in statuses:
        yield (
            f"{the_set} is empty: the data reject every value. Suspect a learning rate that is too large, "
            "or rows that are not independent draws from one distribution."
        )


def _notes_on_betting_set(analysis: InferResult, outcome: ProcedureFit) -> Iterator[str]:
    """Yield the reason why the betting set is unbounded or empty, if it is."""
    status = outcome.coordinates[0].status
    if status == "unbounded" and analysis.loss.functional == "mean":
        yield "The betting set is one-sided, because the data have a bound on one side only."
    elif status == "unbounded":
        yield "The betting set is unbounded: there are too few observations on one side of this quantile."
    elif status == "empty":
        yield "The betting set is empty: the data reject every value between loss.lower and loss.upper."


def _explain_zero_rate(analysis: InferResult, outcome: ProcedureFit) -> str:
    """Return the likely reason why the calibrator chose a learning rate of 0, and what the user can do."""
    n, calibrator = len(analysis.table.values), analysis.calibrator
    online = outcome.procedure == "online"
    seen = n - 1 if online else n // 2
    warmup = getattr(calibrator, "warmup", 0)
    if seen < warmup:
        sight = "" if online else ", and offline it sees only the first half of the rows"
        return (
            f"The {calibrator.label} calibrator gives 0 during its warm-up of {warmup} observations{sight}. "
            f"It needs {warmup + 1 if online else 2 * warmup} rows and has {n}: add "
            "data, lower calibrator.warmup, or fix a rate with calibrator=NUMBER."
        )
    if calibrator.ends and calibrator.ends[0] == 0 and calibrator.factor:
        return (
            f"No candidate up to {calibrator.ends[1]:g} came nearer the nominal coverage than 0 did. "
            "The right rates depend on the data's units: try another calibrator.grid=[low,high,count]."
        )
    usual = "A calibrator can give 0 when the values are few or heavily tied."
    return " ".join(calibrator.notes(seen)) or f"{usual} To fix a rate, use calibrator=NUMBER."


def _notes_on_bounds(analysis: InferResult, outcome: ProcedureFit) -> Iterator[str]:
    """Yield a note for each end of a set that is merely loss.lower or loss.upper."""
    ends = {end for coordinate in outcome.coordinates for end in (coordinate.lower, coordinate.upper)}
    for key, bound in zip(("lower", "upper"), analysis.loss.bounds, strict=True):
        if np.isfinite(bound) and bound in ends and outcome.rates.any():
            yield f"The {outcome.procedure} set is cut off at the bound loss.{key}={bound:.15g}."


def _notes_on_rate_cap(analysis: InferResult, outcome: ProcedureFit) -> Iterator[str]:
    """Yield a note if most learning rates equal the largest that the calibrator may choose."""
    calibrator = analysis.calibrator
    if calibrator.ends and outcome.rates.any():
        cap = calibrator.ends[1]
        if np.mean(outcome.rates == calibrator.factor * cap) > 0.5:
            yield (
                f"The {outcome.procedure} rate mostly sat at the calibrator's largest candidate, {cap:g}, so "
                "that cap, not the data, set the width. The right cap depends on the data's units."
            )
