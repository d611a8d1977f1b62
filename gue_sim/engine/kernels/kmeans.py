"""Kernels for the k-means loss: its estimate, and the exact slice of its set along one coordinate."""

import numpy as np

from gue_sim.core.arrays import Array, Index
from gue_sim.core.rounding import NEGLIGIBLE
from gue_sim.engine.kernels.common import inline, kernel
from gue_sim.engine.kernels.constants import LLOYD_ITERATIONS


@inline
def _distance(a: Array, i: int, b: Array, c: int) -> float:
    """Return the squared distance between row i of a and row c of b."""
    result = 0.0
    for j in range(a.shape[1]):
        result += (b[c, j] - a[i, j]) ** 2
    return result


@kernel
def best_centroids(z: Array, noise: Array, seeds: Array) -> Array:
    """Return the centroids (R, k, d) of the best k-means++ run, as `Lloyd.best_run` does in the numpy engine.

    z holds the samples, `noise` each sample's rounding error in the summed loss, and `seeds` the k uniform numbers from
    which each run picks its starting centroids.
    """
    (rows, n, d), k = z.shape, seeds.shape[1]
    best, centroids, summed_offsets = np.empty((rows, k, d)), np.empty((k, d)), np.empty((k, d))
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
            for iteration in range(LLOYD_ITERATIONS + 1):
                moved, inertia = False, 0.0
                summed_offsets[:], counts[:] = 0, 0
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
                        summed_offsets[label, j] += x[i, j] - centroids[label, j]
                if not moved or iteration == LLOYD_ITERATIONS:
                    break
                for c in range(k):
                    for j in range(d):
                        centroids[c, j] += summed_offsets[c, j] / max(counts[c], 1.0)
            if inertia < least * (1 - NEGLIGIBLE) - noise[r]:
                best[r], least = centroids, inertia
    return best


@kernel
def slice_extents(
    x: Array,
    change: Array,
    to_others: Array,
    events: Array,
    order: Index,
    weights: Array,
    level: Array,
    bounds: Array,
) -> Array:
    """Return the lower end, upper end and total length of each slice, shaped (3, R, A).

    As the moving coordinate t rises, a point joins the moving centroid at its first event and leaves it at its second.
    `order` sorts the `events` (R, 2 n). A point's loss is `to_others` outside that stretch, and within it is greater by
    (t - x)^2 + `change`. So between events the weighted sum of losses minus the cutoff `level` is a t^2 - 2 b t + c.
    """
    (rows, levels), n = level.shape, x.shape[1]
    out = np.empty((3, rows, levels))
    for r in range(rows):
        for k in range(levels):
            w = weights[r, min(k, weights.shape[1] - 1)]
            outside = -level[r, k]
            for i in range(n):
                outside += w[i] * to_others[r, i]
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
