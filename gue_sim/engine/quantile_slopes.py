"""The generator, the truth and the procedure of the experiment `quantile_slopes`: e-BH on offline GUe-values.

The experiment's file names these functions by `_target_`, and its stores record those names, so they must not change.
No checksum covers gue_sim's own code. A change to their numbers is a correction, and needs a rule in
compat/corrections.py.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from gue_sim.core.arrays import Array, Keys, Mask
from gue_sim.core.streams import replication_keys
from gue_sim.engine.calibrators.bootstrap import Bootstrap
from gue_sim.engine.losses.base import Loss
from gue_sim.engine.losses.quantile_regression import QuantileRegression
from gue_sim.errors import BadInput, unknown
from gue_sim.user.result import Result

QUANTILES = np.linspace(0.02, 0.98, 48)
ESTIMANDS = pd.Index([f"{q:.3f}" for q in QUANTILES])
GRID = np.linspace(0, 1, 100)
"""The values that X and S take, each with the same probability."""
RATES = (1, 400, 400)
"""The least and the greatest candidate for the learning rate, and the number of candidates."""
DEPARTURES = ("one_point", "whole_sample", "new_splits", "ties_miss")
"""The steps in which the authors' script differs from the offline GUe. The gallery describes them."""


def _line(s: Array, shape: str, D: float) -> tuple[Array, Array]:
    """Return the intercept and the slope of Y as a function of X, where S is s."""
    if not 0 <= D <= 1:
        raise BadInput(f"D={D} is not between 0 and 1. Beyond them the quantile lines cross.")
    lines = {"triangle": (s, D * (0.5 - s)), "trapezoid": ((1 - D) * s, D * s)}
    if shape not in lines:
        raise unknown("shape", shape, lines)
    return lines[shape]


def sample(rng: np.random.Generator, n: int, shape: str, D: float) -> Array:
    """Draw n rows (X, Y) of the triangle Y = S + D (1/2 - S) X, or of the trapezoid Y = (1 - D) S + D S X, where X and
    S are independent and uniform on a grid of 100 points from 0 to 1.
    """
    x, s = rng.choice(GRID, size=(2, n))
    intercept, slope = _line(s, shape, D)
    return np.column_stack([x, intercept + slope * x])


def true_slopes(shape: str, D: float) -> pd.Series:
    """Return the slope of each conditional quantile of Y. Y rises with S, so it is the slope at that quantile of S.

    At q = 0.02 and 0.98 the quantile of S is not unique, and the lowest is taken.
    """
    return pd.Series(_line(np.quantile(GRID, QUANTILES, method="inverted_cdf"), shape, D)[1], ESTIMANDS)


def slope_tests(
    z: Array, alpha: float, rng: np.random.Generator, *, factor: float = 0.5, departures: Sequence[str] = ()
) -> Result:
    """Test that the slope is 0 at each of 48 quantiles, by e-BH on offline GUe-values, and merge them into one test.

    The bootstrap chooses each learning rate from 1, 2, ..., 400, and `factor` multiplies it. The extra `type_two_error`
    is 1 if the merged test does not reject. `departures` names steps of the authors' script to take in place of ours.
    """
    for name in [departures] if isinstance(departures, str) else departures:
        if name not in DEPARTURES:
            raise unknown("departure", name, DEPARTURES)
    calibrator = (_BootstrapWhereTiesMiss if "ties_miss" in departures else Bootstrap)(grid=RATES, factor=factor)
    if len(z) < (needed := 2 * calibrator.smallest_part):
        raise BadInput(f"The offline GUe needs {needed} observations here, not {len(z)}.")
    keys = replication_keys(int(rng.integers(2**32)), np.array([0]))

    def log_gue(q: float) -> float:
        loss = QuantileRegression(q).compiled()
        first, second = np.split(rng.permutation(z) if "new_splits" in departures else z, [len(z) // 2])
        seen = np.concatenate([first, second]) if "whole_sample" in departures else first
        rate = factor * calibrator.offline(loss, seen[None], np.array([alpha]), keys).item()
        if "one_point" in departures:
            height = np.quantile(z[:, 1], q)
        else:  # of all flat lines, the one through the second half's own quantile has the least G
            height = np.quantile(second[:, 1], q, method="inverted_cdf")
        flat_line, estimate = np.array([height, 0.0]), loss.estimation.estimate(first[None])[0]
        return float(rate * np.sum(loss(flat_line, second) - loss(estimate, second)))

    log_e = np.array([log_gue(q) for q in QUANTILES.tolist()])
    return Result(
        rejected=pd.Series(e_bh(log_e, alpha), ESTIMANDS),
        log_e_value=pd.Series(log_e, ESTIMANDS),
        type_two_error=log_merged(log_e) < -np.log(alpha),
    )


def e_bh(log_e: Array, alpha: float) -> Mask:
    """Reject the k largest of m e-values, for the largest k whose kth largest is at least m / (k alpha)."""
    descending, k = np.sort(log_e)[::-1], np.arange(1, len(log_e) + 1)
    large_enough = descending >= np.log(len(log_e) / (k * alpha))
    return log_e >= descending[large_enough].min(initial=np.inf)


def log_merged(log_e: Array) -> float:
    """Return the log of the merged e-value: the sum of k times the kth largest of m e-values, over m^2."""
    descending, k = np.sort(log_e)[::-1], np.arange(1, len(log_e) + 1)
    return float(logsumexp(descending + np.log(k / len(log_e) ** 2)))


class _BootstrapWhereTiesMiss(Bootstrap):
    """Algorithm 1, except that a resample whose G is 1 counts as a miss at every rate."""

    def statistics(self, loss: Loss, z: Array, theta: Array, keys: Keys, online: bool) -> Array:
        found = super().statistics(loss, z, theta, keys, online)
        return np.where(np.abs(found) <= np.sqrt(z.shape[1]) * loss.rounding(theta, z)[:, None], np.inf, found)
