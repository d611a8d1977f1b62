"""The function that draws each kind of figure, by the name that experiment files and `ds.gue.plot` use."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from gue_sim.analysis.plots.by_factor import measure
from gue_sim.analysis.plots.curves import coverage, coverage_by_n, power, width_by_coverage
from gue_sim.analysis.plots.heat_map import heat_map
from gue_sim.analysis.plots.nested_loop import nested_loop
from gue_sim.analysis.plots.paths import dominance, trajectories
from gue_sim.analysis.plots.plane import bands, outlines
from gue_sim.analysis.plots.sets import intervals, zip_plot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The kinds that are drawn from a summary, and then those that are drawn from single replications.
OF_SUMMARY: dict[str, Callable[..., Figure]] = {
    "measure": measure,
    "coverage": coverage,
    "coverage_by_n": coverage_by_n,
    "width_by_coverage": width_by_coverage,
    "power": power,
    "nested_loop": nested_loop,
    "heat_map": heat_map,
}
OF_REPLICATIONS: dict[str, Callable[..., Figure]] = {
    "zip": zip_plot,
    "intervals": intervals,
    "trajectories": trajectories,
    "dominance": dominance,
    "outlines": outlines,
    "bands": bands,
}
KINDS = OF_SUMMARY | OF_REPLICATIONS
