"""Means and variances of values that are read in parts."""

import numpy as np

from gue_sim.analysis.layout import Array, Estimate


class Moments:
    """Running counts, sums and centred sums of squares for an array of cells. NaN values are ignored.

    Each part's mean is kept as an offset from the first part's mean, so variances stay accurate far from zero.
    Without `has_spread` no variance is computed, which is quicker, and only `count` and `share` are of use.
    """

    def __init__(self, shape: tuple[int, ...], has_spread: bool = True) -> None:
        self.count, self._has_spread = np.zeros(shape, np.int64), has_spread
        self._total, self._squares, self._origin, self._offset = np.zeros((4, *shape))

    @np.errstate(all="ignore")
    def add(self, values: Array) -> None:
        """Add the values along the last axis, using the pairwise update of Chan, Golub and LeVeque."""
        count, total = values.shape[-1], values.sum(axis=-1)
        missing = np.isnan(values) if np.isnan(total).any() else None
        if missing is not None:
            if missing.all():
                return
            count, total = count - missing.sum(axis=-1), np.where(missing, 0, values).sum(axis=-1)
        if self._has_spread:
            self._add_spread(values, missing, count, total)
        self._total = self._total + total
        self.count = self.count + count

    def _add_spread(self, values: Array, missing: Array | None, count: Array | int, total: Array) -> None:
        centre = total / np.maximum(count, 1)
        deviations = values - np.expand_dims(centre, -1)
        if missing is not None:
            deviations[missing] = 0
        rounding = deviations.sum(axis=-1) / np.maximum(count, 1)
        within = np.maximum(np.einsum("...i,...i->...", deviations, deviations) - count * rounding**2, 0)

        self._origin = np.where(self.count > 0, self._origin, centre)
        shift = (centre - self._origin) + rounding - self._offset
        weight = count / np.maximum(self.count + count, 1)
        self._squares = self._squares + within + shift**2 * self.count * weight
        self._offset = self._offset + shift * weight

    @np.errstate(all="ignore")
    def mean(self) -> Estimate:
        """The mean and its standard error, sd/sqrt(R)."""
        return self._total / self.count, self.sd()[0] / np.sqrt(self.count)

    @np.errstate(all="ignore")
    def root_mean(self) -> Estimate:
        """The square root of the mean, and its standard error by the delta method."""
        mean, error = self.mean()
        return np.sqrt(mean), np.where(error == 0, 0, error / (2 * np.sqrt(mean)))

    @np.errstate(all="ignore")
    def share(self) -> Estimate:
        """The mean p of zeros and ones, and its standard error sqrt(p(1 - p)/R)."""
        p = self._total / self.count
        return p, np.sqrt(p * (1 - p) / self.count)

    @np.errstate(all="ignore")
    def sd(self) -> Estimate:
        """The standard deviation and its standard error under normality, sd/sqrt(2(R - 1))."""
        freedom = np.where(self.count > 1, self.count - 1, np.nan)
        sd = np.sqrt(self._squares / freedom)
        return sd, sd / np.sqrt(2 * freedom)
