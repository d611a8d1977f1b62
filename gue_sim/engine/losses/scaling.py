"""Centres and scales the columns of samples, so that a linear model is accurate whatever their origins and units."""

from typing import NamedTuple, Self

import numpy as np

from gue_sim.core.arrays import Array, average, dot
from gue_sim.core.rounding import CANCELLED, constant


class ScaledSamples(NamedTuple):
    """Samples that have been centred and scaled, with the means to convert a fit back to the data's units.

    `z` (R, n, d) holds (data - centre) / scale, and `centre` and `scale` are shaped (R, d). The columns are the
    covariates and then the response. A theta is an intercept and then one slope for each covariate.
    """

    z: Array
    centre: Array
    scale: Array

    @classmethod
    def of(cls, z: Array, labelled: bool = False) -> Self:
        """Centre each column at its median, and divide it by a power of 2 near its spread.

        A column that is constant up to rounding becomes 0. If `labelled`, the last column is left as it is.
        """
        n = z.shape[1]
        ordered = np.sort(z.swapaxes(1, 2))
        low, high = ordered[..., 0], ordered[..., -1]
        centre = (ordered[..., (n - 1) // 2] + ordered[..., n // 2]) / 2
        bulk = ordered[..., n - 1 - n // 20] - ordered[..., n // 20]
        flat = constant(low, high)
        spread = np.where(flat, np.abs(centre), np.where(bulk > CANCELLED * (high - low), bulk, high - low))
        scale = np.ldexp(1.0, np.frexp(spread)[1])
        if labelled:
            centre[:, -1], scale[:, -1], flat[:, -1] = 0, 1, False
        return cls((z - centre[:, None]) * (~flat / scale)[:, None], centre, scale)

    @classmethod
    def standardised(cls, z: Array) -> Self:
        """Give each covariate mean 0 and variance 1, and leave the labels as they are. A constant one becomes 0."""
        centred = cls.of(z, labelled=True)
        columns = centred.z.swapaxes(1, 2)
        mean = average(columns)
        sd = np.sqrt(average((columns - mean[..., None]) ** 2))
        mean[:, -1], sd[:, -1], sd[sd == 0] = 0, 1, 1
        return cls((centred.z - mean[:, None]) / sd[:, None], centred.centre + mean * centred.scale, sd * centred.scale)

    def in_data_units(self, theta: Array) -> Array:
        """Convert thetas (R, ..., p) that were fitted to the scaled samples into the data's units."""
        found = self.step_in_data_units(theta)
        found[..., 0] += _expand_like(self.centre, theta)[..., -1]
        return found

    def step_in_data_units(self, step: Array) -> Array:
        """Convert differences (R, ..., p) between thetas of the scaled samples into the data's units."""
        centre, scale = _expand_like(self.centre, step), _expand_like(self.scale, step)
        found = step * scale[..., -1:]
        found[..., 1:] /= scale[..., :-1]
        found[..., 0] -= dot(found[..., 1:], centre[..., :-1])
        return found

    def directions(self, directions: Array) -> Array:
        """Convert directions (count, p) for theta in the data's units into directions for the scaled samples.

        The result is shaped (R, count, p), and the largest entry of each direction has size 1. A theta that lies
        furthest in a converted direction lies furthest in the original one.
        """
        rows, p = self.centre.shape
        found = dot(self.step_in_data_units(np.tile(np.eye(p), (rows, 1, 1)))[:, None], directions[:, None])
        return found / np.abs(found).max(axis=-1, keepdims=True)


def _expand_like(values: Array, like: Array) -> Array:
    """Give `values` (R, d) middle axes of length 1, so that they broadcast against `like` (R, ..., p)."""
    return np.expand_dims(values, tuple(range(1, like.ndim - 1)))
