"""Kernels for the estimates of the Huber, expectile and logistic losses, by Newton's method on whitened covariates.

`kind` and `setting` are a loss's `kernel_formula`: its code in constants.py, and its q or delta.
"""

import numpy as np

from gue_sim.core.arrays import Array, Index, Keys
from gue_sim.engine.kernels.common import inline, kernel, routine
from gue_sim.engine.kernels.constants import HUBER, HUBER_TIE_BREAK, LOGISTIC
from gue_sim.engine.kernels.newton import EXTRA_ROWS, RESPONSE, SEPARATED, STUCK, WEIGHT, minimise
from gue_sim.engine.kernels.whitening import draw_counts, moments, whiten

Workspace = tuple[Index, Array, Array, Array, Array, Array, Array, Array, Array, Array, Array]
NOT_CONVERGED = "Newton's method did not converge."


@inline
def _workspace(n: int, p: int) -> Workspace:
    """Allocate the arrays that `_fit` needs, for up to n rows and p coefficients. At first they list each row once."""
    k = p - 1
    data = np.arange(n), np.ones((2, n)), np.empty((k, n)), np.empty((p + EXTRA_ROWS, n))
    whitening = np.empty(k), np.empty((k, k)), np.empty((k, k)), np.empty((p, k))
    return data + whitening + (np.empty(p), np.empty((3, p)), np.empty((2, p, p)))


@routine
def _median(y: Array, counts: Array, n: int, spare: Array) -> float:
    """Return the median of the first n values of y, each repeated as often as its count says. `spare` is workspace."""
    filled = 0
    for i in range(n):
        for _ in range(int(counts[i])):
            spare[filled] = y[i]
            filled += 1
    return np.median(spare[:filled])


@routine
def _fit(kind: int, setting: float, z: Array, n: int, theta: Array, workspace: Workspace) -> None:
    """Overwrite theta with the estimate from the first n rows that the workspace lists, weighted by their counts.

    On entry, theta is the point to start from, or NaN if there is none.
    """
    rows, counts, columns, table, centre, covariance, matrix, spare, u, vectors, matrices = workspace
    p, k = len(theta), len(centre)
    mass = moments(z, rows, counts, n, columns, centre, covariance)
    whiten(centre, covariance, matrix, spare)
    sign, b, weight = table[0], table[p + RESPONSE], table[p + WEIGHT]
    for i in range(n):
        y, weight[i] = z[np.uint64(rows[i]), k], counts[0, i]
        sign[i], b[i] = (1.0 if y > 0 else -1.0, 0.0) if kind == LOGISTIC else (1.0, y)
    for j in range(k):
        q = table[1 + j]
        q[:n] = 0.0
        for c in range(k):
            column, entry = columns[c], matrix[j, c]
            for i in range(n if entry else 0):
                q[i] += entry * column[i] * sign[i]
    origin, size = _median(b, weight, n, counts[1]) if kind == HUBER else b[0], 0.0
    for i in range(0 if kind == LOGISTIC else n):
        b[i] -= origin
        size += weight[i] * abs(b[i])
    u[:] = 0.0
    if not np.isnan(theta[0]) and (size > 0 or kind == LOGISTIC):
        u[0] = theta[0] - origin
        for c in range(k):
            u[0] += theta[1 + c] * centre[c]
            for j in range(k):
                for i in range(k):
                    u[1 + j] += matrix[j, i] * covariance[i, c] * theta[1 + c]
    size = size / mass if size > 0 else 1.0
    ridge = mass * HUBER_TIE_BREAK * setting / max(size, setting) if kind == HUBER else 0.0
    state = minimise(kind, setting, table, n, ridge, size, np.intp(0), kind == LOGISTIC, u, vectors, matrices)
    if state == SEPARATED:
        u[:] = 0.0
        state = minimise(kind, setting, table, n, 1.0, size, np.intp(0), np.bool_(False), u, vectors, matrices)
    if state == STUCK:
        raise ArithmeticError(NOT_CONVERGED)
    theta[0] = u[0] + origin
    for c in range(k):
        theta[1 + c] = 0.0
        for j in range(k):
            theta[1 + c] += matrix[j, c] * u[1 + j]
        theta[0] -= theta[1 + c] * centre[c]


@kernel
def running_fits(kind: int, setting: float, z: Array, done: int, start: Array) -> Array:
    """Return the estimate after each row beyond the first `done`.

    Each starts from the last, and the first from `start`.
    """
    samples, n, p = z.shape
    thetas, workspace = np.empty((samples, n - done, p)), _workspace(n, p)
    for r in range(samples):
        for i in range(n - done):
            for j in range(p):
                thetas[r, i, j] = thetas[r, i - 1, j] if i else start[r, j]
            _fit(kind, setting, z[r], done + i + 1, thetas[r, i], workspace)
    return thetas


@kernel
def resampled_fits(kind: int, setting: float, z: Array, start: Array, keys: Keys, draws: int) -> Array:
    """Return the estimate from each resample, shaped (R, B, p). Each search starts from `start` (R, p)."""
    samples, n, p = z.shape
    thetas, workspace = np.empty((samples, draws, p)), _workspace(n, p)
    for r in range(samples):
        for b in range(draws):
            for j in range(p):
                thetas[r, b, j] = start[r, j]
            _fit(kind, setting, z[r], draw_counts(keys[r], b, n, workspace[0], workspace[1]), thetas[r, b], workspace)
    return thetas


@kernel
def minimise_each(
    kind: int, setting: float, a: Array, b: Array, weights: Array, ridge: Array, size: Array, held: int, u: Array
) -> Array:
    """Do the work of `ResidualSum.minimise`: move each row of u to its minimiser, and return u."""
    samples, n, p = a.shape
    table, vectors, matrices = np.empty((p + EXTRA_ROWS, n)), np.empty((3, p)), np.empty((2, p, p))
    for r in range(samples):
        for i in range(n):
            table[p + RESPONSE, i], table[p + WEIGHT, i] = b[r, i], weights[r, i]
            for j in range(p):
                table[j, i] = a[r, i, j]
        if (
            minimise(kind, setting, table, n, ridge[r], size[r], held, np.bool_(False), u[r], vectors, matrices)
            == STUCK
        ):
            raise ArithmeticError(NOT_CONVERGED)
    return u
