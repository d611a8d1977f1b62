"""Facts about each cell that the store's attributes record: its settings, its bounds and the source of its estimate."""

import functools
import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gue_sim.analysis.layout import attribute
from gue_sim.analysis.wording import label
from gue_sim.core.manifest import CONDITION, Entry, Manifest

Labels = Mapping[str, Any]


@dataclass(frozen=True)
class CellRecord:
    """What the store's `manifest` attribute records about one cell, which is one scenario with one procedure."""

    labels: Labels
    entry: Entry

    @property
    def procedure(self) -> Mapping[str, Any]:
        """The settings of this cell's procedure."""
        return self.entry.settings.get(f"procedures.{self.labels['procedure']}") or {}

    @property
    def own_loss(self) -> Mapping[str, Any]:
        """The settings of the loss that this cell's procedure has in place of the study's, if it has one."""
        return self.entry.settings.get(f"procedures.{self.labels['procedure']}.loss") or {}

    @property
    def is_users_code(self) -> bool:
        """Whether this cell's procedure was written by the user, rather than built in."""
        return "code" in self.procedure

    @property
    def has_estimand_axis(self) -> bool:
        """Whether this cell holds all its estimands along an axis, rather than being the cell of one estimand."""
        return "estimands" in self.entry.settings

    @property
    def bounds_width(self) -> float:
        """The width of the widest possible set, given the bounds of the loss and of the procedure.

        It may be infinite.
        """
        loss = self.own_loss or self.procedure.get("loss") or self.entry.settings.get("loss")
        pairs: list[Any] = [
            self.procedure.get("bounds"),
            isinstance(loss, Mapping) and [loss.get("lower"), loss.get("upper")],
        ]
        pairs = [pair for pair in pairs if isinstance(pair, list) and len(pair) == 2]
        lower = max((low for low, _ in pairs if isinstance(low, int | float)), default=-math.inf)
        upper = min((high for _, high in pairs if isinstance(high, int | float)), default=math.inf)
        return upper - lower


def cell_records(ds: xr.Dataset) -> list[CellRecord]:
    """Return a record for every cell of the store, even if `ds` is a selection. Results from `from_frame` have none."""
    return _parse_manifest(ds.attrs["manifest"]) if "manifest" in ds.attrs else []


def stored_labels(ds: xr.Dataset) -> dict[str, list[Any]]:
    """Return the labels of each dimension and factor of the whole store, even if `ds` is a selection."""
    if "manifest" not in ds.attrs:
        return {}
    manifest = Manifest.from_json(json.loads(ds.attrs["manifest"]))
    further = {name: values for name, (_, values) in manifest.further_coordinates().items()}
    return {dim: manifest.coordinate(dim) for dim in manifest.labels} | further


@functools.lru_cache(maxsize=1)
def _parse_manifest(text: str) -> list[CellRecord]:
    manifest = Manifest.from_json(json.loads(text))
    labels = {dim: manifest.coordinate(dim) if dim == CONDITION else manifest.labels[dim] for dim in manifest.cell_dims}
    return [
        CellRecord({dim: labels[dim][i] for dim, i in zip(labels, index, strict=True)}, entry)
        for index, entry in manifest.cells.items()
    ]


def per_cell(ds: xr.Dataset, values: Iterable[tuple[Labels, Any]], otherwise: Any) -> xr.Variable:
    """Arrange pairs of a cell's labels and a value as an array along the dimensions of `ds`.

    A position gets `otherwise` if no pair matches it, or if several match it and disagree.
    """
    values = list(values)
    names = list(dict.fromkeys(name for labels, _ in values for name in labels if name in ds.coords))
    found: dict[tuple[str, ...], Any] = {}
    for labels, value in values:
        key = tuple(label_text(labels.get(name)) for name in names)
        found[key] = value if found.get(key, value) == value else otherwise
    coords = [ds.variables[name].to_base_variable() for name in names]
    sizes = {dim: size for coord in coords for dim, size in coord.sizes.items()}
    columns = [map(label_text, coord.set_dims(sizes).values.ravel().tolist()) for coord in coords]
    keys = zip(*columns, strict=True) if names else [()]
    return xr.Variable(list(sizes), np.reshape([found.get(key, otherwise) for key in keys], list(sizes.values())))


def label_text(value: Any) -> str:
    """Return a label as text that is the same whether it comes from the manifest or from a coordinate.

    For example, the manifest has [1, 2] and 3 where a coordinate has "[1,2]" and 3.0.
    """
    if isinstance(value, list | dict):
        return json.dumps(value, separators=(",", ":"), ensure_ascii=False).replace('"', "")
    return label(value).removesuffix(".0")


def bounds_widths(ds: xr.Dataset) -> xr.Variable:
    """Return, for each cell, the width of a set that reaches both bounds of the parameter, or infinity if it has none.

    A confidence sequence may take its bounds from the distribution, and the manifest does not record those. Its set
    after one observation reaches both bounds, so the width of that set is used instead.
    """
    span = per_cell(ds, ((cell.labels, cell.bounds_width) for cell in cell_records(ds)), math.inf)
    unrecorded = _has_unrecorded_bounds(ds)
    if unrecorded.values.any() and "width_path" in ds and "step" in ds.dims and ds["step"].values[0] == 1:
        first = ds.variables["width_path"].isel({"replication": slice(10), "step": 0}).compute()
        widest = first.fillna(0).max({"replication", "alpha"} & set(first.dims))
        span = np.minimum(span, widest.where(unrecorded & (widest > 0), math.inf))  # type: ignore[assignment]
    return span


def _has_unrecorded_bounds(ds: xr.Dataset) -> xr.Variable:
    return per_cell(ds, ((cell.labels, cell.procedure.get("bounds", ()) is None) for cell in cell_records(ds)), False)


def variables_for_full_sets(ds: xr.Dataset) -> list[str]:
    """Return the variables that show which sets reach both bounds of the parameter, if any cell has bounds."""
    if _has_unrecorded_bounds(ds).values.any():
        return ["lower", "upper", "width_path"]
    return ["lower", "upper"] if any(math.isfinite(cell.bounds_width) for cell in cell_records(ds)) else []


def borrowed_estimates(ds: xr.Dataset) -> xr.Variable | None:
    """Return, for each cell, the source of its estimate, or "" if the procedure made the estimate itself.

    The result is None if every procedure made its own estimate.
    """
    notes = [note for note in attribute(ds, "borrowed_estimates", []) if set(note["cell"]) <= set(ds.coords)]
    return per_cell(ds, ((note["cell"], note["text"]) for note in notes), "") if notes else None
