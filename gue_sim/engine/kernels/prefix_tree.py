"""The threshold loss's least weighted sum, kept up in O(log n) as each observation arrives.

The sum is constant on pieces. Piece j starts at the j-th of the sorted observations, and piece 0 at minus infinity;
its value is a prefix sum of the jumps at these starts. A tree is an array (2 size, 2), in which node 1 is the root,
node k has children 2k and 2k + 1, and piece j is node size + j. A node holds the SUM of its jumps, and the LEAST of
their prefix sums that end at an open piece. A piece is opened when it is made or cut, and closed if it is found not
to exist.
"""

import numpy as np

from gue_sim.engine.arrays import Array, Index
from gue_sim.engine.kernels.common import inline, routine, tie
from gue_sim.engine.kernels.constants import TIED_SHARE_OF_RANGE

SUM, LEAST = 0, 1


def sorted_places(x: Array) -> tuple[Array, Index]:
    """(R, n + 2) the sorted samples between infinite ends, and (R, n) where each observation stands among them."""
    order = np.argsort(x, axis=-1)
    place, far = np.empty_like(order), np.full((len(x), 1), np.inf)
    np.put_along_axis(place, order, np.arange(1, x.shape[1] + 1), -1)
    return np.concatenate([-far, np.take_along_axis(x, order, -1), far], axis=-1), place


@routine
def neighbours(place: Index) -> tuple[Index, Index]:
    """For each place, those before and after it when its observation arrives. Place 0 has the far end after it."""
    before, after = np.arange(-1, len(place) + 1), np.arange(1, len(place) + 3)
    for j in place[::-1]:
        after[before[j]], before[after[j]] = after[j], before[j]
    return before, after


@routine
def new_tree(n: int) -> Array:
    """For n observations, before the first arrives."""
    size = 1
    while size <= n:
        size *= 2
    tree = np.zeros((2 * size, 2))
    tree[:, LEAST] = np.inf
    set_open(tree, 0, True)
    return tree


@routine
def set_open(tree: Array, j: int, is_open: bool) -> None:
    node = len(tree) // 2 + j
    tree[node, LEAST] = tree[node, SUM] if is_open else np.inf
    while node > 1:
        node //= 2
        left = tree[2 * node, SUM]
        tree[node, SUM] = left + tree[2 * node + 1, SUM]
        tree[node, LEAST] = min(tree[2 * node, LEAST], left + tree[2 * node + 1, LEAST])


@inline
def split_piece(tree: Array, piece: int, at: int, jump: float) -> None:
    """A new observation cuts a piece in two."""
    tree[len(tree) // 2 + at, SUM] = jump
    set_open(tree, at, True)
    if np.isinf(tree[len(tree) // 2 + piece, LEAST]):
        set_open(tree, piece, True)


@inline
def piece_exists(left: float, right: float, span: float, lower: float, upper: float) -> bool:
    """As in losses.threshold.pieces, among observations whose range has this span."""
    return (
        right - left > 2 * tie(min(abs(left), abs(right))) + TIED_SHARE_OF_RANGE * span
        and left <= upper
        and right > lower
    )


@routine
def first_best_piece(tree: Array, edges: Array, after: Index, span: float, lower: float, upper: float) -> int:
    """The first piece with the least value, which the root then holds. If none exists, piece 0."""
    size = len(tree) // 2
    while np.isfinite(tree[1, LEAST]):
        node = 1
        while node < size:
            node = 2 * node + (tree[2 * node, LEAST] > tree[node, LEAST])
        if piece_exists(edges[node - size], edges[after[node - size]], span, lower, upper):
            return node - size
        set_open(tree, node - size, False)
    return 0
