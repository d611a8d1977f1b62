"""Means and variances of values that arrive in pieces."""

import numpy as np

from gue_sim.analysis.layout import Array


class Moments:
    """An array of running counts, sums and centred sums of squares. NaN is not a value, and is skipped."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.count = np.zeros(shape, np.int64)
        self._total = np.zeros(shape)
        self._squares = np.zeros(shape)

    @np.errstate(all="ignore")
    def add(self, where: tuple[slice, ...], values: Array) -> None:
        """Take in the last axis of `values`, by the pairwise update of Chan, Golub and LeVeque."""
        missing = np.isnan(values)
        if missing.all():
            return
        gaps = missing.any()
        count = values.shape[-1] - (missing.sum(axis=-1) if gaps else 0)
        total = (np.where(missing, 0, values) if gaps else values).sum(axis=-1)
        deviations = values - np.expand_dims(total / count, -1)
        if gaps:
            deviations[missing] = 0

        before = self.count[where]
        shift = total / count - self._total[where] / before
        between = np.where((before > 0) & (count > 0), shift**2 * before * count / (before + count), 0)
        self._squares[where] += np.einsum("...i,...i->...", deviations, deviations) + between
        self._total[where] += total
        self.count[where] += count

    @np.errstate(all="ignore")
    def mean(self) -> tuple[Array, Array]:
        """The mean and its standard error, sd/sqrt(R)."""
        return self._total / self.count, self.sd()[0] / np.sqrt(self.count)

    @np.errstate(all="ignore")
    def share(self) -> tuple[Array, Array]:
        """The mean p of zeros and ones, and its standard error sqrt(p(1 - p)/R)."""
        p = self._total / self.count
        return p, np.sqrt(p * (1 - p) / self.count)

    @np.errstate(all="ignore")
    def sd(self) -> tuple[Array, Array]:
        """The standard deviation and its standard error under normality, sd/sqrt(2(R - 1))."""
        freedom = np.where(self.count > 1, self.count - 1, np.nan)
        sd = np.sqrt(self._squares / freedom)
        return sd, sd / np.sqrt(2 * freedom)
