"""Kernels for the absolute and quantile losses.

Running quantiles cost O(1) each: the sample goes into a sorted linked list and is taken out again in reverse
order, while a pointer to the quantile moves by at most one link.
"""

from typing import Any

import numpy as np

from gue_sim.engine.arrays import Array, Extent, Index, Keys, Mask
from gue_sim.engine.kernels.common import clip, inline, kernel, pick
from gue_sim.engine.kernels.two_runs import TwoRuns, select
from gue_sim.engine.losses.base import Methods
from gue_sim.engine.losses.location import Quantile, QuantileSets, SampleQuantile
from gue_sim.engine.losses.resampler import Resampler

ONE = np.uint32(1)
INSERTED_AT_ONCE = 4096


class CompiledEstimator(SampleQuantile):
    def fit_running(self, z: Array) -> Array:
        return _running(*_ranked(z), *self.loss.ranks(np.arange(1, z.shape[1] + 1)))[..., None]

    def fit_onward(self, z: Array, done: int, warm: Any) -> tuple[Array, Any]:
        """`warm` holds the rows in order. The estimates are exact, so both ways to find them give the same bits."""
        runs, found = warm or TwoRuns.empty(1), []
        if not done:
            return self.fit_running(z[None])[0], runs.extended(z.T)
        for start in range(done, len(z), INSERTED_AT_ONCE):
            rows = z[start : start + INSERTED_AT_ONCE].T
            ranks = self.loss.ranks(np.arange(start + 1, start + 1 + rows.shape[1]))
            found.append(_inserting(runs.long[0], runs.short[0], rows[0], *ranks))
            runs = runs.extended(rows)
        return np.concatenate(found)[:, None], runs


class CompiledSets(QuantileSets):
    def extent(self, z: Array, weights: Array, level: Array, estimate: Array) -> Extent:
        order = np.argsort(z[..., 0], axis=-1, kind="stable")
        lower, upper = _ends(z[..., 0], order, weights, level, *self.loss.slopes)
        return Extent.between(lower, upper, self.loss.bounds)

    def least_path(self, z: Array, weights: Array, lower: float, upper: float) -> Array:
        return _least_path(*_ranked(z), weights, lower, upper, *self.loss.slopes)


class CompiledResampler(Resampler[Quantile]):
    def bootstrap_online(self, z: Array, theta: Array, keys: Keys, draws: int) -> Array:
        settings = self.loss.initial(1)[0], *self.loss.bounds, *self.loss.slopes
        return _online(*_ranked(z), *self.loss.ranks(np.arange(1, z.shape[1] + 1)), theta[:, 0], keys, draws, *settings)

    def bootstrap_estimates(self, z: Array, keys: Keys, draws: int) -> Array:
        rank, pair = self.loss.ranks(np.array(z.shape[1]))
        return np.clip(_resampled(*_ranked(z), int(rank), int(pair), keys, draws), *self.loss.bounds)[..., None]

    def central_moments(self, z: Array, theta: Array, keys: Keys, draws: int) -> tuple[Array, Array]:
        resampled = self.bootstrap_estimates(z, keys, draws)[..., 0]
        return _moments(z[..., 0], theta[:, 0], resampled, *self.loss.slopes)

    def moments_by_observation(self, z: Array, theta: Array, resampled: Array) -> Array:
        return _by_observation(z[..., 0], theta[:, 0], resampled[..., 0], *self.loss.slopes)


METHODS = Methods(CompiledEstimator, CompiledSets, CompiledResampler)


def _ranked(z: Array) -> tuple[Array, np.ndarray]:
    """The sorted samples, and where each observation stands in them."""
    order = np.argsort(z[..., 0], axis=-1)
    places = np.empty(order.shape, dtype=np.uint32)
    np.put_along_axis(places, order, np.arange(order.shape[1], dtype=np.uint32), -1)
    return np.take_along_axis(z[..., 0], order, -1), places


@inline
def _loss(residual: float, below: float, above: float) -> float:
    return max(below * residual, above * residual)


@inline
def _unwind(values: Array, nodes: np.ndarray, rank: Index, pair: Mask, links: np.ndarray, out: Array) -> None:
    """out[i] is the quantile of the first i + 1 observations. Observation i is values[nodes[i]], from 1."""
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
def _running(ordered: Array, places: np.ndarray, rank: Index, pair: Mask) -> Array:
    rows, n = ordered.shape
    out, values, links = np.empty((rows, n)), np.zeros(n + 2), np.empty((2, n + 2), dtype=np.uint32)
    nodes = np.empty(n, dtype=np.uint32)
    for r in range(rows):
        for i in range(n):
            values[i + 1], nodes[i] = ordered[r, i], places[r, i] + ONE
        _unwind(values, nodes, rank, pair, links, out[r])
    return out


@kernel
def _inserting(long: Array, short: Array, new: Array, rank: Index, pair: Mask) -> Array:
    """The quantile after each new value joins two sorted runs."""
    out, run = np.empty(len(new)), np.concatenate((short, new))
    for i, x in enumerate(new):
        size = len(short) + i + 1
        moving = run[np.searchsorted(run[: size - 1], x) : size]
        for j in range(len(moving) - 1, 0, -1):
            moving[j] = moving[j - 1]
        moving[0] = x
        least = select(long, run[:size], rank[i])
        out[i] = (least + select(long, run[:size], rank[i] + 1)) / 2 if pair[i] else least
    return out


@kernel
def _online(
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
    rows, n = ordered.shape
    statistics = np.empty((rows, draws))
    values, drawn, estimates = np.zeros(n + 2), np.empty(n), np.empty(n)
    links, picks = np.empty((2, n + 2), dtype=np.uint32), np.empty(n, dtype=np.uint32)
    nodes, slots = np.empty(n, dtype=np.uint32), np.empty(n, dtype=np.uint32)
    for r in range(rows):
        sample, place, key, centre = ordered[r], places[r], keys[r], theta[r]
        for b in range(draws):
            for i in range(n):
                picks[i], slots[i] = pick(key, b * n + i, n), 0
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
            _unwind(values, nodes, rank, pair, links, estimates)
            summed = 0.0
            if not np.isnan(start):
                summed = _loss(drawn[0] - centre, below, above) - _loss(drawn[0] - start, below, above)
            for i in range(n - 1):
                x, t = drawn[i + 1], clip(estimates[i], lower, upper)
                estimates[i] = _loss(x - centre, below, above) - _loss(x - t, below, above)
            for i in range(n - 1):
                summed += estimates[i]
            statistics[r, b] = summed
    return statistics


@kernel
def _resampled(ordered: Array, places: np.ndarray, rank: int, pair: int, keys: Keys, draws: int) -> Array:
    rows, n = ordered.shape
    out, counts, picks = np.empty((rows, draws)), np.empty(n, dtype=np.uint32), np.empty(n, dtype=np.uint32)
    for r in range(rows):
        place, key = places[r], keys[r]
        for b in range(draws):
            for i in range(n):
                picks[i], counts[i] = pick(key, b * n + i, n), 0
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
def _moments(x: Array, theta: Array, resampled: Array, below: float, above: float) -> tuple[Array, Array]:
    rows, draws = resampled.shape
    first, second = np.empty(rows), np.empty(rows)
    for r in range(rows):
        sums, squares, t = np.zeros(draws), np.zeros(draws), resampled[r]
        for value in x[r]:
            base = _loss(value - theta[r], below, above)
            for b in range(draws):
                d = _loss(value - t[b], below, above) - base
                sums[b] += d
                squares[b] += d * d
        first[r], second[r] = sums.mean() / x.shape[1], squares.mean() / x.shape[1]
    return first, second


@kernel
def _by_observation(x: Array, theta: Array, resampled: Array, below: float, above: float) -> Array:
    sums = np.zeros((2, *x.shape))
    for r in range(len(x)):
        sample, first, second, centre = x[r], sums[0, r], sums[1, r], theta[r]
        for t in resampled[r]:
            low, high = min(t, centre), max(t, centre)
            for j in range(len(sample)):
                near = min(max(sample[j], low), high)  # beyond both, it does not matter how far
                d = _loss(near - t, below, above) - _loss(near - centre, below, above)
                first[j] += d
                second[j] += d * d
    return sums / resampled.shape[1]


@kernel
def _least_path(
    ordered: Array, places: np.ndarray, weights: Array, lower: float, upper: float, below: float, above: float
) -> Array:
    """A Fenwick tree of w and w x over the sorted sample leads to the weighted quantile, or to the nearer bound."""
    n, out = ordered.shape[1], np.empty(weights.shape)
    top = 1 << int(np.log2(n))
    for r in range(len(ordered)):
        origin = ordered[r, n // 2]
        x, low, high = ordered[r] - origin, lower - origin, upper - origin
        fewest, most = np.searchsorted(x, low), np.searchsorted(x, high, "right")
        for k, w in enumerate(weights[r]):
            tree, mass, moment = np.zeros((n + 1, 2)), 0.0, 0.0
            for i in range(n):
                node, pull = int(np.int64(places[r, i])) + 1, w[i] * x[places[r, i]]
                mass, moment = mass + w[i], moment + pull
                while node <= n:
                    tree[node, 0] += w[i]
                    tree[node, 1] += pull
                    node += node & -node
                passed, step, left_mass, left_moment, share = 0, top, 0.0, 0.0, above / (above - below) * mass
                while step:
                    node, step = passed + step, step // 2
                    if node <= most and (node <= fewest or left_mass + tree[node, 0] < share):
                        passed, left_mass, left_moment = node, left_mass + tree[node, 0], left_moment + tree[node, 1]
                theta = low if left_mass > share else high if passed == most else x[passed]
                summed = above * (moment - theta * mass) + (below - above) * (left_moment - theta * left_mass)
                out[r, k, i] = summed if mass > 0 else 0.0
    return out


@kernel
def _ends(x: Array, order: Index, weights: Array, level: Array, below: float, above: float) -> Array:
    rows, levels = level.shape
    ends = np.full((2, rows, levels), np.nan)
    for r in range(rows):
        ordered = x[r][order[r]]
        for k in range(levels):
            w = weights[r, min(k, weights.shape[1] - 1)]
            mass = value = passed = 0.0
            for j in range(len(w)):
                mass += w[order[r, j]]
                value += w[order[r, j]] * above * (ordered[j] - ordered[0])
            slope, entered = -above * mass, False
            for j in range(len(w)):
                if j > 0:
                    value += slope * (ordered[j] - ordered[j - 1])
                room = level[r, k] - value
                if room > 0 and not entered:
                    ends[0, r, k], entered = ordered[j] - room / abs(slope), True
                passed += w[order[r, j]]
                slope = (above - below) * passed - above * mass
                if room > 0:
                    ends[1, r, k] = ordered[j] + room / abs(slope)
                elif entered:
                    break
    return ends
