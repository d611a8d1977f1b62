"""Estimates and sets for a user's loss that has a gradient, by Newton's method.

The Hessian is computed from finite differences of the gradient.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gue_sim.core.arrays import Array, Mask, Rows, batches, dot, total
from gue_sim.engine.losses.projection import ProfileSets
from gue_sim.engine.losses.user_convex import EllipsoidSets
from gue_sim.engine.losses.user_loss import UserLoss, smallest_power_of_two
from gue_sim.engine.newton import Derivatives, Objective, damped_solve, max_norm

EPSILON = np.finfo(float).eps
STEP = 1e-5
"""The least step for a finite difference, as a share of the distance over which the gradients change markedly."""
PRECISION = 1e-10
"""The relative precision of a finite-difference Hessian.

Newton's method would barely move along a direction that has less curvature than this.
"""
RIDGE = 1e-7
"""The relative size of the ridge penalty that keeps a search from drifting far away where the loss is flat."""


@dataclass
class UserLossSum(Objective):
    """The weighted sums of a user's loss, sum_i w_i l(centre + u'axes; z_i), as functions of u.

    `centre` holds the theta that u = 0 stands for in each sample, shaped (R, p). The `axes`, shaped (R, p, p), are
    chosen so that the observations' gradients in u are uncorrelated and of size 1.
    """

    loss: UserLoss
    z: Array
    weights: Array
    centre: Array
    axes: Array
    scale: Array
    """The typical size of the gradient in each coordinate of theta, shaped (R, p)."""
    size: Array
    flat: Array
    ridge: Array
    """The weight (R,) of a penalty |u|^2 / 2, which enters `derivatives` but not `value`."""

    @classmethod
    def centred_at(cls, loss: UserLoss, z: Array, weights: Array, centre: Array, radii: Array | None = None) -> Self:
        """Build the sums around `centre` (R, p), choosing the axes from the gradients there.

        If `radii` (R, p) are given, the axes come from the gradients at those distances from the centre instead. That
        is needed at an exact fit, where every gradient is 0.
        """
        mass = total(weights)
        share = weights / mass[:, None]
        here = loss.gradients(centre[:, None], z)
        if not np.isfinite(here).all():
            raise FloatingPointError(f"The gradient of {loss.label} is not finite at {centre[0]}. Give loss.start.")
        seen = here[:, None]
        if radii is not None:
            steps = radii[:, None] * np.eye(centre.shape[1])
            seen = loss.gradients((centre[:, None] + np.concatenate([steps, -steps], axis=1))[:, :, None], z[:, None])
            seen = np.where(np.isfinite(seen), seen, 0)
        seen = seen * np.sqrt(share / seen.shape[1])[:, None, :, None]
        axes, scale = _whitening(seen.reshape(len(z), -1, centre.shape[1]))
        diagonal = total(axes.swapaxes(1, 2))

        def changed(distance: Array) -> Mask:
            trials = centre[:, None] + distance[:, None, None] * np.array([[-1], [1]]) * diagonal[:, None]
            change = dot(
                (loss.gradients(trials[:, :, None], z[:, None]) - here[:, None])[..., None, :], axes[:, None, None]
            )
            return ~(max_norm(total(share[:, None] * total(change**2))) < 0.25)

        size = smallest_power_of_two(changed, (len(z),))
        return cls(loss, z, weights, centre, axes, scale, size, flat=1e-8 * mass, ridge=0 * mass)

    @property
    def f(self) -> Self:
        return self

    def theta(self, u: Array) -> Array:
        return self.centre + dot(self.axes.swapaxes(1, 2), u[:, None])

    def direction(self, d: Array) -> tuple[Array, Mask]:
        return dot(self.axes, d), np.ones(len(self.z), dtype=bool)

    def take(self, rows: Rows) -> Self:
        return replace(self, **{name: x[rows] for name, x in vars(self).items() if name != "loss"})

    def rotated(self, rotation: Array) -> Self:
        return replace(self, axes=dot(rotation[:, :, None], self.axes.swapaxes(1, 2)[:, None]))

    def value(self, u: Array) -> Array:
        return self.loss.sums_or_infinity(self.theta(u)[:, None], self.z, self.weights)[:, 0]

    def minimise(self, start: Array, held: int = 0) -> Array:
        """Minimise by Newton's method, but raise FloatingPointError if the gradient at `start` is huge.

        On a loss that grows exponentially, each Newton step divides the gradient by only about 2.7, so a search from
        such a point would take very many steps. The first `held` coordinates do not move.
        """
        with np.errstate(all="ignore"):
            steepest = max_norm(total(np.abs(self.gradients(self.theta(start)[:, None])[:, 0])))
        if not (steepest < 1e30 * total(self.weights)).all():
            raise FloatingPointError(f"The gradient of {self.loss.label} overflows.")
        return super().minimise(start, held)

    def gradients(self, thetas: Array) -> Array:
        """Return each observation's weighted gradient in u at m thetas (R, m, p), shaped (R, m, p, n)."""
        found = self.loss.gradients(thetas[:, :, None], self.z[:, None])
        return np.where(
            self.weights[:, None, None] > 0,
            self.weights[:, None, None] * dot(found[:, :, None], self.axes[:, None, :, None]),
            0,
        )

    def derivatives(self, u: Array) -> Derivatives:
        p, theta = u.shape[1], self.theta(u)
        theta_rounding = EPSILON * (dot(self.scale, np.abs(theta)) + max_norm(u))  # in the units of u
        step = (self.size * np.clip(np.cbrt(theta_rounding / self.size), STEP, 1))[:, None, None]
        offsets = step * np.concatenate([np.zeros_like(self.axes[:, :1]), self.axes, -self.axes], axis=1)
        with np.errstate(all="ignore"):
            each = self.gradients(theta[:, None] + offsets)
            sums = total(each)
            hessian = _nearest_convex((sums[:, 1 : p + 1] - sums[:, p + 1 :]) / (2 * step))
        gradient_size = max_norm(total(np.abs(each[:, 0]))) + total(self.weights)
        trace = total(np.diagonal(hessian, axis1=1, axis2=2))
        noise = (PRECISION + theta_rounding / self.size) * gradient_size + theta_rounding * trace
        ridge = self.ridge[:, None]
        return Derivatives(sums[:, 0] + ridge * u, hessian + ridge[..., None] * np.eye(p), noise)

    def standard_error(self, d: Array) -> Array:
        """Return each sample's sandwich standard error of the linear combination d'theta, for a vector d of length p.

        The estimate of theta is taken to be `self.centre`. The result is NaN unless that point minimises the sample's
        weighted sum of losses and the Hessian there is not singular.
        """
        gradient, hessian, _ = self.derivatives(np.zeros_like(self.centre))
        curvatures = np.linalg.eigvalsh(hessian)
        regular = curvatures[:, 0] > 1e-8 * curvatures[:, -1]
        solved = np.full_like(gradient, np.nan)
        solved[regular] = np.linalg.solve(hessian[regular], self.direction(d)[0][regular, :, None])[..., 0]
        influence = dot(self.gradients(self.centre[:, None])[:, 0].swapaxes(1, 2), solved[:, None])
        se = np.sqrt(total(influence**2))
        return np.where(np.abs(dot(gradient, solved)) <= 0.5 * se, se, np.nan)


def newton_argmin(loss: UserLoss, z: Array, weights: Array) -> Array:
    """Return the minimisers (R, p) of the weighted sums, by two runs of Newton's method.

    Gradients far from the minimiser say little about those near it, so the second run chooses its axes afresh. A slight
    ridge penalty around each run's start keeps the search from drifting far away where the loss is flat. Elsewhere, the
    second run removes the bias that the penalty gave the first.
    """
    theta = np.tile(loss.search_start(z.shape[2]), (len(z), 1))
    for some in batches(len(z), z.shape[1] * theta.shape[1] ** 2):
        rows = np.arange(len(z))[some]
        for _ in range(2):
            f = UserLossSum.centred_at(loss, z[rows], weights[rows], theta[rows])
            f.ridge = RIDGE * total(f.weights) / f.size
            u = f.minimise(np.zeros_like(f.centre))
            theta[rows] = f.theta(u)
            bias = damped_solve(f.derivatives(u).hessian, f.ridge[:, None] * u, f.size)
            rows = rows[max_norm(bias) < 1e-2 * f.size]
            if not rows.size:
                break
    return theta


class GradientSets(ProfileSets[UserLoss]):
    """Finds the projections of a convex loss's sets by Newton's method.

    Far along an unbounded set, a loss such as exp can overflow. The samples for which Newton's method fails are passed
    to the ellipsoid method.
    """

    def furthest_points(self, z: Array, weights: Array, level: Array, directions: Array) -> Array:
        try:
            return super().furthest_points(z, weights, level, directions)
        except ArithmeticError:
            if len(z) == 1:
                return EllipsoidSets(self.loss, self.estimation).furthest_points(z, weights, level, directions)
            halves = slice(len(z) // 2), slice(len(z) // 2, None)
            return np.concatenate(
                [self.furthest_points(z[rows], weights[rows], level[rows], directions) for rows in halves]
            )

    def infimum(self, z: Array, weights: Array, lower: float, upper: float) -> float:
        try:
            return super().infimum(z, weights, lower, upper)
        except ArithmeticError:
            return EllipsoidSets(self.loss, self.estimation).infimum(z, weights, lower, upper)

    def coordinates(self, z: Array, weights: Array) -> UserLossSum:
        best = newton_argmin(self.loss, z, weights)
        return UserLossSum.centred_at(
            self.loss, z, weights, best, self.loss.coordinate_scales(best, z, weights, np.ones(len(z)))
        )


def _whitening(g: Array) -> tuple[Array, Array]:
    """Return the axes in which the observations' gradients are uncorrelated and of size 1, and the gradients' scale.

    `g` holds the gradients, shaped (R, n, p). Along the axes, shaped (R, p, p), they have sum_i g_i g_i' = I. The scale
    is the norm of each column of `g`.
    """
    scale = np.sqrt(total(g.swapaxes(1, 2) ** 2))
    scale = np.where(scale > 1e-100, scale, 1.0)
    padded = np.concatenate([g / scale[:, None], np.zeros((len(g), g.shape[2], g.shape[2]))], axis=1)
    _, sizes, axes = np.linalg.svd(padded, full_matrices=False)
    sizes = np.where(sizes > 1e-14, sizes, 1.0)
    return axes / sizes[..., None] / scale[:, None], scale


def _nearest_convex(hessian: Array) -> Array:
    """Make finite-difference Hessians symmetric and positive semidefinite, as the true ones are."""
    symmetric = np.where(np.isfinite(hessian).all(axis=(1, 2), keepdims=True), hessian + hessian.swapaxes(1, 2), 0)
    curvatures, axes = np.linalg.eigh(symmetric / 2)
    return dot((axes * np.abs(curvatures)[:, None])[:, :, None], axes[:, None])
