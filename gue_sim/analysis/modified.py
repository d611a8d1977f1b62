"""Results and summaries that a user has changed with xarray: following the change, or refusing it.

A selection, a mask or a concatenation leaves single replications, which can be summarised. An average or a sum over a
dimension does not. When a variable is replaced, the variables that were computed from it are out of date.
"""

import numpy as np
import xarray as xr

from gue_sim.analysis.cells import cell_records, per_cell
from gue_sim.analysis.layout import (
    INNER_DIMS,
    Array,
    attribute,
    inner_dims,
    is_from_frame,
    is_summary_over,
    not_kept,
    outer_dims,
    require_kept,
)
from gue_sim.analysis.user_warning import warn
from gue_sim.errors import BadInput, Unsuitable

INDICATORS = ("covered", "always_covered", "rejected", "ever_rejected", "capped")  # each is 0, 1 or NaN
_FINAL_VALUES = (*INDICATORS, "estimate", "se", "lower", "upper", "width", "p_value", "omega", "sample_size")
_OF_THE_OLD_TRUTH = ("log_gue", "log_gue_path", "dominance_path", "dominance_se_path")
_OF_EARLIER_SETS = ("always_covered", "covered_path")


def not_replications(evidence: str) -> BadInput:
    """Return the error for results that no longer hold single replications."""
    return BadInput(
        f"These results no longer hold single replications: {evidence}. That happens after mean, sum, fillna, astype "
        "or arithmetic on a whole Dataset. Summarise the original results or a selection of them, or compute on one "
        'variable, as in ds.covered.mean(["estimand", "replication"]).'
    )


def check_codes(name: str, values: Array, largest: int) -> None:
    """Refuse a variable that should hold only NaN and the whole numbers from 0 to `largest`, but does not."""
    is_bad = values == values  # which is false for NaN
    for code in range(largest + 1):
        is_bad &= values != code
    if is_bad.any():
        raise not_replications(f"'{name}' has the value {values[is_bad][0]:g}")


def is_original(ds: xr.Dataset, name: str) -> bool:
    """Whether a variable is known to be as the store or `from_frame` gave it, apart from selections.

    xarray keeps a variable's encoding when it selects, sorts or loads it, and drops it when it computes new values.
    """
    return name in ds and bool(ds.variables[name].encoding)


def consistent_results(ds: xr.Dataset) -> xr.Dataset:
    """Return results whose variables agree with each other and have the dimensions that the analysis expects."""
    # No measure reads a vector, unless a selection has left one entry of it.
    own_axes = inner_dims(ds) - {"replication"}
    ds = ds.drop_vars([name for name in attribute(ds, "vectors", []) if name in ds and own_axes & {*ds[name].dims}])
    _check_structure(ds)
    ds = ds.drop_dims(inner_dims(ds) - {*INNER_DIMS}, errors="ignore")
    ds = ds.assign_coords({dim: np.arange(ds.sizes[dim]) for dim in outer_dims(ds) if dim not in ds.coords})
    original_truths = [name for name in ("truth", "truth_focus") if is_original(ds, name)]
    has_stored_varying_truth = original_truths == ["truth"] and "truth_focus" not in ds
    may_be_repeated = ("planned",) if has_stored_varying_truth else ("truth", "truth_focus", "planned")
    ds = ds.assign({name: _per_cell(ds, name) for name in may_be_repeated if name in ds})
    is_tracked = is_original(ds, "status")
    replaced = {name for name in _FINAL_VALUES if is_tracked and name in ds and not is_original(ds, name)}
    if not is_tracked:
        ds = _without_filled_values(ds)
    ds, has_new_truth = _with_one_truth(ds, original_truths)

    new_ends = replaced & {"lower", "upper"}
    has_new_ends = bool(new_ends) and "lower" in ds and "upper" in ds
    if new_ends or (has_new_truth and "covered" not in replaced and ("covered" in ds or "lower" in ds)):
        require_kept(ds, "lower", "upper", "width")
    if has_new_ends and "width" not in replaced:
        ds = ds.assign(width=_width(ds))
    if "covered" not in replaced and (has_new_truth or (has_new_ends and _is_judged(ds))):
        ds = _judged_again(ds, "truth" if has_new_truth else "lower or upper")
    elif not is_tracked:
        _warn_if_coverage_is_stale(ds)
    if "p_value" in replaced and "rejected" not in replaced and "alpha" in ds.coords:
        decision = (ds["p_value"] < ds["alpha"]).where(ds["p_value"].notnull(), ds.get("rejected", np.nan))
        ds = ds.assign(rejected=decision).drop_vars("ever_rejected", errors="ignore")
    elif has_new_ends and "rejected" in ds and "rejected" not in replaced and "p_value" not in ds:
        warn("lower or upper was replaced, but `rejected` was not, so power still describes the original tests.")
    has_old_ends = not has_new_ends and (is_original(ds, "lower") or "lower" in not_kept(ds))
    if (inputs := sorted(replaced & {"estimate", "se"})) and has_old_ends:
        warn(
            f"{' and '.join(inputs)} changed, but lower and upper did not, so coverage, width and power still describe "
            "the original intervals. To judge new intervals, assign lower and upper too."
        )
    return _broadcast(ds)


def consistent_summary(summary: xr.Dataset) -> xr.Dataset:
    """Return a summary or a comparison with counts of 0 where it was masked. Refuse one that was averaged or scaled."""
    done = summary["done"].values
    shares = [name for name in ("coverage", "power") if name in summary]
    is_valid = not any((summary[name] > 1).any() for name in shares)
    if done.dtype.kind == "f":  # masking and averaging both turn counts into floats
        is_valid &= _is_whole(done) and (is_summary_over(summary) or all(_is_binomial(summary, s) for s in shares))
        if "mse" in summary and "rmse" in summary:
            is_valid &= np.allclose(summary["rmse"] ** 2, summary["mse"], rtol=1e-5, atol=0, equal_nan=True)
    if not is_valid:
        raise BadInput(
            "This summary was averaged, summed or scaled, so its counts and Monte Carlo standard errors no longer "
            "describe its measures. Use the original or a selection of it, or print this one with to_dataframe()."
        )
    counts = [
        name for name in ("planned", "done", "failed", "pending", "absent", "excluded") if name in summary.data_vars
    ]
    floats = [name for name in counts if summary[name].dtype.kind == "f"]
    return summary.assign({name: summary[name].fillna(0).astype(np.int64) for name in floats}) if floats else summary


def _is_whole(values: Array) -> bool:
    return not (np.abs(values - np.round(values)) > 1e-6 * np.maximum(values, 1)).any()


@np.errstate(all="ignore")
def _is_binomial(summary: xr.Dataset, name: str) -> bool:
    """Whether a share p and its standard error sqrt(p(1 - p)/R) imply a whole number R of replications."""
    if f"{name}_mcse" not in summary or summary[name].dtype != np.float64:
        return True
    share, error = summary[name].values, summary[f"{name}_mcse"].values
    return _is_whole(share * (1 - share) / error**2)


def _check_structure(ds: xr.Dataset) -> None:
    if "replication" not in ds.dims:
        raise Unsuitable(
            "This needs 'replication', a dimension that these results do not have. Pass the results before any mean "
            "over replications, and select single replications with a list, as in isel(replication=[0])."
        )
    if "status" not in ds:
        raise Unsuitable("This needs 'status', which marks the finished replications. Keep it when you pick variables.")
    if not ds.sizes["replication"]:
        raise BadInput("This selection has no results: it has no replications left.")
    if ds["status"].dtype.kind not in "iuf":
        raise not_replications(f"'status' has the type {ds['status'].dtype}")
    for name in (name for name in ("status", *_FINAL_VALUES) if name in ds):
        if extra := sorted(set(ds[name].dims) & inner_dims(ds) - {"replication"}, key=str):
            raise BadInput(
                f"'{name}' varies along '{extra[0]}', as it does after where() with a condition on that dimension. "
                f'Reduce the condition first, as in condition.all("{extra[0]}").'
            )
    if "planned" in ds and "estimate" in ds and not (ds["planned"] > 0).any() and ds["estimate"].notnull().any():
        raise not_replications("they have estimates although 'planned' is 0")


def _per_cell(ds: xr.Dataset, name: str, is_masked: bool = False) -> xr.Variable:
    """Undo the repetition of a cell's truth or `planned` along `replication`, which `where` and `concat` cause."""
    variable = ds.variables[name]
    if "replication" not in variable.dims:
        return variable
    extremes = xr.Dataset({"low": variable.fillna(np.inf).min("replication")})
    extremes = extremes.assign(high=variable.fillna(-np.inf).max("replication")).compute()
    if name == "planned" or not (extremes["low"] < extremes["high"]).any():
        return extremes["high"].variable.where(extremes["high"].variable > -np.inf)
    if is_masked:
        return variable
    # where(condition, 0) overwrites the truth of the replications that it masks, so look again without them.
    return _per_cell(ds.assign({name: variable.where(ds.variables["status"] > 0)}), name, is_masked=True)


def _without_filled_values(ds: xr.Dataset) -> xr.Dataset:
    """Restore NaN where `fillna` has put a constant in a variable that a cell's procedure does not produce."""
    restored, of_frame = {}, attribute(ds, "not_produced", {})
    for name in (name for name in (*_FINAL_VALUES, *attribute(ds, "extras", [])) if name in ds):
        lacking = of_frame.get(name, []) + [
            cell.labels for cell in cell_records(ds) if name not in cell.entry.variables
        ]
        lacking = [labels for labels in lacking if set(labels) <= set(ds.coords)]
        is_lacking = per_cell(ds, ((labels, True) for labels in lacking), False)
        is_added_by_user = len(lacking) == len(cell_records(ds))
        if is_added_by_user or not is_lacking.any():
            continue
        first_cell = dict(zip(is_lacking.dims, np.argwhere(is_lacking.values)[0], strict=True))
        values = ds.variables[name].isel(first_cell, missing_dims="ignore").values
        if len(np.unique(values[~np.isnan(values)])) == 1:
            restored[name] = ds.variables[name].where(~is_lacking)
    return ds.assign(restored)


def _has_vector_parameter(ds: xr.Dataset) -> bool:
    return "coordinate" in {*ds.dims, *ds.coords} or bool(set(attribute(ds, "extents", [])) - {"exact"})


def _is_judged(ds: xr.Dataset) -> bool:
    return "covered" in ds and ("truth" in ds or "truth_focus" in ds)


def _with_one_truth(ds: xr.Dataset, kept: list[str]) -> tuple[xr.Dataset, bool]:
    """If the user has replaced `truth` or `truth_focus`, set both to the new value. Also return whether they have.

    `kept` names those of the two that are known to be original.
    """
    if "truth" not in ds:
        return ds, False
    if "truth_focus" not in ds:  # the results had no truth, or have one for each replication
        is_replaced = is_original(ds, "covered") and not kept
        return ds, is_replaced or (is_from_frame(ds) and "covered" not in ds and "lower" in ds)
    truth, focus = ds.variables["truth"], ds.variables["truth_focus"]
    if len(kept) == 2:
        return ds, False
    if _has_vector_parameter(ds):
        is_among = (truth == focus) | focus.isnull()
        return ds, bool(kept) or ("coordinate" in truth.dims and not is_among.any("coordinate").all())
    if ((truth == focus) | (truth.isnull() & focus.isnull())).all():
        are_both_replaced = is_original(ds, "covered") and not kept
        return ds, are_both_replaced and _disagrees_with_ends(ds)
    new = focus if kept == ["truth"] else truth
    return ds.assign(truth=new, truth_focus=new), True


def _is_empty(ds: xr.Dataset) -> xr.DataArray:
    return ds["lower"].isnull() & (ds.get("width", np.nan) == 0)


def _width(ds: xr.Dataset) -> xr.DataArray:
    return (ds["upper"] - ds["lower"]).clip(min=0).where(~_is_empty(ds), 0)


def _ends_cover(ds: xr.Dataset) -> xr.DataArray:
    """Return 1 where the truth is between a set's ends, 0 where it is not, and NaN where either is unknown."""
    truth = ds["truth" if "truth" in ds else "truth_focus"]
    is_known = truth.notnull() & ((ds["lower"].notnull() & ds["upper"].notnull()) | _is_empty(ds))
    return ((ds["lower"] <= truth) & (truth <= ds["upper"])).where(is_known)


def _judged_again(ds: xr.Dataset, changed: str) -> xr.Dataset:
    """Compute `covered` from the ends of the sets, and drop the variables that cannot be brought up to date."""
    if _has_vector_parameter(ds):
        raise BadInput(
            f"{changed} was replaced, but the coverage of a vector cannot be judged again from the stored ends. "
            "Assign `covered` and `truth_focus` too, or run the study again."
        )
    stale = [name for name in (*_OF_EARLIER_SETS, *_OF_THE_OLD_TRUTH * (changed == "truth")) if name in ds]
    if "lower" not in ds or "upper" not in ds:
        return ds.drop_vars([*stale, "covered"], errors="ignore")
    if not _has_only_intervals(ds) or stale:
        left_out = f" Left out, because they cannot be judged again: {', '.join(stale)}." if stale else ""
        warn(f"{changed} was replaced, so coverage is judged from lower and upper, ignoring gaps in a set.{left_out}")
    return ds.drop_vars(stale).assign(covered=_ends_cover(ds))


def _has_only_intervals(ds: xr.Dataset) -> bool:
    """Whether every set is known to be the interval between its ends. A built-in procedure's set may have gaps."""
    is_users = bool(cell_records(ds)) and all(cell.is_users_code for cell in cell_records(ds))
    return (is_from_frame(ds) or is_users) and not _has_vector_parameter(ds)


def _disagrees_with_ends(ds: xr.Dataset) -> bool:
    """Whether `covered` contradicts the truth and the ends in some finished replication."""
    if not (_is_judged(ds) and "lower" in ds and "upper" in ds):
        return False
    return bool(((abs(_ends_cover(ds) - ds["covered"]) == 1) & (ds["status"] == 1)).any())


def _warn_if_coverage_is_stale(ds: xr.Dataset) -> None:
    """Compare the values themselves, for when an operation on the whole Dataset hides which variable was replaced."""
    if _has_only_intervals(ds) and _disagrees_with_ends(ds):
        check_codes("covered", ds["covered"].values, largest=1)  # an average is refused, and needs no warning
        warn(
            "`covered` disagrees with lower, upper and truth in some replications, so one of them was changed. "
            "Coverage is taken from `covered` as it stands. To have it judged again, assign the new ends last."
        )


def _broadcast(ds: xr.Dataset) -> xr.Dataset:
    """Give every final value all the dimensions of the results, as one assigned from a constant may lack some.

    A variable that lacks only `estimand` is left unread. Each piece of it is broadcast when it is read.
    """
    sizes = {dim: ds.sizes[dim] for dim in (*outer_dims(ds), "replication")}
    names = [name for name in ("status", *_FINAL_VALUES, *attribute(ds, "extras", [])) if name in ds.data_vars]
    names = [name for name in names if {*sizes} - {*ds.variables[name].dims, "estimand"}]
    return ds.assign({name: ds.variables[name].set_dims(sizes) for name in names})
