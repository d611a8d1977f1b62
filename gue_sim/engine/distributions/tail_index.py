"""Finds which moments a scipy.stats distribution has. scipy often gives a finite number for one that does not exist."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from gue_sim.engine.distributions.scipy_laws import has_formula, is_discrete


def tail_index(law: Any) -> float:
    """Return the power a for which the heavier tail's probability falls like |x|^-a, or infinity for lighter tails.

    A moment exists if and only if its order is below a.
    """
    found = [np.inf]
    for side, end in zip((-1, 1), law.support(), strict=True):
        if np.isinf(end):
            with (
                warnings.catch_warnings(action="ignore"),
                suppress(ArithmeticError, ValueError, TypeError, RuntimeError),
            ):
                found.append(_index_from_density(law, side) or _index_from_quantiles(law, side) or np.inf)
    return min(found)


def _index_from_density(law: Any, side: int) -> float | None:
    """Return one tail's index from the slope of the log density far out, or None if that slope is not constant.

    `side` is -1 for the lower tail and 1 for the upper.
    """
    if is_discrete(law):
        centre, unit, log_density = np.nan_to_num(law.support()[0], neginf=0), 1.0, law.logpmf
    else:
        low, centre, high = law.ppf(np.array([0.25, 0.5, 0.75]))
        unit, log_density = high - low, law.logpdf
    heights = log_density(centre + side * unit * 1e4 ** np.arange(1, 38)) + np.log(unit)
    heights = heights[np.logical_and.accumulate(heights > -650)]
    powers = -np.diff(heights[-4:]) / np.log(1e4) - 1
    steady = len(powers) == 3 and heights[-1] < -150 and np.ptp(powers) < 1e-4 * powers[-1]
    return powers[-1] - 1e-6 if steady else None


def _index_from_quantiles(law: Any, side: int) -> float | None:
    """Return one tail's index from the growth of extreme quantiles, or None if they do not grow like a power.

    This serves laws whose density scipy only derives numerically, from their quantiles or their cdf.
    """
    if is_discrete(law) or (has_formula(law, "pdf") and not has_formula(law, "ppf")):
        return None
    far = (law.isf if side > 0 else law.ppf)(np.array([1e-4, 1e-6, 1e-8, 1e-10]))
    powers = np.log(100) / np.diff(np.log(np.abs(far - law.ppf(0.5))))
    return powers[-1] - 1e-4 if np.ptp(powers) < 1e-2 * powers[-1] else None
