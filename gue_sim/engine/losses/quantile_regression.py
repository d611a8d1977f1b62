"""Linear quantile regression."""

from dataclasses import dataclass

from gue_sim.engine.arrays import Array
from gue_sim.engine.law import Law
from gue_sim.engine.losses.labels import with_intercept
from gue_sim.engine.losses.piecewise import PiecewiseLinear
from gue_sim.engine.part import Fraction


@dataclass(frozen=True)
class QuantileRegression(PiecewiseLinear):
    """The quantile loss of y - theta'(1, x), for observations (x, y)."""

    q: Fraction = 0.5

    @property
    def slopes(self) -> tuple[float, float]:
        return self.q - 1, self.q

    def design(self, z: Array) -> tuple[Array, Array]:
        return with_intercept(z), z[..., -1]

    def n_parameters(self, columns: int) -> int:
        return columns

    def needs(self, columns: int) -> str | None:
        return None if columns > 1 else "covariates and then a response"

    def minimiser_over(self, points: Array) -> Array:
        return self.estimate(points[None])[0]

    def true_minimiser(self, law: Law) -> Array:
        return law.quantile_line(self.q)
