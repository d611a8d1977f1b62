"""A study's design in words: its aims, data, estimands, methods and measures."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gue_sim.analysis.layout import STANDARD_DIMS, attribute, in_order, label_names
from gue_sim.analysis.measures import MEASURES
from gue_sim.analysis.wording import label, nominal, some

Entries = list[tuple[str, str]]
MAX_LABELS = 24

_EXTENTS = {
    "exact": "the set itself",
    "projection": "the set's projection on one coordinate",
    "slice": "the set's slice through the estimate, along one coordinate",
}


def design(ds: xr.Dataset, summary: xr.Dataset) -> dict[str, Entries]:
    """Terms and their descriptions, by heading."""
    config = attribute(ds, "config", {})
    sweep = attribute(ds, "sweep", {})
    swept = {
        sweep.get(dim, dim): _labels(summary[dim]) for dim in label_names(summary) if dim not in STANDARD_DIMS
    }

    def parts(*keys: str) -> Entries:
        """A swept key is given by its labels, since the config shows only the first."""
        found = [
            (key, _describe(config[key], key, swept))
            for key in keys
            if key not in swept and config.get(key) is not None
        ]
        return found + [
            (key, f"swept over {labels}") for key, labels in swept.items() if key.split(".")[0] in keys
        ]

    procedures = config.get("procedures") or {}
    methods = [
        (label(name), _describe(procedures.get(name) or {}, f"procedures.{name}", swept) or "no settings")
        for name in np.atleast_1d(summary["procedure"].values)
    ]
    ordered = in_order(summary)
    levels = some([nominal(alpha) for alpha in np.atleast_1d(ordered["alpha"].values)], MAX_LABELS, ", ")
    placed = ("distribution", "stopping", "selection", "seed", "loss", "calibrator", "test")
    others = [
        (key, f"swept over {labels}") for key, labels in swept.items() if key.split(".")[0] not in placed
    ]
    extents = "; or ".join(_EXTENTS.get(extent, extent) for extent in attribute(ds, "extents", []))
    headings = {
        "Aims": [("aim", config.get("aim") or "To measure how often each procedure's sets hold the truth.")],
        "Data": [*parts("distribution", "stopping", "selection", "seed"), ("n", _labels(ordered["n"]))],
        "Estimands": [*parts("loss"), ("truth", _truth(ds)), *parts("test")],
        "Methods": [
            *methods,
            *parts("calibrator"),
            *others,
            ("nominal levels", levels),
            ("ends and widths", extents),
        ],
        "Measures": [
            (name, measure.meaning) for name, measure in MEASURES.items() if name in measured(summary)
        ],
    }
    return {heading: [entry for entry in entries if entry[1]] for heading, entries in headings.items()}


def measured(summary: xr.Dataset) -> list[str]:
    """The measures that have a value somewhere."""
    return [name for name in MEASURES if name in summary and not np.isnan(summary[name].values).all()]


def _labels(labels: xr.DataArray) -> str:
    return some([label(value) for value in np.atleast_1d(labels.values)], MAX_LABELS, ", ")


def _describe(value: Any, key: str, swept: Mapping[str, str]) -> str:
    """As in `bootstrap (draws=100, grid=[0, 1, 101])`, without the settings that are null."""
    if key in swept:
        return "(swept)"
    if isinstance(value, list):
        return f"[{some([_describe(item, '', swept) for item in value], MAX_LABELS, ', ')}]"
    if not isinstance(value, Mapping):
        return label(value)
    name = value.get("_name_") or value.get("kind") or value.get("_target_")
    described = {
        setting: _describe(item, f"{key}.{setting}", swept)
        for setting, item in value.items()
        if not setting.startswith("_")
        and setting != "kind"
        and (item is not None or f"{key}.{setting}" in swept)
    }
    details = ", ".join(f"{setting}={text}" for setting, text in described.items() if text)
    return f"{label(name)} ({details})" if name and details else label(name or details)


def _truth(ds: xr.Dataset) -> str:
    text = "the minimiser of the risk"
    if "truth" not in ds:
        return text
    truth = ds["truth"].compute()
    points = (
        truth.transpose(..., "coordinate").values if "coordinate" in truth.dims else truth.values[..., None]
    )
    known = [point[~np.isnan(point)] for point in points.reshape(-1, points.shape[-1])]
    values = dict.fromkeys(
        label(point[0]) if len(point) == 1 else f"({', '.join(map(label, point))})"
        for point in known
        if len(point)
    )
    return (
        f"{text}: {some(list(values), 8)}" + " (it depends on the scenario)" * (len(values) > 1)
        if values
        else text
    )
