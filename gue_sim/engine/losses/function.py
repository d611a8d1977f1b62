"""A loss given only as a function."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gue_sim.engine.arrays import Array, drop_unit_axis
from gue_sim.engine.losses.base import Loss, Methods
from gue_sim.engine.losses.elementwise import call_elementwise
from gue_sim.engine.losses.estimator import Estimator
from gue_sim.engine.part import OPTIONAL, Count


def _close(a: float, b: float) -> bool:
    return math.isclose(a, b) or (math.isnan(a) and math.isnan(b))


def _coordinates_first(*arrays: Array) -> list[Array]:
    return [x[..., 0] if x.shape[-1] == 1 else np.moveaxis(x, -1, 0) for x in arrays]


class GivenEstimator(Estimator["Function"]):
    def fit(self, z: Array) -> Array:
        if self.loss.estimator is None:
            return super().fit(z)
        found = [np.array(self.loss.estimator(drop_unit_axis(sample).copy()), dtype=float) for sample in z]
        return np.array(found).reshape(len(z), self.loss.parameters)


@dataclass(frozen=True)
class Function(Loss):
    """A loss of your own.

    Parameters
    ----------
    function : callable
        ``function(theta, z)`` for one theta and one observation, each a number or a 1-D array.
    parameters : int
        The length of theta.
    estimator : callable, optional
        ``estimator(sample)`` replaces the numerical search for the estimate.
    vectorized : bool, optional
        True promises that the function treats each element of whole arrays alone; any coordinates are on their first
        axis. False calls it for one observation at a time. Unset, it runs on many at once only if all its operations
        are elementwise.

    Examples
    --------
    >>> loss = Function(lambda theta, z: abs(z - theta) ** 3)
    >>> loss(np.array([1.0]), np.array([[0.0], [3.0]])).tolist()
    [1.0, 8.0]
    """

    function: Callable[..., Any]
    parameters: Count = 1
    estimator: Callable[..., Any] | None = None
    vectorized: bool | None = field(default=None, kw_only=True, metadata=OPTIONAL)

    methods = Methods(GivenEstimator)

    def n_parameters(self, columns: int) -> int:
        return self.parameters

    def __call__(self, theta: Array, z: Array) -> Array:
        shape = np.broadcast_shapes(theta.shape[:-1], z.shape[:-1])
        theta, z = (np.broadcast_to(x, (*shape, x.shape[-1])) for x in (theta, z))
        if self.vectorized:
            return self._on_arrays(theta, z)
        if self.vectorized is None and (values := self._elementwise(theta, z)) is not None:
            return values
        return np.array([self._single(theta[at], z[at]) for at in np.ndindex(shape)], dtype=float).reshape(shape)

    def _single(self, theta: Array, z: Array) -> Any:
        if math.isnan(theta[0]):
            return np.nan
        value = self.function(theta[0] if len(theta) == 1 else theta.copy(), z[0] if len(z) == 1 else z.copy())
        return value.item() if isinstance(value, np.ndarray) else value

    def _on_arrays(self, theta: Array, z: Array) -> Array:
        values = np.array(self.function(*(x.copy() for x in _coordinates_first(theta, z))), dtype=float)
        if values.shape != z.shape[:-1]:
            raise self.bad("vectorized", f"does not hold: {self.label} gave shape {values.shape}, not {z.shape[:-1]}")
        return values

    def _elementwise(self, theta: Array, z: Array) -> Array | None:
        """Two single calls expose a function that asks for the type of its arguments, and acts on the answer."""
        values = call_elementwise(self.function, _coordinates_first(theta, z), z.shape[:-1])
        if values is None or not values.size:
            return values
        probes = (np.unravel_index(i, values.shape) for i in (values.size // 3, values.size - 1))
        return values if all(_close(values[at], self._single(theta[at], z[at])) for at in probes) else None

    def could_mix(self, z: Array) -> bool:
        """Whether it accepts whole arrays of observations like these (n, d), yet may then differ from single calls."""
        for shape in (7,), (3, 7), (z.shape[1],) * 2, (self.parameters,) * 2:
            rows = np.resize(z, (*shape, z.shape[1]))
            theta = np.clip(np.resize(z[::-1, 0], (*shape, self.parameters)), *self.bounds)
            with suppress(Exception), np.errstate(all="ignore"):
                whole, alone = self._on_arrays(theta, rows), self._elementwise(theta, rows)
                if whole.size > 1 and (alone is None or not np.allclose(whole, alone, atol=0, equal_nan=True)):
                    return True
        return False

    def notes(self, z: Array) -> list[str]:
        note = (
            f"The loss {self.label} is called for one observation at a time, which is slow, because on whole arrays "
            "it could mix them. If it does not, set loss.vectorized=true."
        )
        rows = z[:7]
        theta = np.clip(np.resize(rows[::-1, 0], (len(rows), self.parameters)), *self.bounds)
        with np.errstate(all="ignore"):
            slow = call_elementwise(self.function, _coordinates_first(theta, rows), (len(rows),)) is None
        return [note] if self.vectorized is None and slow and self.could_mix(z) else []

    @property
    def label(self) -> str:
        return getattr(self.function, "__name__", "given")
