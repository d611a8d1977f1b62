"""Draws the figure of `infer`, which shows the online confidence set after each number of observations."""

import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gue_sim.api.fitted import ConfidenceSequence, OnlineFit
from gue_sim.cli.infer.analysis import InferResult
from gue_sim.errors import BadInput

BLUE, VERMILION = "#0072B2", "#D55E00"  # From Okabe and Ito's colour-blind-safe palette.
LOG_AXIS_FROM = 500  # With this many observations or more, their axis is logarithmic.
MINUS = "\N{MINUS SIGN}"


def save_sequence(analysis: InferResult, path: Path) -> None:
    """Draw the figure and save it. Raise BadInput if the file cannot be written."""
    figure = draw_sequence(analysis)
    try:
        figure.savefig(path, dpi=200)
    except OSError as error:
        raise BadInput(f"Cannot write plot={path}: {error.strerror}. Choose another place.") from None


def draw_sequence(analysis: InferResult) -> Figure:
    """Draw the online sets as a band around the estimate, with the offline set as a bar at the last observation."""
    online, offline = analysis.outcomes.get("online"), analysis.outcomes.get("offline")
    if online is None or not isinstance(online.fit, OnlineFit):
        raise BadInput(f"plot= draws the online sets, and there are none. {analysis.refusals['online']}")
    sequence = online.fit.sequence()
    focus = analysis.loss.focus
    ends = [offline.coordinates[focus].lower, offline.coordinates[focus].upper] if offline else [np.nan] * 2
    view = _y_limits(sequence, ends)
    origin = _axis_offset(*view)
    step, (estimate, lower, upper) = sequence.step, np.array(sequence[1:]) - origin
    bottom, top = np.array(view) - origin
    kind = "set" if analysis.extent_kind == "exact" else f"set ({analysis.extent_kind})"

    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    band = np.clip([lower, upper], bottom, top)
    axes.fill_between(step, *band, color=BLUE, alpha=0.25, lw=0, label=f"online {analysis.level} {kind}")
    axes.plot(step, estimate, color=BLUE, label="estimate")
    if not np.isnan(ends).any():
        bar = np.clip(np.array(ends) - origin, 2 * bottom - top, 2 * top - bottom)  # Infinite ends are out of view.
        label = f"offline {analysis.level} {kind}"
        axes.plot([step[-1]] * 2, bar, color=VERMILION, lw=2.5, marker="_", ms=9, label=label)
    if (empty := np.isnan(lower)).any():
        axes.plot(step[empty], estimate[empty], "kx", ms=4, label="empty set")

    axes.set(xlabel="observations", ylim=(bottom, top))
    shift = f" {MINUS if origin > 0 else '+'} {abs(origin):.15g}" if origin else ""
    axes.set_ylabel(online.coordinates[focus].name + shift, parse_math=False)
    axes.set_title(f"Confidence sequence, loss {analysis.request.loss}")
    if step[-1] >= LOG_AXIS_FROM:
        axes.set_xscale("log")
    else:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def _y_limits(sequence: ConfidenceSequence, others: list[float]) -> tuple[float, float]:
    """Return limits that show the second half of the sequence, and the values in `others`, in full.

    The first sets are often huge, so they are allowed to run off the figure.
    """
    later = slice(len(sequence.step) // 2, None)
    shown = np.concatenate([sequence.estimate[later], sequence.lower[later], sequence.upper[later], others])
    shown = shown[np.isfinite(shown)]
    low, high = (shown.min(), shown.max()) if shown.size else (0.0, 0.0)
    margin = 0.4 * (high - low) or 0.1 * abs(high) or 1.0
    return low - margin, high + margin


def _axis_offset(bottom: float, top: float) -> float:
    """Return a round number to subtract from the y axis if its ticks would otherwise look alike, or else 0."""
    if top - bottom > 1e-4 * abs(top):
        return 0.0
    return round(float(bottom + top) / 2, -math.ceil(math.log10(top - bottom)))
