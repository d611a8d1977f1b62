"""Figures of coverage, width and power as curves over the nominal level or the sample size."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from gue_sim.analysis.layout import Array, require
from gue_sim.analysis.plots import by_factor
from gue_sim.analysis.plots.caveats import coinciding_lines, mark_unbounded
from gue_sim.analysis.plots.chart import Chart
from gue_sim.analysis.plots.facets import Facets, skip_lines_without
from gue_sim.analysis.plots.options import Dims
from gue_sim.analysis.plots.setup_facts import has_true_null
from gue_sim.analysis.plots.style import REFERENCE_LINE, draw_curve
from gue_sim.core.binomial import exact_interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LOGIT_TICKS = (0.001, 0.01, 0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.999, 0.9999, 0.99999)


def coverage(
    summary: xr.Dataset, *, measure: str = "coverage", hue: Dims = "procedure", ax: Axes | None = None
) -> Figure:
    """Plot coverage against the nominal level.

    Parameters
    ----------
    measure : {"coverage", "always_coverage"}
        Whether a replication must cover with its final set, or with every set up to the final one.
    hue : str or list of str, default "procedure"
        The dimensions or factors that are drawn as lines. The others become panels.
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
    >>> figure = ds.gue.plot.coverage(hue="n")
    """
    require(summary, "alpha")
    if summary["alpha"].size == 1:
        return by_factor.measure(summary, measure, x="alpha", hue=hue, ax=ax)
    chart = Chart(Facets(summary, within=["alpha"], hue=hue, load=skip_lines_without(summary, measure)), measure, ax=ax)
    drawn, levels = by_factor.describe_quantity(summary, measure), 1 - _values(chart.ds, "alpha")
    needs_logit_axis = 1 - levels.min() > 30 * (1 - levels.max())
    for axes, lines in chart:
        for line in lines:
            share = _values(line.data, measure)
            draw_curve(axes, levels, share, drawn.band(line.data), line.style, line.name)
            chart.notes += mark_unbounded(axes, levels, share, line)
        chart.notes += coinciding_lines(lines, measure)
        if drawn.reference:
            diagonal = np.linspace(levels.min(), levels.max(), 500)
            axes.plot(diagonal, diagonal, label="nominal", **REFERENCE_LINE)
        if needs_logit_axis:
            _set_logit_scale(axes, levels)
    x_label = "Nominal coverage" + " (logit scale)" * bool(needs_logit_axis)
    return chart.finish(f"{drawn.title} against nominal", x_label, drawn.title, drawn.band_note)


def coverage_by_n(
    summary: xr.Dataset, *, measure: str = "coverage", hue: Dims = "procedure", ax: Axes | None = None
) -> Figure:
    """Plot coverage against the sample size, at the level nearest 0.95.

    Parameters
    ----------
    measure : {"coverage", "always_coverage"}
        Whether a replication must cover with its final set, or with every set up to the final one.
    hue : str or list of str, default "procedure"
        The dimensions or factors that are drawn as lines. The others become panels.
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
    >>> figure = ds.gue.plot.coverage_by_n()
    """
    return by_factor.measure(summary, measure, x="n", hue=hue, ax=ax)


def power(
    summary: xr.Dataset,
    *,
    measure: str = "power",
    type_two: bool = False,
    hue: Dims = "procedure",
    ax: Axes | None = None,
) -> Figure:
    """Plot the share of replications that reject the null against the sample size.

    That share is the power where the null is false, and the type I error where it is true.

    Parameters
    ----------
    measure : {"power", "anytime_power"}
        Whether to count a rejection at the final sample size only, or at any step up to it.
    type_two : bool, default False
        Draw the type II error: the share that does not reject, without the cells whose null is known to be true.
    hue : str or list of str, default "procedure"
        The dimensions or factors that are drawn as lines. The others become panels.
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
    >>> figure = ds.gue.plot.power(type_two=True)
    """
    if not type_two:
        return by_factor.measure(summary, measure, x="n", hue=hue, ax=ax)
    require(summary, "n")
    y_label = "Share not rejected" if measure == "power" else "Share never rejected"
    drawn = replace(by_factor.describe_quantity(summary, measure), title=y_label)
    if drawn.reference:
        drawn = replace(drawn, reference=("1 - alpha", lambda alpha: 1 - alpha))
    not_rejected, is_null_true = 1 - summary[measure], has_true_null(summary)
    title, note = "Type II error", ""
    if is_null_true.all():
        title, note = y_label, "The null is true, so this share is not a type II error."
    elif is_null_true.any():
        not_rejected = not_rejected.where(~is_null_true)
        note = "The cells in which the null is true are left out, as they have no type II error."
    return by_factor.plot_quantity(summary.assign({measure: not_rejected}), drawn, "n", hue, ax, title, note)


def width_by_coverage(
    summary: xr.Dataset, *, measure: str = "coverage", hue: Dims = "procedure", ax: Axes | None = None
) -> Figure:
    """Plot the median width against the coverage achieved, with a point for each nominal level.

    Parameters
    ----------
    measure : {"coverage", "always_coverage"}
        Whether a replication must cover with its final set, or with every set up to the final one.
    hue : str or list of str, default "procedure"
        The dimensions or factors that are drawn as lines. The others become panels.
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
    >>> figure = ds.gue.plot.width_by_coverage()
    """
    chart = Chart(
        Facets(summary, within=["alpha"], hue=hue, load=skip_lines_without(summary, "median_width", measure)),
        measure,
        share="x",
        ax=ax,
    )
    drawn = by_factor.describe_quantity(summary, measure)
    for axes, lines in chart:
        for line in lines:
            share, width = _values(line.data, measure), _values(line.data, "median_width")
            unbounded = np.isinf(width)
            width = np.where(unbounded, np.nan, width)
            margin = 1.96 * _values(line.data, "median_width_mcse")
            bars: dict[str, Any] = {"color": line.style.colour, "alpha": 0.45, "linewidth": 1}
            axes.plot(share, width, label=line.name, **line.style.line(points=1))
            axes.hlines(width, *exact_interval(share, _values(line.data, "done")), **bars)
            axes.vlines(share, width - margin, width + margin, **bars)
            if unbounded.any():
                top: dict[str, Any] = {
                    "transform": axes.get_xaxis_transform(),
                    "clip_on": False,
                    "color": line.style.colour,
                }
                axes.plot(share[unbounded], np.ones(unbounded.sum()), "^", mfc="white", **top)
                chart.notes.append("Hollow triangles on the top edge: the median width is infinite.")
        if drawn.reference and chart.ds["alpha"].size == 1:
            axes.axvline(1 - chart.ds["alpha"].item(), label="nominal", **REFERENCE_LINE)
    note = "A point for each nominal level. Bars: 95% Monte Carlo intervals."
    return chart.finish("Width against coverage", drawn.title, "Median width", note)


def _values(data: xr.Dataset, name: str) -> Array:
    return np.atleast_1d(data[name].values)


def _set_logit_scale(axes: Axes, levels: Array) -> None:
    """Put the nominal levels on a logit scale. On a linear one, the levels near 1 would be crowded together."""
    ticks = [tick for tick in _LOGIT_TICKS if levels.min() - 1e-9 <= tick <= levels.max() + 1e-9]
    axes.set_xscale("logit")
    axes.set_xticks(ticks, [f"{tick:g}".removeprefix("0") for tick in ticks])
    axes.set_xticks([], minor=True)
