"""The base of every part that a config can name, such as a loss: a frozen dataclass that checks its settings."""

import copy
import json
import math
import numbers
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from functools import cache
from typing import Annotated, Any, ClassVar, Self, cast, get_type_hints

from pydantic import AfterValidator, Field, TypeAdapter, ValidationError

from gue_sim.errors import BadInput, unknown


def _not_nan(value: float) -> float:
    if math.isnan(value):
        raise ValueError("it should be a number")
    return value


Real = Annotated[float, Field(allow_inf_nan=False)]
Bound = Annotated[float, AfterValidator(_not_nan)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Fraction = Annotated[float, Field(gt=0, lt=1)]
Count = Annotated[int, Field(ge=1)]
Whole = Annotated[int, Field(ge=0)]
Draws = Annotated[int, Field(ge=2, le=100_000)]
Seed = Annotated[int, Field(ge=0, lt=2**63)]


OPTIONAL = {"optional": True}
"""The metadata of a field that stores and checksums leave out as long as it has its default.

Every setting that is added to a released part needs it, so that the part's stored record stays as it was.
"""


@cache
def _adapter(cls: type, name: str) -> TypeAdapter[Any]:
    return TypeAdapter(get_type_hints(cls, include_extras=True)[name])


@dataclass(frozen=True)
class Part:
    """A part of a study. Making one checks and converts each setting by its annotation, and then calls `validate`.

    A field with init=False is not a setting. It is filled in when the part is bound to a cell.
    """

    group: ClassVar[str] = ""
    public_name: ClassVar[str]
    """The name under which its public module exports it, if that is not the name of the class."""

    @property
    def depends_on(self) -> tuple[str, ...]:
        """The properties of the data's columns that the part's definition depends on.

        The choices are "origin", "unit", "relative units", "direction" and "order". The tests check that its results
        are invariant, or equivariant, under a change of each of the others.
        """
        return ()

    def __post_init__(self) -> None:
        for setting in (setting for setting in fields(self) if setting.init):
            value = getattr(self, setting.name)
            if isinstance(value, bool) and "bool" not in str(setting.type):
                raise self.bad(setting.name, "is not valid: it is not a switch")
            try:
                checked = _adapter(cast(Any, type(self)), setting.name).validate_python(value)
            except ValidationError as error:
                first = error.errors()[0]
                if isinstance(cause := first.get("ctx", {}).get("error"), BadInput):
                    raise cause from None
                reason = first["msg"].removeprefix("Value error, ").replace("Input", "it")
                raise self.bad(setting.name, f"is not valid: {reason.replace('tuple', 'list')}") from None
            object.__setattr__(self, setting.name, checked)
        self.validate()

    def validate(self) -> None:
        """Raise BadInput if settings that are valid alone do not go together."""

    def with_defaults(self, study_part: Callable[[str], Any]) -> Self:
        """Return a copy that holds the study's parts that it needs, such as `study_part("loss")`."""
        return self

    def settings(self) -> dict[str, Any]:
        """Return the settings by name, as a store records them."""
        given = ((setting, getattr(self, setting.name)) for setting in fields(self) if setting.init)
        return {s.name: value for s, value in given if not (s.metadata.get("optional") and value == s.default)}

    def bad(self, name: str, why: str) -> BadInput:
        """Return the error for one setting. `why` follows its name and value, as in "is not valid"."""
        value = getattr(self, name)
        shown = list(value) if isinstance(value, tuple) else value
        shown = json.dumps(value) if value is None or isinstance(value, bool) else shown
        return BadInput(f"{self.group}{'.' if self.group else ''}{name}={shown} {why}.")

    def replace(self, **settings: Any) -> Self:
        """Return a copy with other fields. Unlike dataclasses.replace, it suits a subclass with an __init__."""
        other = copy.copy(self)
        for name, value in settings.items():
            object.__setattr__(other, name, value)
        return other

    @property
    def label(self) -> str:
        return label_of(type(self))


def public_name_of(cls: type) -> str:
    return vars(cls).get("public_name", cls.__name__)


def label_of(cls: type) -> str:
    """Return a class's name in configs and messages. For QuantileRegression it is quantile_regression."""
    name = public_name_of(cls).replace("KMeans", "Kmeans")
    return "".join(f"_{c.lower()}" if c.isupper() else c for c in name).lstrip("_")


def construct(cls: type, settings: dict[str, Any], prefix: str) -> Any:
    """Return `cls(**settings)` for a dataclass. An unknown setting is reported under the config key `prefix`."""
    known = [field.name for field in fields(cls) if field.init]
    for name in settings.keys() - set(known):
        raise unknown("setting", f"{prefix}.{name}", [f"{prefix}.{other}" for other in known])
    return cls(**settings)


def check_levels(levels: Iterable[Any]) -> list[float]:
    """Return the values of alpha as floats. Raise BadInput if any is not strictly between 0 and 1."""
    checked = []
    for alpha in levels:
        if not isinstance(alpha, numbers.Real) or not 0 < float(alpha) < 1:
            percent = float(alpha) if isinstance(alpha, numbers.Real) and 1 < float(alpha) < 100 else 5
            miss = min(percent, 100 - percent)
            raise BadInput(f"alpha={alpha} is not between 0 and 1. For {100 - miss:g}% sets use alpha={miss / 100:g}.")
        checked.append(float(alpha))
    return checked
