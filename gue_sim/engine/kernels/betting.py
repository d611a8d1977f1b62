"""Kernels for the sets of the `betting` procedure, with the classes that call them.

G is the e-value against theta, and W is the gambler's wealth. `procedures/betting/wealth.py` defines W, the gains and
the stakes. `log_threshold` holds log(1 / alpha) for each level, and theta is in the set if log G is below it.
"""

from functools import lru_cache

import numpy as np

from gue_sim.core.arrays import Array, Extent, Index, Mask
from gue_sim.engine.kernels import wealth
from gue_sim.engine.kernels.common import kernel, routine, tie
from gue_sim.engine.kernels.prefix_tree import (
    LEAST,
    SUM,
    neighbours,
    new_tree,
    piece_exists,
    set_open,
    sorted_places,
    split_piece,
)
from gue_sim.engine.kernels.two_runs import count_above, count_below, select
from gue_sim.engine.kernels.wealth import log_wealth_of_counts, log_wealth_of_ratios
from gue_sim.engine.procedures.betting.bounded import BoundedBets, ThresholdBets
from gue_sim.engine.procedures.betting.mean import MAX_DEPTH, MeanBets
from gue_sim.engine.procedures.betting.quantile import QuantileBets
from gue_sim.engine.procedures.betting.wealth import LOG_2, STAKES


class CompiledMeanBets(MeanBets):
    """The bets on a bounded mean, with kernels for the wealth and for the ends of the set."""

    log_wealth = staticmethod(wealth.log_wealth)
    final_log_wealth = staticmethod(wealth.final_log_wealth)

    def distance_to_bound(self, side: int) -> Array:
        near = self.distances[side]
        return _distance_to_set(
            near, self.distances.get(1 - side, near), self.bounds[1] - self.bounds[0], self.log_threshold
        )


class CompiledQuantileBets(QuantileBets):
    """The bets on a quantile, with kernels for the wealth and for the ends of the set."""

    log_wealth = staticmethod(wealth.log_wealth)

    def extent(self) -> Extent:
        ends = quantile_hulls(np.sort(self.z[..., 0]), np.empty(0), self.q, self.log_threshold)
        return Extent.between(ends[0], ends[1], self.limits)


class CompiledBoundedBets(BoundedBets):
    """The bets on any bounded loss, with a kernel for the wealth."""

    log_wealth = staticmethod(wealth.log_wealth)


class CompiledThresholdBets(ThresholdBets):
    """The bets on the threshold loss, which test membership of the set by counting the bets won and lost."""

    log_wealth = staticmethod(wealth.log_wealth)

    @property
    def _most_wins(self) -> Index:
        return _cached_most_wins(self.log_threshold.tobytes(), 1 << self.length.bit_length())

    def inside(self, wins: np.ndarray, losses: np.ndarray) -> Mask:
        return wins <= self._most_wins[:, losses[:, 0]].swapaxes(0, 1)

    def meets_within(self, lower: float, upper: float) -> Mask:
        sample = *sorted_places(self.z[..., 0]), self.z[..., 1] > 0
        return _threshold_meets(*sample, self.plug_in, self._most_wins, lower, upper)


BETS = {
    "mean": CompiledMeanBets,
    "quantile": CompiledQuantileBets,
    "threshold": CompiledThresholdBets,
    None: CompiledBoundedBets,
}
"""The compiled class of bets for each value of a loss's `functional`."""


@kernel
def _distance_to_set(near: Array, far: Array, span: float, log_threshold: Array) -> Array:
    """Return the distance (R, A) from one bound of the data to the set for their mean.

    `near` (R, n) holds the observations' distances from that bound, `far` those from the other, and `span` is the
    distance between the bounds. The search is for the d at which the set ends, at the distance mean(near) exp(-d),
    since log G is convex in d. Doubling d brackets the root, and false position with Anderson and Bjorck's correction
    closes the bracket.
    """
    rows, n = near.shape
    out = np.zeros((rows, len(log_threshold)))
    for r in range(rows):
        y, other = near[r], far[r]
        mean, largest, other_largest = y.mean(), y.max(), other.max()
        if mean == 0:
            continue
        spread = np.sqrt(((y / mean - 1) ** 2).mean() / n)
        for k, limit in enumerate(log_threshold):
            a, f_a = 0.0, -limit
            b, f_b = a, f_a
            d = min((limit + 1) / n + np.sqrt(2 * limit + 6) * spread, 4.0)
            for _ in range(200):
                t = mean * np.exp(-d)
                f = log_wealth_of_ratios(y, t, largest)
                if np.isfinite(span):
                    f = np.logaddexp(f, log_wealth_of_ratios(other, span - t, other_largest)) - LOG_2
                f = min(f, 1e12) - limit
                if (f < 0) != (f_b < 0):
                    a, f_a = b, f_b
                elif (f_a < 0) != (f_b < 0):
                    f_a *= 1 - f / f_b if f / f_b < 1 else 0.5
                b, f_b = d, f
                d = min(2 * b, MAX_DEPTH) if f_a < 0 and f_b < 0 else b - f_b * (b - a) / (f_b - f_a)
                if abs(d - b) <= 1e-13 * b + 1e-16:
                    break
            out[r, k] = mean * np.exp(-d)
    return out


@routine
def _fewest_losses(n: int, log_won: Array, limit: float) -> int:
    """Return the fewest of n bets that must be lost for the log of the wealth to be below `limit`."""
    low, high = 0, n
    while low < high:
        middle = (low + high) // 2
        if log_wealth_of_counts(n - middle, middle, log_won) < limit:
            high = middle
        else:
            low = middle + 1
    return low


@routine
def _log_won(q: float) -> Array:
    """Return the log of the factor by which a won bet on the q-quantile multiplies the wealth, for each stake.

    Row 0 is for the bet that an observation exceeds theta, and row 1 for the bet that it falls below theta.
    """
    return np.log1p(np.outer(np.array([q / (1 - q), (1 - q) / q]), STAKES))


@routine
def _log_gue(run: Array, more: Array, log_won: Array, theta: float) -> float:
    """Return log G at theta for the bets on a quantile, from a sample held as two sorted arrays."""
    n = len(run) + len(more)
    above, below = count_above(run, more, theta + tie(theta)), count_below(run, more, theta - tie(theta))
    up, down = log_wealth_of_counts(above, n - above, log_won[0]), log_wealth_of_counts(below, n - below, log_won[1])
    return np.logaddexp(up, down) - LOG_2


@kernel
def quantile_log_gue(run: Array, more: Array, q: float, theta: float) -> float:
    """Return log G at theta for the bets on the q-quantile, from a sample held as two sorted arrays."""
    return _log_gue(run, more, _log_won(q), theta)


@kernel
def quantile_hulls(ordered: Array, more: Array, q: float, log_threshold: Array) -> Array:
    """Return the least and greatest point of each set for the q-quantile, shaped (2, R, A).

    Each sample is a sorted row of `ordered` (R, m) together with the sorted values `more`. The bet in one direction
    alone rules out all ranks beyond some point. Each end is the first observation from there on that is in the set.
    """
    n, ends = ordered.shape[1] + len(more), np.empty((2, len(ordered), len(log_threshold)))
    log_won = _log_won(q)
    for k, limit in enumerate(log_threshold):
        for side, far in enumerate((-np.inf, np.inf)):
            if _log_gue(ordered[0], more, log_won, far) < limit:
                ends[side, :, k] = far
                continue
            start = max(_fewest_losses(n, log_won[side], limit + LOG_2) - 1, 0)
            for r, run in enumerate(ordered):
                x = select(run, more, n - 1 - start if side else start)
                reach = x + (2 * side - 1) * 2 * tie(x)  # observations just beyond x may be tied with it
                passed = count_above(run, more, reach) if side else count_below(run, more, reach)
                while passed < n:
                    x = select(run, more, n - 1 - passed if side else passed)
                    if _log_gue(run, more, log_won, x) < limit:
                        break
                    passed = n - (count_below(run, more, x) if side else count_above(run, more, x))
                ends[side, r, k] = x
    return ends


@lru_cache(maxsize=32)
def _cached_most_wins(log_threshold: bytes, count: int) -> Index:
    """Return `_most_wins` for thresholds that are given as bytes, so that they can be a cache key."""
    return _most_wins(np.frombuffer(log_threshold), count)


@kernel
def _most_wins(log_threshold: Array, count: int) -> Index:
    """Return the most wins that leave theta in the set, for each level and each number of lost bets below `count`.

    A win is a gain of 1, and a lost bet is a gain of -1. The result is shaped (A, count).
    """
    most, log_won = np.empty((len(log_threshold), count), dtype=np.intp), np.log1p(STAKES)
    for k, limit in enumerate(log_threshold):
        wins = 0
        for losses in range(count):
            while log_wealth_of_counts(wins + 1, losses, log_won) < limit:
                wins += 1
            most[k, losses] = wins
            wins += 1  # one more win and one more lost bet lower W, so theta stays in the set
    return most


@kernel
def _threshold_meets(
    edges: Array, place: Index, positive: Mask, plug_in: Array, most_wins: Index, lower: float, upper: float
) -> Mask:
    """Return whether the threshold's set overlaps [lower, upper] after each observation, shaped (R, A, n).

    `edges` and `place` come from `sorted_places`, and `positive` marks the observations of class 1. `plug_in` holds
    each observation's loss at the estimate before it, and `most_wins` comes from `_most_wins`.

    The search uses two trees over the pieces (see prefix_tree.py). `lead` holds the wins minus the lost bets, and
    `lost` holds minus the lost bets. The lead that the set allows grows with the number of lost bets, so the least
    values of a node in the two trees show whether any piece under it can be in the set.
    """
    rows, n = place.shape
    met, stack = np.zeros((rows, len(most_wins), n), dtype=np.bool_), np.empty((128, 3))
    for r, x in enumerate(edges):
        lead, lost, (before, after), low, high = new_tree(n), new_tree(n), neighbours(place[r]), n, 0
        far_left_lead = far_left_lost = 0.0
        for i, j in enumerate(place[r]):
            scored, erred, jump = not np.isnan(plug_in[r, i]), plug_in[r, i] == 1, 1.0 if positive[r, i] else -1.0
            split_piece(lead, before[j], j, jump * scored)
            split_piece(lost, before[j], j, jump * erred)
            after[before[j]], low, high, gain = j, min(low, j), max(high, j), (1 - jump) / 2 - erred
            far_left_lead, far_left_lost = far_left_lead + gain * scored, far_left_lost + gain * erred
            for k, most in enumerate(most_wins):
                stack[0, 0], stack[0, 1], stack[0, 2], depth = 1, far_left_lead, far_left_lost, 1
                while depth and not met[r, k, i]:
                    depth -= 1
                    node, lead_before, lost_before = int(stack[depth, 0]), stack[depth, 1], stack[depth, 2]
                    if np.isinf(lead[node, LEAST]):
                        continue
                    losses, piece = -int(lost_before + lost[node, LEAST]), node - len(lead) // 2
                    if lead_before + lead[node, LEAST] > most[losses] - losses:
                        continue
                    if piece < 0:
                        stack[depth, 0], stack[depth + 1, 0] = 2 * node, 2 * node + 1
                        stack[depth + 1, 1] = lead_before + lead[2 * node, SUM]
                        stack[depth + 1, 2] = lost_before + lost[2 * node, SUM]
                        depth += 2
                    elif piece_exists(x[piece], x[after[piece]], x[high] - x[low], lower, upper):
                        met[r, k, i] = True
                    else:
                        set_open(lead, piece, False)
                        set_open(lost, piece, False)
    return met
