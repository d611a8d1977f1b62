"""Kernels for the estimates and bootstrap statistics of the absolute and quantile losses.

`ordered` and `places` come from `quantile_sets.sort_with_ranks`. `rank` and `pair` come from `Quantile.ranks`: the
quantile is the value of that rank, or its average with the next value where `pair` is true.

G is the GUe-value. The excess loss D is an observation's loss at a resample's estimate minus its loss at the sample's
own estimate, `theta`.
"""

import numpy as np

from gue_sim.core.arrays import Array, Index, Keys, Mask
from gue_sim.engine.kernels.common import clip, inline, kernel, resampled_row
from gue_sim.engine.kernels.constants import WHOLE_NUMBER_TOLERANCE
from gue_sim.engine.kernels.two_runs import select

ONE = np.uint32(1)


@inline
def _pinball(residual: float, below: float, above: float) -> float:
    """Return the quantile loss of a residual."""
    return max(below * residual, above * residual)


@inline
def _quantiles_by_removal(
    values: Array, nodes: np.ndarray, rank: Index, pair: Mask, links: np.ndarray, out: Array
) -> None:
    """Write to out[i] the quantile of the first i + 1 observations, in constant time for each.

    `values[1 : n + 1]` is the sorted sample, and observation i is `values[nodes[i]]`. The whole sample is put in a
    sorted linked list, and the observations are removed from last to first. Each removal moves the quantile by at most
    one link.
    """
    n = len(nodes)
    before, after = links[0], links[1]
    for j in range(n + 2):
        before[j], after[j] = j - 1, j + 1
    at = np.uint32(rank[n - 1] + 1)
    for i in range(n - 1, 0, -1):
        out[i] = (values[at] + values[after[at]]) / 2 if pair[i] else values[at]
        gone = nodes[i]
        left, right = before[gone], after[gone]
        after[left], before[right] = right, left
        if rank[i] > rank[i - 1]:
            step = before[at]
            at = step if gone >= at else at
        else:
            step = after[at]
            at = step if gone <= at else at
    out[0] = values[at]


@kernel
def running_quantiles(ordered: Array, places: np.ndarray, rank: Index, pair: Mask) -> Array:
    """Return the quantile after each observation, shaped (R, n)."""
    rows, n = ordered.shape
    out, values, links = np.empty((rows, n)), np.zeros(n + 2), np.empty((2, n + 2), dtype=np.uint32)
    nodes = np.empty(n, dtype=np.uint32)
    for r in range(rows):
        for i in range(n):
            values[i + 1], nodes[i] = ordered[r, i], places[r, i] + ONE
        _quantiles_by_removal(values, nodes, rank, pair, links, out[r])
    return out


@kernel
def quantiles_after_insertions(long: Array, short: Array, new: Array, q: float) -> Array:
    """Return the quantile after each value in `new` joins a sample that is held as two sorted arrays."""
    out, run = np.empty(len(new)), np.concatenate((short, new))
    for i, x in enumerate(new):
        size = len(short) + i + 1
        moving = run[np.searchsorted(run[: size - 1], x) : size]
        for j in range(len(moving) - 1, 0, -1):
            moving[j] = moving[j - 1]
        moving[0] = x
        place, n = (len(long) + size) * q, len(long) + size
        pair = (
            abs(place - np.rint(place)) <= WHOLE_NUMBER_TOLERANCE * np.rint(place) and np.rint(place) < n
        )  # as in Quantile.ranks
        rank = int(np.rint(place) if pair else np.ceil(place)) - 1
        least = select(long, run[:size], rank)
        out[i] = (least + select(long, run[:size], rank + 1)) / 2 if pair else least
    return out


@kernel
def online_sums(
    ordered: Array,
    places: np.ndarray,
    rank: Index,
    pair: Mask,
    theta: Array,
    keys: Keys,
    draws: int,
    start: float,
    lower: float,
    upper: float,
    below: float,
    above: float,
) -> Array:
    """Return each resample's online log G at learning rate 1, shaped (R, B)."""
    rows, n = ordered.shape
    statistics = np.empty((rows, draws))
    values, drawn, estimates = np.zeros(n + 2), np.empty(n), np.empty(n)
    links, picks = np.empty((2, n + 2), dtype=np.uint32), np.empty(n, dtype=np.uint32)
    nodes, slots = np.empty(n, dtype=np.uint32), np.empty(n, dtype=np.uint32)
    for r in range(rows):
        sample, place, key, centre = ordered[r], places[r], keys[r], theta[r]
        for b in range(draws):
            for i in range(n):
                picks[i], slots[i] = resampled_row(key, b * n + i, n), 0
            for i in range(n):  # a counting sort of the resample
                picks[i] = place[picks[i]]
                nodes[i] = slots[picks[i]]
                slots[picks[i]] = nodes[i] + ONE
            filled = 1
            for j in range(n):
                slots[j], filled = filled, filled + slots[j]
            for i in range(n):
                nodes[i] += slots[picks[i]]
                values[nodes[i]] = drawn[i] = sample[picks[i]]
            _quantiles_by_removal(values, nodes, rank, pair, links, estimates)
            summed = 0.0
            if not np.isnan(start):
                summed = _pinball(drawn[0] - centre, below, above) - _pinball(drawn[0] - start, below, above)
            for i in range(n - 1):
                x, t = drawn[i + 1], clip(estimates[i], lower, upper)
                estimates[i] = _pinball(x - centre, below, above) - _pinball(x - t, below, above)
            for i in range(n - 1):
                summed += estimates[i]
            statistics[r, b] = summed
    return statistics


@kernel
def resampled_quantiles(ordered: Array, places: np.ndarray, rank: int, pair: int, keys: Keys, draws: int) -> Array:
    """Return the quantile of each resample, shaped (R, B), by counting how often each sorted value is drawn."""
    rows, n = ordered.shape
    out, counts, picks = np.empty((rows, draws)), np.empty(n, dtype=np.uint32), np.empty(n, dtype=np.uint32)
    for r in range(rows):
        place, key = places[r], keys[r]
        for b in range(draws):
            for i in range(n):
                picks[i], counts[i] = resampled_row(key, b * n + i, n), 0
            for i in range(n):
                counts[place[picks[i]]] += ONE
            j, passed = 0, np.int64(counts[0])
            while passed <= rank:
                j += 1
                passed += counts[j]
            least = ordered[r, j]
            while passed <= rank + pair:
                j += 1
                passed += counts[j]
            out[r, b] = (least + ordered[r, j]) / 2
    return out


@kernel
def excess_moments(x: Array, theta: Array, resampled: Array, below: float, above: float) -> tuple[Array, Array]:
    """Return the means (R,) of the excess loss D and of D^2, over the observations and the `resampled` estimates."""
    rows, draws = resampled.shape
    first, second = np.empty(rows), np.empty(rows)
    for r in range(rows):
        sums, squares, t = np.zeros(draws), np.zeros(draws), resampled[r]
        for value in x[r]:
            base = _pinball(value - theta[r], below, above)
            for b in range(draws):
                d = _pinball(value - t[b], below, above) - base
                sums[b] += d
                squares[b] += d * d
        first[r], second[r] = sums.mean() / x.shape[1], squares.mean() / x.shape[1]
    return first, second


@kernel
def excess_moments_by_observation(x: Array, theta: Array, resampled: Array, below: float, above: float) -> Array:
    """Return the means of the excess loss D and of D^2 over the `resampled` estimates, shaped (2, R, n)."""
    sums = np.zeros((2, *x.shape))
    for r in range(len(x)):
        sample, first, second, centre = x[r], sums[0, r], sums[1, r], theta[r]
        for t in resampled[r]:
            low, high = min(t, centre), max(t, centre)
            for j in range(len(sample)):
                near = min(max(sample[j], low), high)  # the difference is constant beyond both estimates
                d = _pinball(near - t, below, above) - _pinball(near - centre, below, above)
                first[j] += d
                second[j] += d * d
    return sums / resampled.shape[1]
