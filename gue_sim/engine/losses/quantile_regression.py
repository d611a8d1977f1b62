"""Linear quantile regression."""

from dataclasses import dataclass

from gue_sim.engine.arrays import Array
from gue_sim.engine.law import Law
from gue_sim.engine.losses.base import Methods
from gue_sim.engine.losses.frame import Frame
from gue_sim.engine.losses.labels import with_intercept
from gue_sim.engine.losses.piecewise import LinearProgramEstimator, PiecewiseLinear, PolytopeSets
from gue_sim.engine.part import Fraction


class QuantileLine(LinearProgramEstimator):
    def argmin_over(self, points: Array) -> Array:
        return self.estimate(points[None])[0]


@dataclass(frozen=True)
class QuantileRegression(PiecewiseLinear):
    """The quantile loss of y - theta'(1, x), for observations (x, y).

    Parameters
    ----------
    q : float, default 0.5
        The quantile, between 0 and 1.
    start : float or tuple of float, optional
        The estimate before any data. Without one, the first observation only starts the estimate.
    focus : int, default -1
        The coordinate of theta that `lower`, `upper`, `width` and `estimate` describe.
    lower, upper : None
        This loss takes no bounds.

    Examples
    --------
    >>> import gue_sim
    >>> z = [[0, 1], [1, 3], [2, 50], [3, 7], [4, 9]]
    >>> fit = gue_sim.online(z, gue_sim.losses.QuantileRegression(), calibrator=1)
    >>> fit.estimate.round(2).tolist()
    [1.0, 2.0]
    """

    q: Fraction = 0.5

    functional = "quantile_line"
    methods = Methods(QuantileLine, PolytopeSets)
    kernel = "quantile_regression"

    @property
    def slopes(self) -> tuple[float, float]:
        return self.q - 1, self.q

    @property
    def depends_on(self) -> tuple[str, ...]:
        return ("order",)  # when covariates fit equally well, as in the first rows, the earliest is used

    def design(self, z: Array) -> tuple[Array, Array]:
        return with_intercept(z), z[..., -1]

    def frame(self, z: Array) -> Frame:
        return Frame.of(z)

    def n_parameters(self, columns: int) -> int:
        return columns

    def check_columns(self, columns: int) -> None:
        if columns <= 1:
            raise self.wrong_columns("covariates and then a response", columns)
        super().check_columns(columns)

    def true_minimiser(self, law: Law) -> Array:
        return law.quantile_line(self.q)
