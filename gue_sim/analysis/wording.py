"""Formatting labels, numbers and counts as text for tables, figures and messages."""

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
    """Write a label or a setting's value on one line, spelled as in a config file."""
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


def lookup_key(value: object) -> str:
    """Return the same text for a number and for its spelling as a string, which is how a store's JSON keeps a key."""
    try:
        return label(float(value) if isinstance(value, str) else value)
    except ValueError:
        return label(value)


def number(value: float, digits: int = 4) -> str:
    """Write a number to `digits` significant digits.

    A large number gets that many decimals instead, because large values may differ only slightly from each other.
    """
    if 10**digits <= abs(value) < 1e15:
        digits = min(digits + 1 + math.floor(math.log10(abs(value))), 15)
    return f"{value:.{digits}g}"


def percent(share: float) -> str:
    """Write a share as a percentage. A share below 1 is never rounded up to 100%."""
    return "100%" if share == 1 else f"{min(100 * share, 99.9):.1f}%"


def range_text(low: str, high: str) -> str:
    """Write a range as `low to high`, or as one value if the two are the same."""
    return low if low == high else f"{low} to {high}"


def at_most(n: object) -> str:
    return f"{AT_MOST}{n:,}"


def settings_text(labels: Mapping[Any, object]) -> str:
    """Write labels as in `distribution=normal, n=30`, leaving out those that are missing or empty."""
    texts = {label(name): label(value) for name, value in labels.items()}
    return ", ".join(_setting(name, text) for name, text in texts.items() if text not in (MISSING, ""))


def _setting(name: str, text: str) -> str:
    return text if name == "label" else f"{name}{' ' if text.startswith(AT_MOST) else '='}{text}"


def cell_name(labels: Mapping[Any, object]) -> str:
    """Name a cell by its procedure and its other labels, as in `online (distribution=normal, n=30)`."""
    others = settings_text({name: value for name, value in labels.items() if name != "procedure"})
    if "procedure" not in labels:
        return others
    return label(labels["procedure"]) + (f" ({others})" if others else "")


def nominal(alpha: float) -> str:
    """Write the nominal coverage 1 - alpha with at least two decimals."""
    whole, _, decimals = f"{1 - alpha:.12f}".rstrip("0").partition(".")
    return f"{whole}.{decimals:0<2}"


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def count_range(counts: ArrayLike) -> str:
    """Write the range of some counts, as in `30 to 1,000`, or one count if they are all equal."""
    return range_text(f"{int(np.min(counts)):,}", f"{int(np.max(counts)):,}")


def join_first(items: Sequence[str], limit: int, separator: str = "; ") -> str:
    """Join the first `limit` items, and say how many more there are."""
    rest = [f"and {len(items) - limit:,} more"] if len(items) > limit else []
    return separator.join([*items[:limit], *rest])


def share_decimals(replications: float) -> int:
    """Return how many decimals are needed to show the standard error of a coverage near 0.95."""
    return max(3, math.ceil(math.log10(max(replications, 1)) / 2 + 1.4))


def with_error(value: float, error: float, decimals: int | None = None) -> str:
    """Write a value with its standard error, as in `0.943 (0.007)`.

    Unless `decimals` is given, both are rounded so that the standard error has two significant digits.
    """
    if math.isnan(value):
        return MISSING
    if not math.isfinite(value) or not math.isfinite(error):
        return number(value) if decimals is None else f"{value:z.{decimals}f}"
    if decimals is None:
        if error <= max(1e-16 * abs(value), min(1e-12 * abs(value), 1e-9)):  # the error is only rounding noise
            return f"{number(value, 6)} (0)"
        decimals = 1 - math.floor(math.log10(error))
        if not -4 <= decimals <= 8:
            digits = max(math.floor(math.log10(max(abs(value), error))) + decimals, 1)
            return f"{value:.{digits}e} ({error:.1e})"
    return f"{value:z.{max(decimals, 0)}f} ({error:.{max(decimals, 0)}f})"
