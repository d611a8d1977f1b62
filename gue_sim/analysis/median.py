"""Exact medians and their standard errors, including medians of more values than fit in memory."""

from collections.abc import Callable, Sequence

import numpy as np

from gue_sim.analysis.layout import Array

BITS = 12  # how many of a value's 64 bits are determined in one pass
MAX_HELD = 2**BITS  # once this few candidates are left, they are sorted in memory
_SIGN = np.uint64(1 << 63)


def median_of(values: Array) -> tuple[Array, Array]:
    """Return the median along the last axis, ignoring NaN, and its standard error."""
    count = np.sum(~np.isnan(values), axis=-1)
    return _median(np.take_along_axis(np.sort(values, axis=-1), _ranks(count), axis=-1), count)


def streamed_median(readers: Sequence[Callable[[], Array]], count: Array) -> tuple[Array, Array]:
    """Return the same as `median_of` for values that are read in parts, by reading them a few times.

    Each reader returns one part, and `count` is the total number of values that are not NaN.
    """
    ranks = _ranks(count)
    searches = {at: _Search(int(ranks[at]), int(count[at[:-1]])) for at in np.ndindex(ranks.shape) if count[at[:-1]]}
    found = np.full(ranks.shape, np.nan)
    while searches:
        for read in readers:
            keys = _keys(read())
            for at, search in searches.items():
                search.see(keys[at[:-1]])
        for at, search in list(searches.items()):
            if (key := search.narrow()) is not None:
                found[at] = _value(key)
                del searches[at]
    return _median(found, count)


def _ranks(count: Array) -> Array:
    """Return four ranks from 0: the low end of the median's 95% interval, the two middle ranks, and its high end."""
    last = np.maximum(count - 1, 0)
    low = np.maximum(np.floor(last / 2 - 0.98 * np.sqrt(count)), 0).astype(np.int64)
    return np.stack([low, last // 2, (last + 1) // 2, last - low], axis=-1)


@np.errstate(all="ignore")
def _median(ranked: Array, count: Array) -> tuple[Array, Array]:
    """Return the median and its standard error from the values at the four ranks of `_ranks`.

    The standard error is 1/(2 f sqrt(R)), where the density f is estimated from the spacing of the outer two values.
    """
    ranks = _ranks(count)
    spacing = (ranked[..., 3] - ranked[..., 0]) / (ranks[..., 3] - ranks[..., 0])
    median = (ranked[..., 1] + ranked[..., 2]) / 2
    return median, np.where(np.isfinite(median), spacing * np.sqrt(count) / 2, np.nan)


def _keys(values: Array) -> Array:
    """Map floats to unsigned integers that sort in the same order, with NaN last."""
    bits = np.where(np.isnan(values), np.nan, values).astype(np.float64, copy=False).view(np.uint64)
    return np.where(bits < _SIGN, bits | _SIGN, ~bits)


def _value(key: int) -> float:
    """Return the float that `_keys` maps to this integer."""
    bits = np.uint64(key)
    return float((bits ^ _SIGN if bits >= _SIGN else ~bits).view(np.float64))


class _Search:
    """Finds the value with a given rank by radix selection.

    Each pass over the data counts the remaining candidates into bins, and keeps the bin that contains the rank.
    """

    def __init__(self, rank: int, candidates: int) -> None:
        self._begin(rank, candidates, *_keys(np.array([-np.inf, np.inf])).tolist())

    def _begin(self, rank: int, candidates: int, low: int, high: int) -> None:
        self.rank, self.low, self.high = rank, low, high
        self.shift = max((high - low).bit_length() - BITS, 0)
        self.least, self.greatest = high, low
        self.bins = np.zeros(2**BITS, np.int64) if candidates > MAX_HELD else None
        self.held: list[Array] = []

    def see(self, keys: Array) -> None:
        """Count one part of the data in the current pass."""
        keys = keys[(keys >= self.low) & (keys <= self.high)]
        if not keys.size:
            return
        if self.bins is None:
            self.held.append(keys)
            return
        self.bins += np.bincount(((keys - self.low) >> self.shift).view(np.int64), minlength=2**BITS)
        self.least, self.greatest = min(self.least, int(keys.min())), max(self.greatest, int(keys.max()))

    def narrow(self) -> int | None:
        """Finish a pass. Return the key with the wanted rank if it is now known, and None otherwise."""
        if self.bins is None:
            return int(np.sort(np.concatenate(self.held))[self.rank])
        chosen = int(np.searchsorted(self.bins.cumsum(), self.rank, side="right"))
        low = max(self.low + (chosen << self.shift), self.least)
        high = min(self.low + ((chosen + 1) << self.shift) - 1, self.greatest)
        self._begin(self.rank - int(self.bins[:chosen].sum()), self.bins[chosen], low, high)
        return low if low >= high else None
