"""Kernels for the means and covariances of a sample or resample, and for the matrix that whitens its covariates.

A resample is held as a list of its distinct `rows`, with their counts in `counts[0]`. `counts[1]` is workspace.
"""

import numpy as np

from gue_sim.core.arrays import Array, Index
from gue_sim.core.rounding import LAST_BITS
from gue_sim.engine.kernels.common import inline, resampled_row, routine
from gue_sim.engine.kernels.constants import COLLINEAR, CONSTANT_COLUMN


@inline
def row_product(a: Array, i: int, b: Array, j: int, n: int) -> float:
    """Return the inner product of a[i, :n] and b[j, :n], in four partial sums that the processor can overlap."""
    s0 = s1 = s2 = s3 = 0.0
    one, two, three, whole = np.uint64(1), np.uint64(2), np.uint64(3), n // 4
    for block in range(whole):
        m = np.uint64(4 * block)
        s0 += a[i, m] * b[j, m]
        s1 += a[i, m + one] * b[j, m + one]
        s2 += a[i, m + two] * b[j, m + two]
        s3 += a[i, m + three] * b[j, m + three]
    for last in range(4 * whole, n):
        s0 += a[i, last] * b[j, last]
    return (s0 + s1) + (s2 + s3)


@routine
def draw_counts(key: np.uint64, draw: int, n: int, rows: Index, counts: Array) -> int:
    """Write the distinct rows of resample number `draw`, and their counts. Return how many distinct rows there are."""
    counts[1, :n] = 0.0
    for i in range(n):
        counts[1, resampled_row(key, draw * n + i, n)] += 1.0
    m = 0
    for i in range(n):
        rows[np.uint64(m)], counts[0, np.uint64(m)] = i, counts[1, i]
        m += counts[1, i] > 0
    return m


@routine
def moments(z: Array, rows: Index, counts: Array, m: int, columns: Array, centre: Array, covariance: Array) -> float:
    """Write the means and covariances of the first len(centre) columns of z, over the first m listed rows.

    The centred values are left in `columns`. Return the total of the counts.
    """
    mass = 0.0
    for i in range(m):
        mass += counts[0, i]
    for j in range(len(centre)):
        anchor = z[rows[0], j]
        for i in range(m):
            columns[j, i] = z[np.uint64(rows[i]), j] - anchor
        mean = row_product(columns, j, counts, 0, m) / mass
        centre[j] = anchor + mean
        for i in range(m):
            columns[j, i] -= mean
        for i in range(m):
            counts[1, i] = counts[0, i] * columns[j, i]
        for k in range(j + 1):
            covariance[j, k] = covariance[k, j] = row_product(columns, k, counts, 1, m) / mass
    return mass


@routine
def whiten(centre: Array, covariance: Array, matrix: Array, spare: Array) -> None:
    """Write to `matrix`, shaped (k, k), a matrix M that makes k covariates uncorrelated, with variance 1.

    `centre` and `covariance` hold their means and covariances. M is that of `losses.whitening.Whitening`, up to a
    rotation.

    `spare` (k + 1, k) is workspace.

    M is the inverse of the Cholesky factor unless the covariates are nearly collinear. Then it comes from eigenvectors.
    """
    k = len(matrix)
    rounding_variance = 0.0
    for j in range(k):
        sd, rounding = np.sqrt(covariance[j, j]), LAST_BITS * abs(centre[j])
        spare[k, j] = 1 / sd if sd > CONSTANT_COLUMN * abs(centre[j]) else 0.0
        rounding_variance += (rounding * spare[k, j]) ** 2
    inverse_trace = 0.0
    for i in range(k):
        pivot = 1.0
        for j in range(i):
            entry = covariance[i, j] * spare[k, i] * spare[k, j]
            for c in range(j):
                entry -= spare[i, c] * spare[j, c]
            spare[i, j] = entry * matrix[j, j]
            pivot -= spare[i, j] ** 2
        matrix[i, i] = 1 / np.sqrt(pivot)
        for j in range(i):
            entry = 0.0
            for c in range(j, i):
                entry -= spare[i, c] * matrix[c, j]
            matrix[i, j], matrix[j, i] = entry * matrix[i, i], 0.0
        for j in range(i + 1):
            inverse_trace += matrix[i, j] ** 2
    if not inverse_trace * (COLLINEAR + rounding_variance) < 1:
        _by_eigenvectors(centre, covariance, matrix, spare)
    for i in range(k):
        for j in range(k):
            matrix[i, j] *= spare[k, j]


@routine
def _by_eigenvectors(centre: Array, covariance: Array, axes: Array, a: Array) -> None:
    """Write to `axes` the matrix that whitens the standardised covariates, by Jacobi's eigenvalue method.

    The last row of `a` (k + 1, k) holds the inverse standard deviations, and its other rows are workspace.
    """
    k = len(axes)
    for i in range(k):
        for j in range(k):
            a[i, j], axes[i, j] = covariance[i, j] * a[k, i] * a[k, j], i == j
    for _ in range(50):
        turned = False
        for i in range(k):
            for j in range(i):
                if abs(a[i, j]) <= 1e-17:
                    continue
                turned, ratio = True, (a[j, j] - a[i, i]) / (2 * a[i, j])
                tangent = np.copysign(1.0, ratio) / (abs(ratio) + np.sqrt(1 + ratio**2))
                cos = 1 / np.sqrt(1 + tangent**2)
                sin = tangent * cos
                for c in range(k):
                    a[i, c], a[j, c] = cos * a[i, c] - sin * a[j, c], sin * a[i, c] + cos * a[j, c]
                    axes[i, c], axes[j, c] = cos * axes[i, c] - sin * axes[j, c], sin * axes[i, c] + cos * axes[j, c]
                for c in range(k):
                    a[c, i], a[c, j] = cos * a[c, i] - sin * a[c, j], sin * a[c, i] + cos * a[c, j]
                a[i, j] = a[j, i] = 0.0
        if not turned:
            break
    for i in range(k):
        least = COLLINEAR
        for j in range(k):
            least += (axes[i, j] * LAST_BITS * centre[j] * a[k, j]) ** 2
        for j in range(k):
            axes[i, j] = axes[i, j] / np.sqrt(a[i, i]) if a[i, i] > least else 0.0
