"""The one rule by which a user's function receives its arguments.

The data, or a generator's `rng`, go first. Every other parameter receives the factor or the shared value of its name,
and a procedure may also name `alpha`, `rng` and `truth`. A value that the user has bound, as with a partial, is never
replaced.
"""

import inspect
import operator
from collections.abc import Callable, Mapping
from difflib import get_close_matches
from functools import partial
from types import FunctionType
from typing import Any
from weakref import WeakKeyDictionary

from gue_sim.core.annotations import signature
from gue_sim.errors import BadInput

_POSITIONAL = inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD
_NAMES_OF_THE_LEVEL = {"a", "\N{GREEK SMALL LETTER ALPHA}", "level", "miscoverage", "sig", "signif", "significance"}
_USUAL_LEVELS = (0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.2)


class NamedOnly:
    """A value among the factors that a function receives only if it names it, and never through **keywords."""


def name_of(function: Any) -> str:
    return getattr(function, "__name__", None) or type(function).__name__


def shown_name(function: Any) -> str:
    """Return the name of a function for messages. A partial goes by the function inside it."""
    return shown_name(function.func) if isinstance(function, partial) else name_of(function)


def bound_keywords(function: Any) -> set[str]:
    """Return the names of the arguments that partials have fixed, also beneath decorators."""
    if isinstance(function, partial):
        return {*function.keywords} | bound_keywords(function.func)
    return bound_keywords(function.__wrapped__) if hasattr(function, "__wrapped__") else set()


_SIGNATURES: WeakKeyDictionary[FunctionType, tuple[tuple[Any, ...], list[inspect.Parameter]]] = WeakKeyDictionary()


def _signature(function: Callable[..., Any]) -> list[inspect.Parameter]:
    """Return a function's parameters. Every condition asks for them, so those of a plain function are remembered."""
    if type(function) is not FunctionType or vars(function):
        try:
            return list(signature(function).parameters.values())
        except ValueError:  # a compiled function may have no signature
            return [inspect.Parameter("arguments", inspect.Parameter.VAR_POSITIONAL)]
    definition = function.__code__, function.__defaults__, function.__kwdefaults__  # IPython's autoreload replaces them
    if function not in _SIGNATURES or not all(map(operator.is_, definition, _SIGNATURES[function][0])):
        _SIGNATURES[function] = definition, list(signature(function).parameters.values())
    return _SIGNATURES[function][1]


class Parameters:
    """The parameters of a function that can be given by name: all but the `leading` ones and those already bound."""

    def __init__(self, function: Callable[..., Any], leading: int = 0) -> None:
        every = _signature(function)
        self.function = function
        self.positional = [p.name for p in every if p.kind in _POSITIONAL]
        self.bound = bound_keywords(function)
        self._taken = {*self.positional[:leading], *self.bound}
        free = [p for p in every if p.name not in self._taken and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
        self.names = [p.name for p in free]
        self.defaults = {p.name: p.default for p in free if p.default is not p.empty}
        self.required = [name for name in self.names if name not in self.defaults]
        self.any_positional = any(p.kind is p.VAR_POSITIONAL for p in every)
        self.any_name = any(p.kind is p.VAR_KEYWORD for p in every)

    def takes(self, count: int) -> bool:
        """Whether the function accepts this many arguments by position."""
        return self.any_positional or len(self.positional) >= count

    def fill(self, factors: Mapping[str, Any], role: str, supplied: tuple[str, ...] = ()) -> dict[str, Any]:
        """Return the factors that the function names, or all of them if it has **keywords.

        Raises BadInput if it requires an argument that is neither a factor nor `supplied` by the caller.
        """
        for name in (name for name in self.required if name not in factors and name not in supplied):
            near = get_close_matches(name, factors, n=1)
            hint = f" Did you mean '{near[0]}'?" if near else ""
            if (role, name) == ("generator", "size"):
                hint += " If it draws that many replications at once, mark it with @gue_sim.vectorized."
            raise BadInput(
                f"The {role} {shown_name(self.function)} has an argument '{name}' that nothing supplies.{hint} "
                f"It can name: {', '.join([*supplied, *factors]) or 'nothing'}. "
                f"Give it a default, or make it a factor, as in design={{'{name}': [1, 2]}}."
            )
        wanted = {*self.names}
        if self.any_name:
            wanted |= {name for name, value in factors.items() if not isinstance(value, NamedOnly)} - self._taken
        return {name: value for name, value in factors.items() if name in wanted}


def second_argument_is_level(procedure: Callable[..., Any], factors: Mapping[str, Any] | None) -> bool:
    """Whether a procedure has the form f(sample, alpha), perhaps with other names for its parameters.

    `factors` is None in a study of a distribution. Such a study has no factors, so a required second parameter can
    only be the level. With a generator it could also be a forgotten factor, so its name must say that it is the level.
    """
    parameters = Parameters(procedure, leading=1)
    second = next(iter(parameters.positional[1:]), None)
    if second == "alpha" or "alpha" in parameters.names or second in ("rng", "n", "truth", *(factors or ())):
        return second == "alpha"
    if second is None:  # a decorator may hide the signature
        return factors is None and parameters.any_positional
    named_as_level = second in _NAMES_OF_THE_LEVEL or bool({"alpha", "level"} & {*second.split("_")})
    if second in parameters.required:
        return factors is None or named_as_level
    return factors is None and _default_stands_for_level(procedure, second, parameters.defaults[second], named_as_level)


def _default_stands_for_level(procedure: Callable[..., Any], name: str, default: Any, named_as_level: bool) -> bool:
    """Tell f(sample, level=0.05) from f(sample, trim=0.25). Raises BadInput if the name and the value disagree."""
    usual = isinstance(default, float) and default in _USUAL_LEVELS
    if named_as_level and (usual or default is None):
        return True
    if named_as_level or usual:
        raise BadInput(
            f"The procedure {shown_name(procedure)} has {name}={default!r} as its second argument, which could be the "
            f"level or a setting of its own. If it is the level, call it alpha. If it is not, bind it, as in "
            f"functools.partial({shown_name(procedure)}, {name}={default!r}), or set it in the procedure's config."
        )
    return False
