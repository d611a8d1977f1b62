"""Figures of trajectories, which follow the replications one observation at a time."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from gue_sim.analysis.context import NOTABLE_SHARE
from gue_sim.analysis.diagnostics import DOMINANCE, lower_bounds
from gue_sim.analysis.layout import Array, kept_runs, outer_dims, require, usual_levels
from gue_sim.analysis.pieces import BOUNDS_WIDTH
from gue_sim.analysis.plots.caveats import fixed_data
from gue_sim.analysis.plots.chart import Chart
from gue_sim.analysis.plots.facets import Facets, Line
from gue_sim.analysis.plots.options import TRAJECTORY_TITLES, Dims
from gue_sim.analysis.plots.replications import load_first_replications
from gue_sim.analysis.plots.setup_facts import has_fixed_data, has_no_stopping_rule, name_of_truth
from gue_sim.analysis.plots.style import (
    COLOURS,
    REFERENCE_LINE,
    REFERENCE_LINE_ON_TOP,
    draw_curve,
    literal_text,
    set_log_scale,
)
from gue_sim.analysis.summary import measure_runs
from gue_sim.analysis.wording import cell_name
from gue_sim.core.binomial import exact_interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_RUNS = 10_000
_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


def trajectories(
    ds: xr.Dataset,
    *,
    variable: str = "omega_path",
    per_step: bool = False,
    log_x: bool = False,
    log_y: bool = False,
    hue: Dims = "procedure",
    theory: Mapping[str, Any] | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot the median of a trajectory at each step, in bands that hold the middle 50% and 90% of the replications.

    For `covered_path`, the figure shows the share of replications that cover at each step.

    Parameters
    ----------
    variable : str, default "omega_path"
        The trajectory to draw: "omega_path", "width_path", "covered_path", "log_gue_path", "log_gue_null_path" or
        "dominance_path".
    per_step : bool, default False
        Divide each value by the number of observations so far.
    log_x, log_y : bool, default False
        Use a log scale on that axis.
    hue : str or list of str, default "procedure"
        The dimensions or factors that are drawn as lines. The others become panels.
    theory : mapping, optional
        Adds the curve scale * step^power * log(step)^log_power. The keys are `label`, `scale`, `power` and `log_power`,
        and each is optional. Without a scale, the curve is matched to the median at the last step.
    ax : matplotlib.axes.Axes, optional
        Axes to draw on, if the plot has one panel.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import gue_sim
    >>> quick = "calibrator=fixed", "replications=4", "engine=numpy", "cluster=serial", "report=false"
    >>> ds = gue_sim.run(*quick, "out=paths")  # doctest: +ELLIPSIS
    <BLANKLINE>
    ...
    >>> figure = ds.gue.plot.trajectories(variable="width_path", log_x=True)
    """
    require(ds, variable, "step")
    runs = kept_runs(ds)
    count = min(runs.sizes["replication"], MAX_RUNS)
    is_share = variable == "covered_path"
    names = [variable, "width_path"] if is_share and "width_path" in ds else [variable]
    chart = Chart(
        Facets(runs, hue=hue, load=load_first_replications(runs, names, count)), share="y" if is_share else "", ax=ax
    )
    steps = runs["step"].values
    for axes, lines in chart:
        paths = [line.data[variable].values / (steps if per_step else 1) for line in lines]
        if is_share:
            centres = [_draw_share(axes, steps, path, line) for path, line in zip(paths, lines, strict=True)]
            if "width_path" in names:
                chart.notes += _draw_unbounded(axes, steps, lines)
        else:
            centres = _draw_quantiles(axes, steps, paths, lines, chart.notes)
        if theory is not None:
            for centre in centres if theory.get("scale") is None else centres[:1]:
                _draw_theory(axes, steps, centre, theory)
        if not per_step and not (is_share and has_fixed_data(runs).all()):
            _draw_reference(axes, variable, np.atleast_1d(chart.ds["alpha"].values))
        if log_x:
            set_log_scale(axes, "x")
        if log_y and any((centre[np.isfinite(centre)] > 0).any() for centre in centres):
            set_log_scale(axes, "y")
    if is_share:
        chart.notes += fixed_data(runs)
    drawn = "the share covered, with its exact 95% interval" if is_share else "the median, with the middle 50% and 90%"
    note = f"Line and bands: {drawn}, over the first {count:,} replications."
    if not has_no_stopping_rule(runs).all():
        note += " A replication counts until it stops."
    y_label = TRAJECTORY_TITLES[variable].replace("truth", name_of_truth(runs)) + ", per observation" * per_step
    return chart.finish(f"{y_label} along the run", "Observations", y_label, note)


def dominance(ds: xr.Dataset, *, count: int = 6, ax: Axes | None = None) -> Figure:
    """Plot the unit-dominance expectation along single sequences, with joint 95% lower bounds.

    The unit-dominance condition requires the expectation to be at most 1 at every step.

    Parameters
    ----------
    count : int, default 6
        How many sequences to draw.
    ax : matplotlib.axes.Axes, optional
        Axes to draw on, if the plot has one panel.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import gue_sim
    >>> quick = "calibrator=fixed", "replications=4", "engine=numpy", "cluster=serial", "report=false"
    >>> ds = gue_sim.run(*quick, "dominance=20", "out=dominance")  # doctest: +ELLIPSIS
    <BLANKLINE>
    ...
    >>> figure = ds.gue.plot.dominance(count=2)
    """
    require(ds, *DOMINANCE, "step", "alpha")
    runs = usual_levels(kept_runs(ds), 1)
    count = min(count, runs.sizes["replication"])
    load = load_first_replications(runs, DOMINANCE, count)

    def load_sequence(line: xr.Dataset) -> xr.Dataset | None:
        cell = load(line)
        if cell is None or not cell["finished"].values[number := line["sequence"].item()]:
            return None
        return cell.isel(replication=number)

    # Facets makes a panel for each label of a dimension, so a dimension `sequence` gives each sequence a panel.
    numbered = runs.assign(done=runs["done"].expand_dims(sequence=np.arange(count)))
    chart = Chart(Facets(numbered, adjacent="sequence", load=load_sequence), share="x", ax=ax)
    steps, shares = runs["step"].values, measure_runs(runs, "unit_dominance")
    varying = [dim for dim in outer_dims(runs) if runs.sizes[dim] > 1]
    for axes, (line,) in chart:
        estimate, se = (line.data[name].values for name in DOMINANCE)
        axes.plot(steps, estimate, color=COLOURS[0], linewidth=1.2, label="estimate")
        axes.plot(steps, lower_bounds(estimate, se), "--", color=COLOURS[1], lw=1, label="joint 95% lower bound")
        axes.axhline(1, label="limit for unit dominance", color="black", linewidth=0.9)
        if np.nanmax(estimate) > 3:  # on a linear scale, the spikes would hide the values near 1
            chart.notes.append("A panel that exceeds 3 has a log scale.")
            set_log_scale(axes, "y")
            axes.set_ylim(bottom=min(np.nanmin(estimate[estimate > 0]), 1) / 1.5)
        cell = {dim: line.data[dim].item() for dim in varying}
        share = shares.isel({dim: runs[dim].values.tolist().index(value) for dim, value in cell.items()})
        chart.notes.append(_share_note(share, cell_name(cell)))
    return chart.finish("Unit dominance", "Observations", "Conditional expectation")


def _share_note(share: xr.Dataset, cell: str) -> str:
    """A sentence for the footer on how many of a cell's sequences pass the check of unit dominance."""
    value, total = share["unit_dominance"].item(), share["sequences"].item()
    where = f" of {cell}" if cell else ""
    return f"The lower bounds stay at or below 1 in {round(value * total):,} of {total:,} sequences{where}."


def _quantiles(paths: Array) -> Array:
    """The quantiles over replications at each step, skipping NaN.

    A quantile that falls between two values is their midpoint, because linear interpolation towards an infinite value
    would give NaN.
    """
    ordered = np.sort(paths, axis=0)
    rank = np.outer(_QUANTILES, np.maximum(np.sum(~np.isnan(paths), axis=0) - 1, 0))
    below, above = (np.take_along_axis(ordered, side(rank).astype(int), axis=0) for side in (np.floor, np.ceil))
    return (below + above) / 2


def _draw_quantiles(axes: Axes, steps: Array, paths: list[Array], lines: list[Line], notes: list[str]) -> list[Array]:
    """Draw each line's median in its two bands, and return the medians.

    A band that reaches infinity is cut at the highest finite value, and a sentence that says so is added to `notes`.
    """
    bands = np.array([_quantiles(path) for path in paths])
    finite = bands[np.isfinite(bands)]
    if np.isinf(bands).any():
        notes.append("Infinite values: a band is cut at the top, and a median is not drawn.")
    for raw, line in zip(bands, lines, strict=True):
        cut = np.clip(raw, finite.min(), finite.max()) if finite.size else np.full_like(raw, np.nan)
        for low, high, opacity in ((0, 4, 0.12), (1, 3, 0.22)):
            axes.fill_between(steps, cut[low], cut[high], where=raw[low] < np.inf, **line.style.band(opacity))
        axes.plot(steps, raw[2], label=line.name, **line.style.line(np.isfinite(raw[2]).sum() * 5))
    return list(bands[:, 2])


@np.errstate(invalid="ignore")
def _draw_share(axes: Axes, steps: Array, paths: Array, line: Line) -> Array:
    """Draw the share that covers at each step, among the replications that have not yet stopped, and return it."""
    running = np.sum(~np.isnan(paths), axis=0)
    share = np.nansum(paths, axis=0) / running
    draw_curve(axes, steps, share, exact_interval(share, running), line.style, line.name)
    return share


@np.errstate(invalid="ignore")
def _draw_unbounded(axes: Axes, steps: Array, lines: list[Line]) -> Iterator[str]:
    """Draw the share of unbounded sets at the steps where it passes 1%, and yield the footer's key to it."""
    for line in lines:
        widths = line.data["width_path"].values
        share = np.sum(widths >= line.data[BOUNDS_WIDTH].item() * (1 - 1e-9), axis=0) / np.sum(
            ~np.isnan(widths), axis=0
        )
        if (share > NOTABLE_SHARE).any():
            axes.plot(
                steps, np.where(share > NOTABLE_SHARE, share, np.nan), "x:", color=line.style.colour, ms=3, lw=0.8
            )
            yield "Crosses: the share of sets that are unbounded or fill the bounds, where it passes 1%."


@np.errstate(all="ignore")
def _draw_theory(axes: Axes, steps: Array, centre: Array, theory: Mapping[str, Any]) -> None:
    """Draw the curve that the `theory` option describes. Without a scale, it meets `centre` at the last step."""
    shape = steps.astype(float) ** theory.get("power", 0) * np.log(steps) ** theory.get("log_power", 0)
    shape[~np.isfinite(shape) | (shape == 0)] = np.nan
    name, scale = theory.get("label", "theory"), theory.get("scale")
    if scale is None:
        known = np.flatnonzero(np.isfinite(centre / shape))
        if not known.size:
            return
        name, scale = f"{name} (matched at the last step)", centre[known[-1]] / shape[known[-1]]
    axes.plot(steps, scale * shape, label=literal_text(name, 26), **REFERENCE_LINE_ON_TOP)


def _draw_reference(axes: Axes, variable: str, alphas: Array) -> None:
    """Draw the horizontal line that this variable is compared with, if it has one."""
    references = {
        "covered_path": ("nominal", 1 - alphas),
        "log_gue_path": ("log(1/alpha)", -np.log(alphas)),
        "log_gue_null_path": ("log(1/alpha)", -np.log(alphas)),
        "dominance_path": ("1", np.ones(1)),
    }
    if variable in references:
        name, heights = references[variable]
        for height in heights:
            axes.axhline(height, label=name, **REFERENCE_LINE)
