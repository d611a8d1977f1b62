"""Figures of the confidence sets of single replications: a few side by side, or many in a zip plot."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from gue_sim.analysis.layout import Array, attribute, require_kept
from gue_sim.analysis.pieces import TRUTH, has_varying_truth
from gue_sim.analysis.plots.chart import Chart
from gue_sim.analysis.plots.facets import Facets, Line
from gue_sim.analysis.plots.replications import load_first_replications
from gue_sim.analysis.plots.setup_facts import has_fixed_data, name_of_truth
from gue_sim.analysis.plots.style import COLOURS, GREY, REFERENCE_LINE, REFERENCE_LINE_ON_TOP
from gue_sim.core.binomial import exact_interval
from gue_sim.errors import Unsuitable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def intervals(ds: xr.Dataset, *, count: int = 10, ax: Axes | None = None) -> Figure:
    """Plot each procedure's sets in the first few replications, with a line at the truth, or a cross at each one's own.

    Parameters
    ----------
    count : int, default 10
        How many replications to draw.
    ax : matplotlib.axes.Axes, optional
        Axes to draw on, if the plot has one panel.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import gue_sim, pandas as pd
    >>> rows = pd.DataFrame({"n": [10, 10, 40, 40], "b": [0.3, -0.7, 0.1, 0.2], "s": 0.3, "p": 0.04})
    >>> ds = gue_sim.from_frame(rows, truth=0, estimate="b", se="s", p_value="p", by="n", alpha=[0.05, 0.1])
    >>> figure = ds.gue.plot.intervals(count=2)
    """
    require_kept(ds, "covered", "lower", "upper")
    size = (5.0, min(1.2 + 0.11 * (count + 2) * ds.sizes.get("procedure", 1), 7.0))
    names = ["width" if "width" in ds else "lower", "lower", "upper", *({"covered", "estimate"} & set(map(str, ds)))]
    names += [TRUTH] * has_varying_truth(ds)
    facets = Facets(ds, hue="procedure", load=load_first_replications(ds, names, count))
    chart = Chart(facets, "coverage", "bias", share="", size=size, ax=ax)
    rows = min(count, ds.sizes["replication"])
    for axes, lines in chart:
        truths = [line.data[TRUTH].values.ravel() for line in lines if TRUTH in ds]
        ends = np.concatenate([*truths, *(line.data[end].values for line in lines for end in ("lower", "upper"))])
        edges = _axis_limits(ends, tail=0)
        heights = [i * (rows + 2) + np.arange(rows) for i in range(len(lines))]
        for line, own in zip(lines, heights, strict=True):
            _draw_intervals(axes, line, own, edges)
        if truths:
            _draw_truths(axes, truths, heights, name_of_truth(lines[0].data))
        axes.set_yticks([i * (rows + 2) + (rows - 1) / 2 for i in range(len(lines))], [line.name for line in lines])
        axes.set(xlim=edges, ylim=(len(lines) * (rows + 2) - 1.5, -1.5))
        axes.grid(False, axis="y")
    note = f"Dotted: misses the {name_of_truth(ds)}. Arrow: unbounded. Dot: the estimate. An empty set has no line."
    return chart.finish(
        f"The sets of the first {rows:,} replications", "Parameter", "Procedure", note + _vector_note(ds)
    )


def zip_plot(ds: xr.Dataset, *, count: int = 1000, ax: Axes | None = None) -> Figure:
    """Plot the sets of many replications relative to the truth, ranked by how near they come to missing it.

    Parameters
    ----------
    count : int, default 1000
        How many replications to draw.
    ax : matplotlib.axes.Axes, optional
        Axes to draw on, if the plot has one panel.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import gue_sim, pandas as pd
    >>> rows = pd.DataFrame({"n": [10, 10, 40, 40], "b": [0.3, -0.7, 0.1, 0.2], "s": 0.3, "p": 0.04})
    >>> ds = gue_sim.from_frame(rows, truth=0, estimate="b", se="s", p_value="p", by="n", alpha=[0.05, 0.1])
    >>> figure = ds.gue.plot.zip()
    """
    if TRUTH not in ds:
        raise Unsuitable("A zip plot needs the truth, which these results do not have.")
    load = load_first_replications(ds, ["covered", "lower", "upper", *[TRUTH] * has_varying_truth(ds)], count)
    chart = Chart(Facets(ds, adjacent="procedure", load=load), "coverage", share="y", ax=ax)
    for axes, (line,) in chart:
        data = line.data.isel(replication=line.data["covered"].notnull().values)
        lower, upper = (data[end].values - data[TRUTH].values for end in ("lower", "upper"))
        covered = data["covered"].values == 1
        order = np.lexsort((_off_centre(lower, upper), ~covered))
        centile = 100 * (np.argsort(order) + 0.5) / len(order)
        edges = _axis_limits(np.r_[lower, upper], tail=0.005, including=0)
        for chosen, colour, name in ((covered, COLOURS[5], "covers"), (~covered, COLOURS[1], "misses")):
            ends = (np.clip(end[chosen], *edges) for end in (lower, upper))
            axes.hlines(centile[chosen], *ends, color=colour, linewidth=np.clip(150 / len(order), 0.5, 2), label=name)
        low, high = exact_interval(covered.mean(), len(covered))
        axes.axhspan(100 * float(low), 100 * float(high), color="black", alpha=0.15, lw=0, zorder=3, label="observed")
        if not has_fixed_data(data).all():
            axes.axhline(100 * (1 - data["alpha"].item()), label="nominal", **REFERENCE_LINE_ON_TOP)
        axes.axvline(0, color=GREY, linewidth=0.8)
        axes.set(xlim=edges, ylim=(0, 100))
    note = (
        f"Drawn: those among the first {min(count, ds.sizes['replication']):,}, with the exact 95% "
        "interval of their coverage. The longest sets run off the edge; an empty one has no line."
    )
    x_label = f"Set minus the {name_of_truth(ds)}"
    return chart.finish("Zip plot", x_label, "Centile of nearness to a miss", note + _vector_note(ds))


def _draw_truths(axes: Axes, truths: list[Array], heights: list[Array], name: str) -> None:
    """Draw a truth that all sets share as a line, and otherwise a cross for each set. The lists are by procedure."""
    values = np.concatenate([np.broadcast_to(truth, own.shape) for truth, own in zip(truths, heights, strict=True)])
    if len(distinct := np.unique(values[~np.isnan(values)])) > 1:
        axes.plot(values, np.concatenate(heights), "x", color="black", markersize=4, label=name)
    elif len(distinct):
        axes.axvline(distinct[0], label=name, **REFERENCE_LINE)


def _draw_intervals(axes: Axes, line: Line, rows: Array, edges: tuple[float, float]) -> None:
    """Draw one procedure's sets at the heights `rows`. A miss is dotted, and an infinite end is an arrow."""
    lower, upper = (line.data[name].values for name in ("lower", "upper"))
    misses = line.data["covered"].values == 0 if "covered" in line.data else np.zeros(len(rows), bool)
    marks: dict[str, Any] = {"color": line.style.colour, "markersize": 3.5}
    for chosen, dashes in ((~misses, "solid"), (misses, "dotted")):
        ends = (np.clip(end[chosen], *edges) for end in (lower, upper))
        axes.hlines(rows[chosen], *ends, color=line.style.colour, linestyle=dashes, linewidth=1.6)
    for end, edge, arrow in ((lower, edges[0], "<"), (upper, edges[1], ">")):
        axes.plot(end[np.isfinite(end)], rows[np.isfinite(end)], "|", **marks)
        if (unbounded := np.isinf(end)).any():
            axes.plot(np.full(unbounded.sum(), edge), rows[unbounded], arrow, clip_on=False, **marks)
    if "estimate" in line.data:
        axes.plot(line.data["estimate"].values, rows, "o", **marks)


@np.errstate(all="ignore")
def _off_centre(lower: Array, upper: Array) -> Array:
    """How far each set's centre is from 0, in half-widths. For a Wald interval that is abs(z) / z_crit."""
    ratio = np.abs(upper + lower) / (upper - lower)
    return np.where(np.isnan(lower), np.inf, np.where(np.isnan(ratio), 0, ratio))


def _axis_limits(ends: Array, tail: float, including: float | None = None) -> tuple[float, float]:
    """Axis limits that hold the finite ends, apart from the share `tail` on each side, and the value `including`."""
    finite = ends[np.isfinite(ends)]
    reach = [
        *(np.quantile(finite, [tail, 1 - tail]) if finite.size else [0.0]),
        *([] if including is None else [including]),
    ]
    margin = 0.06 * (max(reach) - min(reach)) or 1.0
    return min(reach) - margin, max(reach) + margin


def _vector_note(ds: xr.Dataset) -> str:
    """A sentence for the footer if the sets are for a vector, of which the figure draws one coordinate."""
    is_vector = set(attribute(ds, "extents", [])) - {"exact"}
    return " Lines show one coordinate; covering is judged on all of them." if is_vector else ""
