"""Read single replications from a store, for the figures that draw replications rather than summaries."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from gue_sim.analysis.context import MEASURES_OF_CONTEXT
from gue_sim.analysis.layout import require
from gue_sim.analysis.measures import COUNTS
from gue_sim.analysis.pieces import ResultPiece, with_cell_facts
from gue_sim.analysis.plots.facets import LineLoader
from gue_sim.analysis.summary import summarize_only

_SUMMARY_VARIABLES = (*COUNTS, *MEASURES_OF_CONTEXT, "mean_sample_size_mcse", "estimate_from")


def with_cell_summaries(ds: xr.Dataset, summary: xr.Dataset | None = None) -> xr.Dataset:
    """The results, with the parts of their summary that a figure's caveats need.

    Those parts are the counts of replications, the share of unbounded sets, the mean sample size and the like. They are
    computed if no summary is given.
    """
    if summary is None:
        summary = summarize_only(
            ds, [*(name for name in MEASURES_OF_CONTEXT if name != "median_width"), "empirical_se"]
        )
    return with_cell_facts(ds).assign({name: summary.variables[name] for name in _SUMMARY_VARIABLES if name in summary})


def load_first_replications(ds: xr.Dataset, names: Sequence[str], count: int) -> LineLoader:
    """A `load` function for `Facets` that reads the variables `names` in the first `count` replications.

    Unfinished replications are NaN, and an added variable `finished` marks the others. A line is skipped if its first
    variable is all NaN.
    """
    require(ds, "replication", *names)

    def load(line: xr.Dataset) -> xr.Dataset | None:
        piece = ResultPiece(line, {"replication": slice(count)})
        if not piece.done.any() or np.isnan(first := piece[names[0]]).all():
            return None
        values = {
            name: (("replication", *(dim for dim in line[name].dims if dim != "replication")), value)
            for name, value in zip(names, [first, *(piece[name] for name in names[1:])], strict=True)
        }
        values["finished"] = (("replication",), piece.done)
        return line.drop_dims("replication").compute().assign(values)

    return load
