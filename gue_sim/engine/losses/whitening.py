"""Coordinates in which covariates are centred, uncorrelated and of unit variance, whatever their origin and units."""

from typing import NamedTuple

import numpy as np

from gue_sim.engine.arrays import Array, Mask, dot, total
from gue_sim.engine.kernels.constants import COLLINEAR, CONSTANT_COLUMN
from gue_sim.engine.rounding import LAST_BITS


class Whitening(NamedTuple):
    """a + b'x = u'(1, q), for the whitened covariates q = M (x - centre).

    A direction in which the covariates do not vary has a row of zeros in M. So, of all the slopes that give the same
    fit, u stands for the shortest in standard units.
    """

    design: Array
    """(R, n, p) the rows (1, q)."""
    centre: Array
    """(R, k)."""
    matrix: Array
    """(R, k, k) M."""
    scale: Array
    """(R, k) standard deviations; infinite for a constant."""
    null: Array
    """(R, k, k) the directions in standard units in which nothing varies, among rows of zeros."""

    @classmethod
    def of(cls, x: Array, weights: Array) -> "Whitening":
        """For covariates (R, n, k) and weights (R, n) that are not all 0."""
        share = weights / total(weights)[:, None]
        anchor = x[np.arange(len(x)), weights.argmax(axis=1)]
        x = x - anchor[:, None]
        mean = total(x.swapaxes(1, 2) * share[:, None])
        x, centre = x - mean[:, None], anchor + mean
        covariance = gram(x, share)
        sd, rounding = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2)), LAST_BITS * np.abs(centre)
        scale = np.where(sd > CONSTANT_COLUMN * np.abs(centre), sd, np.inf)
        apart = np.eye(x.shape[2]) * np.isinf(scale)[:, None]
        variances, axes = np.linalg.eigh(covariance / scale[:, None] / scale[..., None] - apart)
        axes = axes.swapaxes(1, 2)
        varies = variances > COLLINEAR + total((axes * (rounding / scale)[:, None]) ** 2)
        matrix = axes / np.sqrt(np.where(varies, variances, np.inf))[..., None] / scale[:, None]
        q = dot(x[:, :, None], matrix[:, None]) if x.shape[2] else x
        design = np.concatenate([np.ones((*x.shape[:2], 1)), q], axis=-1)
        return cls(design, centre, matrix, scale, axes * ~varies[..., None])

    @property
    def varies(self) -> Mask:
        """(R, p) the coordinates of u that move the fit."""
        return np.column_stack([np.ones(len(self.matrix), dtype=bool), self.matrix.any(axis=-1)])

    def theta(self, u: Array) -> Array:
        slopes = total(self.matrix.swapaxes(1, 2) * u[:, None, 1:])
        return np.column_stack([u[:, 0] - total(slopes * self.centre), slopes])

    def direction(self, d: Array) -> tuple[Array, Mask]:
        """e (R, p) such that d'theta = e'u, and whether the fit determines d'theta at all."""
        slopes = d[1:] - d[0] * self.centre
        standard = slopes / self.scale
        undetermined = total(total(self.null * standard[:, None]) ** 2) > 1e-20 * total(standard**2)
        undetermined |= (np.isinf(self.scale) & (slopes != 0)).any(axis=-1)
        return np.column_stack([np.full(len(slopes), d[0]), total(self.matrix * slopes[:, None])]), ~undetermined


def gram(x: Array, weights: Array) -> Array:
    """(R, p, p) sum_i w_i x_i x_i' for x (R, n, p) and weights (R, n)."""
    columns = np.ascontiguousarray(x.swapaxes(1, 2))
    result = np.empty((len(x), x.shape[2], x.shape[2]))
    for j in range(x.shape[2]):
        result[:, j, j:] = result[:, j:, j] = total(columns[:, j:] * (columns[:, j] * weights)[:, None])
    return result
