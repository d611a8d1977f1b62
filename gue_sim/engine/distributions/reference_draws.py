"""Checks claimed quantiles and moments against draws. The tests are so lenient that right claims pass in practice."""

from dataclasses import dataclass

import numpy as np

from gue_sim.core.arrays import Array
from gue_sim.core.rounding import resolution, slack

LEVEL = 1e-10
"""The significance level of the test of a quantile."""
STANDARD_ERRORS = 8
"""How many standard errors a claimed mean may lie from the mean of the draws."""


@dataclass(frozen=True)
class ReferenceDraws:
    """Many draws of one number from a distribution, against which claims about the distribution are checked."""

    draws: Array

    def allows_quantile(self, x: float, q: float) -> bool:
        """Return whether x may be a q-quantile, by binomial tests of P(X <= x) >= q and P(X >= x) >= 1 - q."""
        from scipy.special import bdtr

        n = len(self.draws)
        at_most, at_least = (self.draws <= x + slack(x)).sum(), (self.draws >= x - slack(x)).sum()
        return bool(min(bdtr(at_most, n, q), bdtr(at_least, n, 1 - q)) > LEVEL)

    def allows_mean(self, mean: float, sd: float) -> bool:
        """Return whether the draws may have this mean.

        The standard error uses the larger of the claimed `sd` and the draws' own, because draws from a skewed
        distribution usually understate it.
        """
        error = max(sd, float(np.std(self.draws - mean))) / len(self.draws) ** 0.5
        return bool(abs(np.mean(self.draws - mean)) <= STANDARD_ERRORS * error + slack(mean))

    def allows_sd(self, sd: float) -> bool:
        """Return whether the draws may have the standard deviation `sd`.

        Clipping the extreme draws can only lower their standard deviation, so `sd` must not be clearly below that of
        the clipped draws.
        """
        inner = np.clip(self.draws, *np.quantile(self.draws, [0.02, 0.98])) - self.draws[0]
        return bool(inner.std() <= (1 + 30 / len(inner) ** 0.5) * sd + slack(self.draws[0]))

    def has_no_mean(self) -> bool:
        """Return whether the tails look too heavy for a mean to exist.

        They do if Hill's estimates of the tail index, from the 100 and from the 1,000 most extreme draws, are both
        below 1 or within four standard errors of it.
        """
        distances = np.abs(self.draws - np.median(self.draws))
        farthest = np.sort(distances[distances > 0])[::-1]
        return len(farthest) > 1000 and all(
            np.log(farthest[:k] / farthest[k]).mean() > 1 - 4 / k**0.5 for k in (100, 1000)
        )

    def quantile_range(self, q: float) -> tuple[float, float]:
        """Estimate the least and the greatest q-quantile. They differ only if the draws have a clear gap there."""
        n = len(self.draws)
        reach = 5 * (n * q * (1 - q)) ** 0.5
        near = np.sort(self.draws)[max(0, int(n * q - reach)) : int(n * q + reach) + 1]
        gaps = np.diff(near)
        low, high = self.draws.min(), self.draws.max()
        if len(near) > 100 and gaps.max() > 0.5 * (near[-1] - near[0]) > resolution(near[0], low, high):
            return float(near[gaps.argmax()]), float(near[gaps.argmax() + 1])
        return (float(np.quantile(self.draws, q)),) * 2
