"""Finds the targets of a condition, from the user's `truth` and the estimands that the procedures name."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from gue_sim.core import calls
from gue_sim.core.arrays import Array
from gue_sim.core.samples import private_copy
from gue_sim.core.target import Target
from gue_sim.errors import BadInput, unknown
from gue_sim.user.arguments import Parameters, name_of


def true_values(truth: Any, factors: Mapping[str, Any]) -> Any:
    """Return the user's `truth` in one condition. If it is a function, it is called with the factors that it names."""
    return _evaluated(truth, factors) if callable(truth) else truth


def targets_of(truth: Any, given: dict[str, list[str]], late: list[str]) -> list[Target]:
    """Return a target for each estimand. Raises BadInput if the truth and the procedures do not name the same ones.

    `given` has the estimands that each procedure names. A procedure that names none estimates the only one there is.
    The `late` estimands were in no procedure's first trial. Their truth is unknown unless `truth` names them.
    """
    named = list({name: 0 for names in given.values() for name in names})
    if late:
        early = {procedure: [name for name in names if name not in late] for procedure, names in given.items()}
        known = truth if isinstance(truth, Mapping) else {t.name: t.truth for t in targets_of(truth, early, [])}
        truth = {**known, **{name: None for name in late if name not in known}}
    if not isinstance(truth, Mapping):
        if len(named) > 1 and truth is not None:
            example = ", ".join(f"'{name}': ..." for name in named)
            raise BadInput(f"truth={truth} is one value, but there are several estimands. Give truth={{{example}}}.")
        truth = {named[0] if named else None: truth} | dict.fromkeys(named[1:])
    elif not truth or not all(isinstance(name, str) and name for name in truth):
        raise BadInput(f"truth={truth!r} must map the names of estimands to their values, as in {{'slope': 0.5}}.")
    for procedure, names in given.items():
        for name in (name for name in names if name not in truth):
            error = unknown("estimand", name, truth)
            raise BadInput(f"The procedure {procedure} gives what truth lacks. {error} Or add '{name}': None to truth.")
        if not names and len(truth) > 1:
            first = next(iter(truth))
            raise BadInput(
                f"The procedure {procedure} does not say which of {', '.join(truth)} it estimates. A function ends "
                f"like this: return {{'{first}': Result(...)}}. A built-in procedure takes estimand='{first}'."
            )
    for name in (name for name in truth if name not in named and all(given.values())):
        raise BadInput(f"truth has the estimand '{name}', which no procedure gives. They give: {', '.join(named)}.")
    return [Target(_numbers(name, value), name) for name, value in truth.items()]


def _evaluated(function: Any, factors: Mapping[str, Any]) -> Any:
    arguments = Parameters(function).fill(factors, "truth")
    try:
        truth = function(**private_copy(arguments))
    except Exception as error:
        raise BadInput(
            f"The truth {name_of(function)} fails for {arguments}{calls.place(error)}: {type(error).__name__}: {error}"
        ) from None
    if truth is None:
        raise BadInput(f"The truth {name_of(function)} returned None. It must return a number or a mapping of them.")
    return truth.to_dict() if hasattr(truth, "to_dict") else truth


def _numbers(name: str | None, value: Any) -> Array | None:
    if value is None:
        return None
    values = list(value) if isinstance(value, list | tuple) else np.ravel(value).tolist()
    if not values or not all(isinstance(x, Real) and math.isfinite(x) for x in values):
        raise BadInput(f"The truth{f' of {name}' if name else ''} is {value!r}, which is not a finite number.")
    return np.array(values, dtype=float)
