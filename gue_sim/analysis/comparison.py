"""Paired differences: two procedures see the same data, so their difference is known better than either."""

import numpy as np
import xarray as xr

from gue_sim.analysis.layout import outer_dims
from gue_sim.analysis.measures import averaged, scores
from gue_sim.analysis.moments import Moments
from gue_sim.analysis.pieces import outer_shape, tiles
from gue_sim.analysis.summary import labelled
from gue_sim.errors import unknown


def compare(ds: xr.Dataset, first: object, second: object, dim: str = "procedure") -> xr.Dataset:
    """First minus second, for each measure that is a mean, over the replications that both have finished."""
    if dim not in outer_dims(ds):
        raise unknown("dimension", dim, outer_dims(ds))
    labels = ds[dim].values.tolist()
    for name in (first, second):
        if name not in labels:
            raise unknown(dim, name, labels)
    left, right = (ds.isel({dim: labels.index(name)}, drop=True) for name in (first, second))

    moments = {name: Moments(outer_shape(left)) for name in averaged(left)}
    for tile in tiles(left):
        for one, other in zip(tile.pieces(left), tile.pieces(right), strict=True):
            if not np.any(one.done & other.done):
                continue
            for (name, a), (_, b) in zip(scores(one), scores(other), strict=True):
                if name in moments:
                    moments[name].add(tile.where, a - b)

    columns = {"done": moments["coverage"].count}
    for name, differences in moments.items():
        columns[f"{name}_difference"], columns[f"{name}_difference_mcse"] = differences.mean()
    return labelled(left, columns)
