"""W = sum_k p_k prod_i (1 + s_k g_i): the wealth from gains g_i >= -1, mixed over stakes s_k."""

import numpy as np

from gue_sim.engine.arrays import Array, total

_K = np.arange(20)
STAKES = 0.9 / 2.0**_K
SHARES = 1 / ((_K + 4) * (_K + 5)) / (1 / ((_K + 4) * (_K + 5))).sum()
LOG_2 = np.log(2)


def log_wealth(gains: Array) -> Array:
    """(..., n) log W after each gain."""
    mixed = np.full(gains.shape, -np.inf)
    for stake, share in zip(STAKES, SHARES, strict=True):
        mixed = np.logaddexp(mixed, np.log(share) + np.cumsum(np.log1p(stake * gains), axis=-1))
    return mixed


def final_log_wealth(gains: Array) -> Array:
    """(...) log W after all the gains."""
    return _mixed(np.stack([total(np.log1p(stake * gains)) for stake in STAKES], axis=-1))


def log_wealth_of_counts(wins: np.ndarray, losses: np.ndarray, prize: float) -> Array:
    """log W after `wins` gains of `prize` and `losses` gains of -1, in any order."""
    return _mixed(wins[..., None] * np.log1p(STAKES * prize) + losses[..., None] * np.log1p(-STAKES))


def log_mean(up: Array, down: Array) -> Array:
    """log G, for G the mean of two wealths."""
    return np.logaddexp(up, down) - LOG_2


def _mixed(by_stake: Array) -> Array:
    return np.logaddexp.reduce(np.log(SHARES) + by_stake, axis=-1)
