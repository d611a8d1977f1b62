"""The least prefix sum of some numbers, kept up in O(log n) as each changes. It serves the threshold loss.

A tree is an array (2 size, 2). Node 1 is the root, node k has children 2k and 2k + 1, and number j is at size + j.
A node holds the SUM of its numbers, and the LEAST of their prefix sums that end at an allowed place.
"""

import numpy as np

from gue_sim.engine.arrays import Array, Index, Mask
from gue_sim.engine.kernels.common import inline, routine

SUM, LEAST = 0, 1


@inline
def _join(tree: Array, node: int) -> None:
    left = tree[2 * node, SUM]
    tree[node, SUM] = left + tree[2 * node + 1, SUM]
    tree[node, LEAST] = min(tree[2 * node, LEAST], left + tree[2 * node + 1, LEAST])


@routine
def new_tree(allowed: Mask) -> Array:
    """A tree of zeros."""
    size = 1
    while size < len(allowed):
        size *= 2
    tree = np.zeros((2 * size, 2))
    for j in range(size):
        tree[size + j, LEAST] = 0.0 if j < len(allowed) and allowed[j] else np.inf
    for node in range(size - 1, 0, -1):
        _join(tree, node)
    return tree


@routine
def add(tree: Array, j: int, amount: float) -> None:
    node = len(tree) // 2 + j
    tree[node, SUM] += amount
    tree[node, LEAST] += amount
    while node > 1:
        node //= 2
        _join(tree, node)


def places(x: Array) -> Index:
    """For each observation (R, n), which of the n + 1 pieces between them starts there."""
    first = np.empty(x.shape, dtype=np.intp)
    np.put_along_axis(first, np.argsort(x, axis=-1, kind="stable"), np.arange(1, x.shape[1] + 1), -1)
    return first
