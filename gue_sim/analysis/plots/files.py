"""Render a figure as a PNG file and a PDF file, in memory."""

from __future__ import annotations

import atexit
import functools
import io
import shutil
import tempfile
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DPI = 150
_PLAIN_CHARACTERS = frozenset([*map(chr, range(32, 127)), "\N{MINUS SIGN}", "\n"]) - {"$"}


def as_files(figure: Figure) -> dict[str, bytes]:
    """The figure's PNG and PDF content, by file suffix. This changes the figure's fonts and freezes its layout."""
    from matplotlib import rc_context

    png, pdf = io.BytesIO(), io.BytesIO()
    with warnings.catch_warnings(), rc_context({"pdf.fonttype": 42}):  # journals refuse Type 3 fonts
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis) if not axis.get_label_text()):
            axis.set_label_coords(0.5, 0.5)  # or each drawing would measure all the ticks to place an empty label
        if layout := figure.get_layout_engine():  # compute the layout once for both files
            layout.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(png, format="png", dpi=DPI)
        _use_small_font(figure)
        figure.savefig(pdf, format="pdf", dpi=2 * DPI, metadata={"CreationDate": None})
    return {"png": png.getvalue(), "pdf": pdf.getvalue()}


def _use_small_font(figure: Figure) -> None:
    """Switch the figure's plain texts to a reduced copy of DejaVu Sans.

    Embedding glyphs from the full font in a PDF takes longer than drawing the figure, and is repeated for each figure.
    """
    from matplotlib.font_manager import findfont
    from matplotlib.text import Text

    for text in figure.findobj(Text):
        if text.get_text() and _PLAIN_CHARACTERS.issuperset(text.get_text()):
            font = text.get_fontproperties()
            # findfont caches by the object that it gets, so it must not get one that is about to change.
            if Path(path := findfont(font.copy())).name == "DejaVuSans.ttf":
                font.set_file(_reduced_font(str(path)))


@functools.cache
def _reduced_font(path: str) -> Path:
    """Write a copy of a font that has only the plain characters, to a file that is deleted when the process ends."""
    from fontTools import subset

    options = subset.Options(legacy_kern=True, glyph_names=True, hinting=False)
    options.drop_tables += ["GSUB", "GPOS", "GDEF", "MATH", "FFTM"]
    subsetter, part = subset.Subsetter(options), Path(tempfile.mkdtemp(), "plain.ttf")
    atexit.register(shutil.rmtree, part.parent, ignore_errors=True)
    subsetter.populate(text="".join(_PLAIN_CHARACTERS))
    with subset.load_font(path, options) as font:
        subsetter.subset(font)
        font.save(part)
    return part
