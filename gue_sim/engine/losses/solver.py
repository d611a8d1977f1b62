"""The sets that a weighted sum of losses cuts out. This class scans and bisects; a subclass solves exactly."""

from dataclasses import dataclass, replace
from typing import ClassVar, Generic

import numpy as np

from gue_sim.engine import search
from gue_sim.engine.arrays import Array, Extent
from gue_sim.engine.losses.estimator import Estimator, L, centre_and_spread


@dataclass(frozen=True)
class SetSolver(Generic[L]):
    loss: L
    estimation: Estimator[L]

    has_support: ClassVar[bool] = False

    def kind(self, columns: int) -> str:
        return "exact" if self.loss.n_parameters(columns) == 1 else "projection" if self.loss.convex else "slice"

    def extent(self, z: Array, weights: Array, level: Array, estimate: Array) -> Extent:
        """{theta: sum_i w_i l(theta; z_i) < level} along the focus coordinate, as (R, A) arrays.

        weights are (R, A, n), or (R, 1, n) if all levels share them; level is (R, A); estimate is (R, p).
        """
        rows, levels = level.shape
        z, estimate = np.repeat(z, levels, axis=0), np.repeat(estimate, levels, axis=0)
        weights = np.broadcast_to(weights, (rows, levels, z.shape[1])).reshape(rows * levels, -1)
        f, bounds = self.estimation.sum_along_focus(z, weights, estimate), self.loss.bounds
        middle, spread = centre_and_spread(z)
        centre = np.where(np.isnan(estimate[:, self.loss.focus]), middle, estimate[:, self.loss.focus])
        points = search.points_for_set(f, level.ravel(), centre, spread, bounds)
        found = search.sublevel(f, level.ravel(), points, bounds)
        return Extent(*(x.reshape(rows, levels) for x in found))

    def infimum(self, z: Array, weights: Array, lower: float, upper: float) -> float:
        """The least weighted sum for one sample (n, d) with the focus coordinate in [lower, upper]."""
        return float(self.loss.weighted_sum(self.argmin_within(z, weights, lower, upper), z, weights))

    def argmin_within(self, z: Array, weights: Array, lower: float, upper: float) -> Array:
        """(1,) where a loss of one parameter attains that infimum."""
        within = replace(self.estimation, loss=self.loss.replace(lower=lower, upper=upper))
        return within.weighted_argmin(z[None], weights[None])[0]

    def running_infimum(self, z: Array, weights: Array, lower: float, upper: float) -> Array | None:
        """(R, A or 1, n) `infimum` after each observation, if there is a quicker way than one at a time."""
        return None

    def support(self, z: Array, weights: Array, level: Array, directions: Array) -> Array:
        """(R, A, directions, p) the points of each set that lie furthest in the given directions.

        They are NaN for an empty set, and infinite along the direction where the set has no end.
        """
        raise NotImplementedError
