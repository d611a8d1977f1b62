"""Which moments a scipy.stats distribution has. scipy's formulas often give a finite number for the others."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from gue_sim.scenario.distributions.scipy_laws import has_formula, is_discrete


def tail_index(law: Any) -> float:
    """The a with which the heavier tail falls as |x|^-a, or infinity. Just the moments of order below a exist."""
    found = [np.inf]
    for side, end in zip((-1, 1), law.support(), strict=True):
        if np.isinf(end):
            with (
                warnings.catch_warnings(action="ignore"),
                suppress(ArithmeticError, ValueError, TypeError, RuntimeError),
            ):
                found.append(_by_density(law, side) or _by_quantiles(law, side) or np.inf)
    return min(found)


def _by_density(law: Any, side: int) -> float | None:
    """From the slope of the log density at the farthest points where it has digits, if that is steady."""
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


def _by_quantiles(law: Any, side: int) -> float | None:
    """The same for a law whose density scipy derives from its quantiles or its cdf."""
    if is_discrete(law) or (has_formula(law, "pdf") and not has_formula(law, "ppf")):
        return None
    far = (law.isf if side > 0 else law.ppf)(np.array([1e-4, 1e-6, 1e-8, 1e-10]))
    powers = np.log(100) / np.diff(np.log(np.abs(far - law.ppf(0.5))))
    return powers[-1] - 1e-4 if np.ptp(powers) < 1e-2 * powers[-1] else None
