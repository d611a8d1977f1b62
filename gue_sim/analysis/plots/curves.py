"""Coverage, width and power as curves over the level or the sample size."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from gue_sim.analysis.binomial import exact_interval
from gue_sim.analysis.layout import Array, require
from gue_sim.analysis.plots import against
from gue_sim.analysis.plots.against import EXACT_BANDS
from gue_sim.analysis.plots.caveats import coinciding_lines, mark_unbounded
from gue_sim.analysis.plots.chart import Chart
from gue_sim.analysis.plots.facets import Facets, having
from gue_sim.analysis.plots.options import Dims
from gue_sim.analysis.plots.setup_facts import has_true_null
from gue_sim.analysis.plots.style import REFERENCE, curve

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LOGIT_TICKS = (0.001, 0.01, 0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.999, 0.9999, 0.99999)


def coverage(summary: xr.Dataset, *, measure: str = "coverage", hue: Dims = "procedure") -> Figure:
    """Coverage against the nominal level.

    Parameters
    ----------
    measure : {"coverage", "always_coverage"}
        Of the final set, or of every set up to it.
    hue : str or list of str, default "procedure"
        The dimensions or factors that are drawn as lines. The others become panels.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import gue_sim, pandas as pd
    >>> rows = pd.DataFrame({"n": [10, 10, 40, 40], "estimate": [0.3, -0.7, 0.1, 0.2], "se": 0.3, "p_value": 0.04})
    >>> ds = gue_sim.from_frame(rows, truth=0, by="n", alpha=[0.05, 0.1])
    >>> figure = ds.gue.plot.coverage(hue="n")
    """
    require(summary, "alpha")
    if summary["alpha"].size == 1:
        return against.measure(summary, measure, x="alpha", hue=hue)
    chart = Chart(Facets(summary, within=["alpha"], hue=hue, load=having(summary, measure)), measure)
    drawn, levels = against.quantity(summary, measure), 1 - _values(chart.ds, "alpha")
    is_wide = 1 - levels.min() > 30 * (1 - levels.max())
    for axes, lines in chart:
        for line in lines:
            share = _values(line.data, measure)
            curve(axes, levels, share, exact_interval(share, _values(line.data, "done")), line.style, line.name)
            chart.notes += mark_unbounded(axes, levels, share, line)
        chart.notes += coinciding_lines(lines, measure)
        if drawn.reference:
            diagonal = np.linspace(levels.min(), levels.max(), 500)
            axes.plot(diagonal, diagonal, label="nominal", **REFERENCE)
        if is_wide:
            _logit_axis(axes, levels)
    x_label = "Nominal coverage" + " (logit scale)" * bool(is_wide)
    return chart.finish(f"{drawn.title} against nominal", x_label, drawn.title, EXACT_BANDS)


def coverage_by_n(summary: xr.Dataset, *, measure: str = "coverage", hue: Dims = "procedure") -> Figure:
    """Coverage against the sample size, at the level nearest 0.95.

    Parameters
    ----------
    measure : {"coverage", "always_coverage"}
        Of the final set, or of every set up to it.
    hue : str or list of str, default "procedure"
        The dimensions or factors that are drawn as lines. The others become panels.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import gue_sim, pandas as pd
    >>> rows = pd.DataFrame({"n": [10, 10, 40, 40], "estimate": [0.3, -0.7, 0.1, 0.2], "se": 0.3, "p_value": 0.04})
    >>> ds = gue_sim.from_frame(rows, truth=0, by="n", alpha=[0.05, 0.1])
    >>> figure = ds.gue.plot.coverage_by_n()
    """
    return against.measure(summary, measure, x="n", hue=hue)


def power(summary: xr.Dataset, *, measure: str = "power", type_two: bool = False, hue: Dims = "procedure") -> Figure:
    """The share of runs that reject the null against the sample size: the power, where the null is false.

    Parameters
    ----------
    measure : {"power", "anytime_power"}
        Rejection at the end, or at some step.
    type_two : bool, default False
        Draw the type II error: the share that does not reject, without the cells whose null is known to be true.
    hue : str or list of str, default "procedure"
        The dimensions or factors that are drawn as lines. The others become panels.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import gue_sim, pandas as pd
    >>> rows = pd.DataFrame({"n": [10, 10, 40, 40], "estimate": [0.3, -0.7, 0.1, 0.2], "se": 0.3, "p_value": 0.04})
    >>> ds = gue_sim.from_frame(rows, truth=0, by="n", alpha=[0.05, 0.1])
    >>> figure = ds.gue.plot.power(type_two=True)
    """
    if not type_two:
        return against.measure(summary, measure, x="n", hue=hue)
    require(summary, measure, "n")
    y_label = "Share not rejected" if measure == "power" else "Share never rejected"
    drawn = replace(against.quantity(summary, measure), title=y_label)
    if drawn.reference:
        drawn = replace(drawn, reference=("1 - alpha", lambda alpha: 1 - alpha))
    not_rejected, is_null_true = 1 - summary[measure], has_true_null(summary)
    title, note = "Type II error", ""
    if is_null_true.all():
        title, note = y_label, "The null is true, so this share is not a type II error."
    elif is_null_true.any():
        not_rejected = not_rejected.where(~is_null_true)
        note = "The cells in which the null is true are left out, as they have no type II error."
    return against.draw(summary.assign({measure: not_rejected}), drawn, "n", hue, title, note)


def width_by_coverage(summary: xr.Dataset, *, measure: str = "coverage", hue: Dims = "procedure") -> Figure:
    """The median width against the coverage achieved, with a point for each level.

    Parameters
    ----------
    measure : {"coverage", "always_coverage"}
        Of the final set, or of every set up to it.
    hue : str or list of str, default "procedure"
        The dimensions or factors that are drawn as lines. The others become panels.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import gue_sim, pandas as pd
    >>> rows = pd.DataFrame({"n": [10, 10, 40, 40], "estimate": [0.3, -0.7, 0.1, 0.2], "se": 0.3, "p_value": 0.04})
    >>> ds = gue_sim.from_frame(rows, truth=0, by="n", alpha=[0.05, 0.1])
    >>> figure = ds.gue.plot.width_by_coverage()
    """
    chart = Chart(
        Facets(summary, within=["alpha"], hue=hue, load=having(summary, "median_width", measure)), measure, share="x"
    )
    drawn = against.quantity(summary, measure)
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
            axes.axvline(1 - chart.ds["alpha"].item(), label="nominal", **REFERENCE)
    note = "A point for each nominal level. Bars: 95% Monte Carlo intervals."
    return chart.finish("Width against coverage", drawn.title, "Median width", note)


def _values(data: xr.Dataset, name: str) -> Array:
    return np.atleast_1d(data[name].values)


def _logit_axis(axes: Axes, levels: Array) -> None:
    """Levels from 0.5 to 0.995 would crowd the ones that matter into a corner of a linear axis."""
    ticks = [tick for tick in _LOGIT_TICKS if levels.min() - 1e-9 <= tick <= levels.max() + 1e-9]
    axes.set_xscale("logit")
    axes.set_xticks(ticks, [f"{tick:g}".removeprefix("0") for tick in ticks])
    axes.set_xticks([], minor=True)
