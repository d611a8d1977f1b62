"""Reading and checking the columns of a user's table of results."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gue_sim.analysis.layout import as_written
from gue_sim.analysis.user_warning import warn
from gue_sim.analysis.wording import label
from gue_sim.errors import BadInput, unknown

_RANGES = {"se": (0, np.inf), "df": (np.finfo(float).tiny, np.inf), "p_value": (0, 1)}
_COMPARED_EXACTLY = ("truth", "alpha", "p_value")  # in these, the float32 nearest to 0.05 must be read as 0.05
_MISSING_WORDS = ("", ".", "na", "n/a", "nan")
_BOOLEAN_WORDS = dict.fromkeys(("true", "t", "yes"), 1.0) | dict.fromkeys(("false", "f", "no"), 0.0)


class ResultColumns:
    """The columns of a table, looked up by the parameters of `from_frame`.

    Each method takes a parameter's name and the value that the user gave it. If that value is None, the column with
    the parameter's own name is used, if there is one, and is listed in `unnamed`.
    """

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame, self._index = frame.reset_index(drop=True), frame.index
        self.unnamed: list[str] = []

    def column(self, parameter: str, given: Any) -> pd.Series | None:
        if given is not None and not pd.api.types.is_hashable(given):
            raise BadInput(f"{parameter}= takes the name of one column, not a {type(given).__name__}.")
        if given is not None and given not in list(self.frame):
            if given in self._index.names:
                return pd.Series(self._index.get_level_values(given))
            raise BadInput(f"{parameter}: {unknown('column', given, self.frame.columns)}")
        column = self.frame.get(parameter if given is None else given)
        if isinstance(column, pd.DataFrame):
            raise BadInput(f"{parameter}: several columns are called '{given or parameter}'. Keep one of them.")
        if given is None and column is not None:
            self.unnamed.append(parameter)
        return column

    def labels(self, parameter: str, given: str | None) -> pd.Series | None:
        """Read a column of labels. A mixture of text and other values becomes text, so that 1 and "1" are one label."""
        column = self.column(parameter, given)
        if column is None:
            return None
        if column.isna().any():
            raise BadInput(f"The column '{column.name}' has no label in row {column.isna().idxmax()}. Give it one.")
        if np.asarray(column).dtype == np.float32:  # xarray then finds the label both as 0.1 and as float32(0.1)
            return pd.Series(np.asarray(column))
        labels = pd.Series(column.tolist())
        if labels.dtype == object and labels.map(lambda value: isinstance(value, str | tuple | list)).any():
            return labels.map(str)
        return labels

    def numbers(self, parameter: str, given: Any) -> pd.Series | None:
        """Read a column of numbers as floats, with NaN where a value is missing. `truth` and `df` may be constants."""
        is_constant = isinstance(given, Real) and parameter in ("truth", "df")
        column = pd.Series(given, self.frame.index, name=parameter) if is_constant else self.column(parameter, given)
        if column is None:
            return None
        numbers, is_missing = _parse(column, allow_booleans=parameter in ("rejected", "extras"))
        if parameter in _COMPARED_EXACTLY and np.asarray(column).dtype == np.float32:
            numbers = pd.Series(as_written(np.asarray(column)))
        low, high = _RANGES.get(parameter, (-np.inf, np.inf))
        is_valid = numbers.isin([0, 1]) if parameter == "rejected" else numbers.between(low, high)
        if (bad := ~is_missing & ~is_valid).any():
            raise BadInput(
                f"'{column.name}' is {column[bad].iloc[0]} in row {bad.idxmax()}, which cannot be a value of "
                f"{parameter}. Correct it, or leave it empty to count the replication as failed."
            )
        return numbers

    def results(self, given: dict[str, Any], extras: list[str]) -> pd.DataFrame:
        """Read the columns of results and of extras, each under the name of its parameter."""
        columns = {name: self.numbers(name, column) for name, column in given.items()}
        columns |= {name: self.numbers("extras", name) for name in extras}
        values = pd.DataFrame({name: column for name, column in columns.items() if column is not None})
        if ("lower" in values) != ("upper" in values):
            raise BadInput("Give both lower= and upper=. For a one-sided interval, fill the other column with inf.")
        if "lower" in values and "width" in self.frame:  # `frame` and `export` write an empty set as width 0
            is_empty = values["lower"].isna() & self.frame["width"].isin([0])
            values.loc[is_empty, ["lower", "upper"]] = np.inf, -np.inf
            if is_empty.any():
                warn(
                    "from_frame used the column 'width', which the call does not name: a row with no ends and a width "
                    "of 0 is taken as an empty set. Drop the column to count such rows as failed."
                )
        if not set(values) - {"se", "df"}:
            raise BadInput('The frame has no results. Name their columns, as in estimate="b", se="se".')
        return values

    def has_decisions(self) -> bool:
        """Whether the table has one column called `rejected`, which holds nothing but yes and no."""
        if not isinstance(column := self.frame.get("rejected"), pd.Series):
            return False
        numbers, is_missing = _parse(column, allow_booleans=True)
        return bool(numbers[~is_missing].isin([0, 1]).all())

    def is_float32(self, name: Any) -> bool:
        return name in self.frame and np.asarray(self.frame[name]).dtype == np.float32

    def levels(self, alpha: Any, at_one_level: str | None) -> pd.Series:
        """Return each row's alpha, or the list of alphas at which the row is judged.

        `at_one_level` names the results, if any, that were computed at a single alpha and so allow no list.
        """
        column = self.numbers("alpha", alpha) if alpha is None or isinstance(alpha, str) else None
        levels = as_written(np.ravel(0.05 if alpha is None else alpha)) if column is None else column.unique()
        for level in levels:
            if not isinstance(level, Real) or not 0 < float(level) < 1:
                source = " It comes from the column 'alpha'." * ("alpha" in self.unnamed)
                raise BadInput(f"alpha={level} is not between 0 and 1.{source} For 95% sets use alpha=0.05.")
        if not len(levels):
            raise BadInput("alpha=[] has no level. For 95% sets use alpha=0.05.")
        if column is None and at_one_level and len(levels) > 1:
            raise BadInput(f"{at_one_level} are at one level, not at alpha={alpha}. Give that one, or its column.")
        return pd.Series([list(dict.fromkeys(levels))] * len(self.frame)) if column is None else column


def null_interval(test: Any) -> tuple[float, float] | None:
    """Return the smallest and largest values under the null hypothesis `test`, or None if there is no test."""
    given = test if isinstance(test, Mapping) else {"point": test}
    given = {key: value for key, value in given.items() if value is not None}
    for key, value in given.items():
        if key not in ("point", "lower", "upper"):
            raise BadInput(f"test: {unknown('setting', key, ('point', 'lower', 'upper'))}")
        if not isinstance(value, Real) or np.isnan(float(value)):
            raise BadInput(f'test={test!r} does not give the null as a number. Write it as in test={{"point": 0}}.')
    if "point" in given and len(given) > 1:
        raise BadInput(f"test={test!r} gives both a point and an interval. Keep one of them.")
    lower, upper = (given.get("point", given.get(end, far)) for end, far in (("lower", -np.inf), ("upper", np.inf)))
    if lower > upper:
        raise BadInput(f"test={test!r} has lower={label(lower)} above upper={label(upper)}. Swap them.")
    return (float(lower), float(upper)) if given else None


def _parse(column: pd.Series, allow_booleans: bool) -> tuple[pd.Series, pd.Series]:
    """Return a column as floats, with NaN for what is not a number, and a mask of the values that are missing."""
    numbers = pd.to_numeric(column.astype(object).where(column.notna(), np.nan), errors="coerce").astype(float)
    words = column[numbers.isna() & column.notna()].astype(str).str.strip().str.lower()
    if allow_booleans:
        numbers = numbers.fillna(words.map(_BOOLEAN_WORDS).astype(float))
    return numbers, column.isna() | words.isin(_MISSING_WORDS).reindex(column.index, fill_value=False)
