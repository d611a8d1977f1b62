"""Means and variances of values that are read in parts."""

from typing import NamedTuple

import numpy as np

from gue_sim.analysis.layout import Array, Estimate


class Sums(NamedTuple):
    """The sums that Moments needs of one part of the values, taken along their last axis."""

    size: Array | int
    """The number of values that are not NaN."""
    total: Array
    centre: Array | None = None
    """The mean of the values, or None if their spread is not wanted."""
    rounding: Array | float = 0.0
    """The rounding error of `centre`."""
    squares: Array | float = 0.0

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, values: Array, has_spread: bool) -> "Sums":
        size, total = values.shape[-1], values.sum(axis=-1)
        missing = np.isnan(values) if np.isnan(total).any() else None
        if missing is not None:
            if missing.all():
                return cls(0, np.zeros_like(total))
            size, total = size - missing.sum(axis=-1), np.where(missing, 0, values).sum(axis=-1)
        if not has_spread:
            return cls(size, total)
        centre = total / np.maximum(size, 1)
        deviations = values - np.expand_dims(centre, -1)
        if missing is not None:
            deviations[missing] = 0
        rounding = deviations.sum(axis=-1) / np.maximum(size, 1)
        squares = np.maximum(np.einsum("...i,...i->...", deviations, deviations) - size * rounding**2, 0)
        return cls(size, total, centre, rounding, squares)


class Moments:
    """Running counts, sums and centred sums of squares for an array of cells. NaN values are ignored.

    Each part's mean is kept as an offset from the first part's mean, so variances stay accurate far from zero.
    Without `has_spread` no variance is computed, which is quicker, and only `count` and `share` are of use.
    """

    def __init__(self, shape: tuple[int, ...], has_spread: bool = True) -> None:
        self.count, self.has_spread = np.zeros(shape, np.int64), has_spread
        self._total, self._squares, self._origin, self._offset = np.zeros((4, *shape))

    def add(self, values: Array) -> None:
        """Add the values along the last axis."""
        self.add_sums(Sums.of(values, self.has_spread))

    @np.errstate(all="ignore")
    def add_sums(self, sums: Sums) -> None:
        """Add the sums of a part, using the pairwise update of Chan, Golub and LeVeque."""
        if sums.centre is not None:
            self._origin = np.where(self.count > 0, self._origin, sums.centre)
            shift = (sums.centre - self._origin) + sums.rounding - self._offset
            weight = sums.size / np.maximum(self.count + sums.size, 1)
            self._squares = self._squares + sums.squares + shift**2 * self.count * weight
            self._offset = self._offset + shift * weight
        self._total = self._total + sums.total
        self.count = self.count + sums.size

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
