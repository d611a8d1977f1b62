"""What the regression losses share: weighted sums for Newton's method, and compiled bootstrap moments."""

from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import numpy as np

from gue_sim.core.arrays import Array, Keys, Mask, Rows, dot, total
from gue_sim.engine.kernels.constants import RESIDUAL_ROUNDING, SUM_ROUNDING, VANISHED_SLOPE
from gue_sim.engine.losses.resampler import Resampler
from gue_sim.engine.losses.whitening import gram
from gue_sim.engine.newton import Derivatives, Objective


class ResidualFunction(Protocol):
    """A loss that is a smooth, convex function rho of the residual. `Smooth` documents the members."""

    @property
    def has_flat_tail(self) -> bool: ...

    @property
    def kernel_formula(self) -> tuple[int, float]: ...

    def rho(self, r: Array) -> Array: ...

    def rho_derivatives(self, r: Array) -> tuple[Array, Array]: ...


@dataclass
class ResidualSum(Objective):
    """The objective sum_i w_i rho(b_i - a_i'u) + ridge |u|^2 / 2 of the coefficients u, for each of R samples.

    `a` holds the design matrices, shaped (R, n, p). `b` holds the responses and `weights` the w_i, both shaped (R, n).
    `ridge`, `size` and `flat` have one value for each sample, and `Objective` explains the last two.
    """

    loss: ResidualFunction
    a: Array
    b: Array
    weights: Array
    ridge: Array
    size: Array
    flat: Array

    def take(self, rows: Rows) -> Self:
        if not isinstance(rows, slice) and np.array_equal(rows, np.arange(len(self.a))):
            return self
        return replace(self, **{name: x[rows] for name, x in vars(self).items() if name != "loss"})

    def rotated(self, rotation: Array) -> Self:
        return replace(self, a=dot(self.a[:, :, None], rotation[:, None]))

    def residuals(self, u: Array) -> Array:
        return self.b - dot(self.a, u[:, None])

    def value(self, u: Array) -> Array:
        return total(self.weights * self.loss.rho(self.residuals(u))) + self.ridge * dot(u, u) / 2

    def derivatives(self, u: Array) -> Derivatives:
        first, second = (self.weights * x for x in self.loss.rho_derivatives(self.residuals(u)))
        gradient = self.ridge[:, None] * u - total(self.a.swapaxes(1, 2) * first[:, None])
        hessian = self.ridge[:, None, None] * np.eye(u.shape[1]) + gram(self.a, second)
        terms = np.abs(self.b) + total(np.abs(u))[:, None]
        noise = total(SUM_ROUNDING * np.abs(first) + RESIDUAL_ROUNDING * second * terms)
        return Derivatives(gradient, hessian, noise + VANISHED_SLOPE * self.loss.has_flat_tail * total(self.weights))


class CompiledResidualSum(ResidualSum):
    """A ResidualSum that a kernel minimises."""

    def minimise(self, start: Array, held: int = 0) -> Array:
        from gue_sim.engine.kernels.smooth import minimise_each

        return minimise_each(
            *self.loss.kernel_formula, self.a, self.b, self.weights, self.ridge, self.size, held, start.copy()
        )


class CompiledResidualResampler(Resampler[Any]):
    """Computes the moments of excess losses with a kernel, for any loss that has a `kernel_formula`."""

    def central_moments(self, z: Array, theta: Array, keys: Keys, draws: int) -> tuple[Array, Array]:
        first, second, _ = self.guarded_moments(z, theta, keys, draws)
        return first, second

    def guarded_moments(self, z: Array, theta: Array, keys: Keys, draws: int) -> Array:
        from gue_sim.engine.kernels.residual_losses import excess_moments

        kind, setting = self.loss.kernel_formula
        return excess_moments(kind, setting, z, theta, self.bootstrap_estimates(z, keys, draws))

    def exceeds_rounding(self, size: Array, theta: Array, z: Array) -> Mask:
        """Compare with a quick upper bound on the rounding error first, which nearly always settles the answer."""
        from gue_sim.engine.kernels.residual_losses import rounding_bound

        kind, setting = self.loss.kernel_formula
        clear = size > rounding_bound(kind, setting, z, theta)
        return clear if clear.all() else super().exceeds_rounding(size, theta, z)
