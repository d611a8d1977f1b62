"""Formulas for the runs that keep more than their final set: unit dominance, and areas in the plane."""

import numpy as np
from scipy.special import ndtri

from gue_sim.analysis.layout import Array

DOMINANCE = ("dominance_path", "dominance_se_path")
OUTLINE = ("outline_x", "outline_y")


@np.errstate(invalid="ignore")
def lower_bounds(estimate: Array, se: Array) -> Array:
    """One-sided bounds that hold jointly at 95% over the last axis, by Bonferroni over its known steps."""
    steps = np.sum(~np.isnan(estimate), axis=-1, keepdims=True)
    return estimate + ndtri(0.05 / np.maximum(steps, 1)) * se


def is_dominated(estimate: Array, se: Array) -> Array:
    """1 for a sequence whose lower bounds all stay at or below 1; NaN for one with no known step."""
    unknown = np.isnan(estimate)
    below = unknown | (lower_bounds(estimate, se) <= 1)
    return np.where(unknown.all(axis=-1), np.nan, below.all(axis=-1))


def area(x: Array, y: Array) -> Array:
    """Of polygons with their vertices in order along the last axis, by the shoelace formula."""
    x, y = x - x[..., :1], y - y[..., :1]
    return np.abs(np.sum(x[..., :-1] * y[..., 1:] - x[..., 1:] * y[..., :-1], axis=-1)) / 2
