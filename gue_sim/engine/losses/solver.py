"""The base class of the solvers that find a confidence set: where a weighted sum of losses is below a cutoff.

The arguments named `level` hold that cutoff, for each replication and each value of alpha.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Generic

import numpy as np

from gue_sim.core.arrays import Array, Extent
from gue_sim.engine import search
from gue_sim.engine.losses.estimator import Estimator, L, centre_and_spread


@dataclass(frozen=True)
class SetSolver(Generic[L]):
    """Finds the confidence sets of any loss by a scan and bisection. A subclass solves them exactly for its loss."""

    loss: L
    estimation: Estimator[L]

    has_support: ClassVar[bool] = False
    """Whether the solver implements `support`, which the outline of a two-parameter set needs."""

    def kind(self, columns: int) -> str:
        """Say what `extent` describes: the "exact" set for a scalar theta, or else a "projection" or a "slice"."""
        return "exact" if self.loss.n_parameters(columns) == 1 else "projection" if self.loss.convex else "slice"

    def extent(self, z: Array, weights: Array, level: Array, estimate: Array) -> Extent:
        """Return the ends and width (R, A) of {theta: sum_i w_i l(theta; z_i) < level} along the focus coordinate.

        z holds the samples, shaped (R, n, d), and `estimate` their estimates, shaped (R, p). `weights` holds the w_i,
        shaped (R, A, n), or (R, 1, n) if they are the same for every alpha. `level` holds the cutoffs, shaped (R, A).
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
        """Return one sample's least weighted sum over the thetas whose focus coordinate is in [lower, upper]."""
        return float(self.loss.weighted_sum(self.argmin_within(z, weights, lower, upper), z, weights))

    def argmin_within(self, z: Array, weights: Array, lower: float, upper: float) -> Array:
        """Return the theta (1,) that attains `infimum`, for a loss with one parameter."""
        within = replace(self.estimation, loss=self.loss.replace(lower=lower, upper=upper))
        return within.weighted_argmin(z[None], weights[None])[0]

    def running_infimum(self, z: Array, weights: Array, lower: float, upper: float) -> Array | None:
        """Return `infimum` after each observation, shaped like `weights` (R, A or 1, n).

        Return None if the solver has no quicker way than to call `infimum` for each observation.
        """
        return None

    def support(self, z: Array, weights: Array, level: Array, directions: Array) -> Array:
        """Return the points of each set that lie furthest in the given directions, shaped (R, A, directions, p).

        A point is NaN if the set is empty, and infinite if the set is unbounded in that direction.
        """
        raise NotImplementedError
