"""The layout that all figures share: a grid of panels, a title, a legend and a footer."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from gue_sim.analysis.context import shows_coverage, shows_estimates
from gue_sim.analysis.layout import has_nested_sizes, over_text
from gue_sim.analysis.measures import COVERAGES, REJECTIONS
from gue_sim.analysis.plots import caveats
from gue_sim.analysis.plots.facets import Facets, Line
from gue_sim.analysis.plots.style import GREY, literal_text
from gue_sim.analysis.wording import count_range
from gue_sim.errors import BadInput

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.colorbar import Colorbar
    from matplotlib.figure import Figure
    from matplotlib.image import AxesImage

_FOOTER = "footer"  # the id of the footer's text under the user's axes


def is_compared_with_level(measure: str) -> bool:
    """Whether the nominal level is a target for this measure: true of coverages and of shares rejected."""
    return shows_coverage(measure) or measure in REJECTIONS


class Chart:
    """A figure that is being drawn. Iterate over it for each panel's axes and lines, and then call `finish`.

    `shows` names the measures that the figure draws, which decides the caveats that it gets. A figure of single sets
    names the measures that a reader would judge from them. `share` holds "x" or "y" for each axis that has one scale in
    all panels. `size` is that of one panel, in inches. Sentences that are added to `notes` go in the footer.

    If the user gives the axes `ax`, the title, the legend and the footer go with those axes, and the rest of their
    figure is left alone. Raises BadInput if there are then several panels.
    """

    def __init__(
        self,
        facets: Facets,
        *shows: str,
        share: str = "xy",
        size: tuple[float, float] | None = None,
        ax: Axes | None = None,
    ) -> None:
        if ax is not None and len(facets.panels) > 1:
            raise _too_many_panels(facets)
        self.ds, self.notes, self._facets = facets.ds, facets.notes, facets
        self._shows_coverage = any(map(shows_coverage, shows))
        leaves_out_cells = bool(facets.notes)
        if leaves_out_cells and shows and shows[0] in COVERAGES and shows[0] in self.ds:
            self.notes += caveats.worst_cell(facets.all_results, shows[0])
        if any(map(shows_estimates, shows)):
            self.notes += caveats.borrowed_estimates(self.ds)
        if any(map(is_compared_with_level, shows)):
            self.notes += caveats.fixed_data(self.ds)
        if shows:
            self.notes += caveats.stopping_times([line for panel in facets.panels for line in panel.lines])
        self._columns, self._users_axes = _column_count(facets), ax
        self._axes = _new_axes(max(len(facets.panels), 1), self._columns, share, size) if ax is None else [ax]
        self.figure = self._axes[0].figure.figure  # the axes may be in a subfigure
        for axes in self._axes:
            _style_axes(axes)
        if not facets.panels:
            self._axes[0].set(xticks=[], yticks=[])

    def __iter__(self) -> Iterator[tuple[Axes, list[Line]]]:
        """Give each panel its title, and yield its axes with the lines to draw on them."""
        shared = self._facets.shared_labels()
        for axes, panel in zip(self._axes, self._facets.panels, strict=False):
            title_rows = [text for dim, text in panel.labels.items() if text and dim not in shared]
            if self._shows_coverage and (shares := caveats.unbounded_shares(panel.lines)):
                title_rows.append(shares)
            width = 36 if len(self._axes) > 1 else 70
            axes.set_title("\n".join(literal_text(text, width) for text in title_rows), fontsize=9, y=1)
            yield axes, panel.lines

    def finish(self, title: str, x_label: str, y_label: str, note: str = "") -> Figure:
        """Add the title, the axis labels, the legend and the footer, and return the figure."""
        for axes in self._axes[-self._columns :]:
            axes.set_xlabel(literal_text(x_label), fontsize=9)
            axes.tick_params(labelbottom=True)
        for axes in self._axes[:: self._columns]:
            axes.set_ylabel(literal_text(y_label), fontsize=9)
        subtitle = ", ".join(filter(None, self._facets.shared_labels().values()))
        footer = " ".join(
            filter(None, dict.fromkeys([self._replication_counts(), over_text(self.ds), note, *self.notes]))
        )
        if self._users_axes is not None:
            _annotate_axes(self._users_axes, [title, subtitle], footer)
            return self.figure
        self._add_legend()
        width = self.figure.get_figwidth()
        heading = [literal_text(text, int(width * 11)) for text in (title, subtitle)]
        self.figure.suptitle("\n".join(filter(None, heading)), fontsize=11)
        self.figure.supxlabel(literal_text(footer, int(width * 15.5)), fontsize=8, color=GREY)
        return self.figure

    def add_colour_bar(self, image: AxesImage) -> Colorbar:
        """Add one colour bar beside all the panels."""
        return self._axes[0].figure.colorbar(image, ax=self._axes, aspect=30)

    def _add_legend(self) -> None:
        """Add one legend beside the figure, for all the panels that have no legend of their own."""
        if handles := _legend_handles(axes for axes in self._axes if axes.get_legend() is None):
            longest = max(len(row) for name in handles for row in name.splitlines())
            self.figure.set_figwidth(self.figure.get_figwidth() + 0.6 + 0.07 * longest)
            self.figure.legend(handles.values(), handles, loc="outside right center", fontsize=9, frameon=False)

    def _replication_counts(self) -> str:
        """The footer's first sentence: how many replications are finished, and how many failed or are pending."""
        lines = [line for panel in self._facets.panels for line in panel.lines]
        done = [count for line in lines for count in line.data["done"].values.flat if count]
        text = f"Finished replications: {count_range(done)}" if done else "No finished replications to show"
        # One replication serves every level and every nested sample size, so it is counted once along those.
        shared_dims = ["alpha", "n"] if has_nested_sizes(self._facets.all_results) else ["alpha"]
        for name in (name for name in ("failed", "pending") if name in self.ds):
            counts = self.ds.variables[name]
            by_cell = counts.values.max(counts.get_axis_num([dim for dim in shared_dims if dim in counts.dims]))
            if by_cell.any():
                text += f"; {name}: {by_cell.sum():,}" + " in all" * (by_cell.size > 1)
        return f"{text}."


def _new_axes(count: int, columns: int, share: str, size: tuple[float, float] | None) -> list[Axes]:
    """Make a figure with a grid of `count` panels, and return their axes."""
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    rows = math.ceil(count / columns)
    width, height = size or ((5.4, 3.6) if count == 1 else (3.0, 2.7))
    layout = ConstrainedLayoutEngine(h_pad=0.07, w_pad=0.07)
    figure = Figure((width * columns + 0.6, height * rows + 1.2), layout=layout)
    grid = figure.subplots(rows, columns, sharex="x" in share, sharey="y" in share, squeeze=False)
    for axes in grid.flat[count:]:
        axes.remove()
    return list(grid.flat[:count])


def _too_many_panels(facets: Facets) -> BadInput:
    """The error for `ax=` with several panels. It names the labels that tell the panels apart."""
    first = facets.panels[0].labels
    names = [name for name in first if any(panel.labels[name] != first[name] for panel in facets.panels)] or [*first]
    if names == ["sequence"]:
        way_out = "Draw one sequence with count=1"
    else:
        example = ", ".join(first[name] for name in names if first[name])
        way_out = f"Select the results of one panel first, such as those with {example}"
    return BadInput(
        f"ax= takes a plot with one panel, but this one has a panel for each {' and '.join(names)}. {way_out}, "
        "or leave out ax= to get a new figure with all the panels."
    )


def _annotate_axes(axes: Axes, heading: list[str], footer: str) -> None:
    """Give the user's axes the title, the legend and the footer that a figure of our own has around its panels."""
    inches = axes.bbox.width / axes.figure.dpi
    rows = [literal_text(text, max(int(inches * 13), 20)) for text in heading]
    axes.set_title("\n".join(filter(None, [*rows, axes.get_title()])), fontsize=9)
    if handles := _legend_handles([axes]):
        axes.legend(handles.values(), handles, fontsize=8, framealpha=0.7, edgecolor="none")
    for earlier in [text for text in axes.texts if text.get_gid() == _FOOTER]:
        footer = " ".join(dict.fromkeys([str(earlier.get_label()), footer]))
        earlier.remove()
    below: dict[str, Any] = {"xycoords": axes.xaxis.label, "textcoords": "offset points", "ha": "center", "va": "top"}
    text = literal_text(footer, max(int(inches * 18), 30))
    axes.annotate(text, (0.5, 0), (0, -4), fontsize=7, color=GREY, gid=_FOOTER, label=footer, **below)


def _legend_handles(panels: Iterable[Axes]) -> dict[str, Artist]:
    """One artist for each name that the legend of these panels shows."""
    return {name: handle for axes in panels for handle, name in zip(*axes.get_legend_handles_labels(), strict=True)}


def _column_count(facets: Facets) -> int:
    """The number of columns in the grid of panels.

    If the panels cross several dimensions, and the grid fits, each label of the last dimension gets a column. Otherwise
    the grid is about square.
    """
    count = max(len(facets.panels), 1)
    dims = facets.panels[0].labels if facets.panels else {}
    sizes = [size for dim in dims if (size := len({panel.labels[dim] for panel in facets.panels})) > 1]
    if len(sizes) > 1 and count == math.prod(sizes) and sizes[-1] <= 5 and count <= 4 * sizes[-1]:
        return sizes[-1]
    return count if count <= 3 else math.ceil(math.sqrt(count))


def _style_axes(axes: Axes) -> None:
    """Give a panel the frame, ticks and grid that all figures have."""
    from matplotlib.ticker import MaxNLocator, ScalarFormatter

    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8)
    for axis in (axes.xaxis, axes.yaxis):  # the user's axes may have other kinds of ticks, as on a log scale
        if isinstance(locator := axis.get_major_locator(), MaxNLocator):
            locator.set_params(nbins=6, steps=[1, 2, 5, 10])
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_useOffset(False)
    axes.grid(color="#e8e8e8", linewidth=0.6)
    axes.set_axisbelow(True)
