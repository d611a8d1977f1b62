"""Exact projections of the sets of convex losses on the focus coordinate.

A set's projection holds every value that the coordinate takes anywhere in the set. `level` is the cutoff that the
weighted sum of losses must stay below for theta to be in the set.
"""

from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np

from gue_sim.core.arrays import Array, Extent, Mask, batches, dot
from gue_sim.engine import profile
from gue_sim.engine.losses.estimator import L
from gue_sim.engine.losses.solver import SetSolver
from gue_sim.engine.newton import Objective


class Coordinates(Protocol):
    """The weighted sums of losses of R samples, expressed in coordinates u that are well scaled for Newton's method."""

    @property
    def f(self) -> Objective:
        """The weighted sums as functions of u."""

    def theta(self, u: Array) -> Array:
        """Convert points u (R, p) into thetas (R, p)."""

    def direction(self, d: Array) -> tuple[Array, Mask]:
        """Express the linear combination d'theta in the coordinates u, for a vector d of length p.

        Return vectors e, shaped (R, p), such that d'theta is e'u plus a constant, and whether each sample has such an
        e.
        """


class ProjectedSets(SetSolver[L]):
    """The base of solvers that implement `support`, which finds a set's furthest point in a given direction.

    The projection's endpoints are the furthest points in the two directions along the focus coordinate.
    """

    has_support = True

    def extent(self, z: Array, weights: Array, level: Array, estimate: Array) -> Extent:
        axis = np.eye(estimate.shape[1])[self.loss.focus]
        points = self.support(z, weights, level, np.array([-axis, axis]))[..., self.loss.focus]
        return Extent.between(points[..., 0], points[..., 1], self.loss.bounds)


class ConvexSets(ProjectedSets[L], ABC):
    """The base of solvers that find the furthest points of one set at a time, for a convex loss."""

    def support(self, z: Array, weights: Array, level: Array, directions: Array) -> Array:
        weights = np.broadcast_to(weights, (*level.shape, z.shape[1]))
        points = np.where((level > 0)[..., None, None], np.copysign(np.inf, directions), np.nan)
        cases = np.argwhere(weights.any(axis=-1))
        for some in batches(len(cases), z.shape[1] * directions.shape[1] ** 2):
            r, k = cases[some].T
            points[r, k] = self.furthest_points(z[r], weights[r, k], level[r, k], directions)
        return points

    @abstractmethod
    def furthest_points(self, z: Array, weights: Array, level: Array, directions: Array) -> Array:
        """Return each set's furthest point in each of the `directions`, shaped (R, directions, p).

        Each sample in z has one cutoff in `level` and one row of `weights`, which must not be all 0. As in `support`, a
        point is NaN if the set is empty, and infinite if the set is unbounded in that direction.
        """


class ProfileSets(ConvexSets[L]):
    """Finds the furthest points of a smooth convex loss's sets by following its profile with Newton's method."""

    @abstractmethod
    def coordinates(self, z: Array, weights: Array) -> Coordinates:
        """Express the samples' weighted sums in well-scaled coordinates."""

    def furthest_points(self, z: Array, weights: Array, level: Array, directions: Array) -> Array:
        problem = self.coordinates(z, weights)
        best = problem.f.minimise(np.zeros((len(z), directions.shape[1])))
        nonempty = problem.f.value(best) < level
        points = np.full((len(z), *directions.shape), np.nan)
        for j, direction in enumerate(directions):
            e, determined = problem.direction(direction)
            rotation = reflection_onto(np.where(determined[:, None], e, 1.0))
            rows, v = np.flatnonzero(nonempty & determined), np.full_like(best, np.inf)
            v[rows] = profile.furthest_points(
                problem.f.rotated(rotation).take(rows), dot(rotation, best[:, None])[rows], level[rows]
            )
            ends = np.isfinite(v[:, :1])
            theta = problem.theta(dot(rotation, np.where(ends, v, 0)[:, None]))
            points[nonempty, j] = np.where(ends, theta, np.copysign(np.inf, direction))[nonempty]
        return points

    def infimum(self, z: Array, weights: Array, lower: float, upper: float) -> float:
        problem, p = self.coordinates(z[None], weights[None]), self.loss.n_parameters(z.shape[1])
        best = problem.f.minimise(np.zeros((1, p)))
        e, determined = problem.direction(np.eye(p)[self.loss.focus])
        if not determined[0]:
            return float(problem.f.value(best)[0])
        rotation, at = reflection_onto(e), problem.theta(best)[:, self.loss.focus]
        shift = (np.clip(at, lower, upper) - at) / np.sqrt(dot(e, e))
        return float(profile.value_at(problem.f.rotated(rotation), dot(rotation, best[:, None]), shift)[0])


def reflection_onto(e: Array) -> Array:
    """Return for each row of `e` a Householder reflection that turns the first axis to point along that row."""
    v = e / np.sqrt(dot(e, e))[:, None]
    side = np.copysign(1, v[:, 0])
    v[:, 0] += side
    return side[:, None, None] * (v[:, None] * v[..., None] / np.abs(v[:, :1, None]) - np.eye(e.shape[1]))
