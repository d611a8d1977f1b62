"""Nelder-Mead minimisation, with restarts and rescaling for parameters of any size and for narrow valleys."""

from collections.abc import Callable

import numpy as np

from gue_sim.core.arrays import Array
from gue_sim.engine.search import least_step

Criterion = Callable[[Array], Array]
"""A function that takes thetas shaped (..., p) and returns values shaped (...)."""


def minimise(f: Criterion, size: Criterion, theta: Array, bounds: tuple[float, float]) -> Array:
    """Return a minimiser of f, starting from theta (p,).

    f is an average of losses. `size` gives the average of their absolute values, against which changes in f are judged.
    """
    if _well_scaled(f, size, theta):
        for step in (0.5, 0.01):  # Nelder-Mead can stall on a kink, and a restart frees it
            theta = _nelder_mead(f, theta, step * np.maximum(1, np.abs(theta)), bounds)
        if _well_scaled(f, size, theta):
            return theta
    for _ in range(8):
        theta, settled = _rescaled_round(f, float(size(theta)) / 10, theta, bounds)
        if settled:
            break
    return theta


def _nelder_mead(f: Criterion, start: Array, steps: Array, bounds: tuple[float, float]) -> Array:
    """Run scipy's Nelder-Mead once, from a simplex that extends from `start` by `steps` along each coordinate."""
    from scipy.optimize import minimize

    p = len(start)
    simplex = start + np.vstack([np.zeros(p), np.diag(steps)])
    options = {"xatol": 1e-7, "fatol": 1e-12, "maxfev": 1000 * p, "initial_simplex": simplex}
    return minimize(lambda t: float(f(t)), start, method="Nelder-Mead", bounds=[bounds] * p, options=options).x


def _second_differences(f: Criterion, theta: Array, steps: Array) -> Array:
    """Return |f(theta + h) - 2 f(theta) + f(theta - h)| for steps h (..., p), or infinity outside f's domain."""
    with np.errstate(all="ignore"):
        bend = np.abs(f(np.stack([theta + steps, theta - steps])).sum(axis=0) - 2 * f(theta))
    return np.where(np.isnan(bend), np.inf, bend)


def _well_scaled(f: Criterion, size: Criterion, theta: Array) -> bool:
    """Return whether f curves neither too little nor too much over a step of max(1, |theta_j|) in each coordinate."""
    bend, terms = _second_differences(f, theta, np.diag(np.maximum(1, np.abs(theta)))), size(theta)
    return bool((np.isinf(bend) | ((1e-4 * terms < bend) & (bend < 1e4 * terms))).all())


def _rescaled_round(f: Criterion, rise: float, theta: Array, bounds: tuple[float, float]) -> tuple[Array, bool]:
    """Run Nelder-Mead once, in coordinates in which a unit step has a second difference of about `rise`.

    Return the new theta, and whether the run failed to improve f.
    """
    if not 0 < rise < np.inf:
        return theta, True
    p = len(theta)

    def stretched(axes: Array) -> Array:
        lengths = least_step(lambda h: _second_differences(f, theta, h[:, None] * axes) >= rise, np.ones(p), 30)
        return axes * lengths[:, None]

    axes = stretched(np.eye(p))
    for _ in range(2):
        with np.errstate(invalid="ignore"):
            along_sums = _second_differences(f, theta, axes[:, None] + axes)
            curvature = along_sums - _second_differences(f, theta, axes[:, None] - axes)
        np.fill_diagonal(curvature, 4 * _second_differences(f, theta, axes))
        if np.isfinite(curvature).all():
            axes = stretched(np.linalg.eigh(curvature)[1].T @ axes)
    start = f(theta)

    def gain(u: Array) -> Array:
        return (f(np.clip(theta + u @ axes, *bounds)) - start) / rise

    with np.errstate(all="ignore"):
        u = _nelder_mead(gain, np.zeros(p), np.ones(p), (-np.inf, np.inf))
    return np.clip(theta + u @ axes, *bounds), bool(gain(u) > -1e-6)
