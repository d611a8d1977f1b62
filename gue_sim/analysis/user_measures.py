"""Turning a user's function into a Measure, by matching its parameters to the variables and factors of the results."""

import inspect
import json
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from gue_sim.analysis.bootstrap import MeasureError, as_number
from gue_sim.analysis.layout import OVER, attribute, label_names, not_kept, outer_dims, setting
from gue_sim.analysis.measures import FAMILY_MEASURES, USER_MEASURES, Measure, extras, reserved_names
from gue_sim.analysis.modified import INDICATORS
from gue_sim.analysis.pieces import TRUTH
from gue_sim.errors import BadInput, unknown
from gue_sim.user.arguments import Parameters, shown_name

Function: TypeAlias = Callable[..., Any]
Functions: TypeAlias = Mapping[str, Function] | Sequence[Function] | Function | None

EXAMPLE = 'as in measures={"median_error": lambda estimate, truth: np.median(np.abs(estimate - truth))}'
_ADDED_BY_OPTIONS = (
    *FAMILY_MEASURES,
    "absent",
    "excluded",
    "valid",
    "p_valid",
    "p_valid_adjusted",
    "replications_needed",
)
_TRIAL_LENGTH = 50


def by_name(measures: Any) -> dict[str, Any]:
    """Return the argument `measures` as a mapping. A function that is given alone or in a list goes by its own name."""
    if measures is None or isinstance(measures, Mapping):
        return dict(measures or {})
    functions = measures if isinstance(measures, list | tuple) else [measures]
    if not all(map(callable, functions)):
        raise BadInput(f"measures={measures!r:.200} does not map names to functions, {EXAMPLE}.")
    named = {shown_name(function): function for function in functions}
    if len(named) < len(functions) or "<lambda>" in named:
        raise BadInput(f"Each measure needs a name of its own, {EXAMPLE}.")
    return named


def names_and_functions(ds: xr.Dataset, measures: Sequence[Any]) -> tuple[list[str], dict[str, Function]]:
    """Return the names of the measures that a table or a plot is asked for, and those of them that are functions."""
    names, functions = [], dict[str, Function]()
    for given in measures:
        if isinstance(given, str) and given in setting(ds, "measures", {}) and given not in ds:
            raise BadInput(
                f"The results do not hold the function of the measure '{given}'. Pass the function in place of its "
                f"name, or start from ds.gue.summary(measures={{'{given}': FUNCTION}})."
            )
        named = by_name(given) if callable(given) or isinstance(given, Mapping) else None
        if named and named.keys() & functions.keys():
            raise BadInput(f"Each measure needs a name of its own, {EXAMPLE}.")
        names += [given] if named is None else list(named)
        functions |= named or {}
    return names, functions


def user_measures(ds: xr.Dataset, functions: Functions) -> dict[str, Measure]:
    """Return the user's functions as measures of results that `with_cell_facts` has prepared."""
    dims = {*outer_dims(ds), "replication"}
    variables = [
        str(name)
        for name, variable in ds.data_vars.variables.items()
        if "replication" in variable.dims and dims >= {*variable.dims} and not str(name).startswith(("_", "truth"))
    ]
    variables = [name for name in variables if name not in ("status", "planned")] + ["truth"] * (TRUTH in ds)
    factors = [name for name in label_names(ds) if name in ds.coords]
    return {
        name: as_measure(name, function, variables, factors, extras(ds), not_kept(ds))
        for name, function in by_name(functions).items()
    }


def as_measure(
    name: str,
    function: Function,
    variables: Sequence[str],
    factors: Sequence[str],
    taken: Collection[str],
    dropped: Collection[str],
) -> Measure:
    """Return a function as a Measure. It may name `variables` and `factors`, and its own name must not be `taken`.

    `dropped` has the variables that the setting `keep` leaves out.
    """
    if not isinstance(name, str) or not name.isidentifier() or name.startswith("_"):
        raise BadInput(f"A measure cannot be called {name!r}. Use letters, digits and '_', {EXAMPLE}.")
    is_taken = name in {*reserved_names(), *_ADDED_BY_OPTIONS, *variables, *factors, *taken}
    if is_taken or name.endswith(("_mcse", "_difference")):
        raise MeasureError(name, "has a name that the results use. Give it another name.")
    if not callable(function):
        raise MeasureError(name, f"is {function!r:.200}, which is not a function, {EXAMPLE}.")
    parameters = Parameters(function)
    for missing in (each for each in parameters.names if each in dropped):
        raise MeasureError(name, f"needs '{missing}', which the setting keep leaves out of the store.")
    for missing in (each for each in parameters.required if each not in (*variables, *factors)):
        error = unknown("variable or factor", missing, [*variables, *factors])
        raise MeasureError(name, f"has an argument '{missing}' that nothing supplies. {error}")
    needs = tuple(TRUTH if each == "truth" else each for each in parameters.names if each in variables)
    if not needs:
        raise MeasureError(name, f"names no variable. Its arguments can name: {', '.join(variables)}.")
    named_factors = tuple(each for each in parameters.names if each in factors and each not in variables)
    return Measure(name, _meaning(function), needs, statistic=None, function=function, factors=named_factors)


def with_descriptions(summary: xr.Dataset, measures: Mapping[str, Measure]) -> xr.Dataset:
    """Record the user's measures in a summary's attributes, so that its tables and figures know them."""
    over = " and ".join(attribute(summary, OVER, []))
    averaged = f", computed from the replications of each {over} and then averaged" if over else ""
    described = {name: [measure.meaning + averaged, measure.needs] for name, measure in measures.items()}
    return summary.assign_attrs({USER_MEASURES: json.dumps(described)}) if measures else summary


def try_measure(measure: Measure, factors: Mapping[str, Any]) -> None:
    """Call a measure on made-up replications, and refuse it for a fault that no results could cure."""
    assert measure.function
    rng = np.random.default_rng(0)
    values = {"truth" if name == TRUTH else name: rng.uniform(size=_TRIAL_LENGTH) for name in measure.needs}
    values |= {name: values[name].round() for name in INDICATORS if name in values}
    try:
        with np.errstate(all="ignore"):
            returned = measure.function(**values, **{name: factors[name] for name in measure.factors})
    except (NameError, AttributeError, TypeError, ImportError) as error:
        raise MeasureError(
            measure.title,
            f"raised {type(error).__name__}: {error}. Each variable that it names is a "
            f"1-D numpy array of floats, {EXAMPLE}.",
        ) from error
    except Exception:  # the made-up values may be to blame
        return
    as_number(measure, returned)


def _meaning(function: Function) -> str:
    """Return the first paragraph of a function's docstring or, if it has none, its name."""
    inner = getattr(function, "func", function)
    text = inspect.getdoc(inner) if inspect.isroutine(inner) else None
    return " ".join(text.split("\n\n")[0].split()).rstrip(".") if text else f"the function {shown_name(function)}"
