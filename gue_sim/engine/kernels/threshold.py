"""Kernels for the threshold loss."""

import numpy as np

from gue_sim.engine.arrays import Array, Index, Keys
from gue_sim.engine.kernels.common import clip, inline, kernel, pick, tie
from gue_sim.engine.losses.base import Methods
from gue_sim.engine.losses.resampler import Resampler
from gue_sim.engine.losses.threshold import TIED, StepSets, Threshold, ThresholdEstimator
from gue_sim.engine.rounding import CANCELLED


class CompiledEstimator(ThresholdEstimator):
    def fit_running(self, z: Array) -> Array:
        if self.loss.estimator == "class_means":
            return super().fit_running(z)
        return _running_erm(z, np.argsort(z[..., 0], axis=-1), *self.loss.bounds)[..., None]


class CompiledResampler(Resampler[Threshold]):
    def bootstrap_online(self, z: Array, theta: Array, keys: Keys, draws: int) -> Array:
        if self.loss.estimator == "erm":
            return super().bootstrap_online(z, theta, keys, draws)
        return self._class_means(z, theta, keys, draws, 0, z.shape[1])

    def bootstrap_offline(self, z: Array, theta: Array, keys: Keys, draws: int) -> Array:
        if self.loss.estimator == "erm":
            return super().bootstrap_offline(z, theta, keys, draws)
        return self._class_means(z, theta, keys, draws, z.shape[1] // 2, z.shape[1] // 2)

    def _class_means(self, z: Array, theta: Array, keys: Keys, draws: int, first: int, seen: int) -> Array:
        x, positive = z[..., 0], (z[..., 1] > 0).astype(float)
        start = self.loss.initial(2)[0]
        return _class_means(x, positive, theta[:, 0], keys, draws, first, seen, start, *self.loss.bounds)


METHODS = Methods(CompiledEstimator, StepSets, CompiledResampler)


@inline
def _middle(a: float, b: float) -> float:
    middle = a / 2 + b / 2
    return 0.0 if abs(middle) <= CANCELLED * abs(a) else middle


@kernel
def _class_means(
    x: Array,
    positive: Array,
    theta: Array,
    keys: Keys,
    draws: int,
    first: int,
    seen: int,
    start: float,
    lower: float,
    upper: float,
) -> Array:
    """Each resample's sum over the positions from `first`, with plug-ins that learn from the first `seen`."""
    rows, n = x.shape
    statistics = np.zeros((rows, draws))
    picks, value, label = np.empty(draws, dtype=np.uint64), np.empty(draws), np.empty(draws)
    for r in range(rows):
        key, centre, statistic = keys[r], theta[r] + tie(theta[r]), statistics[r]
        if np.isnan(centre):
            continue
        ones, sum_0, sum_1, plug_in = np.zeros(draws), np.zeros(draws), np.zeros(draws), np.full(draws, start)
        for i in range(n):
            for b in range(draws):
                picks[b] = pick(key, b * n + i, n)
            for b in range(draws):
                value[b], label[b] = x[r, picks[b]], positive[r, picks[b]]
            if i >= first:
                for b in range(draws):
                    gap = np.float64(value[b] <= centre) - np.float64(value[b] <= plug_in[b] + tie(plug_in[b]))
                    statistic[b] += 0.0 if np.isnan(plug_in[b]) else gap * (2 * label[b] - 1)
            if i < seen:
                for b in range(draws):
                    ones[b] += label[b]
                    sum_1[b] += label[b] * value[b]
                    sum_0[b] += (1 - label[b]) * value[b]
                    midway = _middle(sum_0[b] / (i + 1 - ones[b]), sum_1[b] / ones[b])
                    plug_in[b] = start if np.isnan(midway) else clip(midway, lower, upper)
    return statistics


@kernel
def _running_erm(z: Array, order: Index, lower: float, upper: float) -> Array:
    """One sweep over the sorted sample for each prefix, from the longest, dropping an observation each time."""
    rows, n, _ = z.shape
    out = np.empty((rows, n))
    for r in range(rows):
        kept = order[r].copy()
        for size in range(n, 0, -1):
            errors, least, count = 0, n + 1, 0
            left, best_left, best_right = -np.inf, 0.0, 0.0
            tied = TIED * (z[r, kept[size - 1], 0] - z[r, kept[0], 0])
            for j in range(size + 1):
                right = z[r, kept[j], 0] if j < size else np.inf
                if (
                    errors < least
                    and right - left > 2 * tie(min(abs(left), abs(right))) + tied
                    and left <= upper
                    and right > lower
                ):
                    least, best_left, best_right = errors, left, right
                if j < size:
                    errors += 1 if z[r, kept[j], 1] > 0 else -1
                    kept[count] = kept[j]
                    count += kept[count] != size - 1
                left = right
            if np.isinf(best_left):
                out[r, size - 1] = np.nextafter(best_right - 2 * tie(best_right), -np.inf)
            else:
                out[r, size - 1] = best_left if np.isinf(best_right) else _middle(best_left, best_right)
    return out
