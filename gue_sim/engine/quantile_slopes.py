"""The generator, the truth and the procedure of the experiment `quantile_slopes`: e-BH on offline GUe-values.

The experiment's file names these functions by `_target_`, and its stores record those names, so they must not change.
No checksum covers gue_sim's own code. A change to their numbers is a correction, and needs a rule in
compat/corrections.py.
"""

from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from gue_sim.core.arrays import Array, Keys, Mask
from gue_sim.core.streams import replication_keys
from gue_sim.engine.calibrators.bootstrap import Bootstrap
from gue_sim.engine.losses.quantile_regression import QuantileRegression
from gue_sim.errors import BadInput, unknown
from gue_sim.user.result import Result

QUANTILES = np.linspace(0.02, 0.98, 48)
ESTIMANDS = pd.Index([f"{q:.3f}" for q in QUANTILES])
GRID = np.linspace(0, 1, 100)
"""The values that X and S take, each with the same probability."""
CALIBRATOR = Bootstrap(draws=100, grid=(1, 400, 400), factor=0.5)


def _line(s: Array, shape: str, D: float) -> tuple[Array, Array]:
    """Return the intercept and the slope of Y as a function of X, where S is s."""
    if not 0 <= D <= 1:
        raise BadInput(f"D={D} is not between 0 and 1. Beyond them the quantile lines cross.")
    lines = {"triangle": (s, D * (0.5 - s)), "trapezoid": ((1 - D) * s, D * s)}
    if shape not in lines:
        raise unknown("shape", shape, lines)
    return lines[shape]


def sample(rng: np.random.Generator, n: int, shape: str, D: float) -> Array:
    """Draw n rows (X, Y), where X and S are independent and uniform on a grid of 100 points from 0 to 1.

    In the triangle Y = S + D (1/2 - S) X, and in the trapezoid Y = (1 - D) S + D S X.
    """
    x, s = rng.choice(GRID, size=(2, n))
    intercept, slope = _line(s, shape, D)
    return np.column_stack([x, intercept + slope * x])


def true_slopes(shape: str, D: float) -> pd.Series:
    """Return the slope of each conditional quantile of Y. Y rises with S, so it is the slope at that quantile of S."""
    return pd.Series(_line(np.quantile(GRID, QUANTILES, method="inverted_cdf"), shape, D)[1], ESTIMANDS)


def slope_tests(
    z: Array,
    alpha: float,
    rng: np.random.Generator,
    *,
    calibrate_on: Literal["first", "all"] = "first",
    one_null_point: bool = False,
    new_splits: bool = False,
) -> Result:
    """Test that the slope is 0 at each of 48 quantiles by e-BH on offline GUe-values, and at all of them by merging.

    The extra `type_two_error` is 1 if the merged e-value fails to reject. The keywords are departures from the method,
    for comparison. `calibrate_on="all"` chooses the rate from the whole sample. `one_null_point` evaluates G at the flat
    line through the whole sample's quantile, and not at its infimum. `new_splits` splits afresh for each quantile.
    """
    if calibrate_on not in ("first", "all"):
        raise unknown("calibrate_on", calibrate_on, ["first", "all"])
    if len(z) < 2 * CALIBRATOR.smallest_part:
        raise BadInput(
            f"n={len(z)} is too few. The offline GUe needs {2 * CALIBRATOR.smallest_part} observations here."
        )
    keys = replication_keys(int(rng.integers(2**32)), np.array([0]))
    log_e = np.array(
        [
            _log_gue(rng.permutation(z) if new_splits else z, q, alpha, keys, calibrate_on, one_null_point)
            for q in QUANTILES
        ]
    )
    return Result(
        rejected=pd.Series(e_bh(log_e, alpha), ESTIMANDS),
        log_e_value=pd.Series(log_e, ESTIMANDS),
        type_two_error=log_merged(log_e) < -np.log(alpha),
    )


def _log_gue(z: Array, q: float, alpha: float, keys: Keys, calibrate_on: str, one_null_point: bool) -> float:
    """Return the log of the offline GUe-value against a slope of 0, in the regression for the quantile q."""
    loss = QuantileRegression(q).compiled()
    first, second = np.split(z, [len(z) // 2])
    seen = z if calibrate_on == "all" else first
    rate = CALIBRATOR.factor * CALIBRATOR.offline(loss, seen[None], np.array([alpha]), keys).item()
    # Of all flat lines, the one through the second half's own quantile has the least loss there, and so the least G.
    height = np.quantile(z[:, 1], q) if one_null_point else np.quantile(second[:, 1], q, method="inverted_cdf")
    estimate = loss.estimation.estimate(first[None])[0]
    return float(rate * np.sum(loss(np.array([height, 0.0]), second) - loss(estimate, second)))


def e_bh(log_e: Array, alpha: float) -> Mask:
    """Reject the k largest of m e-values, for the largest k whose kth largest is at least m / (k alpha)."""
    descending, k = np.sort(log_e)[::-1], np.arange(1, len(log_e) + 1)
    large_enough = descending >= np.log(len(log_e) / (k * alpha))
    return log_e >= descending[large_enough].min(initial=np.inf)


def log_merged(log_e: Array) -> float:
    """Return the log of the merged e-value: the sum of k times the kth largest of m e-values, over m^2."""
    descending, k = np.sort(log_e)[::-1], np.arange(1, len(log_e) + 1)
    return float(logsumexp(descending + np.log(k / len(log_e) ** 2)))
