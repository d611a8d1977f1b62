"""Kernels for the threshold loss.

`positive` (R, n) says which observations are in class 1. `edges` and `place` come from `prefix_tree.sorted_places`.
"erm" stands for empirical risk minimisation: the threshold with the fewest errors.

G is the GUe-value. A "piece" is the interval between two neighbouring observations. The excess loss D is an
observation's loss at a resample's estimate minus its loss at the sample's own estimate, `theta`.
"""

import numpy as np

from gue_sim.core.arrays import Array, Index, Keys, Mask
from gue_sim.core.rounding import CANCELLED
from gue_sim.engine.kernels.common import clip, inline, kernel, resampled_row, tie
from gue_sim.engine.kernels.prefix_tree import LEAST, first_best_piece, neighbours, new_tree, piece_exists, split_piece


@inline
def _middle(a: float, b: float) -> float:
    """Return the midpoint of a and b, or exactly 0 if they cancel up to rounding."""
    middle = a / 2 + b / 2
    return 0.0 if abs(middle) <= CANCELLED * abs(a) else middle


@inline
def _point_in_piece(left: float, right: float) -> float:
    """Return the middle of the piece [left, right), or the point at its finite end if it is unbounded."""
    if np.isinf(left):
        return np.nextafter(right - 2 * tie(right), -np.inf)
    return left if np.isinf(right) else _middle(left, right)


@kernel
def resampled_midpoints(x: Array, positive: Mask, keys: Keys, draws: int) -> Array:
    """Return the midpoint of the class means of each resample, shaped (R, B), or NaN if a class is missing."""
    rows, n = x.shape
    out = np.empty((rows, draws))
    for r in range(rows):
        for b in range(draws):
            ones = sum_0 = sum_1 = 0.0
            for i in range(n):
                j = resampled_row(keys[r], b * n + i, n)
                label = np.float64(positive[r, j])
                ones, sum_0, sum_1 = ones + label, sum_0 + (1 - label) * x[r, j], sum_1 + label * x[r, j]
            out[r, b] = _middle(sum_0 / (n - ones), sum_1 / ones)
    return out


@kernel
def resampled_erm(
    edges: Array, place: Index, positive: Mask, keys: Keys, draws: int, lower: float, upper: float
) -> Array:
    """Return the threshold with the fewest errors for each resample, shaped (R, B).

    It counts how often each observation is drawn, and then makes one pass over the sorted sample.
    """
    rows, n = place.shape
    out, counts, jumps = np.empty((rows, draws)), np.empty(n + 2, dtype=np.intp), np.zeros(n + 2, dtype=np.intp)
    for r, x in enumerate(edges):
        for i, j in enumerate(place[r]):
            jumps[j] = 1 if positive[r, i] else -1
        for b in range(draws):
            counts[:], counts[n + 1], low, high = 0, 1, n, 0
            for i in range(n):
                j = place[r, resampled_row(keys[r], b * n + i, n)]
                counts[j], low, high = counts[j] + 1, min(low, j), max(high, j)
            errors, least, left, best_left, best_right = 0, n + 1, 0, 0, low
            for j in range(low, n + 2):
                if errors < least and counts[j] and piece_exists(x[left], x[j], x[high] - x[low], lower, upper):
                    least, best_left, best_right = errors, left, j
                errors, left = errors + counts[j] * jumps[j], j if counts[j] else left
            out[r, b] = _point_in_piece(x[best_left], x[best_right])
    return out


@kernel
def class_means_sums(
    x: Array,
    positive: Array,
    theta: Array,
    keys: Keys,
    draws: int,
    first: int,
    seen: int,
    start: float,
    lower: float,
    upper: float,
) -> Array:
    """Return each resample's log G at learning rate 1, shaped (R, B), for the estimator by class means.

    The rows from position `first` on are scored, and the estimate is updated by the first `seen` rows only. So the
    online GUe has first = 0 and seen = n, and the offline GUe has both at the split.
    """
    rows, n = x.shape
    statistics = np.zeros((rows, draws))
    picks, value, label = np.empty(draws, dtype=np.uint64), np.empty(draws), np.empty(draws)
    for r in range(rows):
        key, centre, statistic = keys[r], theta[r] + tie(theta[r]), statistics[r]
        if np.isnan(centre):
            continue
        ones, sum_0, sum_1, plug_in = np.zeros(draws), np.zeros(draws), np.zeros(draws), np.full(draws, start)
        for i in range(n):
            for b in range(draws):
                picks[b] = resampled_row(key, b * n + i, n)
            for b in range(draws):
                value[b], label[b] = x[r, picks[b]], positive[r, picks[b]]
            if i >= first:
                for b in range(draws):
                    gap = np.float64(value[b] <= centre) - np.float64(value[b] <= plug_in[b] + tie(plug_in[b]))
                    statistic[b] += 0.0 if np.isnan(plug_in[b]) else gap * (2 * label[b] - 1)
            if i < seen:
                for b in range(draws):
                    ones[b] += label[b]
                    sum_1[b] += label[b] * value[b]
                    sum_0[b] += (1 - label[b]) * value[b]
                    midway = _middle(sum_0[b] / (i + 1 - ones[b]), sum_1[b] / ones[b])
                    plug_in[b] = start if np.isnan(midway) else clip(midway, lower, upper)
    return statistics


@kernel
def excess_moments_by_observation(z: Array, theta: Array, resampled: Array) -> Array:
    """Return the means of the excess loss D and of D^2 over the `resampled` estimates, shaped (2, R, n)."""
    sums = np.zeros((2, *z.shape[:2]))
    for r, centre in enumerate(theta):
        for t in resampled[r]:
            new, old = t + tie(t), centre + tie(centre)
            for j in range(0 if np.isnan(t + centre) else z.shape[1]):
                d = np.float64(z[r, j, 0] <= new) - np.float64(z[r, j, 0] <= old)
                sums[0, r, j] += d if z[r, j, 1] > 0 else -d
                sums[1, r, j] += d * d
    return sums / resampled.shape[1]


@kernel
def running_erm(edges: Array, place: Index, positive: Mask, done: int, lower: float, upper: float) -> Array:
    """Return the threshold with the fewest errors after each observation beyond the first `done`."""
    rows, n = place.shape
    out = np.empty((rows, n - done))
    for r in range(rows):
        x, tree, (before, after), low, high = edges[r], new_tree(n), neighbours(place[r]), n, 0
        for i, j in enumerate(place[r]):
            split_piece(tree, before[j], j, 1.0 if positive[r, i] else -1.0)
            after[before[j]], low, high = j, min(low, j), max(high, j)
            if i >= done:
                best = first_best_piece(tree, x, after, x[high] - x[low], lower, upper)
                out[r, i - done] = _point_in_piece(x[best], x[after[best]])
    return out


@kernel
def running_least_sum(edges: Array, place: Index, positive: Mask, weights: Array, lower: float, upper: float) -> Array:
    """Return the least weighted sum over [lower, upper] after each observation, shaped like `weights`."""
    n, out = place.shape[1], np.empty(weights.shape)
    for r, x in enumerate(edges):
        for k, w in enumerate(weights[r]):
            tree, (before, after), low, high, far_left = new_tree(n), neighbours(place[r]), n, 0, 0.0
            for i, j in enumerate(place[r]):
                split_piece(tree, before[j], j, w[i] if positive[r, i] else -w[i])
                after[before[j]], low, high = j, min(low, j), max(high, j)
                far_left += 0.0 if positive[r, i] else w[i]
                first_best_piece(tree, x, after, x[high] - x[low], lower, upper)
                out[r, k, i] = far_left + tree[1, LEAST]
    return out
