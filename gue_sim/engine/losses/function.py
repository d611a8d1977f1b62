"""A loss given only as a function."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from gue_sim.engine.arrays import Array, drop_unit_axis
from gue_sim.engine.losses.base import Loss, Methods
from gue_sim.engine.losses.estimator import Estimator
from gue_sim.engine.part import Count


def _close(a: float, b: float) -> bool:
    return math.isclose(a, b) or (math.isnan(a) and math.isnan(b))


class GivenEstimator(Estimator["Function"]):
    def fit(self, z: Array) -> Array:
        if self.loss.estimator is None:
            return super().fit(z)
        found = [self.loss.estimator(drop_unit_axis(sample).copy()) for sample in z]
        return np.array(found, dtype=float).reshape(len(z), self.loss.parameters)


@dataclass(frozen=True)
class Function(Loss):
    """function(theta, z) for one theta and one observation, each a number or a 1-D array.

    `estimator(sample)`, if given, replaces the numerical search for the estimate.
    """

    function: Callable[..., Any]
    parameters: Count = 1
    estimator: Callable[..., Any] | None = None

    methods = Methods(GivenEstimator)

    def n_parameters(self, columns: int) -> int:
        return self.parameters

    def __call__(self, theta: Array, z: Array) -> Array:
        """Tries whole arrays first, coordinates leading, and keeps the result if single calls bear it out."""
        shape = np.broadcast_shapes(theta.shape[:-1], z.shape[:-1])
        theta, z = (np.broadcast_to(x, (*shape, x.shape[-1])) for x in (theta, z))

        def single(at: tuple[Any, ...]) -> float:
            return (
                np.nan
                if np.isnan(theta[at][0])
                else self.function(drop_unit_axis(theta[at])[()], drop_unit_axis(z[at])[()])
            )

        with suppress(Exception):
            values = self.function(*(x[..., 0] if x.shape[-1] == 1 else np.moveaxis(x, -1, 0) for x in (theta, z)))
            probes = [np.unravel_index(i, shape) for i in (values.size // 3, values.size - 1)]
            agree = (_close(values[at], single(at)) for at in probes)
            if values.shape == shape and all(agree):
                return np.asarray(values, dtype=float)
        return np.array([single(at) for at in np.ndindex(shape)], dtype=float).reshape(shape)

    @property
    def label(self) -> str:
        return getattr(self.function, "__name__", "given")
