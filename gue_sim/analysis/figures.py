"""Choose and draw the figures of a run: those that its experiment asks for, and defaults that suit its results."""

import functools
import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import xarray as xr

from gue_sim.analysis.excerpt import measures_of_estimates, worst_row
from gue_sim.analysis.layout import STANDARD_DIMS, factors, is_summary_over, label_names, outer_dims, setting
from gue_sim.analysis.measures import FAMILY_MEASURES, MEASURES, measures_with_values, users_measures_in
from gue_sim.analysis.plots.by_factor import default_x
from gue_sim.analysis.plots.display_names import with_display_names
from gue_sim.analysis.plots.facets import ALL_LABELS, MAX_PANELS, MAX_SIZES
from gue_sim.analysis.plots.files import as_files
from gue_sim.analysis.plots.kinds import KINDS, OF_SUMMARY
from gue_sim.analysis.plots.options import as_list, check_options
from gue_sim.analysis.plots.replications import with_cell_summaries
from gue_sim.analysis.summary import summarize
from gue_sim.analysis.tables import summary_rows
from gue_sim.analysis.verdicts import undercoverage_flag, with_undercoverage_flags
from gue_sim.analysis.wording import label
from gue_sim.core.file_names import stored_names
from gue_sim.errors import BadInput, unknown

FigureSpec = Mapping[str, Any]


@dataclass
class Drawing:
    """One figure of a run, with remarks for the report. `files` holds its content by suffix, if it could be drawn."""

    name: str
    file_stem: str = ""  # the name of its files, changed if macOS or Windows could not hold `name`
    title: str = ""
    files: dict[str, bytes] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    is_repeat: bool = False  # whether the same figure was already drawn under another name


def check(name: str, spec: object, users: Collection[str] = ()) -> None:
    """Raise BadInput if an entry of the `figures` setting has a bad name, an unknown plot or a bad option."""
    if not re.fullmatch(r"\w[\w.-]{0,99}", str(name)):
        raise BadInput("A figure's name is its file name, so use only letters, digits, '_', '-' and '.'.")
    if spec is None:
        return
    if isinstance(spec, Mapping) and _gives_display_names(name, spec):
        _check_display_names(spec)
        return
    if not isinstance(spec, Mapping) or "plot" not in spec:
        raise BadInput(
            f"Give it a plot, as in {{plot: coverage}}, or null to drop it. Choose from: {', '.join(KINDS)}."
        )
    if spec["plot"] not in list(KINDS):
        raise unknown("plot", spec["plot"], KINDS)
    if not isinstance(spec.get("sel") or {}, Mapping):
        raise BadInput(f"sel={spec['sel']} is not a mapping from dimensions to labels, such as {{alpha: 0.05}}.")
    check_options(spec["plot"], KINDS[spec["plot"]], _options(spec), users)


def _gives_display_names(name: str, spec: object) -> bool:
    """Whether an entry of the `figures` setting is the one that names labels. With a `plot`, it is a figure."""
    return name == "names" and isinstance(spec, Mapping) and "plot" not in spec


def _check_display_names(names: FigureSpec) -> None:
    for dim, own in names.items():
        if not isinstance(own, Mapping) or not all(isinstance(text, str | int | float) for text in own.values()):
            raise BadInput(f"{dim}={own} is not a mapping from labels to names, such as {{online: Online GUe}}.")


def drawings(ds: xr.Dataset, summary: xr.Dataset) -> Iterator[Drawing]:
    """Draw the figures of a run: first those that its experiment asks for, and then the default ones."""
    specs = dict(setting(ds, "figures", {}))
    names = specs.pop("names") if _gives_display_names("names", specs.get("names")) else {}
    ds, summary = with_display_names(ds, names), with_display_names(summary, names)
    requested = list(specs.values())
    for name, default in _default_figures(ds, summary):
        if name == "coverage" or default not in requested:
            specs.setdefault(name, default)
    specs = {name: spec for name, spec in specs.items() if spec is not None}
    file_stems = stored_names(specs, existing={}, reserved=[], suffix=".png")
    drawn: dict[str, Drawing] = {}

    @functools.cache
    def summary_over(is_over: bool) -> xr.Dataset:
        return summary if is_over == is_summary_over(summary) else summarize(ds, over="estimand" if is_over else None)

    for name, spec in specs.items():
        key = repr(_canonical_spec(spec))
        if key not in drawn:
            drawn[key] = _draw(name, spec, ds, summary, summary_over)
        yield replace(drawn[key], name=name, file_stem=file_stems[name], is_repeat=name != drawn[key].name)


def _canonical_spec(spec: FigureSpec) -> FigureSpec:
    """One spelling for specifications that give the same figure, so that it is drawn only once."""
    return _measure_spec("coverage", "n") if spec == {"plot": "coverage_by_n"} else spec


def _is_over_estimands(spec: FigureSpec, summary: xr.Dataset) -> bool:
    """Whether a figure is drawn from the summary over estimands. `summary` is the one that the run shows.

    It is if only that summary has its measure, or if the run shows that summary and the figure can do with it.
    """
    measure = spec.get("measure", "power" if spec["plot"] == "power" else "coverage")
    if measure in FAMILY_MEASURES and measure not in MEASURES and measure not in users_measures_in(summary):
        return True
    named = [*(spec.get("sel") or ()), *(dim for key in ("x", "y", "hue") for dim in as_list(spec.get(key)))]
    needs_each = "estimand" in named or spec["plot"] not in OF_SUMMARY or spec["plot"] == "width_by_coverage"
    return is_summary_over(summary) and measure in summary and not needs_each


def _draw(
    name: str, spec: FigureSpec, ds: xr.Dataset, summary: xr.Dataset, summary_over: Callable[[bool], xr.Dataset]
) -> Drawing:
    """Draw one figure. If the results do not suit it, the Drawing has no files and a remark that says why.

    `summary_over` gives the summary over estimands, or the one of each estimand.
    """
    drawing = Drawing(name)
    try:
        check(name, spec, users_measures_in(summary))
        summary = summary_over(_is_over_estimands(spec, summary))
        source = summary if spec["plot"] in OF_SUMMARY else with_cell_summaries(ds, summary)
        source = _select(source, spec.get("sel") or {}, drawing.remarks)
        figure = KINDS[spec["plot"]](source, **_without_absent_dimensions(_options(spec), source, drawing.remarks))
    except BadInput as error:
        drawing.remarks.append(f"Not drawn. {error}")
    else:
        drawing.title, drawing.files = figure.get_suptitle().replace(r"\$", "$"), as_files(figure)
    return drawing


def _default_figures(ds: xr.Dataset, summary: xr.Dataset) -> Iterator[tuple[str, FigureSpec]]:
    """Yield the name and specification of each default figure that suits these results."""
    measures, sizes, x = measures_with_values(summary), summary.sizes.get("n", 1), default_x(summary)
    swept = [dim for dim in outer_dims(summary) if dim not in STANDARD_DIMS]
    # If there would be too many panels, the last swept dimension is drawn as lines, provided that gives at most 8.
    draws_sweep_as_lines = (
        _panel_count(summary, "n") > MAX_PANELS and summary.sizes[swept[-1]] * summary["procedure"].size <= 8
    )
    hue = {"hue": [swept[-1], "procedure"]} if draws_sweep_as_lines else {}

    if "coverage" in (measures or summary):
        yield from _default_coverage_figures(summary, x, hue)
    for name in ("simultaneous_coverage", "fdr") if is_summary_over(summary) else ():
        if name in measures:
            yield name, _measure_spec(name, x)
    if "discoveries" in measures and is_summary_over(summary) and "fdr" not in measures:
        yield "discoveries", _measure_spec("discoveries", x)
    if "power" in measures and sizes > 1 and x == "n":
        yield "power", {"plot": "power", **hue}
    elif "power" in measures and (x != "procedure" or "coverage" not in measures or is_summary_over(summary)):
        yield "power", _measure_spec("power", x)
    if estimates := measures_of_estimates(summary):
        yield estimates[0], _measure_spec(estimates[0], x)
    if "omega_path" in ds and _has_rates(summary):
        yield "rates", {"plot": "trajectories", "variable": "omega_path", **hue}
    if "unit_dominance" in measures:
        yield "dominance", {"plot": "dominance"}
    if "mean_area" in measures:
        yield "outlines", {"plot": "outlines"}


def _default_coverage_figures(summary: xr.Dataset, x: str, hue: FigureSpec) -> Iterator[tuple[str, FigureSpec]]:
    """Yield the default figures of coverage. A sweep that needs too many panels also gets two overviews."""
    is_one_level, sizes = summary["alpha"].size == 1, summary.sizes.get("n", 1)
    plot = _measure_spec("coverage", x) if is_one_level else {"plot": "coverage"}
    if _panel_count(summary, x if is_one_level else "alpha") > MAX_PANELS:
        yield "heat_map", {"plot": "heat_map"}
        yield "nested_loop", {"plot": "nested_loop"}
        is_by_size = sizes > 1 and plot.get("x") != "n"
        yield "coverage", {**plot, **({"sel": {"n": _size_to_show(summary)}} if is_by_size else {}), **hue}
        return
    yield "coverage", plot
    if sizes > 1:
        yield "coverage_by_n", {"plot": "coverage_by_n"}
    if not is_one_level and "mean_width" in measures_with_values(summary) and not is_summary_over(summary):
        yield "width_by_coverage", {"plot": "width_by_coverage"}


def _measure_spec(name: str, x: str) -> FigureSpec:
    return {"plot": "measure", "measure": name, "x": x}


def _panel_count(summary: xr.Dataset, x: str) -> int:
    """About how many panels a figure would need with `x` on its x axis."""
    sizes = {dim: summary.sizes[dim] for dim in outer_dims(summary) if dim not in ("procedure", "alpha", x)}
    count = math.prod(min(size, MAX_SIZES) if dim == "n" else size for dim, size in sizes.items())
    return math.ceil(count / len(set(summary[x].values.tolist()))) if x in factors(summary, "condition") else count


def _size_to_show(summary: xr.Dataset) -> int:
    """The sample size to draw when only one fits: that of the worst cell if it undercovers, or else the largest."""
    row = worst_row(summary_rows(with_undercoverage_flags(summary)), "coverage")
    return (row if row[undercoverage_flag("coverage")].any() else summary)["n"].max().item()


def _has_rates(summary: xr.Dataset) -> bool:
    """Whether some procedure makes a set at each step and has a learning rate, so that its rates can be drawn."""
    if "always_coverage" not in summary or "mean_omega" not in summary:
        return False
    return bool((summary["always_coverage"].notnull() & summary["mean_omega"].notnull()).any())


def _options(spec: FigureSpec) -> dict[str, Any]:
    """The keyword arguments that a figure's specification gives to its plot function."""
    return {name: value for name, value in spec.items() if name not in ("plot", "sel")}


def _select(ds: xr.Dataset, sel: Mapping[str, Any], remarks: list[str]) -> xr.Dataset:
    """Apply a figure's `sel`. Labels that the results lack are skipped, with a remark.

    If the results have none of the wanted labels of a dimension, all of its labels are kept.
    """
    for dim, wanted in sel.items():
        if dim not in label_names(ds) or not ds[dim].dims:
            remarks.append(f"These results have no dimension {label(dim)} to select from.")
            continue
        have = [label(value) for value in ds[dim].values]
        names = list(dict.fromkeys(label(value) for value in as_list(wanted)))
        if absent := [name for name in names if name not in have]:
            remarks.append(f"These results have no {dim}={', '.join(absent)}.")
        if present := [i for name in names for i, text in enumerate(have) if text == name]:
            ds = ds.assign_coords({dim: ds[dim].assign_attrs({ALL_LABELS: have})}).isel({ds[dim].dims[0]: present})
    return ds


def _without_absent_dimensions(options: dict[str, Any], ds: xr.Dataset, remarks: list[str]) -> dict[str, Any]:
    """The options, with the dimensions that the results lack removed from `hue`, `x` and `y`, each with a remark."""
    for name in {"hue", "x", "y"} & {name for name, value in options.items() if value is not None}:
        dims = as_list(options.pop(name))
        remarks += [f"These results have no dimension {dim}." for dim in dims if dim not in label_names(ds)]
        if present := [dim for dim in dims if dim in label_names(ds)]:
            options[name] = present[0] if len(present) == 1 else present
    return options
