"""The kernel for the Savage loss's local search. It takes the same steps as the numpy engine.

Row i of the array `a` is a 1 followed by the covariates of observation i, all multiplied by its label, -1 or 1.
"""

import numpy as np

from gue_sim.core.arrays import Array
from gue_sim.engine.kernels.common import clip, inline, invert, kernel
from gue_sim.engine.kernels.constants import SAVAGE_ITERATIONS, SAVAGE_TOLERANCE


@inline
def _residuals(a: Array, theta: Array, out: Array) -> float:
    """Write each row's residual 1 / (1 + exp(a_i'theta)) to `out`, and return their sum of squares: the summed loss."""
    summed = 0.0
    for i in range(len(a)):
        margin = 0.0
        for j in range(len(theta)):
            margin += a[i, j] * theta[j]
        out[i] = 1 / (1 + np.exp(min(margin, 700.0)))
        summed += out[i] ** 2
    return summed


@kernel
def descend_each(a: Array, thetas: Array, lowers: Array, uppers: Array) -> tuple[Array, Array]:
    """Take Levenberg-Marquardt steps for each sample, editing `thetas` (R, p). Return them and their summed losses."""
    rows, n, p = a.shape
    values, residual, tried = np.empty(rows), np.empty(n), np.empty(n)
    system, inverse, downhill, trial = np.empty((p, p)), np.empty((p, p)), np.empty(p), np.empty(p)
    for r in range(rows):
        x, theta, lower, upper, damping = a[r], thetas[r], lowers[r], uppers[r], 0.01
        value = _residuals(x, theta, residual)
        for _ in range(SAVAGE_ITERATIONS):
            for j in range(p):
                summed = 0.0
                for i in range(n):
                    summed += x[i, j] * residual[i] ** 2 * (1 - residual[i])
                downhill[j] = summed
                for k in range(j + 1):
                    summed = 0.0
                    for i in range(n):
                        summed += x[i, j] * x[i, k] * (residual[i] * (1 - residual[i])) ** 2
                    system[j, k] = system[k, j] = summed
            for j in range(p):
                if (theta[j] <= lower[j] and downhill[j] < 0) or (theta[j] >= upper[j] and downhill[j] > 0):
                    downhill[j] = 0.0
                    for k in range(p):
                        system[j, k] = system[k, j] = 0.0
                system[j, j] += damping
            invert(system, p, inverse)
            for j in range(p):
                step = 0.0
                for k in range(p):
                    step += inverse[j, k] * downhill[k]
                trial[j] = clip(theta[j] + step, lower[j], upper[j])
            gain = value - _residuals(x, trial, tried)
            if abs(gain) <= SAVAGE_TOLERANCE:
                break
            if gain > 0:
                value -= gain
                for j in range(p):
                    theta[j] = trial[j]
                for i in range(n):
                    residual[i] = tried[i]
            damping = clip(damping / 10 if gain > 0 else damping * 10, 1e-9, 1e9)
        values[r] = value
    return thetas, values
