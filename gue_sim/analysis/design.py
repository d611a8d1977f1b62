"""The report's description of a study: its aims, data, estimands, methods and measures."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from gue_sim.analysis.cells import CellRecord, Labels, cell_records, label_text
from gue_sim.analysis.context import measures_worth_listing, stops_early
from gue_sim.analysis.layout import (
    MANY_ESTIMANDS,
    STANDARD_DIMS,
    attribute,
    factor_labeller,
    factors,
    label_names,
    sorted_by_n_and_level,
)
from gue_sim.analysis.measures import measures_of
from gue_sim.analysis.wording import AT_MOST, join_first, label, nominal, range_text, settings_text

DescribedTerm = tuple[str, str]
MAX_LABELS = 24

_DATA = ("generator", "design", "condition", "distribution", "stopping", "selection", "seed")
_ESTIMANDS = ("estimand", "loss", "truth", "test")
_EXTENTS = {
    "exact": "the set itself",
    "projection": "the set's projection on one coordinate",
    "slice": "the set's slice through the estimate, along one coordinate",
}


@dataclass(frozen=True)
class ShownCode:
    """One function of the user's, as the report shows it."""

    name: str
    docstring: str
    source: str
    where: str  # the cells that use it, if other cells have other code in its place
    same_as: str  # the term under which the same source is shown, if that is another term


@dataclass
class Term:
    """One entry of the design section, with any code of the user's that it stands for."""

    name: str
    text: str
    code: list[ShownCode] = field(default_factory=list)


def design(ds: xr.Dataset, summary: xr.Dataset) -> dict[str, list[Term]]:
    """Return, for each heading of the report's design section, a list of terms with their descriptions."""
    summary, config = sorted_by_n_and_level(summary), _ConfigDescriber(ds)
    others = [group for group in config.swept_groups if group not in (*_DATA, *_ESTIMANDS, "calibrator")]
    has, measures = measures_worth_listing(summary), measures_of(summary)
    aim = "To measure how often each procedure's sets hold the truth." if "coverage" in has else ""
    sizes = _listed(summary["n"].values.flat) if "n" in summary.coords and "n" not in factors(ds, "condition") else ""
    extents = attribute(ds, "extents", [])
    extents = extents if "median_width" in has and extents != ["exact"] else []
    headings = {
        "Aims": [("aim", config.values.get("aim") or aim)],
        "Data": [*config.entries(*_DATA), ("n", AT_MOST * bool(sizes and stops_early(summary).any()) + sizes)],
        "Estimands": [*config.entries("estimand", "loss"), ("truth", _truth(ds, config)), *config.entries("test")],
        "Methods": [
            *(config.procedure(name) for name in summary["procedure"].values.flat),
            *config.methods(others),
            ("nominal levels", _listed(map(nominal, summary["alpha"].values.flat))),
            ("ends and widths", "; or ".join(_EXTENTS[extent] for extent in extents if extent in _EXTENTS)),
        ],
        "Measures": [(measures[name].heading or name, measures[name].meaning) for name in has],
    }
    terms = {heading: [Term(*entry) for entry in entries] for heading, entries in headings.items()}
    _add_code(terms, config.code)
    described = {heading: [term for term in own if term.text or term.code] for heading, own in terms.items()}
    return {heading: own for heading, own in described.items() if own}


def _add_code(terms: dict[str, list[Term]], code: Mapping[str, list[ShownCode]]) -> None:
    """Attach the user's code to the term that its config key belongs to, and add a term for any key that has none."""
    for key, listings in code.items():
        group = key.partition(".")[0]
        heading = "Data" if group in (*_DATA, "per_condition") else "Estimands" if group in _ESTIMANDS else "Methods"
        name = label(key.removeprefix("procedures."))
        if not (term := next((term for term in terms[heading] if term.name == name), None)):
            terms[heading].append(term := Term(name, ""))
        term.code += listings


class _ConfigDescriber:
    """Describes a study's config in words.

    The stored config has only the first cell's settings, so settings that differ between cells come from the manifest.
    """

    def __init__(self, ds: xr.Dataset) -> None:
        self.ds, self.values = ds, {**attribute(ds, "config", {}), "design": None}
        keys = attribute(ds, "sweep", {})
        dims = [dim for dim in label_names(ds) if dim not in (*STANDARD_DIMS, *factors(ds, "condition"))]
        dims = [dim for dim in dims if dim not in factors(ds, "procedure")]
        self.swept = {keys.get(dim, dim): _listed(ds[dim].values.flat) for dim in dims if dim != "condition"}
        if "condition" in dims:
            rows = _label_texts(ds, [{"condition": number} for number in ds["condition"].values.tolist()])
            self.swept["condition"] = join_first(rows, MAX_LABELS)
        self.swept_groups = list(dict.fromkeys(key.split(".")[0] for key in self.swept))
        self.code = _shown_code(ds)
        self.by_cell: dict[str, list[tuple[Labels, str]]] = defaultdict(list)
        for cell in cell_records(ds):
            for group, own in cell.entry.settings.items():
                for key, value in own.items() if isinstance(own, Mapping) else ():
                    self.by_cell[f"{group}.{key}"].append((cell.labels, label_text(value)))

    def entries(self, *groups: str) -> Iterator[DescribedTerm]:
        """Describe each of the config's `groups`, and the keys in it that are swept."""
        for group in groups:
            if group not in self.swept and self.values.get(group) is not None:
                yield group, self._describe(self.values[group], group)
            yield from self._sweeps(group)

    def methods(self, others: list[str]) -> Iterator[DescribedTerm]:
        """Describe the study's calibrator, if some procedure uses it, and the swept keys of the groups `others`."""
        procedures = (self.values.get("procedures") or {}).values()
        if "calibrator" in self.swept_groups or any(map(_takes_calibrator, procedures)):
            yield from self.entries("calibrator")
        for group in others:
            yield from self._sweeps(group)

    def procedure(self, name: str) -> DescribedTerm:
        """Return a procedure's name and a description of its settings."""
        shown = (self.values.get("procedures") or {}).get(name) or {}
        # The config lacks this procedure or holds only its name, so read the manifest.
        if not shown or shown.keys() & {"_object_", "_name_"}:
            shown = next(
                (_with_parts(cell) for cell in cell_records(self.ds) if cell.labels["procedure"] == name), shown
            )
        elif _takes_calibrator(shown):
            shown = {**shown, "calibrator": {"_name_": "as below", **(shown.get("calibrator") or {})}}
        return label(name), self._describe(shown, f"procedures.{name}") or "no settings"

    def _sweeps(self, group: str) -> Iterator[DescribedTerm]:
        for key, text in self.swept.items():
            if key.split(".")[0] == group:
                is_plain = group in ("design", "condition", "estimand")
                yield key.removeprefix("design."), text if is_plain else f"swept over {text}"

    def _code_name(self, record: Mapping[str, Any], key: str) -> str | None:
        """Return the name of the user's function that a record stands for, which itself says only "function"."""
        target = record.get("_target_")
        if not target and key in self.code:
            return join_first(list(dict.fromkeys(code.name for code in self.code[key])), MAX_LABELS)
        return str(target).rpartition(".")[2] if target and record.get("_name_") == "function" else None

    def _describe(self, value: Any, key: str) -> str:
        """Describe the value of a config key, as in `bootstrap (draws=100)`. Settings that are null are left out."""
        if key in self.swept:
            return "(swept)"
        if isinstance(value, Mapping):
            head = next((word for word in ("_name_", "_target_", "kind", "name") if value.get(word)), None)
            name = self._code_name(value, key) or value.get(head)
            shown = [setting for setting in value if not setting.startswith("_") and setting not in (head, "code")]
            texts = {setting: self._describe(value[setting], f"{key}.{setting}") for setting in shown}
            details = ", ".join(f"{setting}={text}" for setting, text in texts.items() if text)
            return f"{label(name)} ({details})" if name and details else label(name or details)
        if len({text for _, text in self.by_cell.get(key, ())}) > 1:
            return f"({_describe_by_label(self.ds, self.by_cell[key])})"
        if isinstance(value, list):
            return f"[{_listed(self._describe(item, '') for item in value)}]"
        return "" if value is None else label(value)


def _shown_code(ds: xr.Dataset) -> dict[str, list[ShownCode]]:
    """Return the user's code by config key. Where it differs between cells, each version names its cells."""
    labels = {cell.entry.number: cell.labels for cell in cell_records(ds)}
    versions = defaultdict(list)
    for record in attribute(ds, "sources", []):
        for key, numbers in record["cells"].items():
            versions[key].append((record, [labels[number] for number in numbers if number in labels]))
    found, first_use = defaultdict(list), dict[str, str]()
    for key, own in versions.items():
        for record, cells in own[:MAX_LABELS]:
            places = _label_texts(ds, cells[:4]) if len(own) > 1 else []
            where = "; ".join(places) + f"; and {len(cells) - 4:,} more" * bool(places and cells[4:])
            first = first_use.setdefault(record["source"], key) if record["source"] else key
            same_as = label(first.removeprefix("procedures.")) if first != key else ""
            found[key].append(ShownCode(record["name"], record["docstring"], record["source"], where, same_as))
    return dict(found)


def _with_parts(cell: CellRecord) -> dict[str, Any]:
    """Return the settings of a cell's procedure, including its calibrator and any loss of its own."""
    parts = {"calibrator": cell.entry.calibrator_settings(cell.labels["procedure"]), "loss": cell.own_loss}
    return {**cell.procedure, **{group: part for group, part in parts.items() if part}}


def _takes_calibrator(procedure: Any) -> bool:
    """Whether a procedure uses the study's calibrator, even if it overrides some of that calibrator's settings."""
    if not isinstance(procedure, Mapping):
        return False
    own = procedure.get("calibrator") or {}
    has_own = not isinstance(own, Mapping) or "name" in own or "_target_" in own
    return procedure.get("kind") in ("online", "offline") and not has_own


def _listed(values: Iterable[object]) -> str:
    return join_first([label(value) for value in values], MAX_LABELS, ", ")


def _label_texts(ds: xr.Dataset, cells: list[Labels]) -> list[str]:
    """Return each cell's labels as text. Only MAX_LABELS are ever shown, so the texts of any others are empty."""
    shown = map(factor_labeller(ds), cells[:MAX_LABELS])
    texts = [settings_text({dim: label_text(value) for dim, value in labels.items()}) for labels in shown]
    return texts + [""] * (len(cells) - len(texts))


def _describe_by_label(ds: xr.Dataset, values: list[tuple[Labels, str]]) -> str:
    """Describe a value that differs between cells, as in `0 at loc=0; 1 at loc=1`.

    Only the labels that the value depends on are named.
    """
    dims = list(values[0][0])

    def pairs(dims: list[str]) -> dict[tuple[tuple[str, ...], str], Labels]:
        return {(tuple(label_text(at[dim]) for dim in dims), text): at for at, text in values}

    for dim in reversed(dims.copy()):
        fewer = [other for other in dims if other != dim]
        if len({key for key, _ in pairs(fewer)}) == len(pairs(fewer)):
            dims = fewer
    distinct = pairs(dims)
    places = _label_texts(ds, [{dim: at[dim] for dim in dims} for at in distinct.values()])
    found = zip((text for _, text in distinct), places, strict=True)
    return join_first([f"{text} at {where}" if where else text for text, where in found], MAX_LABELS)


def _truth(ds: xr.Dataset, config: _ConfigDescriber) -> str:
    """Describe the true value in each scenario."""
    is_minimiser = config.values.get("loss") is not None and config.values.get("generator") is None
    words = ["the minimiser of the risk"] * is_minimiser
    if "truth" in ds and "replication" in ds["truth"].dims:
        words.append("each replication has its own")
    elif "truth" in ds and ds.sizes.get("estimand", 0) > MANY_ESTIMANDS:
        known = ds["truth"].values[ds["truth"].notnull().values]
        words += [range_text(label(known.min()), label(known.max())) + ", by estimand"] if known.size else []
    elif "truth" in ds:
        truth = ds["truth"].variable.compute()
        dims = [str(dim) for dim in truth.dims if dim != "coordinate"]
        points = truth.set_dims([*dims, "coordinate"]).values
        labels = {dim: ds[dim].values.tolist() for dim in dims}
        values: list[tuple[Labels, str]] = []
        for at in np.ndindex(points.shape[:-1]):
            if len(point := points[at][~np.isnan(points[at])]):
                text = f"({_listed(point)})" if len(point) > 1 else _listed(point)
                values.append(({dim: labels[dim][i] for dim, i in zip(dims, at, strict=True)}, text))
        words += [_describe_by_label(ds, values)] if values else []
    return ": ".join(words)
