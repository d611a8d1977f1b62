"""Turn the factors of a design by rows, and the arguments that `vary` varies, into dimensions for a figure."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from gue_sim.analysis.layout import factors, procedure_parts
from gue_sim.analysis.measures import COUNTS
from gue_sim.analysis.plots.display_names import with_names_for_missing
from gue_sim.analysis.wording import label, settings_text


def factors_as_dimensions(ds: xr.Dataset, names: Iterable[str]) -> xr.Dataset:
    """The results with each named factor of `condition` or `procedure` made into a dimension. Other names are ignored.

    A combination of labels that does not occur gets counts of 0 and measures of NaN.
    """
    names = list(dict.fromkeys(names))
    return _split_procedures(_split_conditions(ds, names), names)


def _split_conditions(ds: xr.Dataset, names: list[str]) -> xr.Dataset:
    """Make dimensions of the named factors of `condition`.

    A factor whose value is determined by a named one becomes a coordinate along that new dimension. The remaining
    factors stay along `condition`, which keeps one entry for each of their combinations.
    """
    design = pd.DataFrame({name: ds[name].values.tolist() for name in factors(ds, "condition")})
    if not (named := [name for name in names if name in design]):
        return ds
    groups = {name: [name] for name in named}
    for name in design.columns.drop(named):
        tied = (dim for dim in named if design.groupby(dim, dropna=False)[name].nunique(dropna=False).max() == 1)
        groups.setdefault(next(tied, "condition") if design[name].nunique() > 1 else "condition", []).append(name)
    if design.duplicated().any():
        design["condition"] = ds["condition"].values
        groups.setdefault("condition", []).append("condition")
    grid = _as_grid(ds, "condition", design, groups)
    return grid.isel(condition=0).drop_vars("condition") if grid.sizes.get("condition") == 1 else grid


def _split_procedures(ds: xr.Dataset, names: list[str]) -> xr.Dataset:
    """Make dimensions of the named factors of `procedure`, and label the procedures by their remaining parts.

    With `kind` named, `robust(kind=HC0)` and `robust(kind=HC3)` become the one procedure `robust`.
    """
    design = pd.DataFrame({name: ds[name].values.tolist() for name in factors(ds, "procedure")})
    if not (named := [name for name in names if name in design]):
        return ds
    parts = procedure_parts(ds)
    rest = [name for name in parts if name not in named]
    if not parts or design.duplicated().any():
        design["procedure"] = ds["procedure"].values.tolist()
    elif parts[0] in rest:
        arguments = [settings_text(row) for _, row in design[rest[1:]].astype(object).iterrows()]
        methods = map(label, design[parts[0]])
        design["procedure"] = [f"{m}({text})" if text else m for m, text in zip(methods, arguments, strict=True)]
    elif rest and "procedure" in names:
        arguments = [settings_text(row) for _, row in design[rest].astype(object).iterrows()]
        design["procedure"] = [text or f"no {' or '.join(rest)}" for text in arguments]
    else:
        named += rest
    groups = {name: [name] for name in design if name in (*named, "procedure")}
    return with_names_for_missing(_as_grid(ds, "procedure", design, groups), named)


def _as_grid(ds: xr.Dataset, old: str, design: pd.DataFrame, groups: dict[str, list[str]]) -> xr.Dataset:
    """Replace the dimension `old`, which has an entry for each row of `design`, by the dimensions in `groups`.

    `groups` maps each new dimension to the columns of `design` that become its coordinates.
    """
    # For each position in the new grid, the row of the design that belongs there, or -1 if there is none.
    codes = [design.groupby(group, sort=False, dropna=False).ngroup().to_numpy() for group in groups.values()]
    rows = np.full([code.max() + 1 for code in codes], -1)
    rows[*codes] = np.arange(len(design))
    exists = xr.Variable(list(groups), rows >= 0)

    grid = ds.drop_vars([*design.columns, old], errors="ignore").rename_dims({old: "_row"})
    grid = grid.isel(_row=xr.Variable(list(groups), np.maximum(rows, 0)))
    for name, values in list(grid.data_vars.items()):
        if "done" in grid and values.dims == grid["done"].dims:
            missing = 0 if name in COUNTS else np.nan if values.dtype.kind in "fiub" else ""
            grid[name] = values.variable.where(exists, missing)
    grid = grid.assign_coords({dim: np.arange(grid.sizes[dim]) for dim in groups})
    for (dim, group), code in zip(groups.items(), codes, strict=True):
        first = design.iloc[np.unique(code, return_index=True)[1]]
        grid = grid.assign_coords({name: (dim, first[name].to_numpy()) for name in group})
    return grid
