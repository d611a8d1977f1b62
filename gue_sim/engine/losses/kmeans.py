"""The k-means loss."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from gue_sim.core.arrays import Array, Extent, dot, total
from gue_sim.core.part import Count
from gue_sim.core.rounding import CANCELLED, NEGLIGIBLE, slack
from gue_sim.core.streams import replication_keys, uniforms
from gue_sim.engine.kernels.constants import LLOYD_ITERATIONS
from gue_sim.engine.law import Law
from gue_sim.engine.losses.base import Loss, Methods
from gue_sim.engine.losses.estimator import Estimator
from gue_sim.engine.losses.resampler import Resampler
from gue_sim.engine.losses.solver import SetSolver


def squared_distances(centroids: Array, z: Array) -> Array:
    """Return the squared distances (..., k) from points z (..., d) to centroids (..., k, d)."""
    gap = centroids - z[..., None, :]
    return dot(gap, gap)


def sorted_by_last_coordinate(centroids: Array) -> Array:
    """Flatten centroids (R, k, d) into thetas (R, k d), in decreasing order of their last coordinate."""
    order = np.argsort(-centroids[..., -1], axis=-1, kind="stable")
    return np.take_along_axis(centroids, order[..., None], axis=1).reshape(len(centroids), -1)


def sorted_allowing_for_noise(centroids: Array, z: Array) -> Array:
    """Flatten centroids (R, k, d) into thetas (R, k d), in an order that sampling noise is unlikely to change.

    They are in decreasing order of their last coordinate. Centroids within 4 standard errors of each other in that
    coordinate are ordered by the coordinate before it, and so on.
    """
    (rows, k, d), n = centroids.shape, z.shape[1]
    labels = squared_distances(centroids[:, None], z).argmin(axis=-1)
    shares = 1 / np.maximum((labels[:, None] == np.arange(k)[:, None]).sum(axis=-1), 1)
    residuals = z - centroids[np.arange(rows)[:, None], labels]
    variance = total(residuals.swapaxes(1, 2) ** 2) / max(n - k, 1)
    ranks = np.zeros((d, rows, k), dtype=np.intp)
    for j in range(d):
        order = np.argsort(-centroids[..., j], axis=-1, kind="stable")
        x, share = (np.take_along_axis(values, order, -1) for values in (centroids[..., j], shares))
        noise = 4 * np.sqrt(variance[:, [j]] * (share[:, 1:] + share[:, :-1])) + slack(x, x[:, :1] - x[:, -1:])[:, 1:]
        np.put_along_axis(ranks[j], order[:, 1:], np.cumsum(-np.diff(x) > noise, axis=-1), -1)
    order = np.lexsort([-centroids[..., -1], *ranks])
    return np.take_along_axis(centroids, order[..., None], axis=1).reshape(rows, -1)


class Lloyd(Estimator["KMeans"]):
    """Estimates the centroids by Lloyd's algorithm, from several k-means++ starts."""

    def fit(self, z: Array) -> Array:
        """Return each sample's centroids, flattened into a theta.

        Data that lie far from 0 are first shifted by their first observation, to limit rounding error.
        """
        first, span = z[:, :1], np.ptp(np.ascontiguousarray(z.swapaxes(1, 2)), axis=-1)[:, None]
        origin = np.where(np.abs(first) > 1024 * span, first, 0.0)
        centroids = origin + self.best_run(z - origin, CANCELLED**2 * dot(span, span)[:, 0] * z.shape[1])
        if self.loss.truth is None:
            return sorted_allowing_for_noise(centroids, z)
        if len(self.loss.truth) != centroids[0].size:
            return sorted_by_last_coordinate(centroids)
        return self.loss.reordered_to_match(sorted_by_last_coordinate(centroids), np.array(self.loss.truth))

    def best_run(self, z: Array, noise: Array) -> Array:
        """Return the centroids (R, k, d) of the restart with the least summed loss.

        A later restart wins only if it is better by more than rounding error. `noise` (R,) is that error for a perfect
        fit.
        """
        best, least = np.empty((len(z), self.loss.k, z.shape[2])), np.full(len(z), np.inf)
        for seeds in self.loss.seeds():
            centroids = _lloyd(z, _kmeans_plus_plus(z, seeds))
            inertia = total(squared_distances(centroids[:, None], z).min(axis=-1))
            better = inertia < least * (1 - NEGLIGIBLE) - noise
            best[better], least[better] = centroids[better], inertia[better]
        return best

    def empirical_minimiser(self, points: Array) -> Array:
        """Return the best centroids for the rows of `points`, from at least 200 runs, as they serve as the truth."""
        return self.loss.replace(restarts=max(self.loss.restarts, 200)).estimation.estimate(points[None])[0]


class CompiledLloyd(Lloyd):
    """Runs k-means++ and Lloyd's algorithm in a kernel."""

    def best_run(self, z: Array, noise: Array) -> Array:
        from gue_sim.engine.kernels.kmeans import best_centroids

        return best_centroids(z, noise, self.loss.seeds())


class CompiledKMeansSlices(SetSolver["KMeans"]):
    """Finds the exact slice of a k-means set along the focus coordinate, with the others at the estimate."""

    def extent(self, z: Array, weights: Array, level: Array, estimate: Array) -> Extent:
        """Move one coordinate t of one centroid, and follow the loss of each point.

        That loss is min(to_others, rest + (t - x)^2). Here `to_others` is the squared distance to the nearest other
        centroid, x is the point's own coordinate, and `rest` comes from its other coordinates. So the loss changes form
        at two values of t, which are the point's `events`.
        """
        from gue_sim.engine.kernels.kmeans import slice_extents

        centroids = estimate.reshape(len(z), self.loss.k, -1)
        moving, axis = divmod(self.loss.focus % estimate.shape[1], z.shape[2])
        to_others = np.delete(squared_distances(centroids[:, None], z), moving, axis=-1).min(axis=-1, initial=np.inf)
        gap = z - centroids[:, None, moving]
        x = gap[..., axis].copy()
        gap[..., axis] = 0
        rest = np.minimum(dot(gap, gap), to_others)
        reach = np.sqrt(to_others - rest)
        events = np.concatenate([x - reach, x + reach], axis=-1)
        order = np.argsort(events, axis=-1, kind="stable")
        origin = estimate[:, [self.loss.focus]]
        to_others = np.where(np.isinf(to_others), 0.0, to_others)  # with k = 1 there is no other centroid
        arrays = x, rest - to_others, to_others, events, order, weights, level, np.array(self.loss.bounds) - origin
        lower, upper, width = slice_extents(*arrays)
        return Extent(origin + lower, origin + upper, width)


@dataclass(frozen=True)
class KMeans(Loss):
    """The k-means loss: the squared distance to the nearest of k centroids.

    theta lists the coordinates of one centroid after another. In a study, each estimated centroid takes the position of
    the true centroid that it is matched to. Otherwise the centroids are in decreasing order of their last coordinate,
    and those within 4 standard errors of each other there are ordered by the coordinate before it.

    Parameters
    ----------
    k : int, default 3
        The number of centroids.
    restarts : int, default 10
        Runs of k-means++, of which the best is kept.
    start : float or tuple of float, optional
        The estimate before any data. Without one, the first observation adds no evidence.
    focus : int, default -1
        The coordinate of theta that the results `lower`, `upper`, `width` and `estimate` describe.
    lower, upper : None
        This loss takes no bounds.

    Examples
    --------
    >>> import gue_sim
    >>> z = [[0, 0], [0, 2], [9, 0], [9, 2]]
    >>> fit = gue_sim.online(z, gue_sim.losses.KMeans(k=2), calibrator=1)
    >>> fit.estimate.round(2).tolist()
    [9.0, 1.0, 0.0, 1.0]
    """

    k: Count = 3
    restarts: Count = 10
    truth: tuple[float, ...] | None = field(default=None, init=False, repr=False)
    """The true theta, whose order the estimates follow. An empty tuple means that the order does not matter."""

    methods = Methods(Lloyd)
    compiled_methods = Methods(CompiledLloyd, CompiledKMeansSlices)

    def __call__(self, theta: Array, z: Array) -> Array:
        return squared_distances(theta.reshape(*theta.shape[:-1], self.k, -1), z).min(axis=-1)

    def n_parameters(self, columns: int) -> int:
        return self.k * columns

    @property
    def depends_on(self) -> tuple[str, ...]:
        return ("relative units",)  # a distance adds up the squares of all columns

    @property
    def resampler(self) -> Resampler[Self]:
        """The object that computes bootstrap statistics. They ignore the centroids' order, so it sorts them simply."""
        return super(KMeans, self.replace(truth=())).resampler

    def with_labels_matching(self, truth: Array | None) -> Self:
        return self if truth is None else self.replace(truth=tuple(truth.tolist()))

    def reordered_to_match(self, thetas: Array, to: Array) -> Array:
        """Pair the centroids with those of `to` so that the sum of squared distances is least."""
        from scipy.optimize import linear_sum_assignment

        d = thetas.shape[-1] // self.k
        found, wanted = (x.reshape(-1, self.k, d) for x in np.broadcast_arrays(thetas, to))
        cost = squared_distances(found[:, None], wanted)
        order = cost.argmin(axis=-1)
        for row in np.flatnonzero((np.sort(order) != np.arange(self.k)).any(axis=-1)):
            order[row] = linear_sum_assignment(cost[row])[1]
        return np.take_along_axis(found, order[..., None], axis=1).reshape(thetas.shape)

    def seeds(self) -> Array:
        """Return fixed uniform numbers (restarts, k) for k-means++, so that the estimate depends only on the data."""
        return uniforms(replication_keys(0, np.arange(self.restarts)), self.k)

    def true_minimiser(self, law: Law) -> Array:
        return np.clip(sorted_by_last_coordinate(law.centres(self.k)[None])[0], *self.bounds)


def _kmeans_plus_plus(z: Array, seeds: Array) -> Array:
    """Choose starting centroids (R, k, d) by k-means++, using the uniform numbers `seeds` (k,).

    If a sample has fewer than k distinct points, its first point is repeated.
    """
    chosen: list[Array] = []
    weight = np.ones(z.shape[:2])
    for u in seeds:
        mass = np.cumsum(weight, axis=-1)
        chosen.append(z[np.arange(len(z)), (mass > u * mass[:, -1:]).argmax(axis=-1)])
        weight = squared_distances(np.stack(chosen, axis=1)[:, None], z).min(axis=-1)
    return np.stack(chosen, axis=1)


def _lloyd(z: Array, centroids: Array) -> Array:
    """Run Lloyd's iterations from these centroids. Each sample stops when its own assignment stops changing.

    A centroid with no points does not move. A point that is equally near two centroids, up to rounding, goes to the
    first.
    """
    labels = np.full(z.shape[:2], -1)
    for _ in range(LLOYD_ITERATIONS):
        gaps = squared_distances(centroids[:, None], z)
        previous, labels = labels, (gaps * (1 - NEGLIGIBLE) <= gaps.min(axis=-1, keepdims=True)).argmax(axis=-1)
        moving = (labels != previous).any(axis=-1)
        if not moving.any():
            break
        member = labels[:, None] == np.arange(centroids.shape[1])[:, None]
        summed_offsets = total(member[:, :, None] * (z.swapaxes(1, 2)[:, None] - centroids[..., None]))
        centroids = centroids + moving[:, None, None] * summed_offsets / np.maximum(member.sum(axis=-1), 1)[..., None]
    return centroids
