"""Centred and scaled columns, in which a linear model keeps its digits whatever the data's origins and units."""

from typing import NamedTuple, Self

import numpy as np

from gue_sim.engine.arrays import Array, average, dot
from gue_sim.engine.rounding import CANCELLED, constant


class ScaledSamples(NamedTuple):
    """Samples (R, n, d) of covariates and then a response, as (z - centre) / scale, with centre and scale (R, d).

    theta is an intercept and then one slope for each covariate.
    """

    z: Array
    centre: Array
    scale: Array

    @classmethod
    def of(cls, z: Array, labelled: bool = False) -> Self:
        """About the medians, in powers of 2 near each column's spread. Labels stay as they are.

        A column that is constant up to rounding becomes 0.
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
        """Labelled samples whose covariates have mean 0 and variance 1, or are 0 if constant up to rounding."""
        centred = cls.of(z, labelled=True)
        columns = centred.z.swapaxes(1, 2)
        mean = average(columns)
        sd = np.sqrt(average((columns - mean[..., None]) ** 2))
        mean[:, -1], sd[:, -1], sd[sd == 0] = 0, 1, 1
        return cls((centred.z - mean[:, None]) / sd[:, None], centred.centre + mean * centred.scale, sd * centred.scale)

    def in_data_units(self, theta: Array) -> Array:
        """Of theta (R, ..., p) in this frame."""
        found = self.step_in_data_units(theta)
        found[..., 0] += _expand_like(self.centre, theta)[..., -1]
        return found

    def step_in_data_units(self, step: Array) -> Array:
        """Of a difference (R, ..., p) between two thetas in this frame."""
        centre, scale = _expand_like(self.centre, step), _expand_like(self.scale, step)
        found = step * scale[..., -1:]
        found[..., 1:] /= scale[..., :-1]
        found[..., 0] -= dot(found[..., 1:], centre[..., :-1])
        return found

    def directions(self, directions: Array) -> Array:
        """(R, count, p) unit-sized directions in this frame that order thetas as these (count, p) do in the data's."""
        rows, p = self.centre.shape
        found = dot(self.step_in_data_units(np.tile(np.eye(p), (rows, 1, 1)))[:, None], directions[:, None])
        return found / np.abs(found).max(axis=-1, keepdims=True)


def _expand_like(values: Array, like: Array) -> Array:
    return np.expand_dims(values, tuple(range(1, like.ndim - 1)))
