"""Kernels for k-means: the estimate, and the exact slice of a set."""

import numpy as np

from gue_sim.engine.arrays import Array, Extent, Index, dot
from gue_sim.engine.kernels.common import inline, kernel
from gue_sim.engine.losses.base import Methods
from gue_sim.engine.losses.kmeans import ITERATIONS, KMeans, Lloyd, distances
from gue_sim.engine.losses.solver import SetSolver
from gue_sim.engine.rounding import NEGLIGIBLE


class CompiledEstimator(Lloyd):
    def best_run(self, z: Array, noise: Array) -> Array:
        return _fit(z, noise, self.loss.seeds())


class CompiledSets(SetSolver[KMeans]):
    def extent(self, z: Array, weights: Array, level: Array, estimate: Array) -> Extent:
        """As one coordinate t moves, a point costs min(rival, rest + (t - x)^2), which changes form twice."""
        centroids = estimate.reshape(len(z), self.loss.k, -1)
        moving, axis = divmod(self.loss.focus % estimate.shape[1], z.shape[2])
        rival = np.delete(distances(centroids[:, None], z), moving, axis=-1).min(axis=-1, initial=np.inf)
        gap = z - centroids[:, None, moving]
        x = gap[..., axis].copy()
        gap[..., axis] = 0
        rest = np.minimum(dot(gap, gap), rival)
        reach = np.sqrt(rival - rest)
        events = np.concatenate([x - reach, x + reach], axis=-1)
        order = np.argsort(events, axis=-1, kind="stable")
        origin = estimate[:, [self.loss.focus]]
        rival = np.where(np.isinf(rival), 0.0, rival)  # with k = 1 every point belongs from the start
        arrays = x, rest - rival, rival, events, order, weights, level, np.array(self.loss.bounds) - origin
        lower, upper, width = _slice(*arrays)
        return Extent(origin + lower, origin + upper, width)


METHODS = Methods(CompiledEstimator, CompiledSets)


@inline
def _distance(a: Array, i: int, b: Array, c: int) -> float:
    result = 0.0
    for j in range(a.shape[1]):
        result += (b[c, j] - a[i, j]) ** 2
    return result


@kernel
def _fit(z: Array, noise: Array, seeds: Array) -> Array:
    (rows, n, d), k = z.shape, seeds.shape[1]
    best, centroids, pull = np.empty((rows, k, d)), np.empty((k, d)), np.empty((k, d))
    weight, labels, counts = np.empty(n), np.empty(n, dtype=np.intp), np.empty(k)
    for r in range(rows):
        x, least = z[r], np.inf
        for uniforms in seeds:
            weight[:] = 1
            for c in range(k):
                target, passed, chosen = uniforms[c] * weight.sum(), 0.0, 0
                for i in range(n):
                    passed += weight[i]
                    if passed > target:
                        chosen = i
                        break
                for j in range(d):
                    centroids[c, j] = x[chosen, j]
                for i in range(n):
                    distance = _distance(x, i, centroids, c)
                    weight[i] = distance if c == 0 else min(weight[i], distance)
            labels[:] = -1
            inertia = 0.0
            for iteration in range(ITERATIONS + 1):
                moved, inertia = False, 0.0
                pull[:], counts[:] = 0, 0
                for i in range(n):
                    label, nearest = 0, _distance(x, i, centroids, 0)
                    for c in range(1, k):
                        distance = _distance(x, i, centroids, c)
                        if distance < nearest * (1 - NEGLIGIBLE):
                            label, nearest = c, distance
                    moved |= label != labels[i]
                    labels[i], inertia = label, inertia + nearest
                    counts[label] += 1
                    for j in range(d):
                        pull[label, j] += x[i, j] - centroids[label, j]
                if not moved or iteration == ITERATIONS:
                    break
                for c in range(k):
                    for j in range(d):
                        centroids[c, j] += pull[c, j] / max(counts[c], 1.0)
            if inertia < least * (1 - NEGLIGIBLE) - noise[r]:
                best[r], least = centroids, inertia
    return best


@kernel
def _slice(
    x: Array,
    change: Array,
    rival: Array,
    events: Array,
    order: Index,
    weights: Array,
    level: Array,
    bounds: Array,
) -> Array:
    """Between events the weighted sum is a t^2 - 2 b t + c."""
    (rows, levels), n = level.shape, x.shape[1]
    out = np.empty((3, rows, levels))
    for r in range(rows):
        for k in range(levels):
            w = weights[r, min(k, weights.shape[1] - 1)]
            outside = -level[r, k]
            for i in range(n):
                outside += w[i] * rival[r, i]
            a, b, c, members = 0.0, 0.0, outside, 0
            left, lower, upper, width = -np.inf, np.nan, np.nan, 0.0
            for e in range(2 * n + 1):
                right = events[r, order[r, e]] if e < 2 * n else np.inf
                low, high = max(left, bounds[r, 0]), min(right, bounds[r, 1])
                if members > 0 and b * b > a * c:
                    root = np.sqrt(b * b - a * c)
                    low, high = max(low, (b - root) / a), min(high, (b + root) / a)
                elif members > 0 or outside >= 0:
                    high = -np.inf
                if low < high:
                    lower, upper, width = low if np.isnan(lower) else lower, high, width + high - low
                if e < 2 * n and w[order[r, e] % n] > 0:
                    i, sign = order[r, e] % n, 1 if order[r, e] < n else -1
                    a, b = a + sign * w[i], b + sign * w[i] * x[r, i]
                    c, members = c + sign * w[i] * (x[r, i] ** 2 + change[r, i]), members + sign
                left = right
            out[0, r, k], out[1, r, k], out[2, r, k] = lower, upper, width
    return out
