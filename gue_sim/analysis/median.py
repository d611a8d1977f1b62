"""Exact medians, also of more values than memory holds."""

from collections.abc import Callable, Sequence

import numpy as np

from gue_sim.analysis.layout import Array

BITS = 12  # of a value's 64 that one pass settles
MAX_HELD = 2**BITS  # candidates few enough to sort
_SIGN = np.uint64(1 << 63)


def median_of(values: Array) -> tuple[Array, Array]:
    """The median along the last axis, skipping NaN, and its standard error."""
    count = np.sum(~np.isnan(values), axis=-1)
    return _median(np.take_along_axis(np.sort(values, axis=-1), _ranks(count), axis=-1), count)


def streamed_median(readers: Sequence[Callable[[], Array]], count: Array) -> tuple[Array, Array]:
    """`median_of` the `count` values that the readers return between them, in a few passes."""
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
    """From 0: the low end of the median's 95% interval, the two middle ranks, and the high end."""
    last = np.maximum(count - 1, 0)
    low = np.maximum(np.floor(last / 2 - 0.98 * np.sqrt(count)), 0).astype(np.int64)
    return np.stack([low, last // 2, (last + 1) // 2, last - low], axis=-1)


@np.errstate(all="ignore")
def _median(ranked: Array, count: Array) -> tuple[Array, Array]:
    """The standard error is 1/(2 f sqrt(R)), with the density f from the spacing of the outer ranks."""
    ranks = _ranks(count)
    spacing = (ranked[..., 3] - ranked[..., 0]) / (ranks[..., 3] - ranks[..., 0])
    median = (ranked[..., 1] + ranked[..., 2]) / 2
    return median, np.where(np.isfinite(median), spacing * np.sqrt(count) / 2, np.nan)


def _keys(values: Array) -> Array:
    """Unsigned integers in the order of the floats, with NaN last."""
    bits = np.where(np.isnan(values), np.nan, values).astype(np.float64, copy=False).view(np.uint64)
    return np.where(bits < _SIGN, bits | _SIGN, ~bits)


def _value(key: int) -> float:
    bits = np.uint64(key)
    return float((bits ^ _SIGN if bits >= _SIGN else ~bits).view(np.float64))


class _Search:
    """Radix selection of one rank: each pass counts the candidates into bins, and keeps one bin."""

    def __init__(self, rank: int, candidates: int) -> None:
        self._begin(rank, candidates, *_keys(np.array([-np.inf, np.inf])).tolist())

    def _begin(self, rank: int, candidates: int, low: int, high: int) -> None:
        self.rank, self.low, self.high = rank, low, high
        self.shift = max((high - low).bit_length() - BITS, 0)
        self.least, self.greatest = high, low
        self.bins = np.zeros(2**BITS, np.int64) if candidates > MAX_HELD else None
        self.held: list[Array] = []

    def see(self, keys: Array) -> None:
        keys = keys[(keys >= self.low) & (keys <= self.high)]
        if not keys.size:
            return
        if self.bins is None:
            self.held.append(keys)
            return
        self.bins += np.bincount(((keys - self.low) >> self.shift).view(np.int64), minlength=2**BITS)
        self.least, self.greatest = min(self.least, int(keys.min())), max(self.greatest, int(keys.max()))

    def narrow(self) -> int | None:
        """End a pass. Returns the key once it is known."""
        if self.bins is None:
            return int(np.sort(np.concatenate(self.held))[self.rank])
        chosen = int(np.searchsorted(self.bins.cumsum(), self.rank, side="right"))
        low = max(self.low + (chosen << self.shift), self.least)
        high = min(self.low + ((chosen + 1) << self.shift) - 1, self.greatest)
        self._begin(self.rank - int(self.bins[:chosen].sum()), self.bins[chosen], low, high)
        return low if low >= high else None
