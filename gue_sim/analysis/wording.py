"""Labels, numbers and counts as a reader sees them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gue_sim.analysis.layout import as_written

MISSING = "-"
AT_MOST = "at most "


def label(value: object) -> str:
    """A label or a setting on one line, spelled as in a config file."""
    if isinstance(value, np.generic | np.ndarray):
        array = np.asarray(value)
        value = pd.Index(array.ravel())[0] if array.dtype.kind in "mM" else as_written(array).item()
    if isinstance(value, pd.Timestamp):
        return str(value).removesuffix(" 00:00:00")
    if value is None:
        return "null"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and math.isnan(value):
        return MISSING
    if isinstance(value, float):
        whole = f"{value:.15g}"
        return whole if whole == f"{value:.13g}" else number(value, 8)
    return "".join(character if character.isprintable() else " " for character in str(value))


def number(value: float, digits: int = 4) -> str:
    """So many significant digits; of a large value, so many decimals, since it may be small beside its origin."""
    if 10**digits <= abs(value) < 1e15:
        digits = min(digits + 1 + math.floor(math.log10(abs(value))), 15)
    return f"{value:.{digits}g}"


def percent(share: float) -> str:
    """Never 100% unless it is."""
    return "100%" if share == 1 else f"{min(100 * share, 99.9):.1f}%"


def between(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"


def at_most(n: object) -> str:
    return f"{AT_MOST}{n:,}"


def settings(labels: Mapping[Any, object]) -> str:
    """As in `distribution=normal, n=30`, without the factors that a row of the design leaves out."""
    texts = {label(name): label(value) for name, value in labels.items()}
    return ", ".join(_setting(name, text) for name, text in texts.items() if text not in (MISSING, ""))


def _setting(name: str, text: str) -> str:
    return text if name == "label" else f"{name}{' ' if text.startswith(AT_MOST) else '='}{text}"


def cell_name(labels: Mapping[Any, object]) -> str:
    """As in `online (distribution=normal, n=30)`."""
    others = settings({name: value for name, value in labels.items() if name != "procedure"})
    if "procedure" not in labels:
        return others
    return label(labels["procedure"]) + (f" ({others})" if others else "")


def nominal(alpha: float) -> str:
    whole, _, decimals = f"{1 - alpha:.12f}".rstrip("0").partition(".")
    return f"{whole}.{decimals:0<2}"


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def span(counts: ArrayLike) -> str:
    """`30`, or `30 to 1,000` if the counts differ."""
    return between(f"{int(np.min(counts)):,}", f"{int(np.max(counts)):,}")


def some(items: Sequence[str], limit: int, separator: str = "; ") -> str:
    rest = [f"and {len(items) - limit:,} more"] if len(items) > limit else []
    return separator.join([*items[:limit], *rest])


def share_decimals(replications: float) -> int:
    """Enough decimals to show the standard error of a coverage near 0.95."""
    return max(3, math.ceil(math.log10(max(replications, 1)) / 2 + 1.4))


def with_error(value: float, error: float, decimals: int | None = None) -> str:
    """`0.943 (0.007)`. Unless `decimals` is given, the standard error gets two significant digits."""
    if math.isnan(value):
        return MISSING
    if not math.isfinite(value) or not math.isfinite(error):
        return number(value) if decimals is None else f"{value:.{decimals}f}"
    if decimals is None:
        if error <= max(1e-16 * abs(value), min(1e-12 * abs(value), 1e-9)):  # a constant, but for rounding
            return f"{number(value, 6)} (0)"
        decimals = 1 - math.floor(math.log10(error))
        if not -4 <= decimals <= 8:
            digits = max(math.floor(math.log10(max(abs(value), error))) + decimals, 1)
            return f"{value:.{digits}e} ({error:.1e})"
    return f"{value:z.{max(decimals, 0)}f} ({error:.{max(decimals, 0)}f})"
