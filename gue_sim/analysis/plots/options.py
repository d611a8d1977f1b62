"""Check the options of a figure before a run, when there are no results to draw yet."""

import inspect
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

from gue_sim.analysis.measures import COVERAGES, FAMILY_MEASURES, MEASURES, REJECTIONS, measure_for_heading
from gue_sim.errors import BadInput, unknown

Dims = str | Sequence[str]

TRAJECTORY_TITLES = {
    "omega_path": "Learning rate",
    "width_path": "Width",
    "log_gue_path": "log G at the truth",
    "log_gue_null_path": "log G at the null",
    "covered_path": "Coverage",
    "dominance_path": "Unit-dominance expectation",
}
_MEASURES_BY_KIND = {
    "coverage": COVERAGES,
    "coverage_by_n": COVERAGES,
    "width_by_coverage": COVERAGES,
    "power": REJECTIONS,
}
# The means of extras and the variables of a comparison. Whether they exist is known only once there are results.
_OPEN_ENDED_MEASURES = re.compile(r"mean_.+|.+_difference|relative_precision")
_THEORY_OPTIONS = ("label", "scale", "power", "log_power")


def as_list(value: Any) -> list[Any]:
    """A sequence as a list, and any other value, such as a string, as a list of one."""
    return list(value) if isinstance(value, Sequence) and not isinstance(value, str) else [value]


def signature_of(plot: Callable[..., object]) -> inspect.Signature:
    """The signature of a plot function as users call it, which is without its first argument, the Dataset."""
    signature = inspect.signature(plot)
    return signature.replace(parameters=list(signature.parameters.values())[1:])


def check_options(
    kind: str, plot: Callable[..., object], options: Mapping[str, Any], users: Collection[str] = ()
) -> None:
    """Raise BadInput for an option that the plot function does not have, or a value that the option cannot take.

    `users` are the names of the user's own measures.
    """
    parameters = signature_of(plot).parameters
    for name, value in options.items():
        if name not in parameters:
            raise unknown(f"{kind} option", name, parameters)
        default = parameters[name].default
        if value is None and default is None:
            continue
        if name in ("measure", "variable"):
            choices = list(
                TRAJECTORY_TITLES
                if name == "variable"
                else _MEASURES_BY_KIND.get(kind, [*(MEASURES | FAMILY_MEASURES), *users])
            )
            is_open_ended = (
                name == "measure" and kind not in _MEASURES_BY_KIND and _OPEN_ENDED_MEASURES.fullmatch(str(value))
            )
            if (measure_for_heading(value) if kind == "measure" else value) not in choices and not is_open_ended:
                raise unknown(f"{kind} {name}", value, choices)
        elif name == "ax":
            from matplotlib.axes import Axes

            _expect(isinstance(value, Axes), name, type(value).__name__, "one matplotlib Axes, such as ax=axes[0]")
        elif name == "theory":
            _check_theory(value)
        elif (kind, name) == ("measure", "x"):
            _expect(isinstance(value, str), name, value, "a dimension or a factor")
        elif name in ("hue", "x", "y"):
            _expect(
                all(isinstance(dim, str) for dim in as_list(value)),
                name,
                value,
                "a dimension or a list of them",
            )
        elif isinstance(default, bool):
            _expect(isinstance(value, bool), name, value, "true or false")
        elif isinstance(default, int):
            _expect(isinstance(value, Integral) and int(value) >= 1, name, value, "a whole number of at least 1")


def _check_theory(theory: Any) -> None:
    _expect(isinstance(theory, Mapping), "theory", theory, f"a mapping with any of {', '.join(_THEORY_OPTIONS)}")
    for name, value in theory.items():
        if name not in _THEORY_OPTIONS:
            raise unknown("theory option", name, _THEORY_OPTIONS)
        if name != "label" and (name, value) != ("scale", None):
            _expect(isinstance(value, Real), f"theory.{name}", value, "a number")


def _expect(holds: bool, name: str, value: object, what: str) -> None:
    if not holds:
        raise BadInput(f"{name}={value} is not {what}.")
