"""Kernels for the excess losses of bootstrap estimates, for the regression losses.

`kind` and `setting` are a loss's `kernel_formula`: its code in constants.py, and its q or delta.
"""

import numpy as np

from gue_sim.core.arrays import Array
from gue_sim.core.rounding import LAST_BITS, NEGLIGIBLE
from gue_sim.engine.kernels.common import inline, kernel
from gue_sim.engine.kernels.constants import EXPECTILE, HUBER, LOGISTIC, QUANTILE, SQUARE


@inline
def _rho(kind: int, setting: float, r: float) -> float:
    """Return the loss of the residual r."""
    if kind == SQUARE:
        return r**2
    if kind == QUANTILE:
        return max(setting * r, (setting - 1) * r)
    if kind == HUBER:
        within = min(abs(r), setting)
        return within * (abs(r) - within / 2)
    if kind == EXPECTILE:
        return abs(setting - (r < 0)) * r**2
    return max(r, 0.0) + np.log1p(np.exp(-abs(r)))


@inline
def _losses(kind: int, setting: float, table: Array, theta: Array, out: Array) -> None:
    """Write each observation's loss at theta to `out`. `table` holds the design's columns, then the response."""
    p, n = len(theta), len(out)
    for i in range(n):
        out[i] = table[p, i]
    for j in range(p):
        coefficient = theta[j]
        for i in range(n):
            out[i] -= coefficient * table[j, i]
    if kind == SQUARE:  # a loop of its own lets the compiler take several rows at once
        for i in range(n):
            out[i] *= out[i]
    else:
        for i in range(n):
            out[i] = _rho(kind, setting, out[i])


@kernel
def excess_moments(kind: int, setting: float, z: Array, theta: Array, resampled: Array) -> Array:
    """Return what `Resampler.guarded_moments` does, shaped (3, R), from the `resampled` estimates (R, B, p)."""
    (samples, n, p), draws = z.shape, resampled.shape[1]
    found, table = np.empty((3, samples)), np.empty((p + 1, n))
    at_theta, at_draw, first, s = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    for r in range(samples):
        for i in range(n):
            y = z[r, i, p - 1]
            table[0, i], table[p, i] = (1.0 if y > 0 else -1.0, 0.0) if kind == LOGISTIC else (1.0, y)
            for j in range(1, p):
                table[j, i] = table[0, i] * z[r, i, j - 1]
            first[i] = s[i] = 0.0
        for b in range(-1, draws):
            _losses(kind, setting, table, resampled[r, b] if b >= 0 else theta[r], at_draw if b >= 0 else at_theta)
            for i in range(n if b >= 0 else 0):
                first[i] += at_draw[i] - at_theta[i]
                s[i] += (at_draw[i] - at_theta[i]) ** 2
        mean = spread = concentration = 0.0
        for i in range(n):
            mean, spread = mean + first[i], spread + s[i]
        if not np.isfinite(spread):
            raise FloatingPointError("The loss is not finite at an estimate.")
        for i in range(n if spread else 0):
            concentration += (s[i] / spread) ** 2
        found[0, r], found[1, r] = mean / (n * draws), spread / (n * draws)
        found[2, r] = 1 / max(concentration, 1 / n)
    return found


@kernel
def rounding_bound(kind: int, setting: float, z: Array, theta: Array) -> Array:
    """Return an upper bound (R,) on `Loss.rounding`.

    The loss is convex, so rounding changes it most at the largest residual.
    """
    samples, n, p = z.shape
    found = np.zeros(samples)
    for r in range(samples):
        farthest = terms = 0.0
        for i in range(n):
            y = 0.0 if kind == LOGISTIC else z[r, i, p - 1]
            residual, size = y - theta[r, 0], abs(y) + abs(theta[r, 0])
            for j in range(1, p):
                residual, size = residual - theta[r, j] * z[r, i, j - 1], size + abs(theta[r, j] * z[r, i, j - 1])
            farthest, terms = max(farthest, abs(residual)), max(terms, size)
        for side in (-1.0, 1.0):
            at, moved = (
                _rho(kind, setting, side * farthest),
                _rho(kind, setting, side * (farthest + 4 * LAST_BITS * terms)),
            )
            found[r] += 1024 * abs(moved - at) + 2 * NEGLIGIBLE * at
    return found
