"""The base class of a loss that a user gives as a function, with the helpers that its optimisers share."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from gue_sim.core.annotations import signature
from gue_sim.core.arrays import Array, Mask, total
from gue_sim.engine.losses.base import Loss
from gue_sim.errors import BadInput


class UserLoss(Loss):
    """A loss defined by a user's function.

    Optimisers try extreme values of theta, so these methods return NaN or infinity where that function fails or
    overflows.
    """

    @abstractmethod
    def evaluate_or_nan(self, theta: Array, z: Array) -> Array:
        """Return the loss as `__call__` does, but NaN where the user's function raises an arithmetic or value error."""

    @abstractmethod
    def gradients(self, theta: Array, z: Array) -> Array:
        """Return the gradient of the loss in theta, shaped (..., p), or NaN where the user's gradient fails."""

    def sums_or_infinity(self, thetas: Array, z: Array, weights: Array) -> Array:
        """Return each sample's weighted sum of losses at m values of theta, or infinity where it is not finite.

        `thetas` is shaped (R, m, p), and the result (R, m).
        """
        with np.errstate(all="ignore"):
            values = self.evaluate_or_nan(thetas[:, :, None], z[:, None])
            sums = total(np.where(weights[:, None] > 0, weights[:, None] * values, 0))
        return np.where(np.isfinite(sums), sums, np.inf)

    def coordinate_scales(self, theta: Array, z: Array, weights: Array, change: Array) -> Array:
        """Return how far each coordinate must move from theta to change the losses by `change` (R,), shaped (R, p).

        The change is the weighted sum of the absolute changes in the losses, averaged over the two directions.
        """
        here, axes = self.evaluate_or_nan(theta[:, None], z)[:, None], np.eye(theta.shape[1])

        def moved(distance: Array) -> Mask:
            trials = (np.clip(theta[:, None] + s * distance[..., None] * axes, *self.bounds) for s in (-1, 1))
            moves = sum(np.abs(self.evaluate_or_nan(t[:, :, None], z[:, None]) - here) for t in trials)
            return ~(total(weights[:, None] * moves) < 2 * change[:, None])

        return smallest_power_of_two(moved, theta.shape)


def smallest_power_of_two(enough: Callable[[Array], Mask], shape: tuple[int, ...]) -> Array:
    """Find, for each element, the least power of 2 from 2^-127 to 2^127 for which `enough` holds, or 1 if none does."""
    exponent = np.full(shape, 128)
    with np.errstate(all="ignore"):
        for drop in 128, 64, 32, 16, 8, 4, 2, 1:
            exponent = np.where(enough(np.ldexp(1.0, exponent - drop)), exponent - drop, exponent)
    return np.ldexp(1.0, np.where(exponent == 128, 0, exponent))


def nan_on_error(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a function of theta and z so that it returns NaN, as numpy does, where Python's arithmetic would raise."""

    def call(theta: Any, z: Any) -> Any:
        try:
            return function(theta, z)
        except BadInput:
            raise
        except (ArithmeticError, ValueError):
            return np.nan

    return call


def gradient_entry(gradient: Any, loss: Callable[..., Any], j: int, p: int) -> Callable[..., Any]:
    """Return a function of theta and z that gives entry j of the user's gradient, which must have p entries.

    The gradient receives those keyword settings of the `loss` function for which it has parameters.
    """
    if settings := getattr(loss, "keywords", {}):
        taken = signature(gradient).parameters
        takes_all = any(parameter.kind is parameter.VAR_KEYWORD for parameter in taken.values())
        settings = {name: value for name, value in settings.items() if takes_all or name in taken}

    def entry(theta: Any, z: Any) -> Any:
        found = gradient(theta, z, **settings)
        if p == 1 and not isinstance(found, list | tuple):
            return found
        if not hasattr(found, "__len__") or len(found) != p:
            raise BadInput(f"loss.gradient must give {p} number(s), one for each coordinate of theta.")
        return found[j]

    return entry
