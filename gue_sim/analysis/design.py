"""A study's design in words: its aims, data, estimands, methods and measures."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from gue_sim.analysis.layout import STANDARD_DIMS, attribute, in_order, label_names
from gue_sim.analysis.measures import MEASURES, measured
from gue_sim.analysis.wording import label, nominal, some

Entry = tuple[str, str]
MAX_LABELS = 24

_DATA = ("distribution", "stopping", "selection", "seed")
_USUAL_AIM = "To measure how often each procedure's sets hold the truth."
_EXTENTS = {
    "exact": "the set itself",
    "projection": "the set's projection on one coordinate",
    "slice": "the set's slice through the estimate, along one coordinate",
}


def design(ds: xr.Dataset, summary: xr.Dataset) -> dict[str, list[Entry]]:
    """Terms and their descriptions, by heading."""
    summary = in_order(summary)
    settings = _Settings(ds)
    others = [group for group in settings.swept_groups if group not in (*_DATA, "loss", "test", "calibrator")]
    headings = {
        "Aims": [("aim", settings.config.get("aim") or _USUAL_AIM)],
        "Data": [*settings.entries(*_DATA), ("n", _listed(summary["n"].values.flat))],
        "Estimands": [*settings.entries("loss"), ("truth", _truth(ds)), *settings.entries("test")],
        "Methods": [
            *(settings.procedure(name) for name in summary["procedure"].values.flat),
            *settings.methods(others),
            ("nominal levels", _listed(map(nominal, summary["alpha"].values.flat))),
            ("ends and widths", "; or ".join(_EXTENTS[extent] for extent in attribute(ds, "extents", []))),
        ],
        "Measures": [(name, MEASURES[name].meaning) for name in measured(summary)],
    }
    return {heading: [entry for entry in entries if entry[1]] for heading, entries in headings.items()}


class _Settings:
    """The config in words. It holds only the first value of a swept key, so that is never shown."""

    def __init__(self, ds: xr.Dataset) -> None:
        self.config = attribute(ds, "config", {})
        keys = attribute(ds, "sweep", {})
        dims = [dim for dim in label_names(ds) if dim not in STANDARD_DIMS]
        self.swept = {keys.get(dim, dim): _listed(ds[dim].values.flat) for dim in dims}
        self.swept_groups = list(dict.fromkeys(key.split(".")[0] for key in self.swept))

    def entries(self, *groups: str) -> Iterator[Entry]:
        for group in groups:
            if group not in self.swept and self.config.get(group) is not None:
                yield group, self._describe(self.config[group], group)
            yield from self._sweeps(group)

    def methods(self, others: list[str]) -> Iterator[Entry]:
        """The study's calibrator, unless every procedure has its own or none, and the `others`' sweeps."""
        procedures = [own or {} for own in (self.config.get("procedures") or {}).values()]
        if "calibrator" in self.swept_groups or any(map(_takes_calibrator, procedures)):
            yield from self.entries("calibrator")
        for group in others:
            yield from self._sweeps(group)

    def procedure(self, name: str) -> Entry:
        own = (self.config.get("procedures") or {}).get(name) or {}
        shown = own
        if _takes_calibrator(own):
            shown = {**own, "calibrator": {"_name_": "as below", **(own.get("calibrator") or {})}}
        return label(name), self._describe(shown, f"procedures.{name}") or "no settings"

    def _sweeps(self, group: str) -> list[Entry]:
        return [(key, f"swept over {text}") for key, text in self.swept.items() if key.split(".")[0] == group]

    def _describe(self, value: Any, key: str) -> str:
        """As in `bootstrap (draws=100, grid=[0, 1, 101])`, without the settings that are null."""
        if key in self.swept:
            return "(swept)"
        if isinstance(value, list):
            return f"[{_listed(self._describe(item, '') for item in value)}]"
        if not isinstance(value, Mapping):
            return "" if value is None else label(value)
        head = next((word for word in ("_name_", "kind", "name", "_target_") if value.get(word)), None)
        name = value.get(head)
        shown = [setting for setting in value if not setting.startswith("_") and setting != head]
        texts = {setting: self._describe(value[setting], f"{key}.{setting}") for setting in shown}
        details = ", ".join(f"{setting}={text}" for setting, text in texts.items() if text)
        return f"{label(name)} ({details})" if name and details else label(name or details)


def _takes_calibrator(procedure: Mapping[str, Any]) -> bool:
    """Whether it uses the study's calibrator, perhaps with some settings of its own."""
    own = procedure.get("calibrator") or {}
    has_own = not isinstance(own, Mapping) or "name" in own or "_target_" in own
    return procedure.get("kind") in ("online", "offline") and not has_own


def _listed(values: Iterable[object]) -> str:
    return some([label(value) for value in values], MAX_LABELS, ", ")


def _truth(ds: xr.Dataset) -> str:
    text = "the minimiser of the risk"
    if "truth" not in ds:
        return text
    truth = ds["truth"].variable.compute()
    truth = truth.set_dims([*(dim for dim in truth.dims if dim != "coordinate"), "coordinate"])
    points = [point[~np.isnan(point)] for point in truth.values.reshape(-1, truth.shape[-1])]
    values = dict.fromkeys(f"({_listed(p)})" if len(p) > 1 else _listed(p) for p in points if len(p))
    return f"{text}: {some(list(values), 8, ' or ')}" if values else text
