"""Figures of confidence sets for two parameters: their outlines, and their bands around a regression line."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from gue_sim.analysis.diagnostics import OUTLINE, area
from gue_sim.analysis.layout import kept_runs
from gue_sim.analysis.plots.chart import Chart
from gue_sim.analysis.plots.facets import Facets, Line
from gue_sim.analysis.plots.replications import load_first_replications
from gue_sim.analysis.plots.setup_facts import name_of_truth
from gue_sim.analysis.plots.style import GREY

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SAMPLE = ("sample_x", "sample_y")
_NO_OUTLINE = "empty or unbounded"


def outlines(
    ds: xr.Dataset, *, x_label: str = "First parameter", y_label: str = "Second parameter", ax: Axes | None = None
) -> Figure:
    """Plot each procedure's set in the first replication, with its area. The study needs `outline=true`.

    Parameters
    ----------
    x_label, y_label : str
        The names of the two parameters.
    ax : matplotlib.axes.Axes, optional
        Axes to draw on, if the plot has one panel.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import gue_sim
    >>> quick = "calibrator=fixed", "replications=4", "engine=numpy", "cluster=serial", "report=false"
    >>> plane = "distribution=linear", "loss=quantile_regression", "outline=true", "procedures.online=null"
    >>> ds = gue_sim.run(*quick, *plane, "alpha=0.1", "out=plane")  # doctest: +ELLIPSIS
    <BLANKLINE>
    ...
    >>> figure = ds.gue.plot.outlines(x_label="Intercept", y_label="Slope")
    """
    chart = _chart(ds, OUTLINE, ax)
    for axes, lines in chart:
        for line in lines:
            x, y = (line.data[name].values[0] for name in OUTLINE)
            size = _NO_OUTLINE if np.isnan(area(x, y)) else f"area {area(x, y):#.3g}"
            axes.plot(np.r_[x, x[0]], np.r_[y, y[0]], label=_legend_entry(line, size), **line.style.line())
            axes.fill(x, y, **line.style.band(0.07))
        truth = lines[0].data.get("truth")
        if truth is not None and truth.size >= 2 and np.isfinite(truth.values[:2]).all():
            axes.plot(*truth.values[:2], "+", color="black", markersize=9, label=name_of_truth(lines[0].data))
        axes.legend(fontsize=8, frameon=False, loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2)
    return chart.finish(
        "Confidence sets in the plane", x_label, y_label, "The sets are those of the first replication."
    )


def bands(ds: xr.Dataset, *, x_label: str = "x", y_label: str = "y", ax: Axes | None = None) -> Figure:
    """Plot the first replication's data, with the band of lines theta_0 + theta_1 x that each set allows.

    The study needs `outline=true`.

    Parameters
    ----------
    x_label, y_label : str
        The names of the covariate and the response.
    ax : matplotlib.axes.Axes, optional
        Axes to draw on, if the plot has one panel.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import gue_sim
    >>> quick = "calibrator=fixed", "replications=4", "engine=numpy", "cluster=serial", "report=false"
    >>> plane = "distribution=linear", "loss=quantile_regression", "outline=true", "procedures.online=null"
    >>> ds = gue_sim.run(*quick, *plane, "alpha=0.1", "out=plane")  # doctest: +ELLIPSIS
    <BLANKLINE>
    ...
    >>> figure = ds.gue.plot.bands()
    """
    chart = _chart(ds, (*OUTLINE, *_SAMPLE), ax)
    for axes, lines in chart:
        x, y = (max(lines, key=_observation_count).data[name].values[0] for name in _SAMPLE)
        axes.plot(
            x,
            y,
            ".",
            color=GREY,
            alpha=0.45,
            markersize=4 if len(x) > 200 else 7,
            mew=0,
            label="data",
            rasterized=len(x) > 5000,
        )
        if np.isnan(x).all():
            continue
        grid = np.linspace(np.nanmin(x), np.nanmax(x), 200)
        for line in lines:
            intercept, slope = (line.data[name].values[0] for name in OUTLINE)
            heights = intercept + np.outer(grid, slope)
            low, high = heights.min(axis=1), heights.max(axis=1)
            name = _legend_entry(line, _NO_OUTLINE) if np.isnan(low).all() else line.name
            axes.fill_between(grid, low, high, **line.style.band(0.12))
            axes.plot(grid, low, label=name, **line.style.line())
            axes.plot(grid, high, **line.style.line())
    note = "A band holds every regression line in the first replication's set. It is not a prediction interval."
    return chart.finish("Confidence bands", x_label, y_label, note)


def _chart(ds: xr.Dataset, names: tuple[str, ...], ax: Axes | None) -> Chart:
    """A chart with a line for each procedure, which holds the named variables of the first replication."""
    runs = kept_runs(ds)
    load = load_first_replications(runs, ["covered", *names], count=1)
    return Chart(Facets(runs, hue="procedure", load=load), share="", size=(4.8, 4.0), ax=ax)


def _legend_entry(line: Line, text: str) -> str:
    """A legend entry: the line's name, followed by the text."""
    return f"{line.name}: {text}" if line.name else text


def _observation_count(line: Line) -> int:
    return int(line.data["sample_x"].count())
