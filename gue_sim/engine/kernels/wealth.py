"""Kernels for the gambler's wealth W in the `betting` procedure.

Each observation settles one bet. Its gain is the profit for each unit staked, and is at least -1. A stake s is the
fraction of the wealth that is put on every bet. W is a weighted average, over the stakes, of prod_i (1 + s gain_i).

The kernels multiply these factors, and take logarithms only as often as is needed to avoid overflow.
"""

import numpy as np

from gue_sim.core.arrays import Array
from gue_sim.engine.kernels.common import inline, kernel, routine
from gue_sim.engine.procedures.betting.wealth import SHARES, STAKES

STAKE_COUNT = len(STAKES)
LOG_SHARES, LOG_LOST = np.log(SHARES), np.log1p(-STAKES)
FACTORS_PER_LOG, LARGE_GAIN = 64, 1e3
"""A product of FACTORS_PER_LOG factors between 0.1 and about LARGE_GAIN can neither overflow nor underflow."""


def log_wealth(gains: Array) -> Array:
    """Return the log of the wealth after each bet. The last axis of `gains` holds each bet's profit per unit staked."""
    return _running_log_wealth(gains.reshape(-1, gains.shape[-1])).reshape(gains.shape)


def final_log_wealth(gains: Array) -> Array:
    """Return the log of the final wealth. The last axis of `gains` holds each bet's profit per unit staked."""
    return _final_log_wealth(gains.reshape(-1, gains.shape[-1])).reshape(gains.shape[:-1])


@routine
def log_sum(logs: Array) -> float:
    """Return log(sum(exp(logs))) over the stakes, without overflow."""
    top, summed = logs.max(), 0.0
    for k in range(STAKE_COUNT):
        summed += np.exp(logs[k] - top)
    return top if np.isinf(top) else top + np.log(summed)


@inline
def _move_into_logs(logs: Array, product: Array) -> None:
    """Add the log of each stake's running product to `logs`, and reset the product to 1."""
    for k in range(STAKE_COUNT):
        logs[k] += np.log(product[k])
        product[k] = 1.0


@routine
def log_wealth_of_counts(wins: int, losses: int, log_won: Array) -> float:
    """Return the log of the wealth after `wins` bets have been won and `losses` bets lost.

    `log_won` holds, for each stake, the log of the factor by which a win multiplies the wealth.
    """
    return log_sum(LOG_SHARES + (wins * log_won + losses * LOG_LOST))


@routine
def log_wealth_of_ratios(y: Array, t: float, largest: float) -> float:
    """Return the log of the wealth after bets whose gains are y / t - 1. Every y must lie in [0, largest]."""
    if t <= 0 or np.isinf(1 / t):
        return np.inf if largest > 0 else log_sum(LOG_SHARES + len(y) * LOG_LOST)
    logs, product, scale = LOG_SHARES.copy(), np.ones(STAKE_COUNT), 1 / t
    run = max(1, int(600 / np.log(10 + largest * scale)))
    for start in range(0, len(y), run):
        part = y[start : start + run]
        for i in range(0, len(part) - 3, 4):  # taking four factors at a time is several times as fast
            a, b, c, d = part[i] * scale - 1, part[i + 1] * scale - 1, part[i + 2] * scale - 1, part[i + 3] * scale - 1
            for k in range(STAKE_COUNT):
                s = STAKES[k]
                product[k] *= ((1 + s * a) * (1 + s * b)) * ((1 + s * c) * (1 + s * d))
        for value in part[len(part) // 4 * 4 :]:
            gain = value * scale - 1
            for k in range(STAKE_COUNT):
                product[k] *= 1 + STAKES[k] * gain
        _move_into_logs(logs, product)
    return log_sum(logs)


@kernel
def _final_log_wealth(gains: Array) -> Array:
    """Return the log of the gambler's wealth after the last bet, for each sequence of bets.

    `gains` has a row for each sequence and a column for each bet, and holds the bets' profits per unit staked.
    """
    return np.array([log_wealth_of_ratios(row + 1, 1.0, row.max() + 1) for row in gains])


@kernel
def _running_log_wealth(gains: Array) -> Array:
    """Return the log of the wealth after each bet. Each row of `gains` is one sequence of profits per unit staked.

    It keeps W = exp(top) sum_k scale_k product_k, where product_k holds stake k's factors since logs were last taken.
    """
    out, scale = np.full(gains.shape, np.inf), np.empty(STAKE_COUNT)
    for r in range(len(gains)):
        logs, product, top, room = LOG_SHARES.copy(), np.ones(STAKE_COUNT), 0.0, 0
        for i, gain in enumerate(gains[r]):
            if np.isinf(gain):
                break
            if room == 0 or gain > LARGE_GAIN:
                _move_into_logs(logs, product)
                top, room = logs.max(), 1 if gain > LARGE_GAIN else FACTORS_PER_LOG
                for k in range(STAKE_COUNT):
                    scale[k] = np.exp(logs[k] - top)
            summed, room = 0.0, room - 1
            for k in range(STAKE_COUNT):
                product[k] *= 1 + STAKES[k] * gain
            for k in range(STAKE_COUNT):
                summed += scale[k] * product[k]
            out[r, i] = top + np.log(summed)
    return out
