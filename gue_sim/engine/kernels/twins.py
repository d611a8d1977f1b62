"""Finds a built-in loss's compiled twin, and imports numba only when one is used."""

import copy
from importlib import import_module
from typing import TypeVar

from gue_sim import losses
from gue_sim.engine.losses.base import Loss

L = TypeVar("L", bound=Loss)

_MODULES: dict[type, str] = {
    losses.Absolute: "quantile",
    losses.Hinge: "hinge",
    losses.KMeans: "kmeans",
    losses.Quantile: "quantile",
    losses.QuantileRegression: "quantile_regression",
    losses.Savage: "savage",
    losses.Squared: "squared",
    losses.Threshold: "threshold",
}


def twin_module(loss: Loss) -> str | None:
    """The match is by exact class: a subclass may have changed the formula, so it stays on the numpy engine."""
    return _MODULES.get(type(loss))


def twin(loss: L) -> L:
    if not (module := twin_module(loss)):
        return loss
    compiled = copy.copy(loss)
    cls = getattr(import_module(f"{__package__}.{module}"), f"Compiled{type(loss).__name__}")
    object.__setattr__(compiled, "__class__", cls)
    return compiled
