"""Statistics of bootstrap resamples, on which the calibrators spend most of their time.

G is the GUe-value, and l is the loss.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic

import numpy as np

from gue_sim.core.arrays import Array, Keys, Mask, average, batches, total
from gue_sim.core.streams import resample
from gue_sim.engine.losses.estimator import Estimator, L


@dataclass(frozen=True)
class Resampler(Generic[L]):
    """Computes bootstrap statistics for any loss. A subclass replaces the slow steps with kernels.

    In its methods, z (R, n, d) holds the samples, theta (R, p) their estimates, and `keys` (R,) their random streams.
    `draws` is the number B of resamples. The excess loss D_bj = l(t_b; z_j) - l(theta; z_j) compares the estimate t_b
    from resample b with theta, at observation j of the sample.
    """

    loss: L
    estimation: Estimator[L]

    def online_sum(self, z: Array, theta: Array, refit_growth: float = 0.0) -> Array:
        """Return the online log G at learning rate 1, sum_i l(theta; z_i) - l(t_{i-1}; z_i), shaped (R,)."""
        return total(self.loss.excess(theta[:, None], self.estimation.estimates(z, refit_growth)[:, :-1], z))

    def offline_sum(self, z: Array, theta: Array) -> Array:
        """Return the offline log G at learning rate 1, with the sample split in half, shaped (R,)."""
        half = z.shape[1] // 2
        return total(self.loss.excess(theta[:, None], self.estimation.estimate(z[:, :half])[:, None], z[:, half:]))

    def bootstrap_online(self, z: Array, theta: Array, keys: Keys, draws: int) -> Array:
        """Return the `online_sum` of each resample, shaped (R, B)."""
        return on_resamples(self.online_sum, z, theta, keys, draws)

    def bootstrap_offline(self, z: Array, theta: Array, keys: Keys, draws: int) -> Array:
        """Return the `offline_sum` of each resample, shaped (R, B)."""
        return on_resamples(self.offline_sum, z, theta, keys, draws)

    def bootstrap_estimates(self, z: Array, keys: Keys, draws: int) -> Array:
        """Return the estimate from each resample, shaped (R, B, p)."""
        return on_resamples(lambda sample, _: self.estimation.estimate(sample), z, z[:, 0], keys, draws)

    def central_moments(self, z: Array, theta: Array, keys: Keys, draws: int) -> tuple[Array, Array]:
        """Return the means of the excess losses D and of D^2, each shaped (R,), for the `central` calibrator."""
        resampled = self.bootstrap_estimates(z, keys, draws)
        first, second = np.empty((2, len(z)))
        for rows in batches(len(z), draws * z.shape[1]):
            d = self.loss.excess(resampled[rows, :, None], theta[rows, None, None], z[rows, None])
            d = d.reshape(len(d), -1)
            first[rows], second[rows] = average(d), average(d**2)
        return first, second

    def guarded_moments(self, z: Array, theta: Array, keys: Keys, draws: int) -> Array:
        """Return the two `central_moments` and a count c, stacked as (3, R), for the `guarded` calibrator.

        With s_j the mean over b of D_bj^2, c = (sum s_j)^2 / sum s_j^2. It is the effective number of observations that
        the mean of D^2 comes from.
        """
        resampled = self.bootstrap_estimates(z, keys, draws)
        found = np.empty((3, len(z)))
        for rows in batches(len(z), draws * z.shape[1]):
            first, s = self.moments_by_observation(z[rows], theta[rows], resampled[rows])
            share = s / np.maximum(total(s), np.finfo(float).tiny)[:, None]
            found[:, rows] = average(first), average(s), 1 / np.maximum(total(share**2), 1 / z.shape[1])
        return found

    def exceeds_rounding(self, size: Array, theta: Array, z: Array) -> Mask:
        """Return whether excess losses of this `size` (R,) are too large to be rounding error."""
        return size > self.loss.rounding(theta, z)

    def moments_by_observation(self, z: Array, theta: Array, resampled: Array) -> Array:
        """Return the means over b of D_bj and of D_bj^2, shaped (2, R, n). `resampled` (R, B, p) holds the t_b."""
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
    """Return `statistic(resample, theta)` for each resample of each sample, shaped (R, B, ...).

    Only a few samples are resampled at a time, to limit the memory used.
    """
    results = []
    for rows in batches(len(z), draws * z[0].size):
        samples = draw(z[rows], keys[rows], draws)
        flat = statistic(samples.reshape(-1, *z.shape[1:]), np.repeat(theta[rows], draws, axis=0))
        results.append(flat.reshape(len(samples), draws, *flat.shape[1:]))
    return np.concatenate(results)
