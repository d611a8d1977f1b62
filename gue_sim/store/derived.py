"""The small arrays that are derived from the manifest: the coordinates, `planned` and the truth."""

from typing import Any

import numpy as np

from gue_sim.core.manifest import Manifest, label_type, text
from gue_sim.store.chunks import ArraySpec


def derived_arrays(manifest: Manifest) -> dict[str, tuple[ArraySpec, np.ndarray]]:
    """Return the metadata and the values of each derived array. Each one is stored as a single chunk."""
    found: dict[str, tuple[ArraySpec, np.ndarray]] = {}

    def add(name: str, dims: tuple[str, ...], values: np.ndarray, dtype: str) -> None:
        found[name] = ArraySpec(name, dims, values.shape, values.shape, dtype), values

    for dim in manifest.labels:
        add(dim, (dim,), *_label_array(manifest.coordinate(dim)))
    for name, (dim, values) in manifest.further_coordinates().items():
        add(name, (dim,), *_label_array(values))
    if any(axis.name == "step" for output in manifest.variables.values() for axis in output.axes):
        add("step", ("step",), *_label_array(manifest.trailing["step"]))

    shape = [len(manifest.labels[dim]) for dim in manifest.cell_dims]
    planned = np.zeros((*shape, len(manifest.sizes), len(manifest.labels["alpha"])), dtype=np.int64)
    for index, entry in manifest.cells.items():
        planned[index] = manifest.planned(entry.requests)
    if manifest.has_sizes:
        add("planned", (*manifest.cell_dims, "n", "alpha"), planned, "int64")
    else:
        add("planned", (*manifest.cell_dims, "alpha"), planned[..., 0, :], "int64")

    if "truth" in manifest.variables:  # Each replication has a truth of its own, which is stored with its results.
        return found
    if manifest.has_estimand_axis:
        dims, truth = _without_constant_dims(manifest.sweep | {"estimand": "estimand"}, _truth_by_estimand(manifest))
    else:
        dims, truth = _without_constant_dims(manifest.sweep, _truth_by_scenario(manifest))
    add("truth_focus", dims, truth[..., -1], "float64")
    if truth.shape[-1] > 2:
        add("truth", (*dims, "coordinate"), truth[..., :-1], "float64")
    else:
        add("truth", dims, truth[..., 0], "float64")
    return found


def _truth_by_scenario(manifest: Manifest) -> np.ndarray:
    """Return the truth along the swept dimensions. The last axis holds its coordinates, and then its focus again."""
    coordinates = max(1, *(len(entry.truth) for entry in manifest.cells.values()))
    truth = np.full((*(len(manifest.labels[dim]) for dim in manifest.sweep), coordinates + 1), np.nan)
    for index, entry in manifest.cells.items():
        if entry.truth:
            truth[index[:-1]][: len(entry.truth)], truth[index[:-1]][-1] = entry.truth, entry.truth[entry.focus]
    return truth


def _truth_by_estimand(manifest: Manifest) -> np.ndarray:
    """Return the truth as `_truth_by_scenario` does, but with the axis of estimands after the swept dimensions."""
    positions = {label: i for i, label in enumerate(manifest.labels["estimand"])}
    truth = np.full((*(len(manifest.labels[dim]) for dim in manifest.sweep), len(positions), 2), np.nan)
    for index, entry in manifest.cells.items():
        if entry.truth:
            values = np.array(entry.truth, dtype=float)
            own, is_known = np.array([positions[label] for label in entry.settings["estimands"]]), ~np.isnan(values)
            truth[index[:-1]][own[is_known]] = values[is_known, None]
    return truth


def _label_array(labels: list[Any]) -> tuple[np.ndarray, str]:
    """Return labels as an array, with its Zarr data type. Among numbers, None becomes NaN."""
    numbers = [label for label in labels if label is not None]
    if label_type(numbers) in ("int64", "float64") and len(numbers) < len(labels):
        labels = [np.nan if label is None else label for label in labels]
    dtype = label_type(labels)
    return np.array([*map(text, labels)], dtype=object) if dtype == "string" else np.array(labels, dtype=dtype), dtype


def _without_constant_dims(sweep: dict[str, str], truth: np.ndarray) -> tuple[tuple[str, ...], np.ndarray]:
    """Drop the swept dimensions along which the truth is constant. Return the other dimensions and the truth.

    Dimensions that describe the data, the loss or the estimand are always kept, since the truth could vary along them.
    """
    dims = list(sweep)
    for axis in reversed(range(len(dims))):
        if sweep[dims[axis]].startswith(("distribution", "loss", "data", "design", "estimand")):
            continue
        slices = np.moveaxis(truth, axis, 0)
        common = np.fmax.reduce(slices)
        agrees = ((slices == common) | (np.isnan(slices) & np.isnan(common))).all(axis=-1)
        if (agrees | np.isnan(slices[..., -1])).all():
            truth = common
            del dims[axis]
    return tuple(dims), truth


def description(manifest: Manifest, name: str) -> dict[str, str]:
    """Return the attributes of any array of the store: its description, if it has one."""
    known = {
        "status": "0 pending, 1 done, 2 failed",
        "planned": "replications asked for",
        "truth": "true value",
        "truth_focus": "the coordinate of the truth that lower, upper and estimate refer to",
        **{name: variable.meaning for name, variable in manifest.variables.items()},
    }
    return {"description": known[name]} if name in known else {}
