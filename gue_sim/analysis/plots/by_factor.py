"""Figures of any measure against any dimension or factor, as curves or as points with error bars."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from gue_sim.analysis.context import shows_coverage, stops_early
from gue_sim.analysis.layout import Array, factors, is_summary_over, label_names, names_for_readers, require
from gue_sim.analysis.measures import REJECTIONS, measure_for_heading, measures_of, require_measures
from gue_sim.analysis.plots.caveats import coinciding_lines, mark_unbounded
from gue_sim.analysis.plots.chart import Chart, is_compared_with_level
from gue_sim.analysis.plots.display_names import tick_texts
from gue_sim.analysis.plots.facets import Facets, Line, skip_lines_without
from gue_sim.analysis.plots.options import Dims
from gue_sim.analysis.plots.setup_facts import has_fixed_data, has_true_null
from gue_sim.analysis.plots.style import REFERENCE_LINE, draw_curve, finite, literal_text, set_log_scale
from gue_sim.analysis.wording import join_first, label, nominal
from gue_sim.core.binomial import exact_interval
from gue_sim.errors import unknown

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SIZES = ("median_width", "mean_width", "mean_area")  # compared by ratio, so their axis includes 0
_X_TITLES = {"n": "sample size", "alpha": "nominal"}
_X_LABELS = {"n": "Sample size n", "alpha": "Nominal coverage", "procedure": "Procedure"}


@dataclass(frozen=True)
class Quantity:
    """A variable of a summary or a comparison, with what a figure needs to label it and draw its uncertainty.

    `count` names the variable that says how many replications a share is based on. `reference` is the line that the
    values are compared with, if there is one.
    """

    name: str
    title: str
    is_share: bool = False
    count: str = "done"
    reference: tuple[str, Callable[[Any], Any]] | None = None  # its name, and its height as a function of alpha

    def band(self, data: xr.Dataset) -> tuple[Array, Array]:
        """The low and high ends of the 95% Monte Carlo interval: exact for a share, and normal otherwise."""
        value = finite(data[self.name].values)
        if self.is_share:
            return exact_interval(value, data[self.count].values)
        margin = 1.96 * data[f"{self.name}_mcse"].values
        return value - margin, value + margin

    @property
    def band_note(self) -> str:
        """A sentence for the footer that says what `band` gives."""
        return f"Bands and bars: {'exact ' * self.is_share}95% Monte Carlo intervals."

    def draw_reference(self, axes: Axes, ds: xr.Dataset) -> None:
        """Draw the reference as a horizontal line for each level in `ds`. A line at 0 is left out of the legend."""
        if self.reference:
            name, height = self.reference
            for alpha in ds["alpha"].values.flat:
                axes.axhline(height(alpha), label=None if name == "0" else name, **REFERENCE_LINE)


def describe_quantity(summary: xr.Dataset, name: str) -> Quantity:
    """Describe the named variable of a summary. A variable that is no known measure is a difference from `compare`."""
    require_measures(summary, name)
    require(summary, name, f"{name}_mcse")
    zero = ("0", lambda alpha: 0 * alpha)
    if (known := measures_of(summary).get(name)) is None:
        return Quantity(name, name.replace("_", " ").capitalize(), reference=zero)
    if is_compared_with_level(name) and has_fixed_data(summary).all():
        return Quantity(name, f"{known.title} (share of seeds)", known.is_share, known.count or "done")
    reference = zero if known.is_error else None
    if known.is_coverage or name == "simultaneous_coverage":
        reference = "nominal", lambda alpha: 1 - alpha
    elif name in (("fdr", "fwer") if is_summary_over(summary) else REJECTIONS):
        reference = "alpha", lambda alpha: alpha
    return Quantity(name, known.title, known.is_share, known.count or "done", reference)


def default_x(summary: xr.Dataset) -> str:
    """The dimension or factor to put on the x axis when the user names none.

    Of those that vary, numeric ones come first, then those with more labels, and `n` loses a tie. If none varies, the
    procedures go on the axis.
    """
    names = [name for name in names_for_readers(summary) if name not in ("procedure", "alpha", "estimand")]
    counts = {name: len(set(summary[name].values.ravel().tolist())) for name in names}
    varying = [name for name in names if counts[name] > 1]
    otherwise = "procedure" if "procedure" in summary.coords else "alpha"
    return max(varying, key=lambda name: (_is_numeric(summary[name]), counts[name], name != "n"), default=otherwise)


def measure(
    summary: xr.Dataset,
    measure: str = "coverage",
    *,
    x: str | None = None,
    hue: Dims = "procedure",
    ax: Axes | None = None,
) -> Figure:
    """Plot any measure against any factor, with its 95% Monte Carlo interval, at the alpha nearest 0.05.

    Parameters
    ----------
    measure : str or function, default "coverage"
        What to plot: a performance measure such as "bias", the mean of an extra number that a procedure returned,
        such as "mean_iterations", a difference between procedures that `compare` computed, or a measure of your own.
    x : str, optional
        What goes on the x axis: a dimension of the results, a column of a design that lists its conditions as rows, or
        a setting that `vary` varies. By default it is the numeric one that has the most distinct values.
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
    >>> figure = ds.gue.plot.measure("bias", x="n")
    """
    x = x or default_x(summary)
    if x not in label_names(summary):
        raise unknown("dimension or factor", x, label_names(summary))
    name = measure_for_heading(measure)
    is_type_one = name in REJECTIONS and has_true_null(summary).all()
    note = "The null is true, so every rejection is a type I error." if is_type_one else ""
    return plot_quantity(summary, describe_quantity(summary, name), x, hue, ax, note=note)


def plot_quantity(
    summary: xr.Dataset, drawn: Quantity, x: str, hue: Dims, ax: Axes | None, title: str | None = None, note: str = ""
) -> Figure:
    """Plot a quantity against `x`: as curves if `x` has several numeric labels, and otherwise as points.

    `title` replaces the quantity's name in the heading, and `note` is added to the footer.
    """
    # Even when the procedures are on the x axis, each is drawn as its own line, so that it keeps its colour.
    within, hue = ([], x) if x == "procedure" else ([x], hue)
    facets = Facets(summary, within=within, hue=hue, load=skip_lines_without(summary, drawn.name))
    one_scale = drawn.is_share or (x != "procedure" and "estimand" not in summary.dims)
    chart = Chart(facets, drawn.name, share="xy" if one_scale else "x", ax=ax)
    chart.notes.append(note)
    positions = chart.ds[x].values.ravel()
    is_curve = _is_numeric(chart.ds[x]) and len(positions) > 1 and x != "condition"
    for axes, lines in chart:
        if x == "procedure":
            chart.notes += _draw_procedures(axes, lines, drawn, chart.ds)
        elif is_curve:
            chart.notes += _draw_curves(axes, lines, drawn, 1 - positions if x == "alpha" else positions)
        else:
            chart.notes += _draw_points(axes, lines, drawn, _tick_names(chart.ds, x))
        if drawn.reference and x == "alpha" and is_curve:
            axes.plot(1 - positions, drawn.reference[1](positions), label=drawn.reference[0], **REFERENCE_LINE)
        else:
            drawn.draw_reference(axes, chart.ds)
        if not is_curve and drawn.name in _SIZES:
            axes.update_datalim([(0, 0)])
            axes.autoscale(axis="y")
    for name in factors(chart.ds, x) if is_curve else ():
        tied_labels = [label(value) for value in chart.ds[name].values[np.argsort(positions)]]
        chart.notes.append(f"{name} is tied to {x}: {join_first(tied_labels, 12, ', ')}.")
    if is_curve and np.isinf(chart.ds[drawn.name].values).any():
        chart.notes.append("Infinite values are not drawn.")
    x_label = _X_LABELS.get(x, x) + ", at most" * bool(x == "n" and stops_early(chart.ds).any())
    heading = f"{title or drawn.title} {'against' if is_curve or x in _X_TITLES else 'by'} {_X_TITLES.get(x, x)}"
    return chart.finish(heading, x_label, drawn.title, drawn.band_note)


def _is_numeric(labels: xr.DataArray) -> bool:
    return labels.dtype.kind in "iuf"


def _values_with_intervals(line: Line, drawn: Quantity) -> Array:
    """Three rows: a line's values, and the low and high ends of their Monte Carlo intervals."""
    return np.reshape([line.data[drawn.name].values, *drawn.band(line.data)], (3, -1))


def _draw_curves(axes: Axes, lines: list[Line], drawn: Quantity, x: Array) -> Iterator[str]:
    """Draw each line of a panel as a curve in its band, and yield notes for the footer."""
    from matplotlib.ticker import MaxNLocator

    for line in lines:
        order = np.argsort(x)
        if "planned" in line.data:
            order = order[line.data["planned"].values[order] > 0]
        value, low, high = _values_with_intervals(line, drawn)[:, order]
        has_x = ~np.isnan(x[order])
        for level, bottom, top in zip(finite(value[~has_x]), low[~has_x], high[~has_x], strict=True):
            if not np.isnan(level):
                axes.axhline(level, label=line.name, **line.style.line())
                axes.axhspan(bottom, top, **line.style.band())
                yield "A line across the whole panel has no value on the horizontal axis."
        if has_x.any():
            draw_curve(axes, x[order][has_x], value[has_x], (low[has_x], high[has_x]), line.style, line.name)
        if shows_coverage(drawn.name):
            yield from mark_unbounded(axes, x, line.data[drawn.name].values, line)
    yield from coinciding_lines(lines, drawn.name)
    x = x[~np.isnan(x)]
    if x.min() > 0 and np.median(x) < x.max() / 4:
        set_log_scale(axes, "x")
    elif x.dtype.kind != "f" and isinstance(locator := axes.xaxis.get_major_locator(), MaxNLocator):
        locator.set_params(integer=True)


def _draw_points(axes: Axes, lines: list[Line], drawn: Quantity, names: list[str]) -> Iterator[str]:
    """Draw the lines' points side by side at each label, so that none is hidden, and yield notes for the footer."""
    for i, line in enumerate(lines):
        x = np.arange(len(names)) + 0.6 * ((i + 1) / (len(lines) + 1) - 0.5)
        yield from _draw_bars(axes, x, line, drawn, line.name)
    _label_ticks(axes, names)


def _draw_procedures(axes: Axes, lines: list[Line], drawn: Quantity, ds: xr.Dataset) -> Iterator[str]:
    """Draw each procedure's point above its own tick, and yield notes for the footer."""
    procedures = ds["procedure"].values.ravel().tolist()
    for line in lines:
        yield from _draw_bars(axes, np.array([procedures.index(line.data["procedure"].item())]), line, drawn, None)
    if len(lines) < len(procedures):
        yield "A procedure without a mark has no value in that panel."
    _label_ticks(axes, _tick_names(ds, "procedure"))


def _draw_bars(axes: Axes, x: Array, line: Line, drawn: Quantity, name: str | None) -> Iterator[str]:
    """Draw a line's values as points with error bars, and yield notes for the footer."""
    value, low, high = _values_with_intervals(line, drawn)
    axes.plot(x, value, line.style.marker, color=line.style.colour, ms=5, label=name, clip_on=False)
    axes.vlines(x, low, high, color=line.style.colour, linewidth=1.2)
    if shows_coverage(drawn.name):
        yield from mark_unbounded(axes, x, value, line)
    if (is_infinite := np.isinf(value)).any():
        for position, end in zip(x[is_infinite], value[is_infinite], strict=True):
            height, side, text = (0.98, "top", "infinite") if end > 0 else (0.02, "bottom", "-infinite")
            place: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "ha": "center", "va": side}
            axes.text(position, height, text, color=line.style.colour, fontsize=8, rotation=90, **place)


def _tick_names(ds: xr.Dataset, x: str) -> list[str]:
    return [nominal(alpha) for alpha in ds[x].values.flat] if x == "alpha" else tick_texts(ds, x)


def _label_ticks(axes: Axes, names: list[str]) -> None:
    """Put the names on the x axis at 0, 1, 2 and so on, slanted if they are long."""
    slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if sum(map(len, names)) > 30 else {}
    axes.set_xticks(range(len(names)), [literal_text(name, 30) for name in names], **slant)
    axes.tick_params(labelbottom=True)  # in every panel, because the ticks may be the only key to the marks
    axes.set_xlim(-0.6, len(names) - 0.4)
    axes.grid(False, axis="x")
