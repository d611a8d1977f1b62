"""Coverage, width and power as curves over the level or the sample size."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from gue_sim.analysis.binomial import exact_interval
from gue_sim.analysis.layout import Array, require
from gue_sim.analysis.measures import MEASURES
from gue_sim.analysis.plots.chart import Chart
from gue_sim.analysis.plots.facets import Facets, Line, Load
from gue_sim.analysis.plots.options import Dims
from gue_sim.analysis.plots.style import REFERENCE, curve, log_axis
from gue_sim.analysis.wording import nominal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

EXACT_BANDS = "Bands and bars: exact 95% Monte Carlo intervals."
_LOGIT_TICKS = (0.001, 0.01, 0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.999, 0.9999, 0.99999)


def coverage(summary: xr.Dataset, *, measure: str = "coverage", hue: Dims = "procedure") -> Figure:
    """Coverage against the nominal level."""
    chart = Chart(Facets(summary, within=["alpha"], hue=hue, load=_having(summary, measure)))
    levels = 1 - _values(chart.ds, "alpha")
    is_wide = 1 - levels.min() > 30 * (1 - levels.max())
    for axes, lines in chart:
        if len(levels) == 1:
            _side_by_side(axes, lines, lambda data: _values(data, measure), nominal(1 - levels[0]))
            axes.axhline(levels[0], label="nominal", **REFERENCE)
            continue
        for line in lines:
            _share_curve(axes, levels, _values(line.data, measure), line)
        diagonal = np.linspace(levels.min(), levels.max(), 500)
        axes.plot(diagonal, diagonal, label="nominal", **REFERENCE)
        if is_wide:
            _logit_axis(axes, levels)
    title = MEASURES[measure].title
    x_label = "Nominal coverage" + " (logit scale)" * bool(is_wide)
    return chart.finish(f"{title} against nominal", x_label, title, EXACT_BANDS)


def coverage_by_n(summary: xr.Dataset, *, measure: str = "coverage", hue: Dims = "procedure") -> Figure:
    """Coverage against the sample size, at one level."""
    chart = Chart(Facets(summary, within=["n"], hue=hue, load=_having(summary, measure, "n")))
    _by_n(chart, measure, complement=False, reference=lambda alpha: 1 - alpha, name="nominal")
    title = MEASURES[measure].title
    return chart.finish(f"{title} against sample size", "Sample size n", title, EXACT_BANDS)


def power(summary: xr.Dataset, *, measure: str = "power", type_two: bool = False, hue: Dims = "procedure") -> Figure:
    """The share of runs that reject the null (with `type_two`, that do not) against the sample size."""
    chart = Chart(Facets(summary, within=["n"], hue=hue, load=_having(summary, measure, "n")))
    if type_two:
        _by_n(chart, measure, complement=True, reference=lambda alpha: 1 - alpha, name="1 - alpha")
        y_label = "Share not rejected" if measure == "power" else "Share never rejected"
    else:
        _by_n(chart, measure, complement=False, reference=lambda alpha: alpha, name="alpha")
        y_label = MEASURES[measure].title
    title = f"{'Type II error' if type_two else 'Power'} against sample size"
    return chart.finish(title, "Sample size n", y_label, EXACT_BANDS)


def width_by_coverage(summary: xr.Dataset, *, measure: str = "coverage", hue: Dims = "procedure") -> Figure:
    """The median width against the coverage achieved, with a point for each level."""
    chart = Chart(Facets(summary, within=["alpha"], hue=hue, load=_having(summary, "median_width", measure)), share="x")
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
        if chart.ds["alpha"].size == 1:
            axes.axvline(1 - chart.ds["alpha"].item(), label="nominal", **REFERENCE)
    note = "A point for each nominal level. Bars: 95% Monte Carlo intervals."
    return chart.finish("Width against coverage", MEASURES[measure].title, "Median width", note)


def _having(summary: xr.Dataset, measure: str, *others: str) -> Load:
    require(summary, measure, *others)
    return lambda data: None if np.isnan(data[measure].values).all() else data


def _values(data: xr.Dataset, name: str) -> Array:
    return np.atleast_1d(data[name].values)


def _share_curve(axes: Axes, x: Array, share: Array, line: Line) -> None:
    curve(axes, x, share, exact_interval(share, _values(line.data, "done")), line.style, line.name)


def _side_by_side(axes: Axes, lines: list[Line], share: Callable[[xr.Dataset], Array], tick: str) -> None:
    """Lines of one point each, which would otherwise hide each other."""
    for i, line in enumerate(lines):
        _share_curve(axes, np.array([(i + 1) / (len(lines) + 1)]), share(line.data), line)
    axes.set_xlim(-0.5, 1.5)
    axes.set_xticks([0.5], [tick])


def _by_n(chart: Chart, measure: str, *, complement: bool, reference: Callable[[float], float], name: str) -> None:
    def share(data: xr.Dataset) -> Array:
        return 1 - _values(data, measure) if complement else _values(data, measure)

    sizes = _values(chart.ds, "n")
    for axes, lines in chart:
        if len(sizes) == 1:
            _side_by_side(axes, lines, share, f"{sizes[0]:,}")
        else:
            for line in lines:
                _share_curve(axes, sizes, share(line.data), line)
            if np.median(sizes) < sizes.max() / 4:
                log_axis(axes, "x")
            else:
                axes.locator_params(axis="x", integer=True)
        for alpha in _values(chart.ds, "alpha"):
            axes.axhline(reference(alpha), label=name, **REFERENCE)


def _logit_axis(axes: Axes, levels: Array) -> None:
    """Levels from 0.5 to 0.995 would crowd the ones that matter into a corner of a linear axis."""
    ticks = [tick for tick in _LOGIT_TICKS if levels.min() - 1e-9 <= tick <= levels.max() + 1e-9]
    axes.set_xscale("logit")
    axes.set_xticks(ticks, [f"{tick:g}".removeprefix("0") for tick in ticks])
    axes.set_xticks([], minor=True)
