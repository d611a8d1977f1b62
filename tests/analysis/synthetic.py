"""Datasets shaped like stores, from a toy study of normal means whose answers are known."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from gue_sim.core.manifest import Entry, Manifest

CONFIG = {
    "name": "toy",
    "title": "A toy study",
    "aim": "To see whether the intervals cover.",
    "seed": 0,
    "distribution": {"_name_": "normal", "_target_": "somewhere.Normal", "loc": 1.0, "scale": 1.0},
    "loss": {"_name_": "squared", "start": None},
    "calibrator": {"_name_": "bootstrap", "draws": 100, "grid": [0, 1, 101]},
    "paths": {"replications": 40, "steps": 200},
}


def study(
    swept: dict[str, Sequence] | None = None,
    procedures: Sequence[str] = ("online", "offline"),
    n: Sequence[int] = (30, 10),
    alpha: Sequence[float] = (0.05, 0.2, 0.1),
    replications: int = 200,
    paths: bool = False,
    **config: object,
) -> xr.Dataset:
    """The first procedure is sequential and conservative; the second makes one set, which is too short."""
    rng = np.random.default_rng(0)
    coords = {**(swept or {}), "procedure": procedures, "n": n, "alpha": alpha}
    ds = xr.Dataset(coords={dim: list(labels) for dim, labels in coords.items()})
    dims = [*coords, "replication"]

    def noise(*names: str, **inner: int) -> xr.DataArray:
        sizes = {name: {**ds.sizes, "replication": replications}[name] for name in names} | inner
        return xr.DataArray(rng.normal(size=tuple(sizes.values())), dims=list(sizes))

    position = xr.DataArray(np.arange(len(procedures)), dims="procedure")
    is_sequential = position != 1
    estimate = 1 + noise(*(swept or {}), "n", "replication") / np.sqrt(ds.n)
    stretch = xr.where(is_sequential, 1.4 + position / 10, 0.6) * np.exp(0.1 * noise(*dims))
    half = stretch * -ndtri(ds.alpha / 2) / np.sqrt(ds.n)
    covered = abs(estimate - 1) < half
    variables = {
        "covered": covered,
        "always_covered": (covered & (noise(*dims) < 2.5)).where(is_sequential),
        "lower": estimate - half,
        "upper": estimate + half,
        "width": 2 * half,
        "estimate": estimate,
        "omega": np.exp(noise(*dims) / 4),
        "sample_size": ds.n,
        "capped": xr.DataArray(0),
        "at_floor": xr.DataArray(0),
        "at_cap": (noise(*dims) > 1) / 2,
        "rejected": abs(estimate - 0.5) > half,
    }
    for name, values in variables.items():
        ds[name] = values.broadcast_like(covered).transpose(*dims).astype(float).copy()
    ds["status"] = xr.ones_like(ds.covered, np.uint8)
    ds["planned"] = xr.full_like(ds.covered.isel(replication=0), replications, int)
    ds["truth"] = ds["truth_focus"] = 1.0

    if paths:
        outer = [dim for dim in dims if dim != "n"]
        ds = ds.assign_coords(step=np.arange(1, max(n) + 1))
        kept = xr.DataArray(np.arange(replications) < CONFIG["paths"]["replications"], dims="replication")
        walk = noise(*outer, step=max(n)).where(is_sequential & kept)
        ds["omega_path"] = np.exp(walk / np.sqrt(ds.step))
        ds["width_path"] = (np.exp(walk / 5) / np.sqrt(ds.step)).where((ds.step > 2) | walk.isnull(), np.inf)
        ds["log_gue_path"] = (walk + 0.3).cumsum("step", skipna=False)
        ds["covered_path"] = (walk < 2).where(walk.notnull())
        ds["dominance_path"] = 0.97 + 0.02 * walk
        ds["dominance_se_path"] = 0.005 + 0 * walk
        angle = xr.DataArray(np.linspace(0, 2 * np.pi, 64, endpoint=False), dims="angle")
        radius = (0.1 * (position + 1) + 0 * noise(*outer)).transpose(*outer).where(kept)
        ds["outline_x"], ds["outline_y"] = 2 + radius * np.cos(angle), 1 + radius * np.sin(angle)
        ds["sample_x"] = 0 * radius + noise(observation=max(n))
        ds["sample_y"] = 2 + ds.sample_x + noise(observation=max(n))

    attrs = {"config": CONFIG | {"n": list(n)} | config, "commands": ["python -m gue_sim +experiment=toy"]}
    return with_attrs(ds, **attrs)


def with_attrs(ds: xr.Dataset, **attrs: object) -> xr.Dataset:
    return ds.assign_attrs({name: json.dumps(value) for name, value in attrs.items()})


def one_cell(**variables: Sequence[float]) -> xr.Dataset:
    """One procedure at one size and level, with the given value in each replication."""
    size = len(next(iter(variables.values())))
    columns = {"covered": np.ones(size), "status": np.ones(size, np.uint8)} | variables
    dims = ("procedure", "n", "alpha", "replication")
    return xr.Dataset(
        {name: (dims, np.reshape(values, (1, 1, 1, size))) for name, values in columns.items()},
        {"procedure": ["online"], "n": [10], "alpha": [0.05]},
    )


def stopped(ds: xr.Dataset, after: int) -> xr.Dataset:
    """As if the run had been stopped. The values stay, since only `status` may be believed."""
    ds = ds.copy(deep=True)
    ds.status[..., after:] = 0
    return ds


def on_disk(ds: xr.Dataset, path: Path, block: int, *, dask: bool = False) -> xr.Dataset:
    whole = ("n", "alpha", "step", "angle", "observation")
    encoding = {
        name: {"chunks": [block if d == "replication" else ds.sizes[d] if d in whole else 1 for d in v.dims]}
        for name, v in ds.items()
        if "replication" in v.dims
    }
    words = {name: labels.astype(object) for name, labels in ds.coords.items() if labels.dtype.kind == "U"}
    ds.assign_coords(words).to_zarr(path, encoding=encoding, consolidated=False)
    return xr.open_zarr(path, consolidated=False, chunks={} if dask else None)


def with_manifest(ds: xr.Dataset, settings) -> xr.Dataset:
    """With the store's own record of each cell, whose settings are `settings(**labels)`."""
    dims = list(ds.status.dims[: ds.status.dims.index("procedure") + 1])
    labels = {dim: ds[dim].values.tolist() for dim in ds.status.dims[:-1]}
    manifest = Manifest({dim: dim.replace("_", ".") for dim in dims[:-1]}, labels, CONFIG["paths"])
    for number, place in enumerate(np.ndindex(ds.status.shape[: len(dims)])):
        cell = ds.isel(dict(zip(dims, place, strict=True)))
        variables = [name for name in ds if cell[name].notnull().any()]
        own = settings(**{dim: cell[dim].item() for dim in dims})
        manifest.cells[place] = Entry(number, own, variables, [1.0], -1, "numpy", "exact")
    return with_attrs(ds, manifest=manifest.to_json(), sweep=manifest.sweep)


def trial(replications: int = 60) -> xr.Dataset:
    """A design by rows, with n tied to the effect, two estimands, and a procedure that only tests the first."""
    rng = np.random.default_rng(0)
    rows = {"effect": [0.0, 0.5, 1.0] * 2, "n": [200, 50, 20] * 2, "errors": ["normal"] * 3 + ["skewed"] * 3}
    ds = xr.Dataset(
        coords={
            "condition": range(6),
            **{name: ("condition", values) for name, values in rows.items()},
            "estimand": ["arm", "baseline"],
            "procedure": ["ancova", "rank_test"],
            "alpha": [0.05],
        }
    )
    dims = ("condition", "estimand", "procedure", "alpha", "replication")
    noise = xr.DataArray(rng.normal(size=(6, 2, 2, 1, replications)), dims=dims)
    ds["truth"] = ds.effect.where(ds.estimand == "arm", 0.6)
    fits, exists = ds.procedure == "ancova", (ds.procedure == "ancova") | (ds.estimand == "arm")
    estimate = ds.truth + 2 * noise / np.sqrt(ds.n)
    se = 2 * np.exp(0.1 * noise.copy(data=rng.normal(size=noise.shape))) / np.sqrt(ds.n)
    p_value = 2 * ndtr(-abs(estimate / se))
    of_fits = {
        "covered": abs(estimate - ds.truth) <= 1.96 * se,
        "lower": estimate - 1.96 * se,
        "upper": estimate + 1.96 * se,
        "width": 3.92 * se,
        "estimate": estimate,
        "se": se,
        "r2": noise**2,
    }
    for name, values in of_fits.items():
        ds[name] = values.where(fits).transpose(*dims)
    for name, values in (("p_value", p_value), ("rejected", p_value < 0.05)):
        ds[name] = values.where(exists).transpose(*dims)
    ds["status"] = ds.p_value.notnull().astype(np.uint8)
    ds["planned"] = ds.status.sum("replication")
    config = {"generator": {"_name_": "trial"}, "loss": None, "distribution": None, "calibrator": None, "n": None}
    return with_attrs(ds, config=config, extras=["r2"], sweep={"estimand": "estimand"})
