"""A simplex method for quantile regression. Like that of Barrodale and Roberts, it passes many vertices in one step."""

import numpy as np

from gue_sim.core.arrays import Array, Index
from gue_sim.engine.kernels.common import invert, routine


@routine
def pivot_to_optimum(
    a: Array, b: Array, below: Array, above: Array, n: int, pivots: int, basis: Index, inverse: Array, needed: Array
) -> bool:
    """Edit `basis` until it lists the p rows, of the first n, that the best fit passes through.

    Return whether that was reached within `pivots` steps. `a` is the transposed design, b holds the responses, and
    `below` and `above` hold each row's two slopes.

    At the best fit, sum_i s_i a_i = 0. Here s_i is the slope of row i's loss, which for a basis row may be anything
    between its two slopes. The basis rows' s_i are left in `needed`, and the inverse of their matrix in `inverse`.
    """
    p = len(basis)
    matrix, pull, crossing = np.empty((p, p)), np.zeros(p), np.empty(n, dtype=np.intp)
    slope, residual, speed, when = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    for pivot in range(pivots):
        for k in range(p):
            for j in range(p):
                matrix[k, j] = a[j, basis[k]]
        invert(matrix, p, inverse)
        for i in range(n):
            residual[i] = b[i]
        for j in range(p):
            theta = 0.0
            for k in range(p):
                theta += inverse[j, k] * b[basis[k]]
            for i in range(n):
                residual[i] -= a[j, i] * theta
        if not pivot:
            for i in range(n):
                slope[i] = above[i] if residual[i] > 0 else below[i]
            for k in range(p):
                slope[basis[k]] = 0.0
        for j in range(p):
            summed = 0.0
            for i in range(n):
                summed -= slope[i] * a[j, i]
            pull[j] = summed
        leaving, gain, upward = -1, 1e-10, False
        for k in range(p):
            needed[k] = 0.0
            for j in range(p):
                needed[k] += inverse[j, k] * pull[j]
            violation = max(needed[k] - above[basis[k]], below[basis[k]] - needed[k])
            if violation > gain:
                leaving, gain, upward = k, violation, needed[k] > 0
        if leaving < 0:
            return True
        speed[:], noise, count = 0.0, 0.0, 0
        for j in range(p):
            direction = -inverse[j, leaving] if upward else inverse[j, leaving]
            noise = max(noise, 1e-12 * abs(direction))
            for i in range(n):
                speed[i] += a[j, i] * direction
        for i in range(n):
            crossing[np.uint64(count)], when[np.uint64(count)] = i, max(residual[i] / speed[i], 0.0)
            count += (slope[i] * speed[i] > 0) & (abs(speed[i]) > noise)
        slope[basis[leaving]] = above[basis[leaving]] if upward else below[basis[leaving]]
        for top in range(count // 2 - 1, -1, -1):
            _sift_down(when, crossing, top, count)
        while gain > 0:
            if not count:
                return False
            i, count = crossing[0], count - 1
            when[0], crossing[0] = when[count], crossing[count]
            _sift_down(when, crossing, 0, count)
            gain -= (above[i] - below[i]) * abs(speed[i])
            slope[i] = below[i] if slope[i] > 0 else above[i]
        basis[leaving], slope[i] = i, 0.0
    return False


@routine
def _sift_down(when: Array, crossing: Index, top: int, count: int) -> None:
    """Restore a binary heap of the rows that a step crosses, earliest first, after its entry `top` has changed.

    A step usually crosses only a few rows, so a heap is quicker than a sort.
    """
    time, row = when[top], crossing[top]
    while 2 * top + 1 < count:
        child = 2 * top + 1
        if child + 1 < count:
            child += when[child + 1] < when[child]
        if time <= when[child]:
            break
        when[top], crossing[top], top = when[child], crossing[child], child
    when[top], crossing[top] = time, row
