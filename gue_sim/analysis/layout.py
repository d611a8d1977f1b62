"""The structure of a Dataset of results: its dimensions, labels and attributes, and common selections from it."""

import json
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from gue_sim.errors import Unsuitable

Array = NDArray[Any]
Estimate = tuple[Array, Array]  # a value and its Monte Carlo standard error

STANDARD_DIMS = ("procedure", "n", "alpha")
INNER_DIMS = ("replication", "step", "coordinate", "angle", "observation")
USUAL_ALPHAS = (0.05, 0.1, 0.01, 0.2)
MANY_ESTIMANDS = 20  # a run with more estimands than this shows its summary over them

FROM_FRAME = '"from_frame"'  # the JSON attribute `source` of the results that `from_frame` makes
PAIRED_BY = "paired_by"  # an attribute of the coordinate `replication`: "position" if the user gave no ids
REPLICATION_ID = "replication_id"  # a coordinate with the user's ids, if they differ between conditions
OVER = "over"  # the attribute of a summary over estimands or conditions, which lists the names that it is over


def is_from_frame(ds: xr.Dataset) -> bool:
    return bool(ds.attrs.get("source") == FROM_FRAME)


def is_summary_over(summary: xr.Dataset | pd.DataFrame) -> bool:
    """Whether a summary, or the DataFrame of its rows, is over estimands or conditions."""
    return OVER in summary.attrs


def over_text(summary: xr.Dataset) -> str:
    """Return a sentence that says what a summary is over, or "" for a summary of single cells."""
    names = ["estimands" if name == "estimand" else name for name in attribute(summary, OVER, [])]
    return f"Measures are taken over {' and '.join(names)} within each replication, and then averaged." * bool(names)


def as_written(values: Array) -> Array:
    """Widen float32 values to the decimals that they print as, so that 0.1 stays 0.1. Other types are unchanged."""
    return values.astype(str).astype(float) if values.dtype == np.float32 else values


def attribute(ds: xr.Dataset, name: str, default: Any) -> Any:
    """Return the decoded value of one of the store's JSON attributes, or `default` if it is absent."""
    return json.loads(ds.attrs[name]) if name in ds.attrs else default


def setting(ds: xr.Dataset, name: str, default: Any = None) -> Any:
    """Return a top-level setting of the study's config, or `default` if it is absent or null."""
    value = attribute(ds, "config", {}).get(name)
    return default if value is None else value


def not_kept(ds: xr.Dataset) -> set[str]:
    """Return the variables that the study computed, but that its setting `keep` left out of these results."""
    return {name for name in attribute(ds, "not_kept", []) if name not in ds.variables}


def require_kept(ds: xr.Dataset, *names: str) -> None:
    """Refuse results from which the setting `keep` left out any of these variables."""
    if lacking := sorted(not_kept(ds) & {*names}):
        raise Unsuitable(
            f"This needs {' and '.join(map(repr, lacking))}, which keep={attribute(ds, 'keep', [])} left out of these "
            "results. Run the study in another out, with more in keep."
        )


def require(ds: xr.Dataset, *names: str) -> None:
    """Refuse results that lack any of these variables or dimensions."""
    require_kept(ds, *names)
    for name in names:
        if name not in ds.variables and name not in ds.dims:
            raise Unsuitable(f"This needs '{name}', which these results do not have.")


def inner_dims(ds: xr.Dataset) -> set[str]:
    """Return the names of the dimensions that a summary drops: `replication`, and the axes of the outputs."""
    return {*INNER_DIMS, *attribute(ds, "axes", [])} - {"estimand"}


def outer_dims(ds: xr.Dataset) -> list[str]:
    """Return the dimensions that a summary keeps: the swept ones first, then procedure, n and alpha if present."""
    return _ordered(ds.dims, inner_dims(ds))


def factors(ds: xr.Dataset, dim: str) -> list[str]:
    """Return the coordinates along `dim` other than its own, such as a design's factors along `condition`."""
    return [str(name) for name in ds.coords if name != dim and ds.variables[name].dims == (dim,)]


def procedure_parts(ds: xr.Dataset) -> list[str]:
    """Return the coordinates along `procedure` that `vary` makes: the method first, and then each varied argument."""
    names = factors(ds, "procedure")
    method = min((name for name in names if name.replace("varied_", "") == "method"), key=len, default=None)
    return sorted(names, key=lambda name: name != method) if method else []


def label_names(ds: xr.Dataset) -> list[str]:
    """Return the names of all that labels a summary: each dimension followed by its factors, and scalar coordinates."""
    dims = _ordered([*(name for name in ds.coords if ds.variables[name].ndim == 0), *ds.dims], inner_dims(ds))
    return [name for dim in dims for name in (dim, *factors(ds, dim))]


def names_for_readers(ds: xr.Dataset, dims: Iterable[str] | None = None) -> list[str]:
    """Return the label names that tables and figures show for `dims`, or for all dimensions by default.

    A condition is shown by its `label` if those are unique, and otherwise by its factors. Its number is shown only if
    the factors do not tell the conditions apart. A procedure is shown by its name alone, which includes its parts.
    """
    names = label_names(ds) if dims is None else [name for dim in dims for name in (dim, *factors(ds, dim))]
    names = [name for name in names if name not in procedure_parts(ds)]
    if "condition" not in names:
        return names
    if "label" in factors(ds, "condition") and len(set(ds["label"].values.tolist())) == ds.sizes["condition"]:
        return [name for name in names if name == "label" or name not in ("condition", *factors(ds, "condition"))]
    rows = list(zip(*(ds[name].values.tolist() for name in factors(ds, "condition")), strict=True))
    return [name for name in names if name != "condition" or not rows or len(set(rows)) < len(rows)]


def factor_labeller(ds: xr.Dataset) -> Callable[[Mapping[str, Any]], dict[str, Any]]:
    """Return a function that replaces the number of the condition in a cell's labels by that condition's factors."""
    numbers = ds["condition"].values.tolist() if "condition" in ds.dims else []
    positions = {number: position for position, number in enumerate(numbers)}
    columns = {name: ds[name].values for name in names_for_readers(ds, ["condition"])} if numbers else {}

    def with_factors(labels: Mapping[str, Any]) -> dict[str, Any]:
        if labels.get("condition") not in positions:
            return dict(labels)
        own = {name: values[positions[labels["condition"]]] for name, values in columns.items()}
        return own | {dim: value for dim, value in labels.items() if dim != "condition"}

    return with_factors


def _ordered(names: Iterable[object], inner: set[str]) -> list[str]:
    outer = [str(name) for name in names if name not in inner]
    return [name for name in outer if name not in STANDARD_DIMS] + [d for d in STANDARD_DIMS if d in outer]


def sorted_by_n_and_level(ds: xr.Dataset) -> xr.Dataset:
    """Sort the results by rising sample size and rising nominal level.

    A store keeps them in the order they were added.
    """
    signs = {"n": 1, "alpha": -1}
    numeric = [dim for dim in signs if dim in ds.dims and ds[dim].dtype.kind in "iuf"]
    return ds.isel({dim: np.argsort(signs[dim] * ds[dim].values) for dim in numeric})


def usual_levels(ds: xr.Dataset, count: int) -> xr.Dataset:
    """Select at most `count` levels.

    They are those nearest 0.95, 0.90, 0.99 and 0.80, in that order of preference, so `count` is at most four.
    """
    if ds.sizes.get("alpha", 1) <= count:
        return ds
    nearest = {int(np.abs(ds["alpha"].values - alpha).argmin()) for alpha in USUAL_ALPHAS[:count]}
    return ds.isel(alpha=sorted(nearest))


def few_sizes(ds: xr.Dataset, count: int) -> xr.Dataset:
    """Select at most `count` sample sizes: the largest, and others spread evenly down to the smallest."""
    if ds.sizes.get("n", 1) <= count:
        return ds
    ranks = np.linspace(ds.sizes["n"] - 1, 0, count).round().astype(int)
    return ds.isel(n=np.sort(np.argsort(ds["n"].values)[ranks]))


def has_nested_sizes(ds: xr.Dataset) -> bool:
    """Whether each sample size is a prefix of the same sample, so that all sizes come from one run of a procedure.

    This is false if `n` is absent, or is an ordinary factor of the design.
    """
    if "n" not in ds.coords or "n" in attribute(ds, "sweep", {}) or ds["n"].dims not in ((), ("n",)):
        return False
    if is_from_frame(ds):
        return False
    return not any("n" in v.dims and "step" in v.dims for v in ds.variables.values())


def largest_n(ds: xr.Dataset) -> int:
    """Return the study's largest sample size, even if a selection has dropped it. Trajectories run up to that size."""
    return int(max(ds["n"].max(), np.max(setting(ds, "n", 0))))


def kept_runs(ds: xr.Dataset) -> xr.Dataset:
    """Select the first replications, for which the store keeps trajectories and outlines.

    If the sample sizes are nested, only the largest is selected.
    """
    require(ds, "replication")
    if has_nested_sizes(ds):
        ds = (ds.isel(n=int(ds["n"].values.argmax())) if "n" in ds.dims else ds).drop_vars("n")
    return ds.isel(replication=slice(setting(ds, "paths", {}).get("replications", 1000)))
