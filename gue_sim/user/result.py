"""What a user's procedure returns, and how it becomes intervals, decisions and extras."""

from collections.abc import Callable, Mapping, Sequence, Sized
from itertools import repeat
from operator import attrgetter, is_
from typing import Any

import numpy as np

from gue_sim.core import outputs
from gue_sim.core.arrays import Array, Mask, replaced
from gue_sim.core.outputs import Output
from gue_sim.core.samples import private_copy
from gue_sim.core.sets import LEFT_OUT, UNDEFINED, Focus, Intervals, Values
from gue_sim.core.target import Label
from gue_sim.user.vectors import is_series, is_vector, labels_of

ANSWERS = ("estimate", "se", "df", "lower", "upper", "p_value", "rejected")
"""The fields in which NaN means that there is no result."""
FIELDS = (*ANSWERS, "truth")

Columns = dict[str, list[Any]]
"""For each field's name, its value in each of many Results."""

_UNCHANGING = {type(None), bool, int, float, np.bool_, np.int64, np.float64}
_new, _standard_fields = object.__new__, attrgetter(*FIELDS)
_MISSPELT = {"pvalue": "p_value", "pval": "p_value", "stderr": "se", "stderror": "se", "standarderror": "se"}


class Result:
    """What a procedure found. Every field is optional, and given by keyword.

    A field is one number. For many estimands at once it may be a 1-D array, or a pandas Series whose index names them.

    Parameters
    ----------
    estimate : float
    se : float
        The estimate's standard error. Without ends, the two give the Wald interval at every level.
    df : float
        Degrees of freedom, which make that interval Student's.
    lower, upper : float
        The ends of a closed interval. One alone gives a half-line.
    p_value : float
        The null is rejected where it is below alpha. Without one, the interval decides on the study's `test`.
    rejected : bool
        The decision of a method that has no p-value. It takes precedence over `p_value` and the interval.
    truth : float
        The true value, for a procedure that chooses its own target, as after model selection.
    **extras : float
        Any other numbers. Each becomes a variable of the store, and `mean_NAME` in the summary.

    Examples
    --------
    >>> from gue_sim import Result
    >>> Result(estimate=0.4, se=0.1, df=29, iterations=7)
    Result(estimate=0.4, se=0.1, df=29, iterations=7)
    """

    __slots__ = (*FIELDS, "extras")

    def __init__(
        self,
        *,
        estimate: Any = None,
        se: Any = None,
        df: Any = None,
        lower: Any = None,
        upper: Any = None,
        p_value: Any = None,
        rejected: Any = None,
        truth: Any = None,
        **extras: Any,
    ) -> None:
        self.estimate, self.se, self.df = estimate, se, df
        self.lower, self.upper, self.p_value = lower, upper, p_value
        self.rejected, self.truth, self.extras = rejected, truth, extras

    def __repr__(self) -> str:
        return f"Result({', '.join(f'{name}={value!r}' for name, value in given_fields(self).items())})"


def copied(returned: Any) -> Any:
    """Return what a procedure returned, as it is now. The procedure may reuse a Result or an array in its next call."""
    if type(returned) is tuple:
        return returned if _UNCHANGING.issuperset(map(type, returned)) else tuple(map(copied, returned))
    if isinstance(returned, Result):
        twin, values = _new(Result), _standard_fields(returned)
        if not _UNCHANGING.issuperset(map(type, values)):
            values = tuple(map(copied, values))
        twin.estimate, twin.se, twin.df, twin.lower, twin.upper, twin.p_value, twin.rejected, twin.truth = values
        twin.extras = copied(returned.extras) if returned.extras else {}
        return twin
    if isinstance(returned, Mapping):
        return {name: copied(value) for name, value in returned.items()}
    return returned if type(returned) in _UNCHANGING or _is_scipy_test(returned) else private_copy(returned)


def _is_scipy_test(returned: Any) -> bool:
    """Whether something is a result such as (statistic, pvalue), which must not be taken for (lower, upper)."""
    return isinstance(returned, tuple) and hasattr(returned, "pvalue")


def as_result(returned: Any) -> Result:
    """Return a Result as it is, and make one of (lower, upper) or (lower, upper, estimate)."""
    if type(returned) is not tuple:
        if isinstance(returned, Result):
            return returned
        if _is_scipy_test(returned):
            raise ValueError("that is a test's result. For its p-value, return Result(p_value=test.pvalue)")
        is_sequence = isinstance(returned, Sized) and getattr(returned, "ndim", 1) > 0
        if isinstance(returned, Mapping | str | set) or not is_sequence:
            raise ValueError("that is not a Result, a mapping from estimands to them, or (lower, upper)")
    if len(returned) not in (2, 3):
        raise ValueError(f"it has {len(returned)} entries, not (lower, upper) or (lower, upper, estimate)")
    lower, upper, *estimate = returned
    return Result(lower=lower, upper=upper, estimate=estimate[0] if estimate else None)


def fields_of(returned: list[Any]) -> tuple[Columns, list[dict[str, Any]]]:
    """Return the values of every standard field, and each result's extras. Plain tuples are read without a Result."""
    if set(map(type, returned)) == {tuple} and set(map(len, returned)) in ({2}, {3}):
        absent: Columns = dict.fromkeys(FIELDS, [None] * len(returned))
        given = zip(("lower", "upper", "estimate"), map(list, zip(*returned, strict=True)), strict=False)
        return absent | dict(given), [{}] * len(returned)
    results = [one if type(one) is Result else as_result(one) for one in returned]
    return {name: list(map(attrgetter(name), results)) for name in FIELDS}, [one.extras for one in results]


def given_fields(result: Result) -> dict[str, Any]:
    named = *zip(FIELDS, _standard_fields(result), strict=True), *result.extras.items()
    return {name: value for name, value in named if value is not None}


def check(result: Result, shape: tuple[int, ...], may_be_vector: bool = False) -> None:
    """Raise ValueError unless the fields go together and are numbers of this shape. Its message ends a sentence."""
    values = given_fields(result)
    if not values:
        raise ValueError("it is empty")
    for name, value in values.items():
        if meant := _MISSPELT.get(name.lower().replace("_", "") if name in result.extras else ""):
            raise ValueError(f"'{name}' is spelt '{meant}'")
        if getattr(getattr(value, "dtype", None), "kind", np.asarray(value).dtype.kind) not in "biuf":
            raise ValueError(f"{name} is not a number")
        if np.shape(value) not in ((), shape) and not (may_be_vector and np.ndim(value) == 1):
            wanted = f"one entry for each of the {shape[0]} rows" if shape else "one number"
            raise ValueError(f"{name} has shape {np.shape(value)}, not {wanted}{' or a vector' * may_be_vector}")
    if "rejected" in values and not np.isin(np.nan_to_num(np.array(values["rejected"], dtype=float)), (0, 1)).all():
        raise ValueError("rejected must be True or False, for each estimand")
    for name, needed in ("se", "estimate"), ("df", "se"):
        if name in values and needed not in values:
            raise ValueError(f"{name} is of no use without {needed}")


def vector_labels(result: Result) -> list[Label] | None:
    """Return the estimands of a Result that holds vectors, or None. Raises ValueError if its vectors do not match."""
    vectors = {name: value for name, value in given_fields(result).items() if is_vector(value)}
    labelled = [name for name, value in vectors.items() if is_series(value)]
    if len({len(value) for name, value in vectors.items() if name not in labelled}) > 1:
        raise ValueError(f"its arrays have different lengths: { ({name: len(x) for name, x in vectors.items()}) }")
    labels = list({label: None for value in vectors.values() for label in labels_of(value)})
    for name in vectors.keys() - {*labelled} if labelled else ():
        if any(labels_of(vectors[other]) != labels_of(vectors[name]) for other in labelled):
            raise ValueError(
                f"{labelled[0]} is a Series and {name} is not, so they could only be matched by position. "
                f"Give {name} the same labels, with pd.Series({name}, index=...)"
            )
    return labels if vectors else None


def outputs_of(fields: Sequence[str]) -> list[Output]:
    found = [*outputs.SET] if {"se", "lower", "upper"} & {*fields} else []
    found += [
        output for output in (outputs.ESTIMATE, outputs.SE, outputs.P_VALUE, outputs.TRUTH) if output.name in fields
    ]
    found += [outputs.REJECTED] if {"p_value", "rejected"} & {*fields} else []
    return found + [Output(name, "given by the procedure", extra=True) for name in fields if name not in FIELDS]


def checked_columns(columns: Columns, extras: list[dict[str, Any]], fields: Sequence[str]) -> Columns:
    """Return the values of these fields. A result may lack an extra, but any other change of fields is an error."""
    for name, values in columns.items():
        if set(map(is_, values, repeat(None))) != {name not in fields}:
            raise _unlike("lacks" if name in fields else "has", name)
    for some in filter(None, extras):
        for name in (name for name, value in some.items() if name not in fields and value is not None):
            raise _unlike("has", name)
    return {name: columns.get(name) or [some.get(name, np.nan) for some in extras] for name in fields}


def _unlike(verb: str, name: str) -> ValueError:
    return ValueError(f"This Result {verb} {name}, unlike the first. Give the same fields every time.")


def as_intervals(columns: dict[str, Array], alpha: Array, focus: Focus) -> Intervals:
    """Make intervals from the fields' arrays, shaped (R, A or 1, ...). `alpha` must broadcast against them.

    If the columns have a `truth`, the intervals are judged against it here, and their values include `covered`.
    """
    for name, bad in _impossible_values(columns).items():
        if bad.any():
            raise ValueError(f"The Result has {name}={columns[name][bad][0]}, which cannot be.")
    lower, upper = columns.get("lower", -np.inf), columns.get("upper", np.inf)
    if "se" in columns and not columns.keys() & {"lower", "upper"}:
        radius = _critical_value(alpha, columns.get("df")) * columns["se"]
        lower, upper = columns["estimate"] - radius, columns["estimate"] + radius
    shape = np.broadcast_shapes(alpha.shape, *{x.shape for x in columns.values()})
    undefined = np.zeros(shape, dtype=bool)
    undefined |= columns.get(LEFT_OUT, 0) == 1
    for x in (lower, upper, *(columns[name] for name in ANSWERS if name in columns)):
        undefined |= np.isnan(x)
    values: Values = {
        name: x for name, x in columns.items() if name in ("se", "p_value", "truth") or name not in FIELDS
    }
    if "rejected" in columns:
        values["rejected"] = (columns["rejected"] == 1) & ~undefined
    elif "p_value" in columns:
        values["rejected"] = (columns["p_value"] < alpha) & ~undefined
    values[UNDEFINED] = undefined
    if LEFT_OUT in columns:
        values[LEFT_OUT] = columns[LEFT_OUT] == 1
    lower, upper = replaced(lower, undefined, -np.inf), replaced(upper, undefined, np.inf)
    estimate = columns["estimate"] if "estimate" in columns else np.full(shape, np.nan)
    intervals = Intervals(focus, estimate, lower, upper, values=values)
    if "truth" in columns and columns.keys() & {"se", "lower", "upper"}:
        values["covered"] = intervals.meets(columns["truth"], columns["truth"]) | undefined
    return intervals


def _impossible_values(columns: dict[str, Array]) -> dict[str, Mask]:
    tests: dict[str, Callable[[Array], Mask]] = {
        "estimate": np.isinf,
        "se": lambda x: x < 0,
        "df": lambda x: x < 0,
        "p_value": lambda x: (x < 0) | (x > 1),
        "rejected": lambda x: (x != 0) & (x != 1) & ~np.isnan(x),
    }
    return {name: test(columns[name]) for name, test in tests.items() if name in columns}


def _critical_value(alpha: Array, df: Array | None) -> Array:
    from scipy.special import ndtri, stdtrit

    if df is None:
        return -ndtri(alpha / 2)
    if (df == df.flat[0]).all():
        return -stdtrit(df.flat[0], alpha / 2)
    df, alpha = np.broadcast_arrays(df, alpha)
    found = np.empty(df.shape)
    for k in range(df.shape[1]):  # most replications share their degrees of freedom, and each value is slow
        distinct, which = np.unique(df[:, k], return_inverse=True)
        found[:, k] = -stdtrit(distinct, alpha[:, k].flat[0] / 2)[which]
    return found
