"""Rates that need no resampling: fixed, random, or from the user's function."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gue_sim.engine.arrays import Array, Keys, drop_unit_axis
from gue_sim.engine.calibrators.base import Calibrator
from gue_sim.engine.losses.base import Loss
from gue_sim.engine.part import NonNegative
from gue_sim.engine.streams import Use, substream, uniforms


@dataclass(frozen=True)
class Fixed(Calibrator):
    """One rate throughout."""

    omega: NonNegative = 0.5

    def offline(self, loss: Loss, first: Array, alpha: Array, keys: Keys) -> Array:
        return np.full((len(first), 1), self.omega)

    def online(self, loss: Loss, z: Array, alpha: Array, keys: Keys) -> Array:
        return np.full((len(z), 1, z.shape[1]), self.omega)


@dataclass(frozen=True)
class Uniform(Calibrator):
    """A new uniform draw for every rate."""

    low: NonNegative = 0.0
    high: NonNegative = 1.0

    def validate(self) -> None:
        if self.low > self.high:
            raise self.bad("low", f"is above calibrator.high={self.high}")

    def offline(self, loss: Loss, first: Array, alpha: Array, keys: Keys) -> Array:
        return self._draw(keys, 1)

    def online(self, loss: Loss, z: Array, alpha: Array, keys: Keys) -> Array:
        return self._draw(keys, z.shape[1])[:, None]

    def _draw(self, keys: Keys, count: int) -> Array:
        return self.low + (self.high - self.low) * uniforms(substream(keys, Use.UNIFORM), count)


@dataclass(frozen=True)
class Function(Calibrator):
    """function(past, alpha) gives the next rate from the observations so far, of which there is at least one."""

    function: Callable[..., Any]

    def offline(self, loss: Loss, first: Array, alpha: Array, keys: Keys) -> Array:
        return np.array([[self.function(drop_unit_axis(past).copy(), a) for a in alpha] for past in first], dtype=float)
