"""Kernels for the sets of the absolute and quantile losses.

A weighted sum is sum_i w_i l(theta; x_i), for the loss l, the observations x and the `weights` w. A confidence set
holds the thetas at which that sum is below the cutoff `level`.
"""

import numpy as np

from gue_sim.core.arrays import Array, Index
from gue_sim.engine.kernels.common import kernel


def sort_with_ranks(z: Array) -> tuple[Array, np.ndarray]:
    """Return the sorted samples (R, n), and the position of each observation in them, counted from 0."""
    order = np.argsort(z[..., 0], axis=-1)
    places = np.empty(order.shape, dtype=np.uint32)
    np.put_along_axis(places, order, np.arange(order.shape[1], dtype=np.uint32), -1)
    return np.take_along_axis(z[..., 0], order, -1), places


@kernel
def running_least_sum(
    ordered: Array, places: np.ndarray, weights: Array, lower: float, upper: float, below: float, above: float
) -> Array:
    """Return the least weighted sum over [lower, upper] after each observation, shaped like `weights`.

    The least sum is at the weighted quantile, or at the bound nearest to it. That point is found in a Fenwick tree over
    the sorted sample, which holds sums of the weights w and of w x.
    """
    n, out = ordered.shape[1], np.empty(weights.shape)
    top = 1 << int(np.log2(n))
    for r in range(len(ordered)):
        origin = ordered[r, n // 2]
        x, low, high = ordered[r] - origin, lower - origin, upper - origin
        fewest, most = np.searchsorted(x, low), np.searchsorted(x, high, "right")
        for k, w in enumerate(weights[r]):
            tree, mass, moment = np.zeros((n + 1, 2)), 0.0, 0.0
            for i in range(n):
                node, weighted_x = int(np.int64(places[r, i])) + 1, w[i] * x[places[r, i]]
                mass, moment = mass + w[i], moment + weighted_x
                while node <= n:
                    tree[node, 0] += w[i]
                    tree[node, 1] += weighted_x
                    node += node & -node
                passed, step, left_mass, left_moment, share = 0, top, 0.0, 0.0, above / (above - below) * mass
                while step:
                    node, step = passed + step, step // 2
                    if node <= most and (node <= fewest or left_mass + tree[node, 0] < share):
                        passed, left_mass, left_moment = node, left_mass + tree[node, 0], left_moment + tree[node, 1]
                theta = low if left_mass > share else high if passed == most else x[passed]
                summed = above * (moment - theta * mass) + (below - above) * (left_moment - theta * left_mass)
                out[r, k, i] = summed if mass > 0 else 0.0
    return out


@kernel
def set_ends(x: Array, order: Index, weights: Array, level: Array, below: float, above: float) -> Array:
    """Return the ends (2, R, A) of the sets, or NaN for an empty one. `order` sorts each sample x."""
    rows, levels = level.shape
    ends = np.full((2, rows, levels), np.nan)
    for r in range(rows):
        ordered = x[r][order[r]]
        for k in range(levels):
            w = weights[r, min(k, weights.shape[1] - 1)]
            mass = value = passed = 0.0
            for j in range(len(w)):
                mass += w[order[r, j]]
                value += w[order[r, j]] * above * (ordered[j] - ordered[0])
            slope, entered = -above * mass, False
            for j in range(len(w)):
                if j > 0:
                    value += slope * (ordered[j] - ordered[j - 1])
                room = level[r, k] - value
                if room > 0 and not entered:
                    ends[0, r, k], entered = ordered[j] - room / abs(slope), True
                passed += w[order[r, j]]
                slope = (above - below) * passed - above * mass
                if room > 0:
                    ends[1, r, k] = ordered[j] + room / abs(slope)
                elif entered:
                    break
    return ends
