"""What a store's attributes say of each cell: its settings, its bounds, and whose estimate it reports."""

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

Labels = Mapping[str, Any]


@dataclass(frozen=True)
class Cell:
    """An entry of the `manifest` attribute."""

    labels: Labels
    settings: Mapping[str, Any]
    variables: list[str]
    truth: list[float]
    focus: int  # the coordinate of the truth that estimates and ends refer to

    @property
    def procedure(self) -> Mapping[str, Any]:
        return self.settings.get(f"procedures.{self.labels['procedure']}") or {}

    def own(self, group: str) -> Mapping[str, Any]:
        """The settings of its procedure's own "calibrator" or "loss", which the manifest keeps apart."""
        return self.settings.get(f"procedures.{self.labels['procedure']}.{group}") or {}

    @property
    def is_users_code(self) -> bool:
        return "code" in self.procedure

    @property
    def span(self) -> float:
        """The distance between the bounds that its loss and its procedure put on a set."""
        loss = self.own("loss") or self.procedure.get("loss") or self.settings.get("loss")
        pairs: list[Any] = [
            self.procedure.get("bounds"),
            isinstance(loss, Mapping) and [loss.get("lower"), loss.get("upper")],
        ]
        pairs = [pair for pair in pairs if isinstance(pair, list) and len(pair) == 2]
        lower = max((low for low, _ in pairs if isinstance(low, int | float)), default=-math.inf)
        upper = min((high for _, high in pairs if isinstance(high, int | float)), default=math.inf)
        return upper - lower


def cells(ds: xr.Dataset) -> list[Cell]:
    """All that the store has, whatever was selected. Results made elsewhere have none."""
    return _parsed(ds.attrs["manifest"]) if "manifest" in ds.attrs else []


@functools.lru_cache(maxsize=1)
def _parsed(text: str) -> list[Cell]:
    manifest = json.loads(text)
    pieces, dims = manifest["pieces"], [*manifest["sweep"], "procedure"]
    return [
        Cell(
            {dim: i if dim == "condition" else manifest["labels"][dim][i] for dim, i in zip(dims, place, strict=True)},
            {name: pieces[i] for name, i in zip(pieces[names], settings, strict=True)},
            pieces[variables],
            pieces[truth],
            pieces[focus],
        )
        for place, _, names, settings, (variables, truth, focus, *_) in manifest["cells"]
    ]


def per_cell(ds: xr.Dataset, values: Iterable[tuple[Labels, Any]], otherwise: Any) -> xr.Variable:
    """Values by cell, along the dimensions of `ds`. Cells that it cannot tell apart must agree, or get `otherwise`."""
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
    """The same text for a label of the manifest, such as [1, 2] or 3, and for its coordinate's "[1,2]" or 3.0."""
    if isinstance(value, list | dict):
        return json.dumps(value, separators=(",", ":"), ensure_ascii=False).replace('"', "")
    return label(value).removesuffix(".0")


def spans(ds: xr.Dataset) -> xr.Variable:
    """The width of a set that fills the bounds; infinite where there are none.

    The manifest lacks the bounds that a sequence takes from the distribution, but its first set is all of them.
    """
    span = per_cell(ds, ((cell.labels, cell.span) for cell in cells(ds)), math.inf)
    unrecorded = per_cell(ds, ((cell.labels, cell.procedure.get("bounds", ()) is None) for cell in cells(ds)), False)
    if unrecorded.values.any() and "width_path" in ds and "step" in ds.dims and ds["step"].values[0] == 1:
        first = ds.variables["width_path"].isel({"replication": slice(10), "step": 0}).compute()
        widest = first.fillna(0).max({"replication", "alpha"} & set(first.dims))
        span = np.minimum(span, widest.where(unrecorded & (widest > 0), math.inf))  # type: ignore[assignment]
    return span


def borrowed_estimates(ds: xr.Dataset) -> xr.Variable | None:
    """Whose estimate each cell reports, or "" for its procedure's own. None if the store has only those."""
    notes = [note for note in attribute(ds, "borrowed_estimates", []) if set(note["cell"]) <= set(ds.coords)]
    return per_cell(ds, ((note["cell"], note["text"]) for note in notes), "") if notes else None
