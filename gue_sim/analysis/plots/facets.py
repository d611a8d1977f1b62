"""Splitting results into panels, and each panel into lines, of a bounded number."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from gue_sim.analysis.context import stops_early
from gue_sim.analysis.layout import (
    STANDARD_DIMS,
    few_sizes,
    in_order,
    label_names,
    names_for_readers,
    outer_dims,
    require,
    usual_levels,
)
from gue_sim.analysis.plots.conditions import with_dimensions
from gue_sim.analysis.plots.display_names import display_name
from gue_sim.analysis.plots.options import Dims, as_list
from gue_sim.analysis.plots.style import Style, literal_text
from gue_sim.analysis.wording import at_most, label, plural, settings
from gue_sim.errors import unknown

MAX_PANELS = 16
MAX_LINES = 14
MAX_SIZES = 4
ALL_LABELS = "all_labels"  # a coordinate's attribute: its labels before a selection, which keep their colours

Load = Callable[[xr.Dataset], xr.Dataset | None]


@dataclass(frozen=True)
class Line:
    name: str
    style: Style
    data: xr.Dataset


@dataclass(frozen=True)
class Panel:
    labels: dict[str, str]
    lines: list[Line]


class Facets:
    """The first panels that have something to draw, and `notes` on what was left out.

    The plot itself draws the dimensions `within`. Those of `hue` become lines and the rest panels, but for
    `alpha`, of which one level is taken. Either may name a factor along `condition`.
    Panels that differ only in `adjacent` are neighbours.
    `load` reads a line's data, or gives None if it has none.
    """

    def __init__(
        self,
        ds: xr.Dataset,
        *,
        within: Sequence[str] = (),
        hue: Dims = (),
        adjacent: str | None = None,
        load: Load = lambda data: data,
    ) -> None:
        require(ds, "alpha")
        self.notes: list[str] = []
        self.whole, ds = ds, with_dimensions(ds, [*within, *as_list(hue)])
        self._hue, self._load = _hue_dims(ds, hue, within), load
        drawn = [*within, *self._hue]
        self.ds = self._narrowed(in_order(ds), drawn)
        faceted = [dim for dim in outer_dims(self.ds) if dim not in drawn]
        self.panels = list(self._panels(sorted(faceted, key=lambda dim: dim == adjacent)))

    def shared_labels(self) -> dict[str, str]:
        """Those that hold for the whole figure."""
        single = [name for name in names_for_readers(self.ds) if self.ds[name].size == 1]
        first = self.panels[0].labels if self.panels else {}
        shared = {dim: text for dim, text in first.items() if all(p.labels[dim] == text for p in self.panels)}
        return shared | labels_of(self.ds, single)

    def _narrowed(self, ds: xr.Dataset, drawn: list[str]) -> xr.Dataset:
        if "alpha" not in drawn:
            ds = usual_levels(ds, 1)
        if "n" not in drawn and ds.sizes.get("n", 1) > MAX_SIZES:
            self.notes.append(f"Shows {MAX_SIZES} of {ds.sizes['n']} sample sizes.")
            ds = few_sizes(ds, MAX_SIZES)
        return ds

    def _panels(self, dims: list[str]) -> Iterator[Panel]:
        candidates, found = _with_results(self.ds, dims), 0
        for seen, at in enumerate(candidates):
            if found == MAX_PANELS:
                left = plural(len(candidates) - seen, "combination")
                self.notes.append(f"Shows the first {found} panels and leaves out {left}: choose with sel.")
                return
            data = self.ds.isel(at)
            if lines := list(self._lines(data)):
                found += 1
                yield Panel(labels_of(data, names_for_readers(self.ds, dims)), lines)

    def _lines(self, panel: xr.Dataset) -> Iterator[Line]:
        candidates = _with_results(panel, self._hue)
        if len(candidates) > MAX_LINES:
            self.notes.append(f"Shows the first {MAX_LINES} lines of a panel: choose others with sel.")
        for at in candidates[:MAX_LINES]:
            data = panel.isel(at)
            if (loaded := self._load(data)) is not None:
                yield Line(self._name(data), self._style(data), loaded)

    def _name(self, data: xr.Dataset) -> str:
        dims = [dim for dim in self._hue if self.ds.sizes[dim] > 1 or self._hue == ["procedure"]]
        labels = labels_of(data, names_for_readers(self.ds, dims))
        if "procedure" in labels:
            labels["procedure"] = labels["procedure"].removeprefix("procedure=")
        return literal_text(", ".join(filter(None, labels.values())), 40)

    def _style(self, data: xr.Dataset) -> Style:
        """The first hue dimension sets the colour; any others that vary set the marks."""
        orders = [self.ds[d].attrs.get(ALL_LABELS) or list(map(label, self.ds[d].values)) for d in self._hue]
        at = [order.index(label(data[dim].values)) for dim, order in zip(self._hue, orders, strict=True)]
        sizes = [len(order) for order in orders[1:]]
        colour = at[0] if at else 0
        return Style.nth(colour, int(np.ravel_multi_index(at[1:], sizes)) if math.prod(sizes) > 1 else colour)


def having(summary: xr.Dataset, measure: str, *others: str) -> Load:
    """Loads the lines that have a value of the measure."""
    require(summary, measure, *others)
    return lambda data: None if np.isnan(data[measure].values).all() else data


def label_name(ds: xr.Dataset, name: str) -> str:
    return "n (at most)" if name == "n" and stops_early(ds).any() else name


def labels_of(data: xr.Dataset, names: Sequence[str]) -> dict[str, str]:
    """For each named dimension or factor, the data's one label as a phrase, such as `n=30` or `before 1980`."""

    def phrase(name: str) -> str:
        value = data[name].item()
        is_cap = name == "n" and stops_early(data).any()
        return display_name(data, name, value) or settings({name: at_most(value) if is_cap else value})

    return {name: phrase(name) for name in names}


def _with_results(ds: xr.Dataset, dims: list[str]) -> list[dict[str, int]]:
    """The positions along `dims` at which some replication is done."""
    done = ds["done"].variable
    done = done.sum([dim for dim in done.dims if dim not in dims]).transpose(*dims)
    return [dict(zip(dims, at, strict=True)) for at in np.argwhere(done.values).tolist()]


def _hue_dims(ds: xr.Dataset, hue: Dims, within: Sequence[str]) -> list[str]:
    """A dimension that a selection has made scalar, or dropped, is one line and needs no place here."""
    choices = [name for name in dict.fromkeys([*label_names(ds), *STANDARD_DIMS]) if name not in within]
    for dim in as_list(hue):
        if dim not in choices and dim not in within:
            raise unknown("dimension to draw as lines", dim, choices)
    return [dim for dim in dict.fromkeys(as_list(hue)) if dim in ds.dims and dim not in within]
