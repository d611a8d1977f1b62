"""The colours, markers and text handling that all figures share."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gue_sim.analysis.layout import Array
from gue_sim.analysis.wording import label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colour-blind-safe palette, without the yellow that fades on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "os^Dv<>"
DASHES = ("-", (0, (4, 1)), (0, (1, 1)), (0, (5, 1, 1, 1)))
GREY = "#555555"
REFERENCE_LINE: dict[str, Any] = {"color": GREY, "linestyle": (0, (6, 3)), "linewidth": 0.9, "zorder": 1.5}
REFERENCE_LINE_ON_TOP: dict[str, Any] = REFERENCE_LINE | {"color": "black", "zorder": 4}

MAX_MARKERS = 25


@dataclass(frozen=True)
class Style:
    """How a line looks. Markers and dashes vary with the colour, so that lines also differ in black and white."""

    colour: str
    marker: str
    dashes: str | tuple[int, tuple[int, ...]]

    @classmethod
    def nth(cls, colour: int, mark: int) -> Style:
        """The style with these positions in the list of colours and in the lists of markers and dashes."""
        return cls(COLOURS[colour % len(COLOURS)], MARKERS[mark % len(MARKERS)], DASHES[mark % len(DASHES)])

    def line(self, points: int | None = None) -> dict[str, Any]:
        """Keywords for `Axes.plot`. The line gets markers if its number of `points` is given and is small."""
        marker = self.marker if points is not None and points <= MAX_MARKERS else None
        return {"color": self.colour, "linestyle": self.dashes, "linewidth": 1.4, "marker": marker, "ms": 3.5}

    def band(self, opacity: float = 0.18) -> dict[str, Any]:
        """Keywords for a shaded band in the line's colour."""
        return {"color": self.colour, "alpha": opacity, "linewidth": 0}


def literal_text(text: object, width: int = 60) -> str:
    """Wrap and escape a text so that matplotlib shows it as it is.

    Otherwise `$` would start a formula, and a leading `_` would hide a legend entry.
    """
    wrapped = "\n".join(textwrap.wrap(label(text), width, break_on_hyphens=False)).replace("$", r"\$")
    return f" {wrapped}" if wrapped.startswith("_") else wrapped


def finite(values: Array) -> Array:
    """The values with each infinite one replaced by NaN, which matplotlib does not draw."""
    return np.where(np.isfinite(values), values, np.nan)


def draw_curve(axes: Axes, x: Array, y: Array, band: tuple[Array, Array], style: Style, name: str) -> None:
    """Draw a line in its shaded band, with gaps where y is missing. An isolated point gets an error bar."""
    known = np.pad(np.isfinite(y), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    axes.plot(x, y, label=name, **style.line(1 if alone.any() else len(x)))
    axes.fill_between(x, *band, **style.band())
    if alone.any():
        axes.vlines(x[alone], band[0][alone], band[1][alone], color=style.colour, linewidth=1.2)


def set_log_scale(axes: Axes, which: str) -> None:
    """Give the "x" or "y" axis a log scale with ordinary numbers, and ticks at 2 and 5 too if its range is short."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

    axes.set(**{f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
    axis.set_minor_locator(NullLocator())
