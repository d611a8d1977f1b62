"""`ds.gue`: summaries, comparisons, tables and plots of results. Importing this module registers it.

The rest of the analysis is imported on first use, so that registering costs nothing.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import xarray as xr

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@xr.register_dataset_accessor("gue")
class Analysis:
    """For a store's Dataset or any selection from it. What needs no replications works on a summary too."""

    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds

    def summary(self) -> xr.Dataset:
        """Every measure with its Monte Carlo standard error: `gue_sim.summarize(ds)`."""
        from gue_sim.analysis.summary import summarize

        return summarize(self._ds)

    def compare(self, first: object, second: object, *, dim: str = "procedure") -> xr.Dataset:
        """Paired differences, first minus second, between two labels of `dim`, with their standard errors."""
        from gue_sim.analysis.comparison import compare

        return compare(self._ds, first, second, dim)

    def verdicts(self, measure: str = "coverage", *, error_rate: float = 0.05) -> xr.Dataset:
        """Which coverages are below nominal, with at most `error_rate` chance of any false verdict."""
        from gue_sim.analysis.verdicts import verdicts

        return verdicts(self.summary(), measure, error_rate)

    def table(self, *measures: str, across: str | None = None, format: str = "markdown") -> str:
        """`value (standard error)` of each measure (by default, coverage) as markdown, latex or csv.

        `across` names a dimension whose labels become columns.
        """
        from gue_sim.analysis.formats import FORMATS
        from gue_sim.analysis.tables import arrange
        from gue_sim.errors import unknown

        if format not in FORMATS:
            raise unknown("table format", format, FORMATS)
        return FORMATS[format](arrange(self.summary(), measures or ["coverage"], across))

    @property
    def plot(self) -> Plots:
        """`ds.gue.plot.coverage()` and the other kinds; each returns a matplotlib Figure."""
        return Plots(self._ds)


class Plots:
    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds

    def __dir__(self) -> list[str]:
        from gue_sim.analysis.plots.kinds import KINDS

        return list(KINDS)

    def __getattr__(self, kind: str) -> Callable[..., Figure]:
        from gue_sim.analysis.plots.kinds import KINDS, OF_SUMMARY
        from gue_sim.analysis.plots.options import check_options
        from gue_sim.analysis.summary import summarize, with_counts
        from gue_sim.errors import unknown

        if kind not in KINDS:
            raise AttributeError(unknown("plot", kind, KINDS))

        @functools.wraps(KINDS[kind])
        def plot(**options: Any) -> Figure:
            check_options(kind, KINDS[kind], options)
            return KINDS[kind]((summarize if kind in OF_SUMMARY else with_counts)(self._ds), **options)

        del plot.__wrapped__  # whose signature would ask for the Dataset again
        return plot
