"""Whitens covariates: makes them uncorrelated, with mean 0 and variance 1, whatever their origins and units."""

from typing import NamedTuple

import numpy as np

from gue_sim.core.arrays import Array, Mask, dot, total
from gue_sim.core.rounding import LAST_BITS
from gue_sim.engine.kernels.constants import COLLINEAR, CONSTANT_COLUMN


class Whitening(NamedTuple):
    """The whitened covariates q = M (x - centre) of R samples, each of which has k covariates x.

    The coefficients u of (1, q) give the same fit as theta = (a, b): u'(1, q) = a + b'x. A direction in which the
    covariates do not vary has a row of zeros in M. So where many slopes b give the same fit, u stands for the shortest,
    measured in standard deviations of the covariates.
    """

    design: Array
    """The rows (1, q), shaped (R, n, p)."""
    centre: Array
    """The weighted means of the covariates, shaped (R, k)."""
    matrix: Array
    """The matrices M, shaped (R, k, k)."""
    scale: Array
    """The standard deviations of the covariates, shaped (R, k). That of a constant covariate is set to infinity."""
    null: Array
    """The directions in which the standardised covariates do not vary, as rows of (R, k, k). Other rows are 0."""

    @classmethod
    def of(cls, x: Array, weights: Array) -> "Whitening":
        """Whiten covariates x (R, n, k) under weights (R, n). No sample's weights may all be 0."""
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
        """Whether each coordinate of u affects the fit, shaped (R, p)."""
        return np.column_stack([np.ones(len(self.matrix), dtype=bool), self.matrix.any(axis=-1)])

    def theta(self, u: Array) -> Array:
        """Convert coefficients u (R, p) of the whitened covariates into thetas in the data's units."""
        slopes = total(self.matrix.swapaxes(1, 2) * u[:, None, 1:])
        return np.column_stack([u[:, 0] - total(slopes * self.centre), slopes])

    def direction(self, d: Array) -> tuple[Array, Mask]:
        """Express the linear combination d'theta in the whitened coefficients u, for a vector d of length p.

        Return vectors e, shaped (R, p), such that d'theta = e'u, and whether each sample determines d'theta at all.
        With collinear covariates it may not.
        """
        slopes = d[1:] - d[0] * self.centre
        standard = slopes / self.scale
        undetermined = total(total(self.null * standard[:, None]) ** 2) > 1e-20 * total(standard**2)
        undetermined |= (np.isinf(self.scale) & (slopes != 0)).any(axis=-1)
        return np.column_stack([np.full(len(slopes), d[0]), total(self.matrix * slopes[:, None])]), ~undetermined


def gram(x: Array, weights: Array) -> Array:
    """Return sum_i w_i x_i x_i', shaped (R, p, p), for rows x (R, n, p) and weights (R, n)."""
    columns = np.ascontiguousarray(x.swapaxes(1, 2))
    result = np.empty((len(x), x.shape[2], x.shape[2]))
    for j in range(x.shape[2]):
        result[:, j, j:] = result[:, j:, j] = total(columns[:, j:] * (columns[:, j] * weights)[:, None])
    return result
