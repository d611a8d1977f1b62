"""Arguments by name: a user's function receives the factors that it names."""

import inspect
from collections.abc import Callable, Mapping
from difflib import get_close_matches
from typing import Any

from gue_sim.errors import BadInput

_POSITIONAL = inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD


def name_of(function: Any) -> str:
    return getattr(function, "__name__", None) or type(function).__name__


class Parameters:
    """Those of a function after the `leading` ones, which it is given by position."""

    def __init__(self, function: Callable[..., Any], leading: int = 0) -> None:
        try:
            every = list(inspect.signature(function).parameters.values())
        except ValueError:  # a compiled function may have no signature
            every = [inspect.Parameter("arguments", inspect.Parameter.VAR_POSITIONAL)]
        positional = [p for p in every if p.kind in _POSITIONAL]
        rest = [p for p in every if p not in positional[:leading] and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
        self.function = function
        self.names = [p.name for p in rest]
        self.required = [p.name for p in rest if p.default is p.empty]
        self.positional = [p.name for p in positional]
        self.any_positional = any(p.kind is p.VAR_POSITIONAL for p in every)
        self.any_name = any(p.kind is p.VAR_KEYWORD for p in every)

    def takes(self, count: int) -> bool:
        """Whether it accepts so many arguments by position."""
        return self.any_positional or len(self.positional) >= count

    def fill(self, factors: Mapping[str, Any], role: str, supplied: tuple[str, ...] = ()) -> dict[str, Any]:
        """The factors that it names; all of them if it has **keywords. The caller passes those `supplied`."""
        for name in (name for name in self.required if name not in factors and name not in supplied):
            near = get_close_matches(name, factors, n=1)
            hint = f" Did you mean '{near[0]}'?" if near else ""
            raise BadInput(
                f"The {role} {name_of(self.function)} has an argument '{name}' that nothing supplies.{hint} "
                f"It can name: {', '.join([*supplied, *factors]) or 'nothing'}. "
                f"Give it a default, or make it a factor, as in design={{'{name}': [1, 2]}}."
            )
        return {name: value for name, value in factors.items() if self.any_name or name in self.names}
