"""The estimators and resamplers that run the smooth losses on their kernels."""

from typing import Any

import numpy as np

from gue_sim.core.arrays import Array, Keys
from gue_sim.engine.losses.residuals import CompiledResidualResampler, CompiledResidualSum
from gue_sim.engine.losses.smooth import NewtonEstimator


class CompiledNewtonEstimator(NewtonEstimator):
    """Runs Newton's method in a kernel. Each running estimate starts from the one before it."""

    objective = CompiledResidualSum

    def fit(self, z: Array) -> Array:
        from gue_sim.engine.kernels.smooth import running_fits

        return running_fits(*self.loss.kernel_formula, z, z.shape[1] - 1, np.full_like(z[:, 0], np.nan))[:, 0]

    def fit_running(self, z: Array, done: int = 0, state: Any = None) -> tuple[Array, Any]:
        from gue_sim.engine.kernels.smooth import running_fits

        path = running_fits(*self.loss.kernel_formula, z, done, state if done else np.full_like(z[:, 0], np.nan))
        return path, path[:, -1].copy()


class CompiledSmoothResampler(CompiledResidualResampler):
    """Fits each resample by Newton's method in a kernel, starting from the estimate for the whole sample."""

    def bootstrap_estimates(self, z: Array, keys: Keys, draws: int) -> Array:
        from gue_sim.engine.kernels.smooth import resampled_fits

        kind, setting = self.loss.kernel_formula
        return np.clip(resampled_fits(kind, setting, z, self.estimation.fit(z), keys, draws), *self.loss.bounds)


class CompiledLeastSquaresEstimator(NewtonEstimator):
    """Solves least squares from the means and covariances of the columns, which each new row updates."""

    objective = CompiledResidualSum

    def fit(self, z: Array) -> Array:
        from gue_sim.engine.kernels.least_squares import fits

        return fits(z)

    def fit_running(self, z: Array, done: int = 0, state: Any = None) -> tuple[Array, Any]:
        from gue_sim.engine.kernels.least_squares import running_fits

        moments = state.copy() if done else np.zeros((len(z), z.shape[2] + 1, z.shape[2]))
        return running_fits(z, done, moments), moments


class CompiledLeastSquaresResampler(CompiledResidualResampler):
    """Solves least squares for each resample from the means and covariances of its columns."""

    def bootstrap_estimates(self, z: Array, keys: Keys, draws: int) -> Array:
        from gue_sim.engine.kernels.least_squares import resampled_fits

        return np.clip(resampled_fits(z, keys, draws), *self.loss.bounds)
