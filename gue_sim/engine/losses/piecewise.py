"""Losses that are piecewise linear in a residual b - a'theta. Their sets are polytopes, found by linear programs.

For each observation, a is its row of the design matrix and b is its response. `level` is the cutoff that the weighted
sum of losses must stay below for theta to be in the set.
"""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np

from gue_sim.core.arrays import Array, dot
from gue_sim.engine.kernels.constants import L1_TIE_BREAK
from gue_sim.engine.losses.base import Loss
from gue_sim.engine.losses.estimator import Estimator
from gue_sim.engine.losses.projection import ProjectedSets
from gue_sim.engine.losses.scaling import ScaledSamples


class LinearProgramEstimator(Estimator["PiecewiseLinear"]):
    """Minimises a piecewise-linear loss by one linear program for each sample."""

    def weighted_argmin(self, z: Array, weights: Array) -> Array:
        """Return the theta that minimises each sample's weighted sum of losses, shaped (R, p).

        If there are several minimisers, as with fewer observations than coordinates, a slight L1 penalty picks one.
        """
        scaled = self.loss.scaled(z)
        a, b = self.loss.design(scaled.z)
        rows = zip(a, b, weights / _weight_scale(weights)[:, None], tie_break_weights(a), strict=True)
        return scaled.in_data_units(np.array([_solve(self.loss, *row).x[: a.shape[2]] for row in rows]))


class PolytopeSets(ProjectedSets["PiecewiseLinear"]):
    """Finds the exact projections of a piecewise-linear loss's sets by linear programs."""

    def infimum(self, z: Array, weights: Array, lower: float, upper: float) -> float:
        scaled, p = self.loss.scaled(z[None]), z.shape[1]
        a, b = self.loss.design(scaled.z[0])
        origin = scaled.in_data_units(np.zeros((1, p)))[0, self.loss.focus]
        row = scaled.step_in_data_units(np.eye(p)[None])[0, :, self.loss.focus]
        size, mass = np.abs(row).max(), _weight_scale(weights)
        ends = (np.array([lower, upper]) - origin) / size
        shrink_by = max(1.0, ends[0], -ends[1])  # keeps a null far from the data at about unit size
        found = _solve(self.loss, a, b / shrink_by, weights / mass, np.zeros(p), within=(row / size, *ends / shrink_by))
        return float(found.fun * shrink_by * mass * scaled.scale[0, -1])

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
        """Return each set's furthest points, as `support` does, for data that are scaled to about unit size.

        `a` holds the design matrices, shaped (R, n, p), and `b` the responses, shaped (R, n). `towards` holds each
        sample's own directions, shaped (R, count, p).
        """
        weights = np.broadcast_to(weights, (*level.shape, b.shape[1]))
        points, free = np.full((*level.shape, *towards.shape[1:]), np.nan), np.zeros(a.shape[2])
        for r, k in np.ndindex(level.shape):
            shrink_by = max(1.0, level[r, k] / b.shape[1])  # a low rate makes the set far larger than the data
            problem, limit = (self.loss, a[r], b[r] / shrink_by, weights[r, k], free), level.item(r, k) / shrink_by
            if _solve(*problem).fun >= limit:
                continue
            for j, direction in enumerate(towards[r]):
                found = _solve(*problem, towards=(direction, limit))
                points[r, k, j] = shrink_by * found.x[: len(free)] if found.success else np.inf
        return points


class CompiledPolytopeSets(PolytopeSets):
    """Finds the projections of a piecewise-linear loss's sets with a dual simplex kernel."""

    def furthest_points(self, a: Array, b: Array, weights: Array, level: Array, towards: Array) -> Array:
        """Find the furthest points with the kernel, and with scipy's HiGHS solver wherever the kernel gives up.

        The kernel can give up when there are many covariates.
        """
        from gue_sim.engine.kernels.piecewise import support_points

        points, stuck = support_points(a, b, weights, level, towards, *self.loss.slopes)
        for r, k, j in np.argwhere(stuck):
            w = weights[r, min(k, weights.shape[1] - 1)]
            one = a[[r]], b[[r]], w[None, None], level[[r]][:, [k]], towards[[r]][:, [j]]
            points[r, k, j] = super().furthest_points(*one).ravel()
        return points


def _weight_scale(weights: Array) -> Array:
    """Return a power of 2 near the largest weight along the last axis. Dividing by it causes no rounding."""
    return np.ldexp(1.0, np.frexp(weights.max(axis=-1))[1])


class PiecewiseLinear(Loss):
    """The base of the losses max(below * r, above * r), where r = b - a'theta is the residual.

    The numpy engine solves their linear programs with HiGHS.
    """

    convex: ClassVar[bool] = True
    response: ClassVar[bool] = True

    @property
    @abstractmethod
    def slopes(self) -> tuple[float, float]:
        """The slopes of the loss in the residual: (below 0, above 0)."""

    @abstractmethod
    def design(self, z: Array) -> tuple[Array, Array]:
        """Return the design rows `a` and the responses `b` of the observations z, whose residuals are b - a'theta.

        `a` is shaped (..., p), and `b` has the same shape without the last axis.
        """

    @abstractmethod
    def scaled(self, z: Array) -> ScaledSamples:
        """Return the samples centred and scaled, as the linear programs need them."""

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
    """Solve one linear program for one sample, and return scipy's result.

    By default the program minimises the weighted sum plus an L1 penalty on theta with the weights `penalty`.
    `within=(row, lower, upper)` adds the constraint lower <= row'theta <= upper. With `towards=(direction, level)` it
    instead maximises direction'theta while the sum stays within the level.

    The variables are theta, and then the positive and the negative parts of each residual and of each coordinate.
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
    if not found.success and found.status != 3:  # status 3 means that the program is unbounded
        raise ArithmeticError(f"The {loss.label} linear program failed: {found.message}")
    return found


def tie_break_weights(a: Array) -> Array:
    """Return the weights of the L1 penalty that picks one of several minimisers, shaped (R, p).

    `a` holds the design matrices, shaped (R, n, p). The weights are too small to move a unique minimiser, and they
    differ between coordinates so that they leave no tie.
    """
    scale = np.abs(a).max(axis=1)
    return L1_TIE_BREAK * np.where(scale > 0, scale, 1.0) * np.log(2.5 + np.arange(a.shape[2]))
