"""`from_frame`, which turns a table of results made elsewhere into a Dataset like those of a run."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri, stdtrit

from gue_sim.analysis.cells import label_text
from gue_sim.analysis.from_frame_columns import ResultColumns, null_interval
from gue_sim.analysis.from_frame_layout import as_dataset
from gue_sim.analysis.layout import FROM_FRAME, INNER_DIMS, REPLICATION_ID, Array
from gue_sim.analysis.measures import reserved_names
from gue_sim.analysis.user_warning import warn
from gue_sim.core.manifest import DONE, FAILED
from gue_sim.errors import BadInput, unknown

_VARIABLES: tuple[str, ...] = ("status", "estimand", "covered", "lower", "upper", "width", "estimate", "se", "rejected")
_VARIABLES += ("truth_focus", REPLICATION_ID)
_MEANINGS = {
    "estimand": "the name of the estimand",
    "procedure": "the name of the method",
    "replication": "the id of the data set",
    "truth": "the true value",
    "estimate": "the estimate",
    "se": "the standard error",
    "df": "the degrees of freedom of a t interval",
    "lower": "the interval's lower end",
    "upper": "the interval's upper end",
    "p_value": "the test's p-value",
    "rejected": "the test's decision",
    "alpha": "the level of the interval or test",
}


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
    rejected: str | None = None,
    test: float | Mapping[str, float] | None = None,
    procedure: str | None = None,
    estimand: str | None = None,
    replication: str | None = None,
    by: str | Sequence[str] = (),
    extras: str | Sequence[str] = (),
    alpha: float | str | Sequence[float] | None = None,
) -> xr.Dataset:
    """Turn results made elsewhere into a Dataset, for the same summaries, tables and plots.

    A parameter that is left out takes the column of its own name, if there is one, and a warning lists the columns
    that were taken in this way. A row counts as failed if it has no result, if its estimate is infinite, or if it lacks
    a value that other rows have for the same procedure, estimand and factors.

    Parameters
    ----------
    frame : pandas.DataFrame
        A row for each replication, procedure and estimand, under each combination of the factors.
    truth : float, str or mapping, optional
        The true value, its column, or a mapping from estimand to true value. The column may differ between
        replications, and each row is then judged against its own truth.
    estimate, se : str, optional
        The columns of the estimate and its standard error. Without ends, they give the Wald interval at each level.
    df : float or str, optional
        Degrees of freedom, or their column, for a t interval.
    lower, upper : str, optional
        The columns of the interval's ends. Ends that cross are an empty set.
    p_value : str, optional
        The column of a test's p-value, which rejects where it is below alpha.
    rejected : str, optional
        The column of a test's decisions: 1 and 0, True and False, or yes and no. It takes precedence over `p_value`.
    test : mapping or float, optional
        The null hypothesis: `{"point": 0}` or just `0`, or an interval such as `{"upper": 0}` or
        `{"lower": -1, "upper": 1}`. A row with no decision and no p-value rejects if its interval misses the null.
        The false discovery rate of `summary(over="estimand")` counts a null as true where the truth satisfies it.
    procedure, estimand : str, optional
        The columns that name the method, and what it estimates.
    replication : str, optional
        The column that identifies the data sets. Rows with the same id are paired. Without it, rows are paired by
        their order, with a warning.
    by : str or list of str, optional
        The columns of the design's factors. Each becomes a dimension, unless fewer than half of the combinations of
        their labels occur. The combinations are then listed along the dimension `condition`.
    extras : str or list of str, optional
        Other numeric columns, whose means the summary gives as `mean_NAME`.
    alpha : float, list of float or str, optional
        The levels, or the column that has each row's. By default 0.05.

    Returns
    -------
    xarray.Dataset
        Its dimensions are the factors or `condition`, `estimand` if there is one, `procedure`, `alpha` and
        `replication`.

    Examples
    --------
    >>> import gue_sim, pandas as pd
    >>> rows = pd.DataFrame({"method": list("abab"), "id": [1, 1, 2, 2], "b": [0.4, 0.9, 0.6, 0.5], "s": 0.1})
    >>> ds = gue_sim.from_frame(rows, truth=0.5, estimate="b", se="s", procedure="method", replication="id")
    >>> ds.gue.summary().coverage.sel(alpha=0.05).values
    array([1. , 0.5])
    """
    if not isinstance(frame, pd.DataFrame) or frame.empty:
        raise BadInput("from_frame needs a pandas DataFrame with rows, such as pandas.read_csv(path) gives.")
    source, null = ResultColumns(frame), null_interval(test)
    by, extras = ([names] if isinstance(names, str) else list(dict.fromkeys(names)) for names in (by, extras))
    if taken := sorted({*by, *extras} & {*reserved_names(), *_VARIABLES, *INNER_DIMS} | {*by, "df"} & {*extras}):
        raise BadInput(f"A factor or an extra cannot be called '{taken[0]}', which the results use. Rename the column.")

    labels = {name: source.labels("by", name) for name in by}
    for name, column in {"estimand": estimand, "procedure": procedure, "replication": replication}.items():
        labels[name] = source.labels(name, column)
    rows = pd.DataFrame({name: column for name, column in labels.items() if column is not None}, source.frame.index)
    rows["procedure"] = rows.get("procedure", "procedure")
    if isinstance(truth, Mapping):
        rows["truth"] = _truth_by_estimand(rows, truth)
    elif (truths := source.numbers("truth", truth)) is not None:
        rows["truth"] = _truth_by_scenario(rows, truths, by)

    given = {"estimate": estimate, "se": se, "df": df, "lower": lower, "upper": upper, "p_value": p_value}
    if df is None and "df" in by:  # a factor called df describes the data's distribution, not the interval
        del given["df"]
    names_no_other_test = p_value is None and null is None
    if rejected is not None or (names_no_other_test and np.asarray(alpha).size == 1 and source.has_decisions()):
        given["rejected"] = rejected
    values = source.results(given, extras)
    if null and not {"lower", "p_value", "rejected"} & set(values) and not {"estimate", "se"} <= set(values):
        raise BadInput(
            "test= needs intervals or tests. Name lower= and upper=, estimate= and se=, p_value= or rejected=."
        )
    for end, column in (("lower", lower), ("upper", upper)):
        if source.is_float32(end if column is None else column):
            values[end] = _with_ties_restored(values[end], [rows.get("truth", np.nan), *(null or ())])

    at_one_level = "lower and upper" if "lower" in values else "The decisions in rejected=" if rejected else None
    rows["alpha"] = source.levels(alpha, at_one_level)
    rows = rows.explode("alpha").astype({"alpha": float})
    values, rows = values.loc[rows.index].reset_index(drop=True), rows.reset_index(drop=True)
    if "estimate" in values:
        values.loc[np.isinf(values["estimate"]), :] = np.nan
    optional = [*extras, *{"rejected"} & {*source.unnamed}]
    failed = _has_failed(rows, values, by, optional)
    variables = _store_variables(rows, values, failed, null, prefer_p_value=rejected is None)
    ds = as_dataset(rows, variables, by)
    _warn_of_guesses(source, rows, values)
    if null:
        ds.attrs["test"] = json.dumps(dict(zip(("lower", "upper"), null, strict=True)))
    not_produced = _not_produced(rows, variables, by)
    return ds.assign_attrs(extras=json.dumps(extras), source=FROM_FRAME, not_produced=json.dumps(not_produced))


def _not_produced(rows: pd.DataFrame, variables: dict[str, Array], by: list[str]) -> dict[str, list[dict[str, str]]]:
    """For each variable that some cells never have, list the labels of those cells."""
    dims = [name for name in (*by, "estimand", "procedure") if name in rows]
    is_produced = pd.DataFrame(variables).notna().groupby([rows[name] for name in dims]).any()
    labels = is_produced.index.to_frame(index=False).astype(object).map(label_text)
    return {
        str(name): [dict(zip(dims, cell, strict=True)) for cell in labels[~column.to_numpy()].to_numpy()]
        for name, column in is_produced.items()
        if not column.all()
    }


def _truth_by_estimand(rows: pd.DataFrame, truth: Mapping[Any, float]) -> pd.Series:
    if "estimand" not in rows:
        raise BadInput("A mapping of truths needs estimand=, the column whose labels are its keys.")
    if absent := set(truth) - set(rows["estimand"]):
        raise BadInput(f"truth: {unknown('estimand', absent.pop(), rows['estimand'].unique())}")
    return rows["estimand"].map(truth).astype(float)


def _truth_by_scenario(rows: pd.DataFrame, truths: pd.Series, by: list[str]) -> pd.Series:
    """Return the truth of each row's scenario and estimand, which a failed row may have left empty.

    If the truth varies within a scenario, every row keeps its own.
    """
    keys = [rows[name] for name in (*by, "estimand") if name in rows]
    groups = truths.groupby(keys or np.zeros(len(rows)))
    if (distinct := groups.nunique().max()) <= 1:
        return groups.transform("first")
    if distinct <= min(10, groups.count().max() / 20):
        warn(
            f"The truth takes up to {distinct} values among rows with the same labels, so from_frame pooled those rows "
            "and judged each against its own truth. If a factor of the design sets the truth, name it with by=."
        )
    return truths


def _with_ties_restored(ends: pd.Series, points: list[Any]) -> pd.Series:
    """Where a float32 end equals one of the `points` at its own precision, make it equal that point exactly."""
    restored = ends
    for point in points:
        restored = restored.mask(ends == np.asarray(point, np.float32), point)
    return restored


def _has_failed(rows: pd.DataFrame, values: pd.DataFrame, by: list[str], optional: list[str]) -> pd.Series:
    """Mark the rows that have no result, or that lack a value which other rows of their cell have.

    The `optional` columns may have gaps. They count as a result only for a procedure that gives nothing else.
    """
    method = [rows[name] for name in ("estimand", "procedure") if name in rows]
    known = values.drop(columns=optional).notna()
    failed = (known.groupby([*method, *(rows[name] for name in by)]).transform("any") & ~known).any(axis=1)
    if "lower" in known:
        failed |= known["lower"] != known["upper"]
    has_result = known.drop(columns=["se", "df"], errors="ignore").any(axis=1)
    has_only_optional = ~has_result.groupby(method).transform("any") & values[optional].notna().any(axis=1)
    return failed | ~(has_result | has_only_optional)


@np.errstate(invalid="ignore")
def _store_variables(
    rows: pd.DataFrame, values: pd.DataFrame, failed: pd.Series, null: tuple[float, float] | None, prefer_p_value: bool
) -> dict[str, Array]:
    """Compute the variables that a store would have, such as `covered` and `width`, for each row."""
    found = {name: column.to_numpy() for name, column in values.drop(columns="df", errors="ignore").items()}
    alpha, nothing = rows["alpha"].to_numpy(), np.full(len(rows), np.nan)
    if "estimate" in found and "se" in found:
        df = np.asarray(values.get("df", nothing))
        half = -np.where(np.isnan(df), ndtri(alpha / 2), stdtrit(df, alpha / 2)) * found["se"]
        for end, wald in (("lower", found["estimate"] - half), ("upper", found["estimate"] + half)):
            found[end] = _first_known([found.get(end, nothing), wald])

    decisions = [found["rejected"]] if "rejected" in found else []
    if "p_value" in found:
        is_small = np.where(np.isnan(found["p_value"]), np.nan, found["p_value"] < alpha)
        decisions.insert(0 if prefer_p_value else 1, is_small)
    if "lower" in found:
        lower, upper = found["lower"], found["upper"]
        if "truth" in rows:
            truth = rows["truth"].to_numpy()
            found["covered"] = np.where(np.isnan(lower) | np.isnan(truth), np.nan, (lower <= truth) & (truth <= upper))
        if null:
            decisions.append(np.where(np.isnan(lower), np.nan, (lower > upper) | (upper < null[0]) | (null[1] < lower)))
        found["width"] = np.maximum(upper - lower, 0)
        found["lower"], found["upper"] = np.where(lower > upper, np.nan, [lower, upper])
    if decisions:
        found["rejected"] = _first_known(decisions)
    found = {name: np.where(failed, np.nan, column) for name, column in found.items()}
    return {"status": np.where(failed, FAILED, DONE).astype(np.uint8), **found}


def _first_known(columns: list[Array]) -> Array:
    """Return, for each row, the first of the columns' values that is not NaN."""
    return np.select([~np.isnan(column) for column in columns], columns, np.nan)


def _warn_of_guesses(source: ResultColumns, rows: pd.DataFrame, values: pd.DataFrame) -> None:
    if source.unnamed:
        used = "; ".join(f"'{name}' as {_MEANINGS[name]}" for name in source.unnamed)
        named = ", ".join(f'{name}="{name}"' for name in source.unnamed)
        warn(
            f"from_frame used columns that the call does not name: {used}. If that is right, pass {named}. "
            "Drop or rename a column that means something else."
        )
    if "rejected" in source.frame and "rejected" not in values:
        warn("from_frame did not use the column 'rejected'. If it holds the tests' decisions, name it with rejected=.")
    if "replication" not in rows and rows["procedure"].nunique() > 1:
        warn(
            "from_frame paired the procedures' rows by their order, which is wrong if rows are missing or sorted "
            "differently. Name the column that identifies the data sets with replication=."
        )
