"""A segment tree that updates the threshold loss's least weighted sum in O(log n) as each observation arrives.

As a function of the threshold, the weighted sum is constant on the pieces between the sorted observations, and jumps at
each observation. Piece 0 starts at minus infinity, and piece j at the j-th observation. So a piece's value, relative to
piece 0, is a prefix sum of the jumps.

A tree is an array (2 size, 2). Node 1 is the root, node k has the children 2k and 2k + 1, and piece j is node size + j.
A node holds the SUM of the jumps under it, and the LEAST of their prefix sums that end at an open piece. A piece is
opened when it is made or split. It is closed when it is found not to exist, because its ends are tied or it lies
outside the bounds.
"""

import numpy as np

from gue_sim.core.arrays import Array, Index
from gue_sim.engine.kernels.common import inline, routine, tie
from gue_sim.engine.kernels.constants import TIED_SHARE_OF_RANGE

SUM, LEAST = 0, 1


def sorted_places(x: Array) -> tuple[Array, Index]:
    """Return the sorted samples (R, n + 2) with an infinite value at each end, and each observation's place in them."""
    order = np.argsort(x, axis=-1)
    place, far = np.empty_like(order), np.full((len(x), 1), np.inf)
    np.put_along_axis(place, order, np.arange(1, x.shape[1] + 1), -1)
    return np.concatenate([-far, np.take_along_axis(x, order, -1), far], axis=-1), place


@routine
def neighbours(place: Index) -> tuple[Index, Index]:
    """Return, for each place in the sorted sample, the places just before and after it when its observation arrives.

    Place 0 is followed by the infinite end, as it is before any observation has arrived.
    """
    before, after = np.arange(-1, len(place) + 1), np.arange(1, len(place) + 3)
    for j in place[::-1]:
        after[before[j]], before[after[j]] = after[j], before[j]
    return before, after


@routine
def new_tree(n: int) -> Array:
    """Return an empty tree with room for n observations."""
    size = 1
    while size <= n:
        size *= 2
    tree = np.zeros((2 * size, 2))
    tree[:, LEAST] = np.inf
    set_open(tree, 0, True)
    return tree


@routine
def set_open(tree: Array, j: int, is_open: bool) -> None:
    """Open or close piece j, and update the nodes above it."""
    node = len(tree) // 2 + j
    tree[node, LEAST] = tree[node, SUM] if is_open else np.inf
    while node > 1:
        node //= 2
        left = tree[2 * node, SUM]
        tree[node, SUM] = left + tree[2 * node + 1, SUM]
        tree[node, LEAST] = min(tree[2 * node, LEAST], left + tree[2 * node + 1, LEAST])


@inline
def split_piece(tree: Array, piece: int, at: int, jump: float) -> None:
    """Split `piece` in two at the place `at` of a new observation, where the weighted sum changes by `jump`."""
    tree[len(tree) // 2 + at, SUM] = jump
    set_open(tree, at, True)
    if np.isinf(tree[len(tree) // 2 + piece, LEAST]):
        set_open(tree, piece, True)


@inline
def piece_exists(left: float, right: float, span: float, lower: float, upper: float) -> bool:
    """Return whether [left, right) has untied ends and meets the bounds. `span` is the range of the observations."""
    return (
        right - left > 2 * tie(min(abs(left), abs(right))) + TIED_SHARE_OF_RANGE * span
        and left <= upper
        and right > lower
    )


@routine
def first_best_piece(tree: Array, edges: Array, after: Index, span: float, lower: float, upper: float) -> int:
    """Return the first existing piece with the least value, or 0 if none exists. The root then holds that value."""
    size = len(tree) // 2
    while np.isfinite(tree[1, LEAST]):
        node = 1
        while node < size:
            node = 2 * node + (tree[2 * node, LEAST] > tree[node, LEAST])
        if piece_exists(edges[node - size], edges[after[node - size]], span, lower, upper):
            return node - size
        set_open(tree, node - size, False)
    return 0
