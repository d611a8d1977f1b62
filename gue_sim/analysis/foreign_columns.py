"""The columns of a user's table of results, checked as they are read."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gue_sim.errors import BadInput, unknown

_RANGES = {"se": (0, np.inf), "df": (np.finfo(float).tiny, np.inf), "p_value": (0, 1)}


class Columns:
    """A parameter that names no column takes the one of its own name, or None if there is none."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame

    def column(self, parameter: str, given: Any) -> pd.Series | None:
        if given is not None and given not in list(self.frame):
            raise BadInput(f"{parameter}: {unknown('column', given, self.frame.columns)}")
        column = self.frame.get(parameter if given is None else given)
        if isinstance(column, pd.DataFrame):
            raise BadInput(f"{parameter}: several columns are called '{given or parameter}'. Keep one of them.")
        return column

    def labels(self, parameter: str, given: str | None) -> pd.Series | None:
        column = self.column(parameter, given)
        if column is not None and column.isna().any():
            raise BadInput(f"The column '{column.name}' has no label in row {column.isna().idxmax()}. Give it one.")
        return None if column is None else pd.Series(column.tolist())

    def numbers(self, parameter: str, given: Any) -> pd.Series | None:
        is_constant = isinstance(given, Real) and parameter in ("truth", "df")
        column = pd.Series(given, self.frame.index, name=parameter) if is_constant else self.column(parameter, given)
        if column is None:
            return None
        numbers = pd.to_numeric(column.astype(object), errors="coerce").astype(float)
        low, high = _RANGES.get(parameter, (-np.inf, np.inf))
        if (bad := column.notna() & ~numbers.between(low, high)).any():
            raise BadInput(
                f"'{column.name}' is {column[bad].iloc[0]} in row {bad.idxmax()}, which cannot be a value of "
                f"{parameter}. Mend it, or leave it empty to count the replication as failed."
            )
        return numbers

    def results(self, given: dict[str, Any], extras: list[str]) -> pd.DataFrame:
        columns = {name: self.numbers(name, column) for name, column in given.items()}
        columns |= {name: self.numbers("extras", name) for name in extras}
        values = pd.DataFrame({name: column for name, column in columns.items() if column is not None})
        if ("lower" in values) != ("upper" in values):
            raise BadInput("Give both lower= and upper=. For a one-sided interval, fill the other column with inf.")
        if "lower" in values and "width" in self.frame:  # as `frame` and `export` write an empty set
            values.loc[values["lower"].isna() & (self.frame["width"] == 0), ["lower", "upper"]] = np.inf, -np.inf
        if not set(values) - {"se", "df"}:
            raise BadInput('The frame has no results. Name their columns, as in estimate="b", se="se".')
        return values

    def levels(self, alpha: Any, has_ends: bool) -> pd.Series:
        """Each row's level, or the list of them."""
        column = self.numbers("alpha", alpha) if alpha is None or isinstance(alpha, str) else None
        levels = np.ravel(0.05 if alpha is None else alpha) if column is None else column.unique()
        for level in levels:
            if not isinstance(level, Real) or not 0 < float(level) < 1:
                raise BadInput(f"alpha={level} is not between 0 and 1. For 95% sets use alpha=0.05.")
        if column is None and has_ends and len(levels) > 1:
            raise BadInput(f"lower and upper are at one level, not at alpha={alpha}. Give that one, or its column.")
        return pd.Series([list(dict.fromkeys(levels))] * len(self.frame)) if column is None else column
