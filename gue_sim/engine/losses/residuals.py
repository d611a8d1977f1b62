"""A weighted sum of smooth losses of residuals, as a function for Newton's method."""

from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from gue_sim.engine.arrays import Array, dot, total
from gue_sim.engine.losses.whitening import gram
from gue_sim.engine.newton import Derivatives, Objective
from gue_sim.engine.search import Rows

SUM_ROUNDING = 1e-14
RESIDUAL_ROUNDING = 4e-16
VANISHED = 1e-17
"""A loss that levels off has done so when its mean slope is this small."""


class Shape(Protocol):
    """A convex function of the residual."""

    @property
    def levels_off(self) -> bool: ...

    def rho(self, r: Array) -> Array: ...

    def rho_derivatives(self, r: Array) -> tuple[Array, Array]: ...


@dataclass
class Residuals(Objective):
    """sum_i w_i rho(b_i - a_i'u) + ridge |u|^2 / 2, for a (R, n, p), b and weights (R, n), and the rest (R,)."""

    shape: Shape
    a: Array
    b: Array
    weights: Array
    ridge: Array
    size: Array
    flat: Array

    def take(self, rows: Rows) -> Self:
        if not isinstance(rows, slice) and np.array_equal(rows, np.arange(len(self.a))):
            return self
        return replace(self, **{name: x[rows] for name, x in vars(self).items() if name != "shape"})

    def turned(self, turn: Array) -> Self:
        return replace(self, a=dot(self.a[:, :, None], turn[:, None]))

    def residuals(self, u: Array) -> Array:
        return self.b - dot(self.a, u[:, None])

    def value(self, u: Array) -> Array:
        return total(self.weights * self.shape.rho(self.residuals(u))) + self.ridge * dot(u, u) / 2

    def derivatives(self, u: Array) -> Derivatives:
        first, second = (self.weights * x for x in self.shape.rho_derivatives(self.residuals(u)))
        gradient = self.ridge[:, None] * u - total(self.a.swapaxes(1, 2) * first[:, None])
        hessian = self.ridge[:, None, None] * np.eye(u.shape[1]) + gram(self.a, second)
        terms = np.abs(self.b) + total(np.abs(u))[:, None]
        noise = total(SUM_ROUNDING * np.abs(first) + RESIDUAL_ROUNDING * second * terms)
        return Derivatives(gradient, hessian, noise + VANISHED * self.shape.levels_off * total(self.weights))
