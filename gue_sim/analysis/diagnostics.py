"""Formulas for two diagnostics: unit dominance along a sequence, and the area of a set in the plane."""

import numpy as np
from scipy.special import ndtri

from gue_sim.analysis.layout import Array

DOMINANCE = ("dominance_path", "dominance_se_path")
OUTLINE = ("outline_x", "outline_y")


@np.errstate(invalid="ignore")
def lower_bounds(estimate: Array, se: Array) -> Array:
    """Return one-sided lower confidence bounds that hold jointly at 95% along the last axis.

    The Bonferroni correction counts only the steps whose estimate is not NaN.
    """
    steps = np.sum(~np.isnan(estimate), axis=-1, keepdims=True)
    return estimate + ndtri(0.05 / np.maximum(steps, 1)) * se


def is_dominated(estimate: Array, se: Array) -> Array:
    """Return 1 for each sequence whose lower bounds are all at most 1, 0 if not, and NaN if it has no estimates."""
    unknown = np.isnan(estimate)
    below = unknown | (lower_bounds(estimate, se) <= 1)
    return np.where(unknown.all(axis=-1), np.nan, below.all(axis=-1))


def area(x: Array, y: Array) -> Array:
    """Return the areas of polygons by the shoelace formula. Their vertices are in order along the last axis."""
    x, y = x - x[..., :1], y - y[..., :1]
    return np.abs(np.sum(x[..., :-1] * y[..., 1:] - x[..., 1:] * y[..., :-1], axis=-1)) / 2
