"""Exact medians and their standard errors, including medians of more values than fit in memory."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from gue_sim.analysis.layout import Array

BITS = 12  # how many of a value's 64 bits are determined in one pass
MAX_HELD = 2**BITS  # once this few candidates are left, they are sorted in memory
MARGIN = 4
"""One pass holds the values within MARGIN sqrt(R) ranks of the middle, which is 8 standard deviations of that rank."""
_SIGN = np.uint64(1 << 63)


def median_of(values: Array) -> tuple[Array, Array]:
    """Return the median along the last axis, ignoring NaN, and its standard error."""
    count = np.sum(~np.isnan(values), axis=-1)
    return _median(np.take_along_axis(np.sort(values, axis=-1), _ranks(count), axis=-1), count)


class MiddleValues:
    """Finds exact medians in one pass over values that come in parts, by holding only the values near the middle.

    This is the method of Munro and Paterson (1980). It can fail if later parts differ from earlier ones, which
    independent replications almost never do.
    """

    def __init__(self) -> None:
        self._windows: dict[tuple[int, ...], _Window] = defaultdict(_Window)

    def add(self, values: Array) -> None:
        """Add the values along the last axis. NaN is ignored."""
        for cell in np.ndindex(values.shape[:-1]):
            self._windows[cell].add(values[cell])

    def median(self, count: Array) -> tuple[Array, Array] | None:
        """Return the same as `median_of`, or None if a value that it needs was not held."""
        ranks = _ranks(count)
        found = np.full(ranks.shape, np.nan)
        for cell, window in self._windows.items():
            if count[cell]:
                found[cell] = window.at(ranks[cell])
        return None if np.isnan(found[count > 0]).any() else _median(found, count)


class _Window:
    """The distinct values from `low` to `high` with their counts, and the counts of the values outside them."""

    def __init__(self) -> None:
        self.low, self.high, self.below, self.above = -np.inf, np.inf, 0, 0
        self.values, self.counts = np.empty(0), np.empty(0, np.int64)

    def add(self, values: Array) -> None:
        from_low, to_high = values >= self.low, values <= self.high
        inside = values[from_low & to_high]
        self.below += int(np.count_nonzero(to_high)) - len(inside)
        self.above += int(np.count_nonzero(from_low)) - len(inside)
        if not len(inside):
            return
        new, counts = np.unique(inside, return_counts=True)
        values, counts = np.concatenate([self.values, new]), np.concatenate([self.counts, counts])
        order = np.argsort(values, kind="stable")  # which merges the two sorted runs
        values, counts = values[order], counts[order]
        starts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
        self.values, self.counts = values[starts], np.add.reduceat(counts, starts)
        self._narrow()

    def _narrow(self) -> None:
        """Keep only the values whose ranks are within MARGIN times the square root of the count from the middle."""
        ends = self.below + self.counts.cumsum()
        total = ends[-1] + self.above
        reach = MARGIN * np.sqrt(total)
        first, last = np.searchsorted(ends, [total / 2 - reach, total / 2 + reach]).clip(max=len(ends) - 1)
        if first > 0:
            self.low, self.below = float(self.values[first]), int(ends[first - 1])
        if last < len(ends) - 1:
            self.high, self.above = float(self.values[last]), int(total - ends[last])
        self.values, self.counts = self.values[first : last + 1].copy(), self.counts[first : last + 1].copy()

    def at(self, ranks: Array) -> Array:
        """Return the values with these ranks from 0, and NaN for those outside the window."""
        positions = np.searchsorted(self.below + np.append(0, self.counts.cumsum()), ranks, side="right")
        return np.concatenate([[np.nan], self.values, [np.nan]])[positions]


def streamed_median(readers: Sequence[Callable[[], Array]], count: Array) -> tuple[Array, Array]:
    """Return the same as `median_of` for values that are read in parts, by reading them a few times.

    Each reader returns one part, and `count` is the total number of values that are not NaN.
    """
    ranks = _ranks(count)
    wanted = (at for at in np.ndindex(ranks.shape) if count[at[:-1]])
    searches = {at: _RadixSelection(int(ranks[at]), int(count[at[:-1]])) for at in wanted}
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


class _RadixSelection:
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
