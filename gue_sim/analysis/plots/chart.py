"""A figure with a panel for each combination of labels, and a line in it for each label of `hue`."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from gue_sim.analysis.layout import (
    STANDARD_DIMS,
    few_sizes,
    in_order,
    label_names,
    outer_dims,
    require,
    usual_levels,
)
from gue_sim.analysis.plots.options import Dims, as_list
from gue_sim.analysis.plots.style import GREY, Style, plain
from gue_sim.analysis.wording import label, plural, settings, span
from gue_sim.errors import unknown

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_PANELS = 16
MAX_LINES = 14
MAX_SIZES = 4


@dataclass(frozen=True)
class Line:
    name: str
    style: Style
    data: xr.Dataset


class Chart:
    """Iterating gives each panel's axes and lines; `finish` labels the figure and returns it.

    The plot itself draws the dimensions `within`; `hue` are drawn as lines, and the rest as panels, but
    for `alpha`, of which one level is taken. `load` reads a line's data, or gives None if it has none.
    """

    def __init__(
        self,
        ds: xr.Dataset,
        *,
        within: Sequence[str] = (),
        hue: Dims | None = None,
        load: Callable[[xr.Dataset], xr.Dataset | None] = lambda data: data,
        panel_size: tuple[float, float] | None = None,
        share_y: bool = True,
        share_x: bool = True,
    ) -> None:
        require(ds, "alpha")
        self.notes: list[str] = []
        self._hue = _hue_dims(ds, hue, within)
        self.ds = self._narrowed(in_order(ds), drawn=[*within, *self._hue])
        self._facets = [dim for dim in outer_dims(self.ds) if dim not in (*within, *self._hue)]
        self._fixed = [name for name in label_names(self.ds) if self.ds[name].size == 1]
        self._panels = self._gather(load)
        self.figure, self._axes = _grid(len(self._panels), self._columns(), panel_size, share_x, share_y)

    def __iter__(self) -> Iterator[tuple[Axes, list[Line]]]:
        for axes, (title, lines) in zip(self._axes, self._panels, strict=False):
            axes.set_title(title, fontsize=9)
            yield axes, lines

    def finish(self, title: str, x_label: str, y_label: str, note: str = "") -> Figure:
        columns = self._columns()
        for i, axes in enumerate(self._axes):
            if i + columns >= len(self._axes):
                axes.set_xlabel(plain(x_label), fontsize=9)
                axes.tick_params(labelbottom=True)
            if i % columns == 0:
                axes.set_ylabel(plain(y_label), fontsize=9)
        self._legend()
        width = self.figure.get_figwidth()
        fixed = settings({name: self.ds[name].values for name in self._fixed})
        heading = "\n".join(plain(text, int(width * 11)) for text in (title, fixed) if text)
        self.figure.suptitle(heading, fontsize=11)
        footer = " ".join(text for text in (self._counts(), note, *dict.fromkeys(self.notes)) if text)
        self.figure.supxlabel(plain(footer, int(width * 15.5)), fontsize=8, color=GREY)
        return self.figure

    def _narrowed(self, ds: xr.Dataset, drawn: list[str]) -> xr.Dataset:
        if "alpha" not in drawn:
            ds = usual_levels(ds, 1)
        if "n" not in drawn and ds.sizes.get("n", 1) > MAX_SIZES:
            self.notes.append(f"Shows {MAX_SIZES} of {ds.sizes['n']} sample sizes.")
            ds = few_sizes(ds, MAX_SIZES)
        return ds

    def _gather(self, load: Callable[[xr.Dataset], xr.Dataset | None]) -> list[tuple[str, list[Line]]]:
        """The first panels that have something to draw."""
        panels: list[tuple[str, list[Line]]] = []
        candidates = self._with_results(self.ds, self._facets)
        for seen, at in enumerate(candidates):
            if len(panels) == MAX_PANELS:
                left = plural(len(candidates) - seen, "more combination")
                self.notes.append(
                    f"Shows the first {MAX_PANELS} panels and leaves out {left}: choose with sel."
                )
                break
            panel = self.ds.isel(dict(zip(self._facets, at, strict=True)))
            if lines := list(self._lines(panel, load)):
                varying = [dim for dim in self._facets if dim not in self._fixed]
                panels.append(
                    ("\n".join(plain(settings({dim: panel[dim].values}), 36) for dim in varying), lines)
                )
        return panels

    def _lines(self, panel: xr.Dataset, load: Callable[[xr.Dataset], xr.Dataset | None]) -> Iterator[Line]:
        candidates = self._with_results(panel, self._hue)
        if len(candidates) > MAX_LINES:
            self.notes.append(f"Shows the first {MAX_LINES} lines of a panel: choose others with sel.")
        varying = [dim for dim in self._hue if dim == "procedure" or dim not in self._fixed]
        for at in candidates[:MAX_LINES]:
            data = panel.isel(dict(zip(self._hue, at, strict=True)))
            words = [
                label(data[d].values) if d == "procedure" else settings({d: data[d].values}) for d in varying
            ]
            others = (
                int(np.ravel_multi_index(at[1:], [panel.sizes[d] for d in self._hue[1:]])) if at[1:] else 0
            )
            if (loaded := load(data)) is not None:
                yield Line(plain(", ".join(words), 40), Style.nth(at[0] if at else 0, others), loaded)

    @staticmethod
    def _with_results(ds: xr.Dataset, dims: list[str]) -> list[list[int]]:
        done = ds["done"].variable
        return np.argwhere(
            done.sum([dim for dim in done.dims if dim not in dims]).transpose(*dims).values
        ).tolist()

    def _columns(self) -> int:
        """As many as the last faceted dimension has labels, where that keeps rows and columns meaningful."""
        count = max(len(self._panels), 1)
        sizes = [self.ds.sizes[dim] for dim in self._facets if self.ds.sizes[dim] > 1]
        if len(sizes) > 1 and count == math.prod(sizes) and sizes[-1] <= 5 and count <= 4 * sizes[-1]:
            return sizes[-1]
        return count if count <= 3 else math.ceil(math.sqrt(count))

    def _legend(self) -> None:
        """One legend for the figure, unless its panels have their own."""
        handles = {
            name: handle
            for axes in self._axes
            if axes.get_legend() is None
            for handle, name in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        if handles:
            longest = max(len(row) for name in handles for row in name.splitlines())
            self.figure.set_figwidth(self.figure.get_figwidth() + 0.6 + 0.07 * longest)
            self.figure.legend(
                handles.values(), handles, loc="outside right center", fontsize=9, frameon=False
            )

    def _counts(self) -> str:
        def counts(name: str) -> list[int]:
            every = itertools.chain(
                *(line.data[name].values.flat for _, lines in self._panels for line in lines)
            )
            return [count for count in every if count]

        done = counts("done")
        text = f"Finished replications: {span(done)}" if done else "No finished replications to show"
        for name in ("failed", "pending"):
            if most := int(self.ds[name].max()):
                text += f"; {name}: {'up to ' * (int(self.ds[name].min()) < most)}{most:,}"
        return f"{text}."


def _hue_dims(ds: xr.Dataset, hue: Dims | None, within: Sequence[str]) -> list[str]:
    """A dimension that a selection has made scalar is one line, so it needs no place here."""
    dims = [] if hue is None else as_list(hue)
    choices = [name for name in label_names(ds) if name not in within]
    for dim in dims:
        if dim not in choices and dim not in set(STANDARD_DIMS) - set(within):
            raise unknown("dimension to draw as lines", dim, choices)
    return [dim for dim in dict.fromkeys(dims) if dim in ds.dims]


def _grid(
    count: int, columns: int, panel_size: tuple[float, float] | None, share_x: bool, share_y: bool
) -> tuple[Figure, list[Axes]]:
    from matplotlib.figure import Figure

    count = max(count, 1)
    rows = math.ceil(count / columns)
    width, height = panel_size or ((5.4, 3.6) if count == 1 else (3.0, 2.7))
    figure = Figure((width * columns + 0.6, height * rows + 1.2), layout="constrained")
    grid = list(figure.subplots(rows, columns, sharex=share_x, sharey=share_y, squeeze=False).flat)
    for axes in grid[count:]:
        axes.remove()
    for axes in grid[:count]:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8)
        axes.grid(color="#e8e8e8", linewidth=0.6)
        axes.set_axisbelow(True)
    return figure, grid[:count]
