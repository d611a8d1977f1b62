"""Kernels for the squared loss.

Resamples are never stored, and inner loops run over the draws where that is faster. The observations y and the
estimates t are measured from the sample's estimate theta, so the excess loss (an observation's loss at t minus its loss
at theta) is D = t (t - 2 y). G is the GUe-value.
"""

import numpy as np

from gue_sim.core.arrays import Array, Keys
from gue_sim.engine.kernels.common import clip, kernel, resampled_row


@kernel
def online_sums(y: Array, theta: Array, keys: Keys, draws: int, start: float, lower: float, upper: float) -> Array:
    """Return each resample's online log G at learning rate 1, shaped (R, B). Each of its terms is t (2 y - t)."""
    rows, n = y.shape
    statistics = np.zeros((rows, draws))
    for r in range(rows):
        sample, key, statistic = y[r], keys[r], statistics[r]
        low, high = lower - theta[r], upper - theta[r]
        sums = np.zeros(draws)
        plug_in = np.full(draws, 0.0 if np.isnan(start) else start - theta[r])
        drawn = np.empty(draws)
        picks = np.empty(draws, dtype=np.uint64)
        for i in range(n):
            for b in range(draws):
                picks[b] = resampled_row(key, b * n + i, n)
            for b in range(draws):
                drawn[b] = sample[picks[b]]
            share = 1 / (i + 1)
            for b in range(draws):
                statistic[b] += plug_in[b] * (2 * drawn[b] - plug_in[b])
                sums[b] += drawn[b]
                plug_in[b] = clip(sums[b] * share, low, high)
    return statistics


@kernel
def resample_sums(y: Array, keys: Keys, draws: int, first: int, last: int) -> Array:
    """Return the sum of y over positions `first` to `last - 1` of each resample, shaped (R, B).

    y holds the observations, shaped (R, n).
    """
    rows, n = y.shape
    sums = np.zeros((rows, draws))
    picks = np.empty(n, dtype=np.uint64)
    for r in range(rows):
        sample, key = y[r], keys[r]
        for b in range(draws):
            for i in range(last - first):
                picks[i] = resampled_row(key, b * n + first + i, n)
            summed = 0.0
            for i in range(last - first):
                summed += sample[picks[i]]
            sums[r, b] = summed
    return sums


@kernel
def excess_moments(y: Array, shifts: Array) -> tuple[Array, Array]:
    """Return each sample's means of the excess loss D and of D^2, computed from the mean and variance of y.

    y holds the observations, shaped (R, n), and `shifts` the resamples' estimates t, shaped (R, B).
    """
    rows, draws = shifts.shape
    first, second = np.zeros(rows), np.zeros(rows)
    for r in range(rows):
        mean, variance = y[r].mean(), y[r].var()
        for t in shifts[r]:
            d = t * (t - 2 * mean)
            first[r] += d / draws
            second[r] += (d * d + 4 * t * t * variance) / draws
    return first, second


@kernel
def excess_moments_by_observation(y: Array, shifts: Array) -> Array:
    """Return the means of D and of D^2 over the t in `shifts`, shaped (2, R, n), from t's first four moments."""
    out = np.empty((2, *y.shape))
    for r, t in enumerate(shifts):
        m1, m2, m3, m4 = t.mean(), (t**2).mean(), (t**3).mean(), (t**4).mean()
        for j, value in enumerate(y[r]):
            out[0, r, j], out[1, r, j] = m2 - 2 * m1 * value, max(m4 + 4 * value * (m2 * value - m3), 0.0)
    return out


@kernel
def set_ends(x: Array, weights: Array, level: Array) -> Array:
    """Return the ends (2, R, A) of the sets {theta: sum_i w_i (theta - x_i)^2 < level}, or NaN for an empty one."""
    rows, levels = level.shape
    ends = np.empty((2, rows, levels))
    mass = centre = spread = 0.0
    for r in range(rows):
        for k in range(levels):
            if k < weights.shape[1]:  # levels that share their weights share these sums
                mass = centre = spread = 0.0
                for i in range(x.shape[1]):
                    mass += weights[r, k, i]
                    centre += weights[r, k, i] * x[r, i]
                centre = centre / mass if mass > 0 else 0.0
                for i in range(x.shape[1]):
                    spread += weights[r, k, i] * (x[r, i] - centre) ** 2
            radius = np.sqrt((level[r, k] - spread) / mass) if level[r, k] > spread else np.nan
            ends[0, r, k], ends[1, r, k] = centre - radius, centre + radius
    return ends
