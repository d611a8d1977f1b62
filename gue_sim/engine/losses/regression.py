"""The smooth regression losses. An observation is any number of covariates x and then a response y.

theta is the intercept and then the slopes, and r = y - theta'(1, x).
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from gue_sim.core.arrays import Array
from gue_sim.core.part import Fraction, Positive
from gue_sim.engine.kernels.constants import EXPECTILE, HUBER, HUBER_TIE_BREAK, LOGISTIC, SQUARE
from gue_sim.engine.law import Law
from gue_sim.engine.losses.base import Methods
from gue_sim.engine.losses.labels import check_labels, signs
from gue_sim.engine.losses.smooth import Smooth, SmoothSets
from gue_sim.engine.losses.smooth_compiled import (
    CompiledLeastSquaresEstimator,
    CompiledLeastSquaresResampler,
    CompiledNewtonEstimator,
    CompiledSmoothResampler,
)
from gue_sim.errors import Unsuitable

_COMPILED_NEWTON = Methods(CompiledNewtonEstimator, SmoothSets, CompiledSmoothResampler)


@dataclass(frozen=True)
class LeastSquares(Smooth):
    """The squared residual r^2, for linear regression. The linear model need not be right.

    An observation is any number of covariates x and then a response y, and r = y - theta'(1, x).

    Parameters
    ----------
    start : float or sequence of float, optional
        The estimate before any data.
    focus : int
        The coordinate that intervals describe: 0 is the intercept, and the default is the last slope.
    lower, upper : float, optional
        Bounds on theta, where there are no covariates.

    Examples
    --------
    >>> import gue_sim
    >>> rows = [[0, 1], [1, 2], [2, 5], [3, 6]]
    >>> gue_sim.online(rows, gue_sim.losses.LeastSquares(), calibrator=0.5).estimate.round(6)
    array([0.8, 1.8])
    """

    compiled_methods = Methods(CompiledLeastSquaresEstimator, SmoothSets, CompiledLeastSquaresResampler)

    @property
    def kernel_formula(self) -> tuple[int, float]:
        return SQUARE, 0.0

    def rho(self, r: Array) -> Array:
        return r**2

    def rho_derivatives(self, r: Array) -> tuple[Array, Array]:
        return 2 * r, np.full_like(r, 2.0)

    def true_minimiser(self, law: Law) -> Array:
        theta = super().true_minimiser(law)
        return np.clip([law.mean()], *self.bounds) if law.columns == 1 else theta


@dataclass(frozen=True)
class Huber(Smooth):
    """Huber's loss, for regression that resists outlying responses.

    For the residual r = y - theta'(1, x), it is r^2 / 2 up to |r| = delta, and delta (|r| - delta / 2) beyond. If there
    are several minimisers, the estimate is the one whose fit is nearest the median response.

    Parameters
    ----------
    delta : float
        In the units of the response. 1.345 standard deviations of the errors is usual.
    start, focus, lower, upper
        As for `LeastSquares`.

    Examples
    --------
    >>> import gue_sim
    >>> round(gue_sim.online([1, 2, 3, 1000], gue_sim.losses.Huber(delta=3), calibrator=0.5).estimate, 6)
    3.0
    """

    delta: Positive = 1.0

    finite_moment = 1
    compiled_methods = _COMPILED_NEWTON

    @property
    def kernel_formula(self) -> tuple[int, float]:
        return HUBER, self.delta

    def rho(self, r: Array) -> Array:
        within = np.minimum(np.abs(r), self.delta)
        return within * (np.abs(r) - within / 2)

    def rho_derivatives(self, r: Array) -> tuple[Array, Array]:
        return np.clip(r, -self.delta, self.delta), (np.abs(r) <= self.delta).astype(float)

    def tie_break_ridge(self, size: Array) -> Array:
        return HUBER_TIE_BREAK * self.delta / np.maximum(size, self.delta)

    def check_data(self, z: Array) -> None:
        y = z[:, -1]
        if self.delta >= 1e-13 * np.ptp(y):  # every update of a fit checks all the rows, and medians are slow
            return
        spread = np.median(np.abs(y - np.median(y)))
        if self.delta < 1e-13 * spread:
            raise Unsuitable(
                f"loss.delta={self.delta:g} is lost in rounding beside responses that vary by {spread:.3g}. "
                "Give it in the units of the response."
            )


@dataclass(frozen=True)
class Expectile(Smooth):
    """The loss of expectile regression, |q - 1{r < 0}| r^2, for the residual r = y - theta'(1, x).

    Expectiles generalise the mean as quantiles generalise the median.

    Parameters
    ----------
    q : float
        Between 0 and 1. At 0.5 this is least squares.
    start, focus, lower, upper
        As for `LeastSquares`.

    Examples
    --------
    >>> import gue_sim
    >>> round(gue_sim.online([0, 1, 0, 1], gue_sim.losses.Expectile(q=0.8), calibrator=0.5).estimate, 6)
    0.8
    """

    q: Fraction = 0.5

    compiled_methods = _COMPILED_NEWTON

    @property
    def kernel_formula(self) -> tuple[int, float]:
        return EXPECTILE, self.q

    def rho(self, r: Array) -> Array:
        return np.abs(self.q - (r < 0)) * r**2

    def rho_derivatives(self, r: Array) -> tuple[Array, Array]:
        second = 2 * np.abs(self.q - (r < 0))
        return second * r, second


@dataclass(frozen=True)
class Logistic(Smooth):
    """The loss of logistic regression, log(1 + exp(-y theta'(1, x))), for labels 0 and 1, or -1 and 1.

    If the covariates separate the classes, the loss has no minimiser. The estimate then minimises the summed loss plus
    half the mean square of the fitted log-odds.

    Parameters
    ----------
    start, focus, lower, upper
        As for `LeastSquares`.

    Examples
    --------
    >>> import gue_sim
    >>> rows = [[0, 0], [0, 0], [0, 1], [1, 0], [1, 1], [1, 1]]
    >>> gue_sim.online(rows, gue_sim.losses.Logistic(), calibrator=0.5).estimate.round(4)
    array([-0.6931,  1.3863])
    """

    has_flat_tail = True
    finite_moment = 0
    compiled_methods = _COMPILED_NEWTON

    @property
    def kernel_formula(self) -> tuple[int, float]:
        return LOGISTIC, 0.0

    def sign_and_response(self, z: Array) -> tuple[Array, Array]:
        return signs(z), np.zeros(z.shape[:-1])

    def rho(self, r: Array) -> Array:
        return np.maximum(r, 0) + np.log1p(np.exp(-np.abs(r)))

    def rho_derivatives(self, r: Array) -> tuple[Array, Array]:
        odds = np.exp(-np.abs(r))
        return np.where(r > 0, 1, odds) / (1 + odds), odds / (1 + odds) ** 2

    def check_data(self, z: Array) -> None:
        check_labels(self.label, z)

    def true_minimiser(self, law: Law) -> Array:
        """Return the coefficients of the log-odds if they are linear, and otherwise integrate numerically."""
        with suppress(Unsuitable):
            return law.classes().log_odds()
        return super().true_minimiser(law)
