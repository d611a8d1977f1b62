"""What a fixed set of draws says of a claimed quantile or moment. No test here rejects a right one in practice."""

from dataclasses import dataclass

import numpy as np

from gue_sim.engine.arrays import Array
from gue_sim.engine.rounding import resolution, slack

LEVEL = 1e-10
STANDARD_ERRORS = 8


@dataclass(frozen=True)
class Evidence:
    draws: Array

    def allows_quantile(self, x: float, q: float) -> bool:
        """Binomial tests of P(X <= x) >= q and P(X >= x) >= 1 - q."""
        from scipy.special import bdtr

        n = len(self.draws)
        at_most, at_least = (self.draws <= x + slack(x)).sum(), (self.draws >= x - slack(x)).sum()
        return bool(min(bdtr(at_most, n, q), bdtr(at_least, n, 1 - q)) > LEVEL)

    def allows_mean(self, mean: float, sd: float) -> bool:
        """The larger of the two sds counts: draws from a skewed law mostly understate theirs."""
        error = max(sd, float(np.std(self.draws - mean))) / len(self.draws) ** 0.5
        return bool(abs(np.mean(self.draws - mean)) <= STANDARD_ERRORS * error + slack(mean))

    def allows_sd(self, sd: float) -> bool:
        """Pulling in the tails can only lower an sd."""
        inner = np.clip(self.draws, *np.quantile(self.draws, [0.02, 0.98])) - self.draws[0]
        return bool(inner.std() <= (1 + 30 / len(inner) ** 0.5) * sd + slack(self.draws[0]))

    def has_no_mean(self) -> bool:
        """Hill's estimates of the tail index, from the farthest 1,000 and 100 draws, are within 4 errors of 1."""
        distances = np.abs(self.draws - np.median(self.draws))
        farthest = np.sort(distances[distances > 0])[::-1]
        return len(farthest) > 1000 and all(
            np.log(farthest[:k] / farthest[k]).mean() > 1 - 4 / k**0.5 for k in (100, 1000)
        )

    def quantile_range(self, q: float) -> tuple[float, float]:
        """The ends of a gap between draws that has a share q below it, as far as they tell; else one quantile twice."""
        n = len(self.draws)
        reach = 5 * (n * q * (1 - q)) ** 0.5
        near = np.sort(self.draws)[max(0, int(n * q - reach)) : int(n * q + reach) + 1]
        gaps = np.diff(near)
        if len(near) > 100 and gaps.max() > 0.5 * (near[-1] - near[0]) > resolution(
            near[0], self.draws.min(), self.draws.max()
        ):
            return float(near[gaps.argmax()]), float(near[gaps.argmax() + 1])
        return (float(np.quantile(self.draws, q)),) * 2
