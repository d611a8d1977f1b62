"""Placing the rows of a user's table along the dimensions of a Dataset."""

import json
import math

import numpy as np
import pandas as pd
import xarray as xr
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gue_sim.analysis.layout import PAIRED_BY, REPLICATION_ID, Array
from gue_sim.analysis.wording import settings_text
from gue_sim.errors import BadInput


def as_dataset(rows: pd.DataFrame, variables: dict[str, Array], by: list[str]) -> xr.Dataset:
    """Arrange `variables`, which have a value for each of the `rows`, by the labels of those rows.

    `rows` has the factors `by`, `procedure` and `alpha`, and may have `estimand`, `replication` and `truth`.
    """
    others = [name for name in ("estimand", "procedure", "alpha") if name in rows]
    has_ids = "replication" in rows
    if not has_ids:
        rows = rows.assign(replication=rows.groupby([*by, *others]).cumcount())
    if (twice := rows.duplicated(keys := [*by, *others, "replication"])).any():
        raise BadInput(
            f"Several rows have {settings_text(rows.loc[twice, keys].iloc[0].to_dict())}. Name the columns that "
            "tell them apart with by=, procedure= or estimand=, or drop the rows that are repeated."
        )

    condition = rows.groupby(by, sort=False).ngroup().to_numpy() if by else np.zeros(len(rows), int)
    ds, positions = xr.Dataset(), {}
    if is_grid := _fits_a_grid(rows, by, condition.max() + 1):
        for name in by:
            positions[name], ds.coords[name] = _factorize(rows[name])
    else:
        positions["condition"], ds.coords["condition"] = condition, np.arange(condition.max() + 1)
        for name in by:
            codes, labels = _factorize(rows[name])
            ds.coords[name] = "condition", labels[codes[np.unique(condition, return_index=True)[1]]]
    condition_dims = list(positions)
    for name in others:
        positions[name], ds.coords[name] = _factorize(rows[name])
    id_codes, ids = _factorize(rows["replication"])
    positions["replication"] = _replication_positions(condition, id_codes)

    def spread(values: Array, dims: list[str], blank: object) -> xr.Variable:
        grid = np.full([positions[dim].max() + 1 for dim in dims], blank, values.dtype)
        grid[tuple(positions[dim] for dim in dims)] = values if dims else values[0]
        return xr.Variable(dims, grid)

    if np.array_equal(positions["replication"], id_codes):
        ds.coords["replication"] = "replication", ids, {} if has_ids else {PAIRED_BY: "position"}
    else:
        fits_float = ids.dtype.kind in "iuf" and np.abs(ids).max() < 2**53
        ids, blank = (ids.astype(float), np.nan) if fits_float else (ids.astype(str), "")
        ds.coords[REPLICATION_ID] = spread(ids[id_codes], [*condition_dims, "replication"], blank)
    for name, values in variables.items():
        ds[name] = spread(values, list(positions), 0 if name == "status" else np.nan)
    ds["planned"] = (ds["status"] > 0).sum("replication")
    scenario = [*condition_dims, *others[:-2]]
    if "truth" in rows and rows["truth"].groupby([condition, *(rows[dim] for dim in others[:-2])]).nunique().max() > 1:
        ds["truth"] = spread(rows["truth"].to_numpy(), list(positions), np.nan)
    elif "truth" in rows:
        truth = spread(rows["truth"].to_numpy(), scenario, np.nan)
        ds["truth"], ds["truth_focus"] = truth, truth.copy()
    for variable in ds.data_vars.variables.values():
        variable.encoding = {"dtype": variable.dtype}  # see `modified.is_original`
    return ds.assign_attrs(sweep=json.dumps({name: f"design.{name}" for name in by if is_grid}))


def _fits_a_grid(rows: pd.DataFrame, by: list[str], conditions: int) -> bool:
    """Whether each factor gets a dimension: at least half of the combinations of their labels occur.

    A factor that is itself called `condition` leaves no name for a dimension of rows.
    """
    return "condition" in by or 2 * int(conditions) >= math.prod(int(rows[name].nunique()) for name in by)


def _factorize(column: pd.Series) -> tuple[Array, Array]:
    """Return each row's position among the distinct labels, and those labels in order of first appearance."""
    codes, labels = pd.factorize(column)
    return codes, np.asarray(labels) if column.dtype == np.float32 else np.array(labels.tolist())


def _replication_positions(condition: Array, id_codes: Array) -> Array:
    """Return each row's position along `replication`. Rows with the same id always get the same position.

    If data sets are numbered through all the conditions, a position for each id would leave the arrays nearly empty.
    Groups of conditions that have no id in common therefore use the same positions again.
    """
    conditions = condition.max() + 1
    nodes = conditions + id_codes.max() + 1
    links = coo_array((np.ones(len(condition), bool), (condition, conditions + id_codes)), shape=(nodes, nodes))
    group_of_id = pd.Series(connected_components(links, directed=False)[1][conditions:])
    return group_of_id.groupby(group_of_id).cumcount().to_numpy()[id_codes]
