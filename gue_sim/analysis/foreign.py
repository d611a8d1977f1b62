"""Results made elsewhere, as a Dataset like a store's."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri, stdtrit

from gue_sim.analysis.foreign_columns import Columns
from gue_sim.analysis.layout import INNER_DIMS, Array
from gue_sim.analysis.measures import reserved_names
from gue_sim.analysis.pieces import DONE, FAILED
from gue_sim.analysis.wording import settings
from gue_sim.errors import BadInput, unknown

_VARIABLES = ("status", "estimand", "covered", "lower", "upper", "width", "estimate", "se", "rejected")


def from_frame(
    frame: pd.DataFrame,
    *,
    truth: float | str | Mapping[Any, float] | None = None,
    estimate: str | None = None,
    se: str | None = None,
    df: float | str | None = None,
    lower: str | None = None,
    upper: str | None = None,
    p_value: str | None = None,
    procedure: str | None = None,
    estimand: str | None = None,
    replication: str | None = None,
    by: str | Sequence[str] = (),
    extras: str | Sequence[str] = (),
    alpha: float | str | Sequence[float] | None = None,
) -> xr.Dataset:
    """Turn results made elsewhere into a Dataset, for the same summaries, tables and plots.

    A parameter that is left out takes the column of its own name, if there is one. A row that lacks a value which
    other rows of its procedure and estimand have counts as failed.

    Parameters
    ----------
    frame : pandas.DataFrame
        A row for each replication, procedure and estimand, under each combination of the factors.
    truth : float, str or mapping, optional
        The true value, its column, or a mapping from estimand to true value.
    estimate, se : str, optional
        The columns of the estimate and its standard error. Without ends, they give the Wald interval at each level.
    df : float or str, optional
        Degrees of freedom, or their column, for a t interval.
    lower, upper : str, optional
        The columns of the interval's ends. Ends that cross are an empty set.
    p_value : str, optional
        The column of a test's p-value, which rejects where it is below alpha.
    procedure, estimand : str, optional
        The columns that name the method, and what it estimates.
    replication : str, optional
        The column that numbers the data sets. Without it, each procedure's rows are paired in their order.
    by : str or list of str, optional
        The columns of the design's factors. Each becomes a dimension.
    extras : str or list of str, optional
        Other numeric columns, whose means the summary gives as `mean_NAME`.
    alpha : float, list of float or str, optional
        The levels, or the column that has each row's. By default 0.05.

    Returns
    -------
    xarray.Dataset
        With the dimensions of the factors, `estimand` if there is one, `procedure`, `alpha` and `replication`.

    Examples
    --------
    >>> import gue_sim, pandas as pd
    >>> rows = pd.DataFrame({"method": ["a", "b", "a", "b"], "b": [0.4, 0.9, 0.6, 0.5], "se": 0.1})
    >>> ds = gue_sim.from_frame(rows, truth=0.5, estimate="b", procedure="method")
    >>> ds.gue.summary().coverage.sel(alpha=0.05).values
    array([1. , 0.5])
    """
    if not isinstance(frame, pd.DataFrame) or frame.empty:
        raise BadInput("from_frame needs a pandas DataFrame with rows, such as pandas.read_csv(path) gives.")
    source = Columns(frame.reset_index(drop=True))
    by, extras = ([names] if isinstance(names, str) else list(names) for names in (by, extras))
    if taken := sorted({*by, *extras} & {*reserved_names(), *_VARIABLES, *INNER_DIMS} | {*by, "df"} & {*extras}):
        raise BadInput(f"A factor or an extra cannot be called '{taken[0]}', which the results use. Rename the column.")

    labels = {name: source.labels("by", name) for name in by}
    labels |= {name: source.labels(name, given) for name, given in (("estimand", estimand), ("procedure", procedure))}
    rows = pd.DataFrame({name: column for name, column in labels.items() if column is not None}, source.frame.index)
    rows["procedure"] = rows.get("procedure", "procedure")
    cell_dims = list(rows)
    given = {"estimate": estimate, "se": se, "df": df, "lower": lower, "upper": upper, "p_value": p_value}
    if df is None and "df" in by:  # that of the data's distribution, not of an interval
        del given["df"]
    values = source.results(given, extras)
    if isinstance(truth, Mapping):
        rows["truth"] = _truth_by_estimand(rows, truth)
    elif (column := source.numbers("truth", truth)) is not None:
        rows["truth"] = column

    rows["alpha"] = source.levels(alpha, has_ends="lower" in values)
    rows["replication"] = source.labels("replication", replication)
    rows = rows.explode("alpha").astype({"alpha": float})
    values, rows = values.loc[rows.index].reset_index(drop=True), rows.reset_index(drop=True)
    if rows["replication"].isna().all():
        rows["replication"] = rows.groupby([*cell_dims, "alpha"]).cumcount()
    ds = _dataset(rows, _scored(rows, values, extras), by, cell_dims)
    return ds.assign_attrs(extras=json.dumps(extras), sweep=json.dumps({name: f"design.{name}" for name in by}))


def _truth_by_estimand(rows: pd.DataFrame, truth: Mapping[Any, float]) -> pd.Series:
    if "estimand" not in rows:
        raise BadInput("A mapping of truths needs estimand=, the column whose labels are its keys.")
    if absent := set(truth) - set(rows["estimand"]):
        raise BadInput(f"truth: {unknown('estimand', absent.pop(), rows['estimand'].unique())}")
    return rows["estimand"].map(truth).astype(float)


@np.errstate(invalid="ignore")
def _scored(rows: pd.DataFrame, values: pd.DataFrame, extras: list[str]) -> dict[str, Array]:
    """The store's variables, for each row."""
    kinds = [rows[name] for name in ("estimand", "procedure") if name in rows]
    known = values.drop(columns=extras).notna()
    failed = (known.groupby(kinds).transform("any") & ~known).any(axis=1) | values.isna().all(axis=1)
    found = {name: column.to_numpy() for name, column in values.drop(columns="df", errors="ignore").items()}
    alpha, nothing = rows["alpha"].to_numpy(), np.full(len(rows), np.nan)
    if "estimate" in found and "se" in found:
        df = np.asarray(values.get("df", nothing))
        half = -np.where(np.isnan(df), ndtri(alpha / 2), stdtrit(df, alpha / 2)) * found["se"]
        for end, wald in (("lower", found["estimate"] - half), ("upper", found["estimate"] + half)):
            found[end] = np.where(np.isnan(found.get(end, nothing)), wald, found.get(end, nothing))
    if "lower" in found:
        lower, upper = found["lower"], found["upper"]
        if "truth" in rows:
            truth = rows["truth"].to_numpy()
            found["covered"] = np.where(np.isnan(lower) | np.isnan(truth), np.nan, (lower <= truth) & (truth <= upper))
        found["width"] = np.maximum(upper - lower, 0)
        found["lower"], found["upper"] = np.where(lower > upper, np.nan, [lower, upper])
    if "p_value" in found:
        found["rejected"] = np.where(np.isnan(found["p_value"]), np.nan, found["p_value"] < alpha)
    found = {name: np.where(failed, np.nan, column) for name, column in found.items()}
    return {"status": np.where(failed, FAILED, DONE).astype(np.uint8), **found}


def _dataset(rows: pd.DataFrame, variables: dict[str, Array], by: list[str], cell_dims: list[str]) -> xr.Dataset:
    dims = [*cell_dims, "alpha", "replication"]
    if (twice := rows.duplicated(dims)).any():
        raise BadInput(
            f"Several rows have {settings(rows.loc[twice, dims].iloc[0].to_dict())}. "
            "Name the columns that tell them apart, with by=, procedure= or estimand=."
        )
    codes, coords = {}, {}
    for dim in dims:
        codes[dim], labels = pd.factorize(rows[dim])
        coords[dim] = np.array(labels.tolist())
    if by:  # data sets that are numbered through all the scenarios would leave the grid nearly empty
        own = pd.Series(codes["replication"]).groupby([rows[name] for name in by]).rank(method="dense") - 1
        if own.max() < codes["replication"].max():
            codes["replication"] = own.to_numpy(int)
            del coords["replication"]
    at, shape = tuple(codes.values()), tuple(code.max() + 1 for code in codes.values())

    ds = xr.Dataset(coords=coords)
    for name, values in variables.items():
        grid = np.full(shape, 0 if name == "status" else np.nan, values.dtype)
        grid[at] = values
        ds[name] = dims, grid
    ds["planned"] = (ds["status"] > 0).sum("replication")
    if "truth" in rows:
        scenario = cell_dims[:-1]
        truth = np.full((*shape[: len(scenario)], 1), np.nan)
        where = (*at[: len(scenario)], np.zeros(len(rows), int))
        truth[where] = rows["truth"]
        if not np.array_equal(truth[where], rows["truth"], equal_nan=True):
            raise BadInput("The truth differs between rows with the same labels. Name its factors with by=.")
        ds["truth"] = scenario, truth[..., 0]
    return ds
