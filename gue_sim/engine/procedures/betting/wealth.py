"""The wealth of a gambler who bets once on each observation: W = sum_k p_k prod_i (1 + s_k g_i).

The gain g_i is the profit of bet i for each unit staked, and is at least -1. The initial wealth of 1 is divided into
shares p_k. Share k stakes the fraction s_k of its wealth on every bet.
"""

import numpy as np

from gue_sim.core.arrays import Array, total

_K = np.arange(20)
STAKES = 0.9 / 2.0**_K
SHARES = 1 / ((_K + 4) * (_K + 5)) / (1 / ((_K + 4) * (_K + 5))).sum()
LOG_2 = np.log(2)


def log_wealth(gains: Array) -> Array:
    """Return the log of the wealth after each bet. The last axis of `gains` holds each bet's profit per unit staked."""
    mixed = np.full(gains.shape, -np.inf)
    for stake, share in zip(STAKES, SHARES, strict=True):
        mixed = np.logaddexp(mixed, np.log(share) + np.cumsum(np.log1p(stake * gains), axis=-1))
    return mixed


def final_log_wealth(gains: Array) -> Array:
    """Return the log of the final wealth. The last axis of `gains` holds each bet's profit per unit staked."""
    return _mix_over_stakes(np.stack([total(np.log1p(stake * gains)) for stake in STAKES], axis=-1))


def log_wealth_of_counts(wins: np.ndarray, losses: np.ndarray, winning_gain: float) -> Array:
    """Return the log of the wealth after `wins` bets have been won and `losses` bets lost, in any order.

    For each unit staked, a won bet earns `winning_gain` and a lost bet costs 1.
    """
    return _mix_over_stakes(wins[..., None] * np.log1p(STAKES * winning_gain) + losses[..., None] * np.log1p(-STAKES))


def log_average(up: Array, down: Array) -> Array:
    """Return the log of the average of two wealths, given their logs."""
    return np.logaddexp(up, down) - LOG_2


def _mix_over_stakes(by_stake: Array) -> Array:
    """Return the log of the total wealth. The last axis of `by_stake` holds the log of each share's growth factor."""
    return np.logaddexp.reduce(np.log(SHARES) + by_stake, axis=-1)
