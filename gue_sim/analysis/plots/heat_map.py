"""A whole sweep in one picture, as colours."""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from gue_sim.analysis.context import NOTABLE, shows_coverage, unbounded_measure, unbounded_words
from gue_sim.analysis.layout import Array, label_names, names_for_readers, outer_dims, require, usual_levels
from gue_sim.analysis.plots.against import Quantity, quantity
from gue_sim.analysis.plots.chart import Chart
from gue_sim.analysis.plots.conditions import with_dimensions
from gue_sim.analysis.plots.display_names import tick_texts
from gue_sim.analysis.plots.facets import Facets, label_name
from gue_sim.analysis.plots.options import Dims, as_list
from gue_sim.analysis.plots.style import finite, literal_text
from gue_sim.analysis.wording import percent, share_decimals, with_error
from gue_sim.errors import BadInput, unknown

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

MAX_TICKS = 60
MAX_WRITTEN = (30, 8)  # rows and columns of a heat map that has its numbers written in


def heat_map(summary: xr.Dataset, *, measure: str = "coverage", x: Dims | None = None, y: Dims | None = None) -> Figure:
    """A measure as colours; a coverage, as its excess over nominal.

    Parameters
    ----------
    measure : str, default "coverage"
        Any measure of the summary.
    x, y : str or list of str, optional
        The dimensions or factors that run across and down. By default, a layout that fits them all.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import gue_sim, pandas as pd
    >>> rows = pd.DataFrame({"n": [10, 10, 40, 40], "estimate": [0.3, -0.7, 0.1, 0.2], "se": 0.3, "p_value": 0.04})
    >>> ds = gue_sim.from_frame(rows, truth=0, by="n", alpha=[0.05, 0.1])
    >>> figure = ds.gue.plot.heat_map(x="alpha", y="n")
    """
    require(summary, "alpha")
    drawn = quantity(summary, measure)
    is_excess = drawn.reference is not None and drawn.reference[0] == "nominal"
    summary, across, down = _sides(with_dimensions(summary, [*as_list(x), *as_list(y)]), x, y)
    shape = tuple(math.prod(summary.sizes[dim] for dim in dims) for dims in (down, across))
    is_written = shape[0] <= MAX_WRITTEN[0] and shape[1] <= MAX_WRITTEN[1]
    size = (3.2 + min(shape[1] * (1.0 if is_written else 0.25), 8.5), 1.6 + min(shape[0] * 0.26, 8.5))
    chart = Chart(Facets(summary, within=[*down, *across]), measure, size=size)

    def colour_of(data: xr.Dataset) -> xr.DataArray:
        return data[measure] - (1 - data["alpha"]) if is_excess else data[measure]

    scale, title = _colour_scale(colour_of(chart.ds).values, drawn), drawn.title
    decimals = share_decimals(summary["done"].max().item()) if drawn.is_share else None
    unbounded = unbounded_measure(chart.ds) if shows_coverage(measure) else None
    images = []
    for axes, (line,) in chart:
        says_nothing = line.data[unbounded] if unbounded else 0 * line.data["done"]
        colours, values, errors, shares = (
            part.transpose(*down, *across).values.reshape(shape)
            for part in (colour_of(line.data), line.data[measure], line.data[f"{measure}_mcse"], says_nothing)
        )
        images.append(axes.imshow(finite(colours), aspect="auto", interpolation="none", **scale))
        axes.set_facecolor("#bbbbbb")
        axes.grid(False)
        _name_ticks(axes.yaxis, line.data, down)
        _name_ticks(axes.xaxis, line.data, across, *((14, 0) if is_written else (45, 90)))
        if is_written:
            _write(axes, values, errors, shares, images[-1].to_rgba(finite(colours)), decimals)
        elif unbounded:
            axes.plot(*np.nonzero(shares > NOTABLE)[::-1], "x", color="black", markersize=3, mew=0.6)
    if unbounded:
        where = "Percentages: the share of sets that" if is_written else "Crosses: over 1% of sets"
        chart.notes.append(f"{where} are {unbounded_words(unbounded)}.")
    if images:
        bar = chart.figure.colorbar(images[0], ax=chart.figure.axes, aspect=30)
        bar.set_label(title + " minus nominal" * is_excess, fontsize=9)
        bar.ax.tick_params(labelsize=8)
    largest = np.nanmax([0, *finite(chart.ds[f"{measure}_mcse"].values).flat])
    note = "Monte Carlo standard errors are " + ("in brackets." if is_written else f"at most {largest:.2g}.")
    if max(shape) > MAX_TICKS:
        chart.notes.append("Not every row and column has room for its name.")
    if not np.isfinite(chart.ds[measure].values).all():
        note += " Grey: no finite value."
    return chart.finish(title, _axis_name(chart.ds, across), _axis_name(chart.ds, down), note)


def _axis_name(ds: xr.Dataset, dims: list[str]) -> str:
    return ", ".join(label_name(ds, name) for name in names_for_readers(ds, dims))


def _sides(summary: xr.Dataset, x: Dims | None, y: Dims | None) -> tuple[xr.Dataset, list[str], list[str]]:
    """The dimensions across and down. Unless told: levels across if the rows are few, else a squarish map."""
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
        if summary.sizes.get("alpha", 1) > 1 and size(free) <= MAX_WRITTEN[0]:
            return summary, ["alpha"], free
        cut = min(range(len(free) + 1), key=lambda i: max(size(free[:i]), 1.5 * size(free[i:])))
        across, down = free[cut:], free[:cut]
    elif x is None or y is None:
        across, down = (free, down) if x is None else (across, free)
    return summary if "alpha" in (*across, *down) else usual_levels(summary, 1), across, down


def _colour_scale(values: Array, drawn: Quantity) -> dict[str, Any]:
    known = values[np.isfinite(values)] if np.isfinite(values).any() else np.array([0.0, 1.0])
    if drawn.reference and drawn.reference[0] != "alpha":
        reach = np.abs(known).max() or 1.0
        return {"cmap": "RdBu", "vmin": -reach, "vmax": reach}
    return {"cmap": "viridis", "vmin": known.min(), "vmax": known.max()}


def _name_ticks(axis: Axis, data: xr.Dataset, dims: list[str], width: int = 45, rotation: int = 0) -> None:
    names = [", ".join(texts) for texts in itertools.product(*(tick_texts(data, dim) for dim in dims))]
    shown = range(0, len(names), math.ceil(len(names) / MAX_TICKS))
    axis.set_ticks(shown, [literal_text(names[i], width) for i in shown], rotation=rotation)


def _write(axes: Axes, values: Array, errors: Array, unbounded: Array, colours: Array, decimals: int | None) -> None:
    for (row, column), value in np.ndenumerate(values):
        red, green, blue, opacity = colours[row, column]
        ink = "white" if opacity and 0.3 * red + 0.59 * green + 0.11 * blue < 0.5 else "black"
        text = with_error(float(value), float(errors[row, column]), decimals)
        text += f"\n{percent(float(unbounded[row, column]))}" if unbounded[row, column] > NOTABLE else ""
        axes.text(column, row, text, ha="center", va="center", fontsize=7, color=ink, in_layout=False)
