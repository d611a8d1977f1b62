"""What the solvers ask of a user's loss, and the distances over which it changes."""

from abc import abstractmethod
from collections.abc import Callable
from inspect import signature
from typing import Any

import numpy as np

from gue_sim.engine.arrays import Array, Mask, total
from gue_sim.engine.losses.base import Loss
from gue_sim.errors import BadInput


class UserLoss(Loss):
    """Searches go far, so these give NaN or infinity where the user's function fails or overflows."""

    @abstractmethod
    def evaluate_or_nan(self, theta: Array, z: Array) -> Array:
        """The loss."""

    @abstractmethod
    def gradients(self, theta: Array, z: Array) -> Array:
        """(..., p) its gradient in theta."""

    def sums_or_infinity(self, thetas: Array, z: Array, weights: Array) -> Array:
        """(R, m) weighted sums at thetas (R, m, p), and infinity where there is none."""
        with np.errstate(all="ignore"):
            values = self.evaluate_or_nan(thetas[:, :, None], z[:, None])
            sums = total(np.where(weights[:, None] > 0, weights[:, None] * values, 0))
        return np.where(np.isfinite(sums), sums, np.inf)

    def search_start(self, columns: int) -> Array:
        """(p,) where searches begin."""
        return np.clip(np.nan_to_num(self.initial_estimate(columns)), *self.bounds)

    def coordinate_scales(self, theta: Array, z: Array, weights: Array, change: Array) -> Array:
        """(R, p) how far each coordinate must go from theta to move the weighted losses by `change` (R,) in all."""
        here, axes = self.evaluate_or_nan(theta[:, None], z)[:, None], np.eye(theta.shape[1])

        def moved(distance: Array) -> Mask:
            trials = (np.clip(theta[:, None] + s * distance[..., None] * axes, *self.bounds) for s in (-1, 1))
            moves = sum(np.abs(self.evaluate_or_nan(t[:, :, None], z[:, None]) - here) for t in trials)
            return ~(total(weights[:, None] * moves) < 2 * change[:, None])

        return smallest_power_of_two(moved, theta.shape)


def smallest_power_of_two(enough: Callable[[Array], Mask], shape: tuple[int, ...]) -> Array:
    """The least power of 2 that is enough, from 2^-127 to 2^127; 1 where none is."""
    exponent = np.full(shape, 128)
    with np.errstate(all="ignore"):
        for drop in 128, 64, 32, 16, 8, 4, 2, 1:
            exponent = np.where(enough(np.ldexp(1.0, exponent - drop)), exponent - drop, exponent)
    return np.ldexp(1.0, np.where(exponent == 128, 0, exponent))


def nan_on_error(function: Callable[..., Any]) -> Callable[..., Any]:
    """Python's own arithmetic raises where numpy's gives NaN."""

    def call(theta: Any, z: Any) -> Any:
        try:
            return function(theta, z)
        except BadInput:
            raise
        except (ArithmeticError, ValueError):
            return np.nan

    return call


def gradient_entry(gradient: Any, loss: Callable[..., Any], j: int, p: int) -> Callable[..., Any]:
    """Entry j of p. The gradient gets those of the loss function's settings that it has parameters for."""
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
