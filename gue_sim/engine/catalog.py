"""Turns what a user gives, such as a name, a number or a function, into the engine's objects without config files."""

from functools import cache
from numbers import Real
from types import ModuleType
from typing import Any, Literal

from gue_sim.core.part import construct, label_of
from gue_sim.engine.calibrators import simple
from gue_sim.engine.calibrators.base import Calibrator
from gue_sim.engine.losses import function
from gue_sim.engine.losses.base import Loss
from gue_sim.errors import BadInput, unknown


@cache
def classes_by_name(builtin: ModuleType) -> dict[str, Any]:
    """Return the classes that a package's `builtin` module lists, keyed by their names in configs."""
    listed = (getattr(builtin, name) for name in builtin.__all__)
    return {label_of(cls): cls for cls in listed}


def make(group: Literal["loss", "calibrator"], name: str, /, **settings: Any) -> Any:
    """Build the built-in loss or calibrator that has this name in configs."""
    from gue_sim.engine.calibrators import builtin as calibrators
    from gue_sim.engine.losses import builtin as losses

    known = classes_by_name(losses if group == "loss" else calibrators)
    if name not in known:
        raise unknown(group, name, known)
    return construct(known[name], settings, group)


def as_loss(loss: Any) -> Loss:
    """Return a Loss for a built-in loss's name, a Loss object, or a function of theta and z."""
    if isinstance(loss, str):
        return make("loss", loss)
    if isinstance(loss, type) or not callable(loss):
        raise BadInput(f"loss={loss!r} is not a name, a loss object or a function of theta and z.")
    return loss if isinstance(loss, Loss) else function.FunctionLoss(loss)


def as_calibrator(calibrator: Any) -> Calibrator:
    """Return a Calibrator for a built-in calibrator's name, a fixed learning rate, a Calibrator, or a function."""
    if isinstance(calibrator, Calibrator):
        return calibrator
    if isinstance(calibrator, str):
        return make("calibrator", calibrator)
    if isinstance(calibrator, Real):
        return simple.Fixed(float(calibrator))
    if isinstance(calibrator, type) or not callable(calibrator):
        raise BadInput(f"calibrator={calibrator!r} is not a name, a rate, a calibrator object or a function.")
    return simple.FunctionCalibrator(calibrator)
