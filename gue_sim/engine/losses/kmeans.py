"""The k-means loss."""

from dataclasses import dataclass

import numpy as np

from gue_sim.engine.arrays import Array, dot, total
from gue_sim.engine.law import Law
from gue_sim.engine.losses.base import Loss, Methods
from gue_sim.engine.losses.estimator import Estimator
from gue_sim.engine.part import Count
from gue_sim.engine.streams import replication_keys, uniforms

ITERATIONS = 100


def distances(centroids: Array, z: Array) -> Array:
    """(..., k) squared distances from points (..., d) to centroids (..., k, d)."""
    gap = centroids - z[..., None, :]
    return dot(gap, gap)


def in_order(centroids: Array) -> Array:
    """(R, k, d) centroids as theta (R, k d), by falling last coordinate."""
    order = np.argsort(-centroids[..., -1], axis=-1, kind="stable")
    return np.take_along_axis(centroids, order[..., None], axis=1).reshape(len(centroids), -1)


class Lloyd(Estimator["KMeans"]):
    def fit(self, z: Array) -> Array:
        best, least = np.empty((len(z), self.loss.k, z.shape[2])), np.full(len(z), np.inf)
        for seeds in self.loss.seeds():
            centroids = _lloyd(z, _spread(z, seeds))
            inertia = total(distances(centroids[:, None], z).min(axis=-1))
            better = inertia < least * (1 - 1e-9) - 1e-24
            best[better], least[better] = centroids[better], inertia[better]
        return in_order(best)

    def argmin_over(self, points: Array) -> Array:
        return self.loss.replace(restarts=max(self.loss.restarts, 200)).estimation.estimate(points[None])[0]


@dataclass(frozen=True)
class KMeans(Loss):
    """The squared distance to the nearest of k centroids. theta lists them by falling last coordinate."""

    k: Count = 3
    restarts: Count = 10

    methods = Methods(Lloyd)
    kernel = "kmeans"

    def __call__(self, theta: Array, z: Array) -> Array:
        return distances(theta.reshape(*theta.shape[:-1], self.k, -1), z).min(axis=-1)

    def n_parameters(self, columns: int) -> int:
        return self.k * columns

    def seeds(self) -> Array:
        """(restarts, k) fixed uniforms for k-means++, so that the estimate depends on the data alone."""
        return uniforms(replication_keys(0, np.arange(self.restarts)), self.k)

    def true_minimiser(self, law: Law) -> Array:
        return np.clip(in_order(law.centres(self.k)[None])[0], *self.bounds)


def _spread(z: Array, seeds: Array) -> Array:
    """k-means++. With fewer distinct points than centroids, the first point is repeated."""
    chosen: list[Array] = []
    weight = np.ones(z.shape[:2])
    for u in seeds:
        mass = np.cumsum(weight, axis=-1)
        chosen.append(z[np.arange(len(z)), (mass > u * mass[:, -1:]).argmax(axis=-1)])
        weight = distances(np.stack(chosen, axis=1)[:, None], z).min(axis=-1)
    return np.stack(chosen, axis=1)


def _lloyd(z: Array, centroids: Array) -> Array:
    """Lloyd's iterations. Each row stops when its own assignment does; a centroid with no points stays."""
    labels = np.full(z.shape[:2], -1)
    for _ in range(ITERATIONS):
        previous, labels = labels, distances(centroids[:, None], z).argmin(axis=-1)
        moving = (labels != previous).any(axis=-1)
        if not moving.any():
            break
        member = labels[:, None] == np.arange(centroids.shape[1])[:, None]
        pull = total(member[:, :, None] * (z.swapaxes(1, 2)[:, None] - centroids[..., None]))
        centroids = centroids + moving[:, None, None] * pull / np.maximum(member.sum(axis=-1), 1)[..., None]
    return centroids
