"""Finds a built-in loss's compiled twin."""

import copy
from importlib import import_module
from typing import TypeVar

from gue_sim.engine.losses.base import Loss

L = TypeVar("L", bound=Loss)

_MODULES = ("squared", "quantile", "threshold", "quantile_regression", "hinge", "savage", "kmeans")


def twin(loss: L) -> L:
    """The match is by exact class: a subclass may have changed the formula, so it stays on the numpy engine."""
    for module in _MODULES:
        found = getattr(import_module(f"{__package__}.{module}"), f"Compiled{type(loss).__name__}", None)
        if found and type(loss) in found.__bases__:
            compiled = copy.copy(loss)
            object.__setattr__(compiled, "__class__", found)
            return compiled
    return loss
