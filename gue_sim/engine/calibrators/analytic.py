"""Offline learning rates for the squared loss, from the normal approximation.

They follow Propositions 1 and 2 of the GUe paper. The "first part" of a sample is the half from which the offline GUe
takes its estimate and its learning rate.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from gue_sim.core.arrays import Array, Keys, average, total
from gue_sim.core.part import Positive
from gue_sim.core.rounding import constant
from gue_sim.engine.calibrators.base import Calibrator
from gue_sim.engine.losses.base import Loss
from gue_sim.engine.losses.location import Squared
from gue_sim.engine.search import bisect
from gue_sim.errors import Unsuitable

BERRY_ESSEEN = 0.4748
"""The constant in the Berry-Esseen inequality for independent, identically distributed terms."""
LARGEST_ALPHA = np.arctan(2) / np.pi
"""The limit of the offline set's miss probability as the learning rate grows. No larger alpha can be attained."""

# Tanh-sinh nodes for the angles between 0 and atan(2).
_T = np.linspace(-3, 3, 121)
_ANGLES = np.arctan(2) / (1 + np.exp(-np.pi * np.sinh(_T)))
_WEIGHTS = 0.05 * np.cosh(_T) * _ANGLES * (1 - _ANGLES / np.arctan(2))


def miss_rate(c: Array, alpha: Array) -> Array:
    """Return m(c), the probability that the offline set misses a normal mean, for c = learning rate times variance.

    It is P(2 Z1 Z2 - Z2^2 >= log(1/alpha) / c) for independent standard normals. In polar coordinates the radius
    integrates out, which leaves an integral over the angle.
    """
    form = np.sin(2 * _ANGLES) - np.sin(_ANGLES) ** 2
    return total(_WEIGHTS * np.exp((np.log(alpha) / (2 * c))[..., None] / form))


def largest_scaled_rate(alpha: Array, e: Array) -> Array:
    """Return the largest c = learning rate times variance at which a bound on the miss probability is at most alpha.

    The bound is m(c) + e + 4 e Phi(-sqrt(log(1/alpha) / c)). The Berry-Esseen error e must be below alpha, and is 0 for
    normal data.
    """
    from scipy.special import ndtr

    def safe(log_c: Array) -> np.ndarray:
        c = np.exp(log_c)
        return miss_rate(c, alpha) + e + 4 * e * ndtr(-np.sqrt(-np.log(alpha) / c)) <= alpha

    return np.exp(bisect(safe, np.full_like(e, -10.0), np.full_like(e, 30.0)))


@cache
def _exact_scaled_rate(alpha: float) -> float:
    return float(largest_scaled_rate(np.array([alpha]), np.zeros(1))[0])


@dataclass(frozen=True)
class ClosedForm(Calibrator):
    """The offline learning rate with exact coverage for a normal mean (Proposition 1).

    Parameters
    ----------
    variance : float, optional
        The known variance. By default it is estimated from the first half of the sample.
    factor : float, default 1
        Multiplies the learning rate.

    Examples
    --------
    >>> import gue_sim
    >>> z = [2.1, 0.4, 1.3, 0.9, 3.2, 1.1, 0.2, 1.7]
    >>> fit = gue_sim.offline(z, calibrator=gue_sim.calibrators.ClosedForm(variance=1))
    >>> round(fit.omega, 3)
    1.814
    """

    variance: Positive | None = None

    smallest_part = 2

    def check(self, loss: Loss, columns: int, alpha: Array, split: float | None) -> None:
        if loss.functional != "mean":
            raise Unsuitable(f"The {self.label} calibrator is for the squared loss, not the {loss.label} loss.")
        if split != 0.5:
            raise Unsuitable(f"The {self.label} calibrator is for the offline GUe with equal halves.")
        if alpha.max() >= LARGEST_ALPHA:
            raise Unsuitable(
                f"The {self.label} calibrator has no solution for alpha={alpha.max():g}: no rate misses that "
                f"often. Use alpha below {LARGEST_ALPHA:.6f}."
            )

    def offline(self, loss: Loss, first: Array, alpha: Array, keys: Keys) -> Array:
        residuals = first[..., 0] - Squared().estimation.fit(first)
        variance = total(residuals**2) / max(first.shape[1] - 1, 1)
        variance[constant(first.min(axis=(1, 2)), first.max(axis=(1, 2))) | (variance == 0)] = np.inf  # the rate is 0
        if self.variance is not None:
            variance = np.full_like(variance, self.variance)
        return self.scaled_rate(residuals, variance, alpha) / variance[:, None]

    def scaled_rate(self, residuals: Array, variance: Array, alpha: Array) -> Array:
        """Return the learning rate times the variance, for each level."""
        return np.array([_exact_scaled_rate(level) for level in alpha])


@dataclass(frozen=True)
class BerryEsseen(ClosedForm):
    """The largest offline learning rate whose Berry-Esseen bound on the miss probability is at most alpha.

    docs/method.md derives the bound.

    Parameters
    ----------
    variance, third_moment : float, optional
        The variance and E|Z - mean|^3, if known. By default they are estimated from the first half of the sample.
    factor : float, default 1
        Multiplies the learning rate.

    Examples
    --------
    >>> import numpy as np
    >>> import gue_sim
    >>> z = np.random.default_rng(0).integers(2, size=1000)
    >>> fit = gue_sim.offline(z, calibrator=gue_sim.calibrators.BerryEsseen())
    >>> round(fit.omega, 3)
    4.957
    """

    third_moment: Positive | None = None

    def scaled_rate(self, residuals: Array, variance: Array, alpha: Array) -> Array:
        rho = average(np.abs(residuals) ** 3) if self.third_moment is None else self.third_moment
        e = BERRY_ESSEEN * rho / (variance**1.5 * np.sqrt(residuals.shape[1]))
        c = np.zeros((len(e), len(alpha)))
        for k, level in enumerate(alpha):
            possible = e < level
            c[possible, k] = largest_scaled_rate(np.array([level]), e[possible])
        return c

    def notes(self, seen: int) -> list[str]:
        return [
            "The berry_esseen rate is 0, and the set unbounded, unless the error term "
            "e = 0.4748 rho / (s^3 sqrt(n/2)) is below alpha. For normal data that takes n > 1.15 / alpha^2."
        ]
