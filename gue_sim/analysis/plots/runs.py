"""Reading a few single replications, for the plots that show them."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from gue_sim.analysis.layout import require
from gue_sim.analysis.pieces import Piece
from gue_sim.analysis.plots.facets import Load

_COUNTS = ["done", "failed", "pending"]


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
        truths = [name for name in ("truth", "truth_focus") if name in line]
        return line[[*_COUNTS, *truths]].compute().assign(values)

    return load
