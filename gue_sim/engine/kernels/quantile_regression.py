"""Kernels for quantile regression by the simplex method.

The transposed design matrix `a`, the responses `b` and their slightly perturbed copy `nudged` come from
`_linear_program` in `losses/quantile_regression.py`. A basis lists the p rows that a fit passes through. A warm-started
fit leaves out the penalty that breaks ties, so it is NaN wherever that penalty could have moved it.
"""

import numpy as np

from gue_sim.core.arrays import Array, Index, Keys
from gue_sim.engine.kernels.common import kernel, resampled_row, routine
from gue_sim.engine.kernels.constants import L1_TIE_BREAK
from gue_sim.engine.kernels.simplex import pivot_to_optimum


@kernel
def optimal_bases(a: Array, b: Array, below: Array, above: Array, bases: Index) -> Index:
    """Pivot each sample's basis to the optimum in place, and return the bases (R, p)."""
    samples, p, n = a.shape
    inverse, needed = np.empty((p, p)), np.empty(p)
    for r in range(samples):
        if not pivot_to_optimum(a[r], b[r], below[r], above[r], n, 100 * n, bases[r], inverse, needed):
            raise ArithmeticError("The quantile regression did not converge. Try engine=numpy.")
    return bases


@routine
def _warm_fit(
    a: Array, b: Array, nudged: Array, below: Array, above: Array, n: int, basis: Index, theta: Array
) -> None:
    """Write to theta the minimiser for the first n rows, starting from `basis`, or NaN if it may not be unique."""
    p = len(basis)
    inverse, needed, margin = np.empty((p, p)), np.empty(p), np.zeros(p)
    clear = pivot_to_optimum(a, nudged, below, above, n, 50 + 20 * p, basis, inverse, needed)
    for j in range(p):
        largest, theta[j] = 1.0, 0.0
        for i in range(n):
            largest = max(largest, abs(a[j, i]))
        for k in range(p):
            margin[k] += 4 * L1_TIE_BREAK * np.log(2.5 + p) * largest * abs(inverse[j, k])
            theta[j] += inverse[j, k] * b[basis[k]]
    for k in range(p):
        clear &= below[basis[k]] + margin[k] < needed[k] < above[basis[k]] - margin[k]
    if not clear:
        theta[:] = np.nan


@kernel
def running_fits(a: Array, b: Array, nudged: Array, q: float, done: int, bases: Index) -> Array:
    """Return the fit after each observation beyond the first `done`, each starting from the basis of the last."""
    samples, p, n = a.shape
    thetas, below, above = np.empty((samples, n - p - done, p)), np.full(n, q - 1), np.full(n, q)
    below[:p] = above[:p] = 0.0
    for r in range(samples):
        for i in range(n - p - done):
            _warm_fit(a[r], b[r], nudged[r], below, above, p + done + i + 1, bases[r], thetas[r, i])
    return thetas


@kernel
def resampled_fits(a: Array, b: Array, nudged: Array, q: float, keys: Keys, draws: int) -> Array:
    """Return the fit to each resample, shaped (R, B, p), each starting from the basis for the whole sample."""
    samples, p, n = a.shape
    thetas, below, above = np.empty((samples, draws, p)), np.zeros(n), np.zeros(n)
    for r in range(samples):
        whole = np.arange(p)
        below[p:], above[p:] = q - 1, q
        _warm_fit(a[r], b[r], nudged[r], below, above, n, whole, thetas[r, 0])
        for draw in range(draws):
            above[:] = 0.0
            for i in range(n - p):
                above[p + np.intp(resampled_row(keys[r], draw * (n - p) + i, n - p))] += 1
            for i in range(n):
                below[i], above[i] = (q - 1) * above[i], q * above[i]
            _warm_fit(a[r], b[r], nudged[r], below, above, n, whole.copy(), thetas[r, draw])
    return thetas
