"""The nested-loop plot, which shows one measure over a whole sweep as a step function."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from gue_sim.analysis.layout import Array, names_for_readers, outer_dims
from gue_sim.analysis.plots.by_factor import describe_quantity
from gue_sim.analysis.plots.chart import Chart
from gue_sim.analysis.plots.conditions import factors_as_dimensions
from gue_sim.analysis.plots.display_names import tick_text
from gue_sim.analysis.plots.facets import Facets, dimension_title, skip_lines_without
from gue_sim.analysis.plots.options import Dims, as_list
from gue_sim.analysis.plots.style import GREY, finite, literal_text
from gue_sim.analysis.wording import join_first

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def nested_loop(
    summary: xr.Dataset, *, measure: str = "coverage", hue: Dims = "procedure", ax: Axes | None = None
) -> Figure:
    """Plot a measure over every combination of the swept labels in turn, at the level nearest 0.95.

    Beneath the results, a staircase for each dimension shows which of its labels applies.

    Parameters
    ----------
    measure : str, default "coverage"
        Any measure of the summary.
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
    >>> figure = ds.gue.plot.nested_loop(measure="rmse")
    """
    drawn, summary = describe_quantity(summary, measure), factors_as_dimensions(summary, as_list(hue))
    loops = [dim for dim in outer_dims(summary) if dim not in (*as_list(hue), "alpha") and summary.sizes[dim] > 1]
    chart = Chart(
        Facets(summary, within=loops, hue=hue, load=skip_lines_without(summary, measure)),
        measure,
        size=(8, 3.6 + 0.45 * len(names_for_readers(summary, loops))),
        ax=ax,
    )
    edges = np.arange(math.prod(summary.sizes[dim] for dim in loops) + 1)
    for axes, lines in chart:
        for line in lines:
            data = line.data.transpose(*loops)
            value, low, high = (finite(part).ravel() for part in (data[measure].values, *drawn.band(data)))
            steps: dict[str, Any] = line.style.line() | {"drawstyle": "steps-post", "linewidth": 1}
            axes.plot(edges, np.r_[value, value[-1]], label=line.name, **steps)
            axes.fill_between(edges, np.r_[low, low[-1]], np.r_[high, high[-1]], step="post", **line.style.band())
        drawn.draw_reference(axes, chart.ds)
        _draw_loops(axes, chart.ds, loops, edges)
    title = drawn.title
    note = "Bands: 95% Monte Carlo intervals. Gaps: no finite value."
    return chart.finish(f"{title} over the sweep", "Combinations of labels, in nested order", title, note)


def _draw_loops(axes: Axes, ds: xr.Dataset, loops: list[str], edges: Array) -> None:
    """Beneath the results, draw a staircase for each dimension that shows which of its labels applies at each step."""
    low, high = axes.get_ylim()
    axes.set_yticks([tick for tick in axes.get_yticks() if low <= tick <= high])
    row_height = (high - low) * 0.15
    positions: dict[Any, Array] = dict(zip(loops, np.indices([ds.sizes[dim] for dim in loops]), strict=True))
    names = names_for_readers(ds, loops)
    for i, name in enumerate(names):
        codes, labels = pd.factorize(ds[name].values.astype(object), use_na_sentinel=False)
        floor = low - row_height * (i + 1)
        stairs = floor + 0.45 * row_height * codes[positions[ds[name].dims[0]].ravel()] / max(len(labels) - 1, 1)
        axes.plot(edges, np.r_[stairs, stairs[-1]], drawstyle="steps-post", color=GREY, linewidth=0.7)
        text = f"{dimension_title(ds, name)}: {join_first([tick_text(ds, name, value) for value in labels], 6, ', ')}"
        axes.text(edges[-1] * 0.005, floor + 0.55 * row_height, literal_text(text[:120], 120), fontsize=8, color=GREY)
    axes.set(xlim=(0, edges[-1]), ylim=(low - row_height * (len(names) + 0.15), high), xticks=[])
