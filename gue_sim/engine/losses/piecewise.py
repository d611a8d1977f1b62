"""Losses that are piecewise linear in a residual b - a'theta. Their sets are polytopes."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np

from gue_sim.engine.arrays import Array, Extent, dot
from gue_sim.engine.kernels.constants import L1_TIE_BREAK
from gue_sim.engine.losses.base import Loss
from gue_sim.engine.losses.estimator import Estimator
from gue_sim.engine.losses.scaling import ScaledSamples
from gue_sim.engine.losses.solver import SetSolver


class LinearProgramEstimator(Estimator["PiecewiseLinear"]):
    def weighted_argmin(self, z: Array, weights: Array) -> Array:
        """Among several minimisers, as with fewer points than coordinates, a slight L1 penalty picks one."""
        scaled = self.loss.scaled(z)
        a, b = self.loss.design(scaled.z)
        rows = zip(a, b, weights / _weight_scale(weights)[:, None], tie_break_weights(a), strict=True)
        return scaled.in_data_units(np.array([_solve(self.loss, *row).x[: a.shape[2]] for row in rows]))


class PolytopeSets(SetSolver["PiecewiseLinear"]):
    has_support = True

    def infimum(self, z: Array, weights: Array, lower: float, upper: float) -> float:
        scaled, p = self.loss.scaled(z[None]), z.shape[1]
        a, b = self.loss.design(scaled.z[0])
        origin = scaled.in_data_units(np.zeros((1, p)))[0, self.loss.focus]
        row = scaled.step_in_data_units(np.eye(p)[None])[0, :, self.loss.focus]
        size, mass = np.abs(row).max(), _weight_scale(weights)
        ends = (np.array([lower, upper]) - origin) / size
        shrink_by = max(1.0, ends[0], -ends[1])  # a null far from the data sets the scale
        found = _solve(self.loss, a, b / shrink_by, weights / mass, np.zeros(p), within=(row / size, *ends / shrink_by))
        return float(found.fun * shrink_by * mass * scaled.scale[0, -1])

    def extent(self, z: Array, weights: Array, level: Array, estimate: Array) -> Extent:
        axis = np.eye(estimate.shape[1])[self.loss.focus]
        points = self.support(z, weights, level, np.array([-axis, axis]))[..., self.loss.focus]
        return Extent.between(points[..., 0], points[..., 1])

    def support(self, z: Array, weights: Array, level: Array, directions: Array) -> Array:
        scaled, mass = self.loss.scaled(z), _weight_scale(weights)
        a, b = self.loss.design(scaled.z)
        points = self.furthest_points(
            a, b, weights / mass[..., None], level / (mass * scaled.scale[:, -1:]), scaled.directions(directions)
        )
        unbounded = np.isinf(points).any(axis=-1, keepdims=True)
        return np.where(
            unbounded, np.copysign(np.inf, directions), scaled.in_data_units(np.where(unbounded, 0.0, points))
        )

    def furthest_points(self, a: Array, b: Array, weights: Array, level: Array, towards: Array) -> Array:
        """`support` for a design of about unit size, with each sample's own directions (R, count, p)."""
        weights = np.broadcast_to(weights, (*level.shape, b.shape[1]))
        points, free = np.full((*level.shape, *towards.shape[1:]), np.nan), np.zeros(a.shape[2])
        for r, k in np.ndindex(level.shape):
            shrink_by = max(1.0, level[r, k] / b.shape[1])  # so low a rate that the set dwarfs the data
            problem, limit = (self.loss, a[r], b[r] / shrink_by, weights[r, k], free), level.item(r, k) / shrink_by
            if _solve(*problem).fun >= limit:
                continue
            for j, direction in enumerate(towards[r]):
                found = _solve(*problem, towards=(direction, limit))
                points[r, k, j] = shrink_by * found.x[: len(free)] if found.success else np.inf
        return points


class CompiledPolytopeSets(PolytopeSets):
    def furthest_points(self, a: Array, b: Array, weights: Array, level: Array, towards: Array) -> Array:
        """A program that does not settle within PIVOTS, as with many covariates, is finished by HiGHS."""
        from gue_sim.engine.kernels.piecewise import support_points

        points, stuck = support_points(a, b, weights, level, towards, *self.loss.slopes)
        for r, k, j in np.argwhere(stuck):
            w = weights[r, min(k, weights.shape[1] - 1)]
            one = a[[r]], b[[r]], w[None, None], level[[r]][:, [k]], towards[[r]][:, [j]]
            points[r, k, j] = super().furthest_points(*one).ravel()
        return points


def _weight_scale(weights: Array) -> Array:
    """A power of 2 near the largest weight along the last axis."""
    return np.ldexp(1.0, np.frexp(weights.max(axis=-1))[1])


class PiecewiseLinear(Loss):
    """max(below * r, above * r) with r = b - a'theta. The numpy engine solves linear programs with HiGHS."""

    convex: ClassVar[bool] = True
    response: ClassVar[bool] = True

    @property
    @abstractmethod
    def slopes(self) -> tuple[float, float]:
        """(below, above)."""

    @abstractmethod
    def design(self, z: Array) -> tuple[Array, Array]:
        """a (..., p) and b (...)."""

    @abstractmethod
    def scaled(self, z: Array) -> ScaledSamples:
        """The samples in the coordinates in which the programs are solved."""

    def validate(self) -> None:
        for name in ("lower", "upper"):
            if getattr(self, name) is not None:
                raise self.bad(name, f"cannot be used: the {self.label} loss takes no bounds")

    def __call__(self, theta: Array, z: Array) -> Array:
        a, b = self.design(z)
        residual = b - dot(a, theta)
        return np.maximum(self.slopes[0] * residual, self.slopes[1] * residual)


def _solve(
    loss: "PiecewiseLinear",
    a: Array,
    b: Array,
    weights: Array,
    penalty: Array,
    within: tuple[Array, float, float] | None = None,
    towards: tuple[Array, float] | None = None,
) -> Any:
    """Minimise the weighted sum, or go `towards` (direction, level) while the sum stays within the level.

    `within` (row, lower, upper) keeps row'theta between those ends.
    The variables are theta, then the positive and negative parts of each residual and of each coordinate.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    n, p = a.shape
    below, above = loss.slopes
    cost = np.concatenate([np.zeros(p), above * weights, penalty, -below * weights, penalty])
    identity = sparse.eye_array(n + p)
    bounds = np.array([(-np.inf, np.inf)] * p + [(0, np.inf)] * (2 * (n + p)))
    problem: dict[str, Any] = {"c": cost}
    if within and np.isfinite(within[1:]).any():
        row, limits = np.pad(within[0], (0, 2 * (n + p))), np.array([-within[1], within[2]])
        problem |= {"A_ub": np.array([-row, row])[np.isfinite(limits)], "b_ub": limits[np.isfinite(limits)]}
    if towards:
        problem = {"c": np.pad(-towards[0], (0, 2 * (n + p))), "A_ub": [cost], "b_ub": [towards[1]]}
    found = linprog(
        **problem,
        A_eq=sparse.hstack([np.vstack([a, np.eye(p)]), identity, -identity]),
        b_eq=np.pad(b, (0, p)),
        bounds=bounds,
        method="highs-ds",
        options={"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-10, "presolve": False},
    )
    if not found.success and found.status != 3:  # 3: unbounded
        raise ArithmeticError(f"The {loss.label} linear program failed: {found.message}")
    return found


def tie_break_weights(a: Array) -> Array:
    """(R, p) L1 weights, too slight to move a unique minimiser, and unequal so that they leave no tie."""
    scale = np.abs(a).max(axis=1)
    return L1_TIE_BREAK * np.where(scale > 0, scale, 1.0) * np.log(2.5 + np.arange(a.shape[2]))
