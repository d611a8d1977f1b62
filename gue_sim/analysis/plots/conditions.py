"""Turn the factors of a design by rows into dimensions, so that a figure can use them as axes or lines."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from gue_sim.analysis.layout import factors
from gue_sim.analysis.measures import COUNTS


def factors_as_dimensions(ds: xr.Dataset, names: Iterable[str]) -> xr.Dataset:
    """The results with each of the named factors of `condition` made into a dimension. Other names are ignored.

    A factor whose value is determined by a named one becomes a coordinate along that new dimension. The remaining
    factors stay along `condition`, which keeps one entry for each of their combinations. A combination that is not a
    row of the design gets counts of 0 and measures of NaN.
    """
    design = pd.DataFrame({name: ds[name].values.tolist() for name in factors(ds, "condition")})
    if not (named := [name for name in dict.fromkeys(names) if name in design]):
        return ds
    # Each new dimension, with the factors that lie along it.
    groups = {name: [name] for name in named}
    for name in design.columns.drop(named):
        tied = (dim for dim in named if design.groupby(dim, dropna=False)[name].nunique(dropna=False).max() == 1)
        groups.setdefault(next(tied, "condition") if design[name].nunique() > 1 else "condition", []).append(name)
    if design.duplicated().any():
        design["condition"] = ds["condition"].values
        groups.setdefault("condition", []).append("condition")

    # For each position in the new grid, the row of the design that belongs there, or -1 if there is none.
    codes = [design.groupby(group, sort=False, dropna=False).ngroup().to_numpy() for group in groups.values()]
    rows = np.full([code.max() + 1 for code in codes], -1)
    rows[*codes] = np.arange(len(design))
    exists = xr.Variable(list(groups), rows >= 0)

    grid = ds.drop_vars([*design.columns, "condition"], errors="ignore").rename_dims(condition="_row")
    grid = grid.isel(_row=xr.Variable(list(groups), np.maximum(rows, 0)))
    for name, values in list(grid.data_vars.items()):
        if "done" in grid and values.dims == grid["done"].dims:
            missing = 0 if name in COUNTS else np.nan if values.dtype.kind in "fiub" else ""
            grid[name] = values.variable.where(exists, missing)
    grid = grid.assign_coords({dim: np.arange(grid.sizes[dim]) for dim in groups})
    for (dim, group), code in zip(groups.items(), codes, strict=True):
        first = design.iloc[np.unique(code, return_index=True)[1]]
        grid = grid.assign_coords({name: (dim, first[name].to_numpy()) for name in group})
    return grid.isel(condition=0).drop_vars("condition") if grid.sizes.get("condition") == 1 else grid
