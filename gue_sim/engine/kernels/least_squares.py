"""Kernels that solve least squares from the means and covariances of the columns, whose last is the response."""

import numpy as np

from gue_sim.core.arrays import Array, Keys
from gue_sim.engine.kernels.common import kernel, routine
from gue_sim.engine.kernels.whitening import draw_counts, moments, whiten


@routine
def _solve(centre: Array, covariance: Array, matrix: Array, spare: Array, theta: Array) -> None:
    """Write the intercept and slopes to `theta`. The slopes are M'M cov(x, y), where M whitens the covariates x."""
    k = len(matrix)
    whiten(centre, covariance, matrix, spare)
    theta[:] = 0.0
    for i in range(k):
        u = 0.0
        for j in range(k):
            u += matrix[i, j] * covariance[j, k]
        for j in range(k):
            theta[1 + j] += matrix[i, j] * u
    theta[0] = centre[k]
    for j in range(k):
        theta[0] -= theta[1 + j] * centre[j]


@kernel
def fits(z: Array) -> Array:
    """Return each sample's intercept and slopes, shaped (R, p). z holds the samples, with the response last."""
    samples, n, p = z.shape
    thetas, rows, counts, columns = np.empty((samples, p)), np.arange(n), np.ones((2, n)), np.empty((p, n))
    centre, covariance, matrix, spare = np.empty(p), np.empty((p, p)), np.empty((p - 1, p - 1)), np.empty((p, p - 1))
    for r in range(samples):
        moments(z[r], rows, counts, n, columns, centre, covariance)
        _solve(centre, covariance, matrix, spare, thetas[r])
    return thetas


@kernel
def resampled_fits(z: Array, keys: Keys, draws: int) -> Array:
    """Return the estimate from each resample, shaped (R, B, p)."""
    samples, n, p = z.shape
    thetas, rows, counts, columns = np.empty((samples, draws, p)), np.arange(n), np.ones((2, n)), np.empty((p, n))
    centre, covariance, matrix, spare = np.empty(p), np.empty((p, p)), np.empty((p - 1, p - 1)), np.empty((p, p - 1))
    for r in range(samples):
        for b in range(draws):
            moments(z[r], rows, counts, draw_counts(keys[r], b, n, rows, counts), columns, centre, covariance)
            _solve(centre, covariance, matrix, spare, thetas[r, b])
    return thetas


@kernel
def running_fits(z: Array, done: int, state: Array) -> Array:
    """Return the estimate after each row beyond the first `done`, updating `state` (R, p + 1, p) by Welford's method.

    The first p rows of a sample's state hold the summed products of the columns' deviations. The last row holds the
    columns' means, measured from the first observation.
    """
    samples, n, p = z.shape
    thetas, deviation = np.empty((samples, n - done, p)), np.empty(p)
    centre, covariance, matrix, spare = np.empty(p), np.empty((p, p)), np.empty((p - 1, p - 1)), np.empty((p, p - 1))
    for r in range(samples):
        for i in range(done, n):
            for j in range(p):
                deviation[j] = (z[r, i, j] - z[r, 0, j]) - state[r, p, j]
                state[r, p, j] += deviation[j] / (i + 1)
                centre[j] = z[r, 0, j] + state[r, p, j]
                for k in range(j + 1):
                    state[r, j, k] += deviation[j] * deviation[k] * (i / (i + 1))
                    covariance[j, k] = covariance[k, j] = state[r, j, k] / (i + 1)
            _solve(centre, covariance, matrix, spare, thetas[r, i - done])
    return thetas
