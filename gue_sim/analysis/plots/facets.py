"""Split results into the panels of a figure, and each panel into lines, with a limit on the number of each."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from gue_sim.analysis.context import stops_early
from gue_sim.analysis.layout import (
    STANDARD_DIMS,
    few_sizes,
    label_names,
    names_for_readers,
    outer_dims,
    require,
    sorted_by_n_and_level,
    usual_levels,
)
from gue_sim.analysis.measures import require_measures
from gue_sim.analysis.plots.conditions import factors_as_dimensions
from gue_sim.analysis.plots.display_names import display_name
from gue_sim.analysis.plots.options import Dims, as_list
from gue_sim.analysis.plots.style import Style, literal_text
from gue_sim.analysis.wording import at_most, label, plural, settings_text
from gue_sim.errors import unknown

MAX_PANELS = 16
MAX_LINES = 14
MAX_SIZES = 4
# The attribute in which a coordinate keeps the labels that it had before a selection, so that each keeps its colour.
ALL_LABELS = "all_labels"

LineLoader = Callable[[xr.Dataset], xr.Dataset | None]


@dataclass(frozen=True)
class Line:
    """One curve or series of points: its name in the legend, its style, and the results that it shows."""

    name: str
    style: Style
    data: xr.Dataset


@dataclass(frozen=True)
class Panel:
    """One pair of axes: the labels that tell it from the other panels, as phrases by dimension, and its lines."""

    labels: dict[str, str]
    lines: list[Line]


class Facets:
    """The panels of a figure, with `notes` for its footer on anything that did not fit.

    `within` names the dimensions that a single line runs along, such as the one on the x axis. Each combination of the
    dimensions in `hue` becomes a line, and each combination of the rest becomes a panel. Both may also name factors of
    a design by rows. If neither names `alpha`, only the level nearest 0.95 is kept.

    Panels that differ only in the dimension `adjacent` are placed next to each other. `load` reads the data of a line,
    and returns None if the line has nothing to draw.

    Afterwards `all_results` holds the results as they were given, and `ds` holds the levels and sample sizes that are
    kept.
    """

    def __init__(
        self,
        ds: xr.Dataset,
        *,
        within: Sequence[str] = (),
        hue: Dims = (),
        adjacent: str | None = None,
        load: LineLoader = lambda data: data,
    ) -> None:
        require(ds, "alpha")
        self.notes: list[str] = []
        self.all_results, ds = ds, factors_as_dimensions(ds, [*within, *as_list(hue)])
        self._hue, self._load = _hue_dims(ds, hue, within), load
        drawn = [*within, *self._hue]
        self.ds = self._limit_levels_and_sizes(sorted_by_n_and_level(ds), drawn)
        faceted = [dim for dim in outer_dims(self.ds) if dim not in drawn]
        self.panels = list(self._panels(sorted(faceted, key=lambda dim: dim == adjacent)))

    def shared_labels(self) -> dict[str, str]:
        """The labels that are the same in every panel, which go under the figure's title."""
        single = [name for name in names_for_readers(self.ds) if self.ds[name].size == 1]
        first = self.panels[0].labels if self.panels else {}
        shared = {dim: text for dim, text in first.items() if all(p.labels[dim] == text for p in self.panels)}
        return shared | label_phrases(self.ds, single)

    def _limit_levels_and_sizes(self, ds: xr.Dataset, drawn: list[str]) -> xr.Dataset:
        """Keep one level and a few sample sizes, unless the figure draws that dimension within a panel."""
        if "alpha" not in drawn:
            ds = usual_levels(ds, 1)
        if "n" not in drawn and ds.sizes.get("n", 1) > MAX_SIZES:
            self.notes.append(f"Shows {MAX_SIZES} of {ds.sizes['n']} sample sizes.")
            ds = few_sizes(ds, MAX_SIZES)
        return ds

    def _panels(self, dims: list[str]) -> Iterator[Panel]:
        candidates, found = _positions_with_results(self.ds, dims), 0
        for seen, at in enumerate(candidates):
            if found == MAX_PANELS:
                left = plural(len(candidates) - seen, "combination")
                self.notes.append(f"Shows the first {found} panels and leaves out {left}: choose with sel.")
                return
            data = self.ds.isel(at)
            if lines := list(self._lines(data)):
                found += 1
                yield Panel(label_phrases(data, names_for_readers(self.ds, dims)), lines)

    def _lines(self, panel: xr.Dataset) -> Iterator[Line]:
        candidates = _positions_with_results(panel, self._hue)
        if len(candidates) > MAX_LINES:
            self.notes.append(f"Shows the first {MAX_LINES} lines of a panel: choose others with sel.")
        for at in candidates[:MAX_LINES]:
            data = panel.isel(at)
            if (loaded := self._load(data)) is not None:
                yield Line(self._name(data), self._style(data), loaded)

    def _name(self, data: xr.Dataset) -> str:
        """The name of a line in the legend, such as `online` or `online, n=30`."""
        dims = [dim for dim in self._hue if self.ds.sizes[dim] > 1 or self._hue == ["procedure"]]
        labels = label_phrases(data, names_for_readers(self.ds, dims))
        if "procedure" in labels:
            labels["procedure"] = labels["procedure"].removeprefix("procedure=")
        return literal_text(", ".join(filter(None, labels.values())), 40)

    def _style(self, data: xr.Dataset) -> Style:
        """The style of a line. The first dimension of `hue` sets the colour, and any others set marker and dashes."""
        orders = [self.ds[d].attrs.get(ALL_LABELS) or list(map(label, self.ds[d].values)) for d in self._hue]
        at = [order.index(label(data[dim].values)) for dim, order in zip(self._hue, orders, strict=True)]
        sizes = [len(order) for order in orders[1:]]
        colour = at[0] if at else 0
        return Style.nth(colour, int(np.ravel_multi_index(at[1:], sizes)) if math.prod(sizes) > 1 else colour)


def skip_lines_without(summary: xr.Dataset, measure: str, *others: str) -> LineLoader:
    """A `load` function for `Facets` that skips the lines in which the measure is all NaN.

    The results must have the measure and the variables in `others`.
    """
    require_measures(summary, measure, *others)
    require(summary, measure, *others)
    return lambda data: None if np.isnan(data[measure].values).all() else data


def dimension_title(ds: xr.Dataset, name: str) -> str:
    """A dimension's name as an axis shows it. Under a stopping rule, `n` is marked as an upper limit."""
    return "n (at most)" if name == "n" and stops_early(ds).any() else name


def label_phrases(data: xr.Dataset, names: Sequence[str]) -> dict[str, str]:
    """For each named dimension or factor, the data's one label as a phrase, such as `n=30` or `before 1980`."""

    def phrase(name: str) -> str:
        value = data[name].item()
        is_cap = name == "n" and stops_early(data).any()
        return display_name(data, name, value) or settings_text({name: at_most(value) if is_cap else value})

    return {name: phrase(name) for name in names}


def _positions_with_results(ds: xr.Dataset, dims: list[str]) -> list[dict[str, int]]:
    """The positions along `dims` at which some replication is done."""
    done = ds["done"].variable
    done = done.sum([dim for dim in done.dims if dim not in dims]).transpose(*dims)
    return [dict(zip(dims, at, strict=True)) for at in np.argwhere(done.values).tolist()]


def _hue_dims(ds: xr.Dataset, hue: Dims, within: Sequence[str]) -> list[str]:
    """Check the names in `hue`, and return those that are dimensions of the results and not already in `within`.

    A standard dimension that a selection has removed is accepted. It would give a single line, so it is left out.
    """
    choices = [name for name in dict.fromkeys([*label_names(ds), *STANDARD_DIMS]) if name not in within]
    for dim in as_list(hue):
        if dim not in choices and dim not in within:
            raise unknown("dimension to draw as lines", dim, choices)
    return [dim for dim in dict.fromkeys(as_list(hue)) if dim in ds.dims and dim not in within]
