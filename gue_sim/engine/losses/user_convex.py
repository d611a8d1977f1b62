"""The confidence sets of a user's convex loss that has no usable gradient."""

import numpy as np

from gue_sim.core.arrays import Array
from gue_sim.core.rounding import constant
from gue_sim.engine import ellipsoid
from gue_sim.engine.losses.projection import ConvexSets
from gue_sim.engine.losses.user_loss import UserLoss, smallest_power_of_two
from gue_sim.errors import Unsuitable


class EllipsoidSets(ConvexSets[UserLoss]):
    """Finds the projections of a convex loss's sets by the ellipsoid method, which needs only values of the loss."""

    def furthest_points(self, z: Array, weights: Array, level: Array, directions: Array) -> Array:
        start = self._start(z, weights)
        best = ellipsoid.minimise(*self._problem(z, weights, start, *self.loss.bounds))

        def towards_best(share: Array) -> Array:
            return start + np.minimum(share, 1)[:, None] * (best - start)

        def summed(theta: Array) -> Array:
            return self.loss.sums_or_infinity(theta[:, None], z, weights)[:, 0]

        # A minimiser can lie far out on a plateau, where the scales would mislead. So the search starts from the
        # first point on the way to it that is well inside the set.
        least = summed(best)
        inner = towards_best(
            smallest_power_of_two(lambda share: summed(towards_best(share)) < (least + level) / 2, (len(z),))
        )
        rows, points = np.flatnonzero(least < level), np.full((len(z), *directions.shape), np.nan)
        if rows.size:
            f, region = self._problem(z[rows], weights[rows], inner[rows], *self.loss.bounds)
            for j, direction in enumerate(directions):
                points[rows, j] = ellipsoid.furthest_points(f, region, level[rows], direction)
        return points

    def infimum(self, z: Array, weights: Array, lower: float, upper: float) -> float:
        z, weights = z[None], weights[None]
        best = ellipsoid.minimise(*self._problem(z, weights, self._start(z, weights), lower, upper))
        return self.loss.sums_or_infinity(best[:, None], z, weights).item()

    def _start(self, z: Array, weights: Array) -> Array:
        """Return the points (R, p) from which to search: `search_start`, unless the estimate is far better.

        The sample's estimate is only the second choice, because it can drift far along a direction in which the loss is
        flat.
        """
        estimate = self.estimation.estimate(z)
        origin = np.broadcast_to(self.loss.search_start(z.shape[2]), estimate.shape)
        at_origin, at_estimate = self.loss.sums_or_infinity(np.stack([origin, estimate], axis=1), z, weights).T
        return np.where((at_origin <= at_estimate + 1e5)[:, None], origin, estimate)

    def _problem(
        self, z: Array, weights: Array, near: Array, lower: float, upper: float
    ) -> tuple[ellipsoid.ConvexFunctions, ellipsoid.Region]:
        """Return the weighted sums and the boxes around `near` for the ellipsoid method to search.

        `lower` and `upper` replace the loss's bounds on the focus coordinate.
        """
        low, high = (np.full_like(near, bound) for bound in self.loss.bounds)
        low[:, self.loss.focus], high[:, self.loss.focus] = lower, upper
        scale = self.loss.coordinate_scales(near, z, weights, np.ones(len(z)))
        region = ellipsoid.Region(np.clip(near, low, high), scale, low, high)
        return lambda thetas, rows: self.loss.sums_or_infinity(thetas, z[rows], weights[rows]), region


def check_centred(z: Array) -> None:
    """Raise Unsuitable if a column of z (n, d) lies so far from 0 that finite differences would lose their digits."""
    low, high = z.min(axis=0), z.max(axis=0)
    for j in np.flatnonzero((np.abs(low) > 1e6 * (high - low)) & ~constant(low, high))[:1]:
        raise Unsuitable(
            f"Column {j} of the data lies near {low[j]:.3g} but spans only {high[j] - low[j]:.3g}, which leaves too "
            "few digits to project the set of a loss with no gradient. Subtract a typical value from that column."
        )
