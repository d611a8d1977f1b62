"""Caveats that a figure shows with its numbers, such as the share of unbounded sets and the mean stopping time."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from gue_sim.analysis.context import NOTABLE_SHARE, has_stopping_times, unbounded_measure
from gue_sim.analysis.excerpt import worst_row
from gue_sim.analysis.layout import Array, names_for_readers
from gue_sim.analysis.plots.display_names import tick_text
from gue_sim.analysis.plots.facets import Line
from gue_sim.analysis.plots.setup_facts import has_fixed_data, has_no_stopping_rule
from gue_sim.analysis.tables import entries, label_texts, summary_rows
from gue_sim.analysis.wording import cell_name, join_first, nominal, number, percent, range_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def unbounded_shares(lines: Sequence[Line]) -> str:
    """A line for a panel's title, such as `Unbounded: online up to 80.2%`. It is empty if no share passes 1%."""
    found, names = [], set()
    for line in lines:
        if name := unbounded_measure(line.data):
            shares = line.data[name].values
            names.add(name)
            low, high = np.nanmin(shares), percent(np.nanmax(shares))
            found.append(
                f"{line.name} {range_text(percent(low), high) if low > NOTABLE_SHARE else f'up to {high}'}".strip()
            )
    heading = "Unbounded" if names == {"unbounded"} else "Unbounded or filling the bounds"
    return f"{heading}: {join_first(found, 6, ', ')}" if found else ""


def mark_unbounded(axes: Axes, x: Array, y: Array, line: Line) -> Iterator[str]:
    """Draw hollow marks where over 1% of a line's sets are unbounded, and yield the footer's key to those marks."""
    if name := unbounded_measure(line.data):
        many = line.data[name].values.ravel() > NOTABLE_SHARE
        axes.plot(x[many], y[many], line.style.marker, color=line.style.colour, mfc="white", ms=5, zorder=2.5)
        yield "Hollow marks: over 1% of the sets are unbounded or fill the bounds."


def stopping_times(lines: Sequence[Line]) -> Iterator[str]:
    """Yield a note for the footer with the range of mean sample sizes, for the procedures whose sample size varies."""
    times: dict[str, list[float]] = defaultdict(list)
    lines = [line for line in lines if "mean_sample_size" in line.data]
    with_random_size = {_procedure_name(line) for line in lines if has_stopping_times(line.data).any()}
    if not with_random_size:
        return
    for line in lines:
        if _procedure_name(line) in with_random_size:
            times[_procedure_name(line)] += line.data["mean_sample_size"].values.ravel().tolist()
    heading = (
        "Mean sample size" if all(has_no_stopping_rule(line.data).all() for line in lines) else "Mean stopping time"
    )
    ranges = {who: range_text(number(np.nanmin(own), 3), number(np.nanmax(own), 3)) for who, own in times.items()}
    if len(distinct := set(ranges.values())) == 1:
        yield f"{heading}: {distinct.pop()}."
    else:
        yield f"{heading}: {join_first([f'{who} {text}' for who, text in ranges.items()], 6, ', ')}."


def fixed_data(ds: xr.Dataset) -> Iterator[str]:
    """Yield a note for the footer if the replications share their data, so that a share of them is not a coverage."""
    is_fixed = has_fixed_data(ds)
    if is_fixed.any():
        subject = "Every" if is_fixed.all() else "With distribution=observed, every"
        yield f"{subject} replication has the same data and a new random seed, so the nominal level is not a target."


def coinciding_lines(lines: Sequence[Line], measure: str) -> Iterator[str]:
    """Yield a note for the footer on each line of a panel that a later line with the same values covers up."""
    hidden = set()
    for below, above in itertools.combinations(lines, 2):
        if below.name not in hidden and np.array_equal(below.data[measure], above.data[measure], equal_nan=True):
            hidden.add(below.name)
            yield f"Where {below.name} cannot be seen, it lies under {above.name}."


def borrowed_estimates(ds: xr.Dataset) -> Iterator[str]:
    """Yield a note for the footer on each procedure whose stored estimates come from another estimator."""
    if "estimate_from" in ds:
        sources = ds["estimate_from"]
        procedures = ds.coords.get("procedure", xr.DataArray("")).broadcast_like(sources)
        for who, source in dict.fromkeys(zip(procedures.values.flat, sources.values.flat, strict=True)):
            if source:
                name = tick_text(ds, "procedure", who)
                yield f"The estimates of {name} are by {source}." if who else f"Estimates of {source}."


def worst_cell(summary: xr.Dataset, measure: str) -> Iterator[str]:
    """Yield a note for the footer that names the cell with the worst coverage, which the figure may have left out."""
    if len(row := worst_row(summary_rows(summary), measure)):
        names = [name for name in names_for_readers(summary) if name != "alpha"]
        where = cell_name({name: label_texts(row, name).iloc[0] for name in names})
        yield f"Worst of all: {entries(row, measure)[0]} at nominal {nominal(row['alpha'].iloc[0])}, for {where}."


def _procedure_name(line: Line) -> str:
    """The name of the procedure that a line shows, or an empty string if it does not show exactly one."""
    is_one = "procedure" in line.data.coords and line.data["procedure"].size == 1
    return tick_text(line.data, "procedure", line.data["procedure"].item()) if is_one else ""
