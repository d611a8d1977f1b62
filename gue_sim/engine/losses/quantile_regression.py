"""Linear quantile regression."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gue_sim.core.arrays import Array, Keys, batches
from gue_sim.core.part import Fraction
from gue_sim.core.streams import resample
from gue_sim.engine.kernels.constants import QUANTILE
from gue_sim.engine.law import Law
from gue_sim.engine.losses.base import Methods
from gue_sim.engine.losses.labels import with_intercept
from gue_sim.engine.losses.piecewise import (
    CompiledPolytopeSets,
    LinearProgramEstimator,
    PiecewiseLinear,
    PolytopeSets,
    tie_break_weights,
)
from gue_sim.engine.losses.residuals import CompiledResidualResampler
from gue_sim.engine.losses.scaling import ScaledSamples


class QuantileRegressionEstimator(LinearProgramEstimator):
    """Fits quantile regression by a linear program. The same fit gives the truth of an empirical distribution."""

    def empirical_minimiser(self, points: Array) -> Array:
        return self.estimate(points[None])[0]


class CompiledQuantileRegressionEstimator(QuantileRegressionEstimator):
    """Fits quantile regression with a simplex kernel. Each running estimate starts from the one before it.

    Such a warm-started fit leaves out the penalty that breaks ties. It is kept only if that penalty could not have
    moved it, and otherwise the sample is fitted afresh.
    """

    def fit(self, z: Array) -> Array:
        from gue_sim.engine.kernels.quantile_regression import optimal_bases

        scaled = self.loss.scaled(z)
        a, b, nudged = _linear_program(scaled.z, np.ones(len(z)))
        rows, p = len(z), z.shape[2]
        penalty = tie_break_weights(a[:, :, p:].swapaxes(1, 2))
        below = np.column_stack([-penalty, np.full(z.shape[:2], self.loss.slopes[0])])
        above = np.column_stack([penalty, np.full(z.shape[:2], self.loss.slopes[1])])
        basis = optimal_bases(a, nudged, below, above, np.tile(np.arange(p), (rows, 1)))[..., None]
        chosen = np.take_along_axis(a.swapaxes(1, 2), basis, 1), np.take_along_axis(b[..., None], basis, 1)
        theta: np.ndarray = np.linalg.solve(*chosen)
        return scaled.in_data_units(theta[..., 0])

    def fit_running(self, z: Array, done: int = 0, state: Any = None) -> tuple[Array, Any]:
        """Return the estimate after each new row, and the simplex bases to continue from.

        The data are rescaled after 1, 2, 4, ... rows, using only those rows, so that no estimate depends on later rows.
        """
        from gue_sim.engine.kernels.quantile_regression import running_fits

        basis = state.copy() if done else np.empty((len(z), z.shape[2]), dtype=np.intp)
        pieces = []
        while done < z.shape[1]:
            seen = 1 << ((done + 1).bit_length() - 1)
            scaled, last = self.loss.scaled(z[:, :seen]), min(2 * seen - 1, z.shape[1])
            if done + 1 == seen:
                basis[:] = np.arange(z.shape[2])
            program = _linear_program(
                (z[:, :last] - scaled.centre[:, None]) / scaled.scale[:, None], _typical_response(scaled)
            )
            path = scaled.in_data_units(running_fits(*program, self.loss.slopes[1], done, basis))
            for step in np.flatnonzero(np.isnan(path[..., 0]).any(axis=0)):
                tied = np.isnan(path[:, step, 0])
                path[tied, step] = self.fit(z[tied, : done + step + 1])
            pieces.append(path)
            done = last
        return np.concatenate(pieces, axis=1), basis


class CompiledQuantileRegressionResampler(CompiledResidualResampler):
    """Fits each resample starting from the fit to the whole sample, or afresh if its minimiser may not be unique."""

    def bootstrap_estimates(self, z: Array, keys: Keys, draws: int) -> Array:
        from gue_sim.engine.kernels.quantile_regression import resampled_fits

        scaled = ScaledSamples.of(z)
        found = scaled.in_data_units(
            resampled_fits(*_linear_program(scaled.z, _typical_response(scaled)), self.loss.q, keys, draws)
        )
        tied = np.isnan(found[..., 0])
        rows = np.flatnonzero(tied.any(axis=1))
        for some in (rows[part] for part in batches(len(rows), draws * z[0].size)):
            r, b = np.nonzero(tied[some])
            found[some[r], b] = self.estimation.fit(resample(z[some], keys[some], draws)[r, b])
        return found


def _typical_response(scaled: ScaledSamples) -> Array:
    """Return the median size (R,) of the scaled responses, which can be far below 1 if a few rows set the scale."""
    return np.median(np.abs(scaled.z[..., -1]), axis=1)


def _linear_program(z: Array, size: Array) -> tuple[Array, Array, Array]:
    """Return the arrays that the simplex kernel takes, for scaled samples z (R, n, p).

    They are the transposed design a (R, p, p + n), the responses b (R, p + n), and a copy of b that is perturbed
    slightly, since the method could cycle on ties. `size` (R,) is the size of a typical response. The first p rows of
    the design are unit vectors: they carry the L1 penalty, and form a basis at theta = 0.
    """
    rows, n, p = z.shape
    a, b = np.ones((rows, p, p + n)), np.zeros((rows, p + n))
    a[:, :, :p], a[:, 1:, p:], b[:, p:] = np.eye(p), z[..., :-1].swapaxes(1, 2), z[..., -1]
    return a, b, b + 1e-11 * np.maximum(np.abs(b), size[:, None]) * np.sin(np.arange(1, n + p + 1) ** 2)


@dataclass(frozen=True)
class QuantileRegression(PiecewiseLinear):
    """Linear quantile regression: the quantile loss of y - theta'(1, x), for covariates x and a response y.

    Parameters
    ----------
    q : float, default 0.5
        The quantile, between 0 and 1.
    start : float or tuple of float, optional
        The estimate before any data. Without one, the first observation adds no evidence.
    focus : int, default -1
        The coordinate of theta that the results `lower`, `upper`, `width` and `estimate` describe.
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
    methods = Methods(QuantileRegressionEstimator, PolytopeSets)
    compiled_methods = Methods(
        CompiledQuantileRegressionEstimator, CompiledPolytopeSets, CompiledQuantileRegressionResampler
    )

    @property
    def kernel_formula(self) -> tuple[int, float]:
        """How the kernels compute the loss: its code in kernels/constants.py, and q."""
        return QUANTILE, self.q

    @property
    def slopes(self) -> tuple[float, float]:
        return self.q - 1, self.q

    @property
    def depends_on(self) -> tuple[str, ...]:
        return ("order",)  # if several covariates fit equally well, as with few rows, the first is used

    def design(self, z: Array) -> tuple[Array, Array]:
        return with_intercept(z), z[..., -1]

    def scaled(self, z: Array) -> ScaledSamples:
        return ScaledSamples.of(z)

    def n_parameters(self, columns: int) -> int:
        return columns

    def check_columns(self, columns: int) -> None:
        if columns <= 1:
            raise self.wrong_columns("covariates and then a response", columns)
        super().check_columns(columns)

    def true_minimiser(self, law: Law) -> Array:
        return law.quantile_line(self.q)
