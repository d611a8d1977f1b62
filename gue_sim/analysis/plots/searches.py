"""Figures of every point that the searches of `solve` and `worst` tried."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gue_sim.analysis.layout import Array
from gue_sim.analysis.plots.style import COLOURS, REFERENCE_LINE, literal_text, set_log_scale
from gue_sim.core.records import Records

PANELS_IN_A_FIGURE = 12
BLUE, ORANGE = COLOURS[:2]
Drawn = tuple[str, dict[str, Any], pd.DataFrame, tuple[Array, Array]]
"""A question's name, its answer, its runs and its fitted curve."""


def search_figures(question: Records, searches: list[Drawn]) -> Iterator[Figure]:
    """Yield figures that show each question's measure against each searched factor, and two factors as a map too."""
    keys = {key.replace(".", "_"): key for key in question["search"]}
    panels = len(keys) + (len(keys) == 2)
    in_a_figure = max(1, PANELS_IN_A_FIGURE // panels)
    for start in range(0, len(searches), in_a_figure):
        some = searches[start : start + in_a_figure]
        columns = min(panels, 5) if panels > 1 else 2 if len(some) == 4 else min(3, len(some))
        rows = -(-len(some) * panels // columns)
        size = (6.4, 4) if rows * columns == 1 else (4 * columns, 3 * rows)
        figure = Figure(figsize=size, layout="constrained")
        for position, (name, answer, runs, curve) in enumerate(some):
            factors = [factor for factor in keys if factor in runs]
            points = _pooled(runs, factors, question["measure"])
            for offset, factor in enumerate(factors):
                axes = figure.add_subplot(rows, columns, position * panels + offset + 1)
                axes.set_title(literal_text(name, 45), fontsize="medium")
                _against_factor(axes, question, keys[factor], points, answer, curve)
            if len(keys) == len(factors) == 2:
                _map(figure.add_subplot(rows, columns, (position + 1) * panels), question, points, answer)
        yield figure


def _pooled(runs: pd.DataFrame, factors: list[str], measure: str) -> pd.DataFrame:
    """Return a row for each point, with the measure over all its runs and the area of its mark."""
    totals = runs.assign(**{measure: runs[measure] * runs["done"]}).groupby(factors, as_index=False)
    points = totals[[measure, "done"]].sum().astype(float)
    area = 4 + 50 * np.sqrt(points["done"] / max(points["done"].max(), 1))
    return points.assign(**{measure: points[measure] / points["done"], "_area": area})


def _against_factor(
    axes: Axes, question: Records, key: str, points: pd.DataFrame, answer: dict[str, Any], curve: tuple[Array, Array]
) -> None:
    measure, factor, (low, high) = question["measure"], key.replace(".", "_"), question["search"][key]
    axes.scatter(points[factor], points[measure], points["_area"], BLUE, alpha=0.55, linewidths=0)
    lacking = points[factor][~np.isfinite(points[measure])]
    axes.plot(lacking, [0.03] * len(lacking), "x", color="red", ms=4, transform=axes.get_xaxis_transform())
    if question["kind"] == "solve":
        axes.axhline(question["target"], **REFERENCE_LINE)
        axes.plot(*curve, color=ORANGE, linewidth=1.2)
        if not np.isnan(answer["solution"]):
            band = np.clip([answer["solution_lower"], answer["solution_upper"]], low, high)
            axes.axvspan(*band, color=ORANGE, alpha=0.25, linewidth=0)
    else:
        axes.plot(answer[factor], answer[measure], "D", color=ORANGE, mec="black", ms=6)
        axes.vlines(answer[factor], answer[f"{measure}_lower"], answer[f"{measure}_upper"], color="black", linewidth=1)
    if len(points) and low > 0 and high > (10 if question["kind"] == "solve" else 100) * low:
        axes.set_xlim(low / 1.1, high * 1.1)
        set_log_scale(axes, "x")
    axes.set(xlabel=literal_text(key), ylabel=literal_text(measure))
    axes.spines[["top", "right"]].set_visible(False)


def _map(axes: Axes, question: Records, points: pd.DataFrame, answer: dict[str, Any]) -> None:
    """Show the measure as a colour over two factors. The worst points are darkest, and are drawn last."""
    measure, (x, y) = question["measure"], (key.replace(".", "_") for key in question["search"])
    lacking = ~np.isfinite(points[measure])
    axes.plot(points[x][lacking], points[y][lacking], "x", color="red", ms=4)
    points = points[~lacking].sort_values(measure, ascending=question["highest"])
    colours = "viridis_r" if question["highest"] else "viridis"
    marks = axes.scatter(points[x], points[y], points["_area"], points[measure], cmap=colours, linewidths=0)
    axes.plot(answer[x], answer[y], "D", color=ORANGE, mec="black", ms=6)
    axes.figure.colorbar(marks, label=literal_text(measure))
    axes.set(**dict(zip(("xlabel", "ylabel"), map(literal_text, question["search"]), strict=True)))
