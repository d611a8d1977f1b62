"""The heat map, which shows one measure over a whole sweep as a grid of colours."""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from gue_sim.analysis.context import NOTABLE_SHARE, shows_coverage, unbounded_measure, unbounded_words
from gue_sim.analysis.layout import Array, label_names, names_for_readers, outer_dims, require, usual_levels
from gue_sim.analysis.plots.by_factor import Quantity, describe_quantity
from gue_sim.analysis.plots.chart import Chart
from gue_sim.analysis.plots.conditions import factors_as_dimensions
from gue_sim.analysis.plots.display_names import tick_texts
from gue_sim.analysis.plots.facets import Facets, dimension_title
from gue_sim.analysis.plots.options import Dims, as_list
from gue_sim.analysis.plots.style import finite, literal_text
from gue_sim.analysis.wording import percent, share_decimals, with_error
from gue_sim.errors import BadInput, unknown

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

MAX_TICKS = 60
MAX_SHAPE_WITH_NUMBERS = (30, 8)  # the most rows and columns that leave room to write the numbers in the squares


def heat_map(
    summary: xr.Dataset,
    *,
    measure: str = "coverage",
    x: Dims | None = None,
    y: Dims | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot a measure as a grid of colours. For a coverage, the colour shows coverage minus the nominal level.

    Parameters
    ----------
    measure : str, default "coverage"
        Any measure of the summary.
    x, y : str or list of str, optional
        The dimensions or factors that run across and down. By default, a layout that fits them all.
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
    >>> figure = ds.gue.plot.heat_map(x="alpha", y="n")
    """
    require(summary, "alpha")
    drawn = describe_quantity(summary, measure)
    is_excess = drawn.reference is not None and drawn.reference[0] == "nominal"
    summary, across, down = _arrange_dimensions(factors_as_dimensions(summary, [*as_list(x), *as_list(y)]), x, y)
    shape = tuple(math.prod(summary.sizes[dim] for dim in dims) for dims in (down, across))
    has_numbers = shape[0] <= MAX_SHAPE_WITH_NUMBERS[0] and shape[1] <= MAX_SHAPE_WITH_NUMBERS[1]
    size = (3.2 + min(shape[1] * (1.0 if has_numbers else 0.25), 8.5), 1.6 + min(shape[0] * 0.26, 8.5))
    chart = Chart(Facets(summary, within=[*down, *across]), measure, size=size, ax=ax)

    def colour_of(data: xr.Dataset) -> xr.DataArray:
        return data[measure] - (1 - data["alpha"]) if is_excess else data[measure]

    scale, title = _colour_scale(colour_of(chart.ds).values, drawn), drawn.title
    decimals = share_decimals(summary["done"].max().item()) if drawn.is_share else None
    unbounded = unbounded_measure(chart.ds) if shows_coverage(measure) else None
    images = []
    for axes, (line,) in chart:
        share_unbounded = line.data[unbounded] if unbounded else 0 * line.data["done"]
        colours, values, errors, shares = (
            part.transpose(*down, *across).values.reshape(shape)
            for part in (colour_of(line.data), line.data[measure], line.data[f"{measure}_mcse"], share_unbounded)
        )
        images.append(axes.imshow(finite(colours), aspect="auto", interpolation="none", **scale))
        axes.set_facecolor("#bbbbbb")
        axes.grid(False)
        _label_ticks(axes.yaxis, line.data, down)
        _label_ticks(axes.xaxis, line.data, across, *((14, 0) if has_numbers else (45, 90)))
        if has_numbers:
            _write_numbers(axes, values, errors, shares, images[-1].to_rgba(finite(colours)), decimals)
        elif unbounded:
            axes.plot(*np.nonzero(shares > NOTABLE_SHARE)[::-1], "x", color="black", markersize=3, mew=0.6)
    if unbounded:
        where = "Percentages: the share of sets that" if has_numbers else "Crosses: over 1% of sets"
        chart.notes.append(f"{where} are {unbounded_words(unbounded)}.")
    if images:
        bar = chart.add_colour_bar(images[0])
        bar.set_label(title + " minus nominal" * is_excess, fontsize=9)
        bar.ax.tick_params(labelsize=8)
    largest = np.nanmax([0, *finite(chart.ds[f"{measure}_mcse"].values).flat])
    note = "Monte Carlo standard errors are " + ("in brackets." if has_numbers else f"at most {largest:.2g}.")
    if max(shape) > MAX_TICKS:
        chart.notes.append("Not every row and column has room for its name.")
    if not np.isfinite(chart.ds[measure].values).all():
        note += " Grey: no finite value."
    return chart.finish(title, _axis_name(chart.ds, across), _axis_name(chart.ds, down), note)


def _axis_name(ds: xr.Dataset, dims: list[str]) -> str:
    return ", ".join(dimension_title(ds, name) for name in names_for_readers(ds, dims))


def _arrange_dimensions(summary: xr.Dataset, x: Dims | None, y: Dims | None) -> tuple[xr.Dataset, list[str], list[str]]:
    """The summary to draw, with the dimensions that run across the map and those that run down it.

    If the user names one side, the other side gets the remaining dimensions. If the user names neither, the levels run
    across when that leaves few rows, and otherwise the map is made about square. Only one level is kept unless `alpha`
    is on a side.
    """
    across, down = ([] if side is None else as_list(side) for side in (x, y))
    for dim in (*across, *down):
        if dim not in label_names(summary):
            raise unknown("dimension", dim, label_names(summary))
    if len({*across, *down}) < len(across) + len(down):
        raise BadInput(f"x={x} and y={y} name a dimension twice. Give each to one side.")
    across, down = ([dim for dim in side if dim in summary.dims] for side in (across, down))
    free = [dim for dim in outer_dims(summary) if dim not in (*across, *down, "alpha") and summary.sizes[dim] > 1]

    def size(dims: list[str]) -> int:
        return math.prod(summary.sizes[dim] for dim in dims)

    if x is None and y is None:
        if summary.sizes.get("alpha", 1) > 1 and size(free) <= MAX_SHAPE_WITH_NUMBERS[0]:
            return summary, ["alpha"], free
        cut = min(range(len(free) + 1), key=lambda i: max(size(free[:i]), 1.5 * size(free[i:])))
        across, down = free[cut:], free[:cut]
    elif x is None or y is None:
        across, down = (free, down) if x is None else (across, free)
    return summary if "alpha" in (*across, *down) else usual_levels(summary, 1), across, down


def _colour_scale(values: Array, drawn: Quantity) -> dict[str, Any]:
    """Keywords for `imshow`: colours that diverge from 0 for a signed quantity, and a sequential scale otherwise."""
    known = values[np.isfinite(values)] if np.isfinite(values).any() else np.array([0.0, 1.0])
    if drawn.reference and drawn.reference[0] != "alpha":
        reach = np.abs(known).max() or 1.0
        return {"cmap": "RdBu", "vmin": -reach, "vmax": reach}
    return {"cmap": "viridis", "vmin": known.min(), "vmax": known.max()}


def _label_ticks(axis: Axis, data: xr.Dataset, dims: list[str], width: int = 45, rotation: int = 0) -> None:
    """Label an axis with the combinations of the labels of `dims`, skipping some if there are too many."""
    names = [", ".join(texts) for texts in itertools.product(*(tick_texts(data, dim) for dim in dims))]
    shown = range(0, len(names), math.ceil(len(names) / MAX_TICKS))
    axis.set_ticks(shown, [literal_text(names[i], width) for i in shown], rotation=rotation)


def _write_numbers(
    axes: Axes, values: Array, errors: Array, unbounded: Array, colours: Array, decimals: int | None
) -> None:
    """Write each value and its standard error in its square, with the share of unbounded sets if it passes 1%."""
    for (row, column), value in np.ndenumerate(values):
        red, green, blue, opacity = colours[row, column]
        text_colour = "white" if opacity and 0.3 * red + 0.59 * green + 0.11 * blue < 0.5 else "black"
        text = with_error(float(value), float(errors[row, column]), decimals)
        text += f"\n{percent(float(unbounded[row, column]))}" if unbounded[row, column] > NOTABLE_SHARE else ""
        axes.text(column, row, text, ha="center", va="center", fontsize=7, color=text_colour, in_layout=False)
