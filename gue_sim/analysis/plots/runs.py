"""Reading a few single replications, for the plots that show them."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from gue_sim.analysis.context import MEASURES_OF_CONTEXT
from gue_sim.analysis.layout import require
from gue_sim.analysis.measures import COUNTS
from gue_sim.analysis.pieces import Piece, with_cell_facts
from gue_sim.analysis.plots.facets import Load
from gue_sim.analysis.summary import summarize_only

_BESIDE = (*COUNTS, *MEASURES_OF_CONTEXT, "mean_sample_size_mcse", "estimate_from")


def beside_summary(ds: xr.Dataset, summary: xr.Dataset | None = None) -> xr.Dataset:
    """The results with what a figure of them says of each cell: the counts, and the measures of context."""
    if summary is None:
        summary = summarize_only(
            ds, [*(name for name in MEASURES_OF_CONTEXT if name != "median_width"), "empirical_se"]
        )
    return with_cell_facts(ds).assign({name: summary.variables[name] for name in _BESIDE if name in summary})


def first_runs(ds: xr.Dataset, names: Sequence[str], count: int) -> Load:
    """Load the variables `names` in the first `count` replications, NaN in unfinished ones.

    `finished` marks the others. A line whose first variable is all NaN has nothing to show.
    """
    require(ds, "replication", *names)

    def load(line: xr.Dataset) -> xr.Dataset | None:
        piece = Piece(line, {"replication": slice(count)})
        if not piece.done.any() or np.isnan(first := piece[names[0]]).all():
            return None
        values = {
            name: (("replication", *(dim for dim in line[name].dims if dim != "replication")), value)
            for name, value in zip(names, [first, *(piece[name] for name in names[1:])], strict=True)
        }
        values["finished"] = (("replication",), piece.done)
        return line.drop_dims("replication").compute().assign(values)

    return load
