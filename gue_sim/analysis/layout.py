"""What the analysis knows of a store: its dimensions, its attributes and where its trajectories are."""

import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gue_sim.errors import Unsuitable

Array = NDArray[Any]

STANDARD_DIMS = ("procedure", "n", "alpha")
INNER_DIMS = ("replication", "step", "coordinate", "angle", "observation")
USUAL_ALPHAS = (0.05, 0.1, 0.01, 0.2)


def attribute(ds: xr.Dataset, name: str, default: Any) -> Any:
    """One of the store's JSON attributes."""
    return json.loads(ds.attrs[name]) if name in ds.attrs else default


def require(ds: xr.Dataset, *names: str) -> None:
    for name in names:
        if name not in ds.variables and name not in ds.dims:
            raise Unsuitable(f"This needs '{name}', which these results do not have.")


def outer_dims(ds: xr.Dataset) -> list[str]:
    """The swept dimensions, then procedure, n and alpha: those of them that have not been selected away."""
    return _ordered(ds.dims)


def label_names(ds: xr.Dataset) -> list[str]:
    """The outer dimensions, with those that a selection has made scalar."""
    return _ordered([*(name for name, labels in ds.coords.items() if labels.ndim == 0), *ds.dims])


def _ordered(names: Iterable[object]) -> list[str]:
    outer = [str(name) for name in names if name not in INNER_DIMS]
    return [name for name in outer if name not in STANDARD_DIMS] + [d for d in STANDARD_DIMS if d in outer]


def in_order(ds: xr.Dataset) -> xr.Dataset:
    """With sample sizes and nominal levels rising; a store keeps them in order of arrival."""
    signs = {"n": 1, "alpha": -1}
    return ds.isel({dim: np.argsort(sign * ds[dim].values) for dim, sign in signs.items() if dim in ds.dims})


def usual_levels(ds: xr.Dataset, count: int) -> xr.Dataset:
    """At most `count` levels (up to four): those nearest 0.95, 0.90, 0.99 and 0.80, in that preference."""
    if ds.sizes.get("alpha", 1) <= count:
        return ds
    nearest = {int(np.abs(ds["alpha"].values - alpha).argmin()) for alpha in USUAL_ALPHAS[:count]}
    return ds.isel(alpha=sorted(nearest))


def few_sizes(ds: xr.Dataset, count: int) -> xr.Dataset:
    """At most `count` sample sizes: the largest, and others spread evenly down to the smallest."""
    if ds.sizes.get("n", 1) <= count:
        return ds
    ranks = np.linspace(ds.sizes["n"] - 1, 0, count).round().astype(int)
    return ds.isel(n=np.sort(np.argsort(ds["n"].values)[ranks]))


def largest_n(ds: xr.Dataset) -> int:
    """The size of the run that trajectories and outlines come from, even if a selection has dropped it."""
    return int(max(ds["n"].max(), np.max(attribute(ds, "config", {}).get("n", 0))))


def kept_runs(ds: xr.Dataset) -> xr.Dataset:
    """The replications that keep trajectories and outlines, with no `n`: they are runs to the largest."""
    require(ds, "replication")
    kept = attribute(ds, "config", {}).get("paths", {}).get("replications", 1000)
    if "n" in ds.dims:
        ds = ds.isel(n=int(ds["n"].values.argmax()))
    return ds.drop_vars("n", errors="ignore").isel(replication=slice(kept))
