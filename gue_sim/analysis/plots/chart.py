"""The frame that every plot draws in: a grid of panels, a title, a legend, and a footer with the counts."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from gue_sim.analysis.plots.facets import Facets, Line
from gue_sim.analysis.plots.style import GREY, literal_text
from gue_sim.analysis.wording import settings, span

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Chart:
    """Iterating gives each panel's axes and lines; `finish` labels the figure and returns it.

    `share` names the axes that all panels have in common. `notes` go in the footer.
    """

    def __init__(self, facets: Facets, *, share: str = "xy", size: tuple[float, float] | None = None) -> None:
        from matplotlib.figure import Figure
        from matplotlib.layout_engine import ConstrainedLayoutEngine

        self.ds, self.notes, self._facets = facets.ds, facets.notes, facets
        count, self._columns = max(len(facets.panels), 1), _columns(facets)
        rows = math.ceil(count / self._columns)
        width, height = size or ((5.4, 3.6) if count == 1 else (3.0, 2.7))
        layout = ConstrainedLayoutEngine(h_pad=0.07, w_pad=0.07)
        self.figure = Figure((width * self._columns + 0.6, height * rows + 1.2), layout=layout)
        grid = self.figure.subplots(rows, self._columns, sharex="x" in share, sharey="y" in share, squeeze=False)
        for axes in grid.flat[count:]:
            axes.remove()
        self._axes: list[Axes] = list(grid.flat[:count])
        for axes in self._axes:
            _tidy(axes)
        if not facets.panels:
            self._axes[0].set(xticks=[], yticks=[])

    def __iter__(self) -> Iterator[tuple[Axes, list[Line]]]:
        shared = self._facets.shared_labels()
        for axes, panel in zip(self._axes, self._facets.panels, strict=False):
            own = [literal_text(f"{dim}={text}", 36) for dim, text in panel.labels.items() if dim not in shared]
            axes.set_title("\n".join(own), fontsize=9, y=1)
            yield axes, panel.lines

    def finish(self, title: str, x_label: str, y_label: str, note: str = "") -> Figure:
        for axes in self._axes[-self._columns :]:
            axes.set_xlabel(literal_text(x_label), fontsize=9)
            axes.tick_params(labelbottom=True)
        for axes in self._axes[:: self._columns]:
            axes.set_ylabel(literal_text(y_label), fontsize=9)
        self._legend()
        width = self.figure.get_figwidth()
        heading = [literal_text(text, int(width * 11)) for text in (title, settings(self._facets.shared_labels()))]
        self.figure.suptitle("\n".join(filter(None, heading)), fontsize=11)
        footer = " ".join(filter(None, dict.fromkeys([self._counts(), note, *self.notes])))
        self.figure.supxlabel(literal_text(footer, int(width * 15.5)), fontsize=8, color=GREY)
        return self.figure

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
            self.figure.legend(handles.values(), handles, loc="outside right center", fontsize=9, frameon=False)

    def _counts(self) -> str:
        lines = [line for panel in self._facets.panels for line in panel.lines]
        done = [count for line in lines for count in line.data["done"].values.flat if count]
        text = f"Finished replications: {span(done)}" if done else "No finished replications to show"
        for name in ("failed", "pending"):
            if most := int(self.ds[name].max()):
                text += f"; {name}: {'up to ' * (int(self.ds[name].min()) < most)}{most:,}"
        return f"{text}."


def _columns(facets: Facets) -> int:
    """As many as the last faceted dimension has labels, where that gives rows and columns a meaning."""
    count = max(len(facets.panels), 1)
    dims = facets.panels[0].labels if facets.panels else {}
    sizes = [size for dim in dims if (size := len({panel.labels[dim] for panel in facets.panels})) > 1]
    if len(sizes) > 1 and count == math.prod(sizes) and sizes[-1] <= 5 and count <= 4 * sizes[-1]:
        return sizes[-1]
    return count if count <= 3 else math.ceil(math.sqrt(count))


def _tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8)
    axes.locator_params(nbins=6, steps=[1, 2, 5, 10])
    axes.ticklabel_format(useOffset=False)
    axes.grid(color="#e8e8e8", linewidth=0.6)
    axes.set_axisbelow(True)
