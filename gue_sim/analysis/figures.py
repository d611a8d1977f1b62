"""The figures of a run: the default ones that suit its results, and those that its experiment asks for."""

from __future__ import annotations

import io
import math
import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import xarray as xr

from gue_sim.analysis.layout import STANDARD_DIMS, attribute, label_names, outer_dims
from gue_sim.analysis.measures import measured
from gue_sim.analysis.plots.facets import ALL_LABELS, MAX_PANELS, MAX_SIZES
from gue_sim.analysis.plots.kinds import KINDS, OF_SUMMARY
from gue_sim.analysis.plots.options import as_list, check_options
from gue_sim.analysis.summary import COUNTS
from gue_sim.analysis.wording import label
from gue_sim.errors import BadInput, unknown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Spec = Mapping[str, Any]
DPI = 150


@dataclass
class Drawing:
    """A figure's files by suffix (none, if it could not be drawn), and what its reader should be told."""

    name: str
    title: str = ""
    files: dict[str, bytes] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)


def check(name: str, spec: object) -> None:
    if not re.fullmatch(r"\w[\w.-]{0,99}", str(name)):
        raise BadInput("A figure's name is its file name, so use only letters, digits, '_', '-' and '.'.")
    if spec is None:
        return
    if not isinstance(spec, Mapping) or "plot" not in spec:
        raise BadInput(
            f"Give it a plot, as in {{plot: coverage}}, or null to drop it. Choose from: {', '.join(KINDS)}."
        )
    if spec["plot"] not in list(KINDS):
        raise unknown("plot", spec["plot"], KINDS)
    if not isinstance(spec.get("sel") or {}, Mapping):
        raise BadInput(f"sel={spec['sel']} is not a mapping from dimensions to labels, such as {{alpha: 0.05}}.")
    check_options(spec["plot"], KINDS[spec["plot"]], _options(spec))


def drawings(ds: xr.Dataset, summary: xr.Dataset) -> Iterator[Drawing]:
    """The experiment's own figures first, then the default ones."""
    specs = dict(attribute(ds, "config", {}).get("figures") or {})
    for name, default in _defaults(ds, summary):
        if name == "coverage" or default not in specs.values():
            specs.setdefault(name, default)
    counted = ds.assign(summary[list(COUNTS)])
    for name, spec in specs.items():
        if spec is None:
            continue
        drawing = Drawing(name)
        try:
            check(name, spec)
            source = summary if spec["plot"] in OF_SUMMARY else counted
            source = _select(source, spec.get("sel") or {}, drawing.remarks)
            figure = KINDS[spec["plot"]](source, **_applicable(_options(spec), source, drawing.remarks))
        except BadInput as error:
            drawing.remarks.append(f"Not drawn. {error}")
        else:
            drawing.title, drawing.files = figure.get_suptitle().replace(r"\$", "$"), _files(figure)
        yield drawing


def _defaults(ds: xr.Dataset, summary: xr.Dataset) -> Iterator[tuple[str, Spec]]:
    has, sizes = measured(summary), summary["n"].size
    swept = [dim for dim in outer_dims(summary) if dim not in STANDARD_DIMS]
    panels = math.prod(summary.sizes[dim] for dim in swept)
    # Where panels run short, the last swept dimension is drawn as lines, if they stay few.
    is_folded = panels > MAX_PANELS and summary.sizes[swept[-1]] * summary["procedure"].size <= 8
    hue = {"hue": [swept[-1], "procedure"]} if is_folded else {}

    if panels * min(sizes, MAX_SIZES) > MAX_PANELS:
        yield "heat_map", {"plot": "heat_map"}
        yield "nested_loop", {"plot": "nested_loop"}
        yield "coverage", {"plot": "coverage", "sel": {"n": summary["n"].max().item()}, **hue}
    else:
        yield "coverage", {"plot": "coverage"}
        if sizes > 1:
            yield "coverage_by_n", {"plot": "coverage_by_n"}
        if summary["alpha"].size > 1 and "mean_width" in has:
            yield "width_by_coverage", {"plot": "width_by_coverage"}
    if "power" in has and sizes > 1:
        yield "power", {"plot": "power", **hue}
    if "omega_path" in ds and _has_rates(summary):
        yield "rates", {"plot": "trajectories", "variable": "omega_path", **hue}
    if "unit_dominance" in has:
        yield "dominance", {"plot": "dominance"}
    if "mean_area" in has:
        yield "outlines", {"plot": "outlines"}


def _has_rates(summary: xr.Dataset) -> bool:
    """Whether some procedure both makes a set at each step and has a learning rate."""
    if "always_coverage" not in summary or "mean_omega" not in summary:
        return False
    return bool((summary["always_coverage"].notnull() & summary["mean_omega"].notnull()).any())


def _options(spec: Spec) -> dict[str, Any]:
    return {name: value for name, value in spec.items() if name not in ("plot", "sel")}


def _select(ds: xr.Dataset, sel: Mapping[str, Any], remarks: list[str]) -> xr.Dataset:
    """Take the labels that the results have. Where they have none, the dimension is left whole."""
    for dim, wanted in sel.items():
        if dim not in outer_dims(ds):
            remarks.append(f"These results have no dimension {label(dim)} to select from.")
            continue
        have = [label(value) for value in ds[dim].values]
        names = list(dict.fromkeys(label(value) for value in as_list(wanted)))
        if absent := [name for name in names if name not in have]:
            remarks.append(f"These results have no {dim}={', '.join(absent)}.")
        if present := [have.index(name) for name in names if name in have]:
            ds = ds.assign_coords({dim: ds[dim].assign_attrs({ALL_LABELS: have})}).isel({dim: present})
    return ds


def _applicable(options: dict[str, Any], ds: xr.Dataset, remarks: list[str]) -> dict[str, Any]:
    """Without the dimensions that this study does not sweep."""
    for name in {"hue", "x", "y"} & {name for name, value in options.items() if value is not None}:
        dims = as_list(options.pop(name))
        remarks += [f"These results have no dimension {dim}." for dim in dims if dim not in label_names(ds)]
        if present := [dim for dim in dims if dim in label_names(ds)]:
            options[name] = present
    return options


def _files(figure: Figure) -> dict[str, bytes]:
    from matplotlib import rc_context

    png, pdf = io.BytesIO(), io.BytesIO()
    with warnings.catch_warnings(), rc_context({"pdf.fonttype": 42}):  # journals refuse Type 3 fonts
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        if layout := figure.get_layout_engine():  # once, not again for each file
            layout.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(png, format="png", dpi=DPI)
        figure.savefig(pdf, format="pdf", dpi=2 * DPI, metadata={"CreationDate": None})
    return {"png": png.getvalue(), "pdf": pdf.getvalue()}
