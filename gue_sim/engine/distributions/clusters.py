"""A mixture of spherical normal clusters."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.random import Generator

from gue_sim.core.arrays import Array
from gue_sim.core.part import Positive, Real
from gue_sim.engine.distributions.base import NODES, Distribution, normal_nodes
from gue_sim.errors import Unsuitable

SEPARATION = 10
"""How many standard deviations apart the clusters' means must be to count as the true centroids."""


@dataclass(frozen=True)
class Clusters(Distribution):
    """A mixture in which cluster j is N(means[j], scale^2 I), and has a share proportional to weights[j].

    Parameters
    ----------
    means : sequence of points
        The centre of each cluster.
    weights : sequence of float
        The relative size of each cluster.
    scale : float
        The standard deviation of each coordinate within a cluster.

    Examples
    --------
    >>> from gue_sim.distributions import Clusters
    >>> Clusters(means=[[0], [4]], weights=[3, 1]).mean()
    1.0
    """

    means: tuple[tuple[Real, ...], ...] = ((1.0, 0.0), (-0.5, 0.75**0.5), (-0.5, -(0.75**0.5)))
    weights: tuple[Positive, ...] = (0.96, 0.03, 0.01)
    scale: Positive = 0.1

    def validate(self) -> None:
        if len({len(mean) for mean in self.means}) != 1 or not self.means[0]:
            raise self.bad("means", "is not a list of points of one length")
        if len(self.weights) != len(self.means):
            raise self.bad("weights", f"does not give one weight for each of the {len(self.means)} means")

    @property
    def columns(self) -> int:
        return len(self.means[0])

    @property
    def shares(self) -> Array:
        return np.array(self.weights) / sum(self.weights)

    def sample(self, rng: Generator, n: int) -> Array:
        centres = np.array(self.means)[rng.choice(len(self.means), n, p=self.shares)]
        return centres + self.scale * rng.normal(size=centres.shape)

    def mean(self) -> float:
        return float(self.shares @ np.array(self.means)[:, 0])

    def std(self) -> float:
        return float(np.sqrt(self.scale**2 + self.shares @ (np.array(self.means)[:, 0] - self.mean()) ** 2))

    def quantile(self, q: float) -> float:
        from scipy.optimize import brentq
        from scipy.special import log_ndtr

        origin = self.means[0][0]
        means = (np.array(self.means)[:, 0] - origin) / self.scale

        def excess(x: float) -> float:
            """Return P(X <= x) - q, or between distant clusters, where that underflows, a number of the same sign."""
            passed = x > means
            whole = self.shares[passed].sum() - q
            tails = np.log(self.shares) + log_ndtr(-np.abs(x - means))
            if abs(whole) < 1e-15:
                return float(np.where(passed, -1, 1) @ np.exp(tails - tails.max()))
            return float(whole + np.where(passed, -1, 1) @ np.exp(tails))

        return origin + self.scale * brentq(excess, min(means) - 40, max(means) + 40, xtol=1e-15, maxiter=500)

    def centres(self, k: int) -> Array:
        """Return the clusters' means as the true centroids of k-means, or raise Unsuitable if they may not be.

        The clusters must lie far apart, and merging two of them in order to split another must not lower the risk.
        """
        means, shares = np.array(self.means), self.shares
        split_gain = self.scale**2 * self.columns * shares.max()
        if k == 1:
            return (shares @ means)[None]
        if k != len(means):
            raise Unsuitable(f"The true centroids are known for loss.k={len(means)} clusters, not {k}.")
        if k <= 3:  # at most one cluster can be split, and only in two
            split_gain = self.scale**2 * 2 / np.pi * shares.max()
        for i, j in combinations(range(k), 2):
            gap = np.linalg.norm(means[i] - means[j])
            merge_cost = gap**2 * shares[i] * shares[j] / (shares[i] + shares[j])
            if gap < SEPARATION * self.scale or merge_cost <= split_gain:
                raise Unsuitable(
                    f"With distribution.scale={self.scale:g} the clusters are too close or too rare for their "
                    "means to be the true centroids. Use a smaller scale."
                )
        return means

    def nodes(self) -> tuple[Array, Array]:
        points = np.array(self.means)[:, None] + self.scale * normal_nodes(self.columns)
        return points.reshape(-1, self.columns), np.repeat(self.shares, NODES) / NODES
