"""Choosing the replications that a summary or a comparison uses, with `where=` and `complete=`."""

from collections.abc import Callable
from typing import TypeAlias

import pandas as pd
import xarray as xr

from gue_sim.analysis.layout import label_names, outer_dims
from gue_sim.analysis.pieces import KEPT, KEPT_IF_ABSENT
from gue_sim.core.manifest import DONE
from gue_sim.errors import BadInput

Where: TypeAlias = xr.DataArray | Callable[[xr.Dataset], xr.DataArray] | None

_EXAMPLE = "as in where=ds.se < 10"


def with_filter(ds: xr.Dataset, where: Where, complete: bool) -> xr.Dataset:
    """Add the variable KEPT, which is true for the replications that pass the filters. With no filter, add nothing."""
    if not isinstance(complete, bool):
        raise BadInput(f"complete={complete!r:.80} is not True or False.")
    if (where is None and not complete) or "status" not in ds or "replication" not in ds.dims:
        return ds  # results that lack these are refused when they are read
    if "excluded" in label_names(ds):
        raise BadInput("A filter adds the count 'excluded', but a factor has that name. Rename it with ds.rename.")
    kept = xr.Variable((), True)
    if where is not None:
        kept = kept & _matched_by_label(ds, where(ds) if callable(where) else where)
    if complete:
        kept = kept & _finished_by_all(ds)
    return ds.assign({KEPT: kept, KEPT_IF_ABSENT: kept.any("estimand") if "estimand" in kept.dims else kept})


def _matched_by_label(ds: xr.Dataset, where: object) -> xr.Variable:
    """Return the condition `where` at the labels of `ds`, which may be a selection from the results that gave it."""
    if not isinstance(where, xr.DataArray) or where.dtype != bool:
        found = f"has the type {where.dtype}" if isinstance(where, xr.DataArray) else f"is a {type(where).__name__}"
        raise BadInput(f"where {found}. It must be a DataArray that is true for the replications to keep, {_EXAMPLE}.")
    for dim in where.dims:
        if dim not in (*outer_dims(ds), "replication", *label_names(ds)):
            raise BadInput(f"where varies along '{dim}'. Reduce it first, as in where=condition.all(\"{dim}\").")
        if dim not in ds.coords or dim not in where.coords:
            if where.sizes[dim] != ds.sizes.get(dim):
                raise BadInput(f"where has another length along '{dim}' than the results. Compute it from them.")
        elif not where[dim].variable.equals(ds[dim].variable):
            try:
                where = where.sel({dim: ds[dim].variable.to_base_variable()})
            except (KeyError, ValueError, pd.errors.InvalidIndexError):
                raise BadInput(
                    f"where does not have exactly one value for each label of '{dim}' in these results. "
                    f"Compute it from the same results, {_EXAMPLE}."
                ) from None
    return where.variable.compute()


def _finished_by_all(ds: xr.Dataset) -> xr.Variable:
    """Return true for the replications that every procedure finished, ignoring those not run in a scenario."""
    kept = xr.Variable((), True)
    for position in range(ds.sizes.get("procedure", 1)):
        one = ds.isel(procedure=position, missing_dims="ignore")
        is_finished = one.variables["status"].compute() == DONE
        if "planned" in one:
            is_finished = is_finished | (one.variables["planned"].compute() == 0)
        kept = kept & is_finished
    return kept
