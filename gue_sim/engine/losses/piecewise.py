"""Losses that are piecewise linear in a residual b - a'theta. Their sets are polytopes."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np

from gue_sim.engine.arrays import Array, Extent, dot
from gue_sim.engine.losses.base import Loss
from gue_sim.engine.losses.estimator import Estimator
from gue_sim.engine.losses.solver import SetSolver

TIE_BREAK = 1e-6


class LinearProgramEstimator(Estimator["PiecewiseLinear"]):
    def weighted_argmin(self, z: Array, weights: Array) -> Array:
        """Among several minimisers, as with fewer points than coordinates, a slight L1 penalty picks one."""
        a, b = self.loss.design(z)
        penalty = tie_break(a)
        return np.array([_solve(self.loss, *row).x[: a.shape[2]] for row in zip(a, b, weights, penalty, strict=True)])


class PolytopeSets(SetSolver["PiecewiseLinear"]):
    has_support = True

    def infimum(self, z: Array, weights: Array, lower: float, upper: float) -> float:
        a, b = self.loss.design(z)
        return float(_solve(self.loss, a, b, weights, np.zeros(a.shape[1]), focus=(lower, upper)).fun)

    def extent(self, z: Array, weights: Array, level: Array, estimate: Array) -> Extent:
        axis = np.eye(estimate.shape[1])[self.loss.focus]
        points = self.support(z, weights, level, np.array([-axis, axis]))[..., self.loss.focus]
        return Extent.between(points[..., 0], points[..., 1])

    def support(self, z: Array, weights: Array, level: Array, directions: Array) -> Array:
        a, b = self.loss.design(z)
        weights = np.broadcast_to(weights, (*level.shape, z.shape[1]))
        points = np.full((*level.shape, *directions.shape), np.nan)
        for r, k in np.ndindex(level.shape):
            if _solve(self.loss, a[r], b[r], weights[r, k], np.zeros(a.shape[2])).fun >= level[r, k]:
                continue
            for j, direction in enumerate(directions):
                found = _solve(
                    self.loss, a[r], b[r], weights[r, k], 0 * direction, towards=(direction, level.item(r, k))
                )
                points[r, k, j] = found.x[: a.shape[2]] if found.success else np.copysign(np.inf, direction)
        return points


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
    focus: tuple[float, float] = (-np.inf, np.inf),
    towards: tuple[Array, float] | None = None,
) -> Any:
    """Minimise the weighted sum, or go `towards` (direction, level) while the sum stays within the level.

    The variables are theta, then the positive and negative parts of each residual and of each coordinate.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    n, p = a.shape
    below, above = loss.slopes
    cost = np.concatenate([np.zeros(p), above * weights, penalty, -below * weights, penalty])
    identity = sparse.eye_array(n + p)
    bounds = np.array([(-np.inf, np.inf)] * p + [(0, np.inf)] * (2 * (n + p)))
    bounds[loss.focus % p] = focus
    problem: dict[str, Any] = {"c": cost}
    if towards:
        problem = {"c": np.pad(-towards[0], (0, 2 * (n + p))), "A_ub": [cost], "b_ub": [towards[1]]}
    found = linprog(
        **problem,
        A_eq=sparse.hstack([np.vstack([a, np.eye(p)]), identity, -identity]),
        b_eq=np.pad(b, (0, p)),
        bounds=bounds,
        method="highs-ds",
        options={"dual_feasibility_tolerance": 1e-10, "presolve": False},
    )
    if not found.success and found.status != 3:  # 3: unbounded
        raise ArithmeticError(f"The {loss.label} linear program failed: {found.message}")
    return found


def tie_break(a: Array) -> Array:
    """(R, p) L1 weights, too slight to move a unique minimiser, and unequal so that they leave no tie."""
    scale = np.abs(a).max(axis=1)
    return TIE_BREAK * np.where(scale > 0, scale, 1.0) * np.log(2.5 + np.arange(a.shape[2]))
