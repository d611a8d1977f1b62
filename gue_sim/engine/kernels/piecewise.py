"""Finds the furthest points of a piecewise-linear loss's set, by a linear program whose only variables are theta.

The arrays `a`, `b` and `w` hold the design matrix, the responses and the weights, and the residuals are b - a'theta.
The set is where F, the weighted sum of the losses, is at most the cutoff `level`. F is the maximum of linear functions,
one for each pattern of the residuals' signs. So F <= level is a set of linear constraints. The dual simplex method
keeps only p of them, and at each vertex it brings in the one that the residuals' signs there give. It starts from a box
so large that only an unbounded set touches it.
"""

import numpy as np

from gue_sim.core.arrays import Array, Mask
from gue_sim.engine.kernels.common import inline, invert, kernel

BOX = 1e8
"""The half-width of the starting box, as a multiple of the problem's scale."""
PIVOTS = 5000
"""The most pivots for one program, after which it is reported as STUCK."""
EMPTY, FOUND, UNBOUNDED, STUCK = range(4)


@inline
def _supporting_plane(a: Array, b: Array, w: Array, below: float, above: float, x: Array, row: Array) -> float:
    """Write the gradient of F at x to `row`. Return h such that F >= row'theta + h, with equality at x."""
    n, p = a.shape
    h = 0.0
    for j in range(p):
        row[j] = 0.0
    for i in range(n):
        residual = b[i]
        for j in range(p):
            residual -= a[i, j] * x[j]
        slope = w[i] * (above if residual > 0 else below)
        h += slope * b[i]
        for j in range(p):
            row[j] -= slope * a[i, j]
    return h


@inline
def _dual_simplex(
    a: Array,
    b: Array,
    w: Array,
    below: float,
    above: float,
    level: float,
    goal: Array,
    vectors: Array,
    matrices: Array,
) -> int:
    """Maximise goal'x subject to F(x) <= level, and return EMPTY, FOUND, UNBOUNDED or STUCK.

    The solution x is left in `vectors[0]`. The rest of `vectors` (5, p), and `matrices` (3, p, p), are workspace.
    """
    p = len(goal)
    x, limits, row, multipliers, boxed = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]
    basis, scratch, inverse = matrices[0], matrices[1], matrices[2]
    mass = largest = 0.0
    for i in range(len(b)):
        mass, largest = mass + w[i], max(largest, abs(b[i]))
    if level <= 0 or mass == 0:
        return UNBOUNDED if level > 0 else EMPTY
    box = BOX * (largest + level / mass)
    for k in range(p):
        for j in range(p):
            basis[k, j] = 0.0 if j != k else 1.0 if goal[k] >= 0 else -1.0
        limits[k], boxed[k] = box, 1
    for _ in range(PIVOTS):
        for k in range(p):
            for j in range(p):
                scratch[k, j] = basis[k, j]
        invert(scratch, p, inverse)
        far = 0
        for k in range(p):
            x[k] = multipliers[k] = 0.0
            for j in range(p):
                x[k] += inverse[k, j] * limits[j]
                multipliers[k] += goal[j] * inverse[j, k]
            if not np.isfinite(x[k]):
                return STUCK
            far = k if abs(x[k]) > abs(x[far]) else far
        outside = abs(x[far]) > 1.5 * box
        if outside:
            for j in range(p):
                row[j] = 0.0
            row[far], limit = np.sign(x[far]), box
        else:
            limit = level - _supporting_plane(a, b, w, below, above, x, row)
        excess, noise, on_box = -limit, abs(limit), 0.0
        for j in range(p):
            excess += row[j] * x[j]
            noise += abs(row[j] * x[j])
            on_box += boxed[j] * multipliers[j]
        if excess <= 1e-13 * noise:
            return UNBOUNDED if on_box > 1e-11 else FOUND
        leaving, least, steepest = -1, np.inf, 0.0
        for k in range(p):
            along = noise = 0.0
            for j in range(p):
                along += row[j] * inverse[j, k]
                noise += abs(row[j] * inverse[j, k])
            if along > 1e-11 * noise:
                ratio = max(multipliers[k], 0.0) / along
                if ratio < least or (ratio == least and along > steepest):
                    leaving, least, steepest = k, ratio, along
        if leaving < 0:
            return EMPTY
        for j in range(p):
            basis[leaving, j] = row[j]
        limits[leaving], boxed[leaving] = limit, outside
    return STUCK


def support_points(
    a: Array, b: Array, weights: Array, level: Array, towards: Array, below: float, above: float
) -> tuple[Array, Mask]:
    """Return each set's furthest points in some directions, shaped (R, A, count, p).

    `towards` holds each sample's `count` directions, shaped (R, count, p).

    Also return which programs were left unfinished, shaped (R, A, count).
    """
    (rows, levels), (_, count, p) = level.shape, towards.shape
    points, stuck = np.full((rows, levels, count, p), np.nan), np.zeros((rows, levels, count), dtype=np.bool_)
    _solve(a, b, weights, level, towards, below, above, np.empty((5, p)), np.empty((3, p, p)), points, stuck)
    return points, stuck


@kernel
def _solve(
    a: Array,
    b: Array,
    weights: Array,
    level: Array,
    towards: Array,
    below: float,
    above: float,
    vectors: Array,
    matrices: Array,
    points: Array,
    stuck: Mask,
) -> None:
    """Fill in `points` and `stuck`. The caller allocates all arrays, so numba need not compile numpy's constructors."""
    rows, levels, count, p = points.shape
    for r in range(rows):
        for k in range(levels):
            w = weights[r, min(k, weights.shape[1] - 1)]
            for j in range(count):
                state = _dual_simplex(a[r], b[r], w, below, above, level[r, k], towards[r, j], vectors, matrices)
                stuck[r, k, j] = state == STUCK
                for c in range(p if state != EMPTY else 0):
                    points[r, k, j, c] = vectors[0, c] if state == FOUND else np.inf
