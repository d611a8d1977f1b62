"""The engine's parts by name, for callers that have no config files."""

from collections.abc import Iterable
from dataclasses import fields
from functools import cache
from importlib import import_module
from numbers import Real
from typing import Any

from gue_sim.engine.calibrators import simple
from gue_sim.engine.calibrators.base import Calibrator
from gue_sim.engine.losses import function
from gue_sim.engine.losses.base import Loss
from gue_sim.engine.part import Part, label_of
from gue_sim.errors import BadInput, unknown

WRAPPERS = ("Function", "Monitored", "Sequence")
"""The classes that hold a user's function, and so have no name in configs."""
_MODULES = {"loss": "gue_sim.losses", "calibrator": "gue_sim.calibrators", "procedure": "gue_sim.procedures"}


@cache
def classes(group: str) -> dict[str, type[Part]]:
    """The built-in classes that a group's public module exports, by their config names."""
    module = import_module(_MODULES[group])
    exported = (getattr(module, name) for name in module.__all__)
    return {label_of(cls): cls for cls in exported if cls.__name__ not in WRAPPERS}


def construct(cls: type, settings: dict[str, Any], prefix: str) -> Any:
    """cls(**settings) for a dataclass, naming any setting that it does not have."""
    known = [field.name for field in fields(cls) if field.init]
    for name in settings.keys() - set(known):
        raise unknown("setting", f"{prefix}.{name}", [f"{prefix}.{other}" for other in known])
    return cls(**settings)


def make(group: str, name: str, /, **settings: Any) -> Any:
    known = classes(group)
    if name not in known:
        raise unknown(group, name, known)
    return construct(known[name], settings, group)


def as_loss(loss: Any) -> Loss:
    if isinstance(loss, str):
        return make("loss", loss)
    if isinstance(loss, type) or not callable(loss):
        raise BadInput(f"loss={loss!r} is not a name, a loss object or a function of theta and z.")
    return loss if isinstance(loss, Loss) else function.Function(loss)


def as_calibrator(calibrator: Any) -> Calibrator:
    if isinstance(calibrator, Calibrator):
        return calibrator
    if isinstance(calibrator, str):
        return make("calibrator", calibrator)
    if isinstance(calibrator, Real):
        return simple.Fixed(float(calibrator))
    if isinstance(calibrator, type) or not callable(calibrator):
        raise BadInput(f"calibrator={calibrator!r} is not a name, a rate, a calibrator object or a function.")
    return simple.Function(calibrator)


def check_levels(levels: Iterable[Any]) -> list[float]:
    checked = []
    for alpha in levels:
        if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
            percent = float(alpha) if isinstance(alpha, Real) and 1 < float(alpha) < 100 else 5
            miss = min(percent, 100 - percent)
            raise BadInput(f"alpha={alpha} is not between 0 and 1. For {100 - miss:g}% sets use alpha={miss / 100:g}.")
        checked.append(float(alpha))
    return checked
