"""Learning rates that need no resampling: fixed, random, or from the user's function."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from gue_sim.core.arrays import Array, Keys, drop_unit_axis
from gue_sim.core.part import NonNegative
from gue_sim.core.streams import Use, substream, uniforms
from gue_sim.core.watch import unlogged
from gue_sim.engine.calibrators.base import Calibrator, RowsSoFar
from gue_sim.engine.losses.base import Loss


@dataclass(frozen=True)
class Fixed(Calibrator):
    """The same learning rate for every sample and observation.

    Parameters
    ----------
    omega : float, default 0.5
        The learning rate. For a normal mean it is safe up to 1 / (2 sigma^2).
    factor : float, default 1
        Multiplies the learning rate.

    Examples
    --------
    >>> import gue_sim
    >>> z = [2.1, 0.4, 1.3, 0.9, 3.2, 1.1, 0.2, 1.7]
    >>> fit = gue_sim.offline(z, calibrator=gue_sim.calibrators.Fixed(0.25))
    >>> round(fit.omega, 3)
    0.25
    """

    omega: NonNegative = 0.5

    def offline(self, loss: Loss, first: Array, alpha: Array, keys: Keys) -> Array:
        return np.full((len(first), 1), self.omega)

    def rates_for_new_rows(self, rows: RowsSoFar, state: Any) -> tuple[Array, Any]:
        return np.full((len(rows.z), 1, rows.z.shape[1] - rows.done), self.omega), None


@dataclass(frozen=True)
class Uniform(Calibrator):
    """Random learning rates, each drawn independently from a uniform distribution.

    Parameters
    ----------
    low, high : float, default 0 and 1
        The ends of the draws' range.
    factor : float, default 1
        Multiplies the learning rate.

    Examples
    --------
    >>> import gue_sim
    >>> z = [2.1, 0.4, 1.3, 0.9, 3.2, 1.1, 0.2, 1.7]
    >>> fit = gue_sim.online(z, calibrator=gue_sim.calibrators.Uniform(0.2, 0.4))
    >>> fit.omega[:3].round(2).tolist()
    [0.24, 0.32, 0.36]
    """

    low: NonNegative = 0.0
    high: NonNegative = 1.0

    def validate(self) -> None:
        if self.low > self.high:
            raise self.bad("low", f"is above calibrator.high={self.high}")

    def offline(self, loss: Loss, first: Array, alpha: Array, keys: Keys) -> Array:
        return self._draw(keys, 1)

    def rates_for_new_rows(self, rows: RowsSoFar, state: Any) -> tuple[Array, Any]:
        return self._draw(rows.keys, rows.z.shape[1], skip=rows.done)[:, None], None

    def _draw(self, keys: Keys, count: int, skip: int = 0) -> Array:
        return self.low + (self.high - self.low) * uniforms(substream(keys, Use.UNIFORM), count, skip)


@dataclass(frozen=True)
class FunctionCalibrator(Calibrator):
    """A learning rate from your own function.

    Parameters
    ----------
    function : callable
        `function(past, alpha)` gives the next learning rate from the observations so far.
        `past` always holds at least one observation.
    factor : float, default 1
        Multiplies the learning rate.

    Examples
    --------
    >>> import gue_sim
    >>> z = [2.1, 0.4, 1.3, 0.9, 3.2, 1.1, 0.2, 1.7]
    >>> fit = gue_sim.offline(z, calibrator=gue_sim.calibrators.Function(lambda past, alpha: 1 / len(past)))
    >>> round(fit.omega, 3)
    0.25
    """

    public_name: ClassVar[str] = "Function"

    function: Callable[..., Any]

    def offline(self, loss: Loss, first: Array, alpha: Array, keys: Keys) -> Array:
        rate = partial(unlogged, "the calibrator", self.function)
        return np.array([[rate(drop_unit_axis(past).copy(), a) for a in alpha] for past in first], dtype=float)
