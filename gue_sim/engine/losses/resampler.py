"""Statistics of bootstrap resamples: the hot steps of the calibrators."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic

import numpy as np

from gue_sim.engine.arrays import Array, Keys, Mask, average, batches, total
from gue_sim.engine.losses.estimator import Estimator, L
from gue_sim.engine.streams import resample


@dataclass(frozen=True)
class Resampler(Generic[L]):
    loss: L
    estimation: Estimator[L]

    def online_sum(self, z: Array, theta: Array) -> Array:
        """(R,) the online log G at rate 1: sum_i l(theta; z_i) - l(t_{i-1}; z_i)."""
        return total(self.loss.excess(theta[:, None], self.estimation.estimates(z)[:, :-1], z))

    def offline_sum(self, z: Array, theta: Array) -> Array:
        """(R,) the offline log G at rate 1, with the sample split in half."""
        half = z.shape[1] // 2
        return total(self.loss.excess(theta[:, None], self.estimation.estimate(z[:, :half])[:, None], z[:, half:]))

    def bootstrap_online(self, z: Array, theta: Array, keys: Keys, draws: int) -> Array:
        """(R, B) `online_sum` of each resample."""
        return on_resamples(self.online_sum, z, theta, keys, draws)

    def bootstrap_offline(self, z: Array, theta: Array, keys: Keys, draws: int) -> Array:
        """(R, B) `offline_sum` of each resample."""
        return on_resamples(self.offline_sum, z, theta, keys, draws)

    def bootstrap_estimates(self, z: Array, keys: Keys, draws: int) -> Array:
        """(R, B, p) the estimate from each resample."""
        return on_resamples(lambda sample, _: self.estimation.estimate(sample), z, z[:, 0], keys, draws)

    def central_moments(self, z: Array, theta: Array, keys: Keys, draws: int) -> tuple[Array, Array]:
        """(R,) mean(D) and mean(D^2), where D_bj = l(t_b; z_j) - l(theta; z_j)."""
        resampled = self.bootstrap_estimates(z, keys, draws)
        first, second = np.empty((2, len(z)))
        for rows in batches(len(z), draws * z.shape[1]):
            d = self.loss.excess(resampled[rows, :, None], theta[rows, None, None], z[rows, None])
            d = d.reshape(len(d), -1)
            first[rows], second[rows] = average(d), average(d**2)
        return first, second

    def guarded_moments(self, z: Array, theta: Array, keys: Keys, draws: int) -> Array:
        """(3, R) `central_moments`, and c = (sum s_j)^2 / sum s_j^2, where s_j is the mean over b of D_bj^2."""
        resampled = self.bootstrap_estimates(z, keys, draws)
        found = np.empty((3, len(z)))
        for rows in batches(len(z), draws * z.shape[1]):
            first, s = self.moments_by_observation(z[rows], theta[rows], resampled[rows])
            share = s / np.maximum(total(s), np.finfo(float).tiny)[:, None]
            found[:, rows] = average(first), average(s), 1 / np.maximum(total(share**2), 1 / z.shape[1])
        return found

    def exceeds_rounding(self, size: Array, theta: Array, z: Array) -> Mask:
        """(R,) whether excess losses of this size are more than rounding."""
        return size > self.loss.rounding(theta, z)

    def moments_by_observation(self, z: Array, theta: Array, resampled: Array) -> Array:
        """(2, R, n) the means over b of D_bj and of D_bj^2."""
        sums = np.zeros((2, *z.shape[:2]))
        for t in resampled.swapaxes(0, 1):
            d = self.loss.excess(t[:, None], theta[:, None], z)
            sums += d, d**2
        return sums / resampled.shape[1]


def on_resamples(
    statistic: Callable[[Array, Array], Array],
    z: Array,
    theta: Array,
    keys: Keys,
    draws: int,
    draw: Callable[[Array, Keys, int], Array] = resample,
) -> Array:
    """(R, B, ...) statistic(resample, theta), a few replications at a time."""
    results = []
    for rows in batches(len(z), draws * z[0].size):
        samples = draw(z[rows], keys[rows], draws)
        flat = statistic(samples.reshape(-1, *z.shape[1:]), np.repeat(theta[rows], draws, axis=0))
        results.append(flat.reshape(len(samples), draws, *flat.shape[1:]))
    return np.concatenate(results)
