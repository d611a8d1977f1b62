"""The hinge loss of a linear support vector machine."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gue_sim.core.arrays import Array, Mask, average, dot, total
from gue_sim.core.part import OPTIONAL
from gue_sim.core.rounding import CANCELLED, NEGLIGIBLE
from gue_sim.engine.law import Classes, Law
from gue_sim.engine.losses.base import Methods
from gue_sim.engine.losses.estimator import Estimator
from gue_sim.engine.losses.labels import Classifier, signed_design
from gue_sim.engine.losses.piecewise import CompiledPolytopeSets, LinearProgramEstimator, PiecewiseLinear, PolytopeSets
from gue_sim.engine.losses.scaling import ScaledSamples
from gue_sim.errors import Unsuitable

LARGE_COVARIATE = 1e5
"""If a covariate is larger than this, rounding errors may spoil the intercept that the kernel computes."""


class SupportVectorMachine(LinearProgramEstimator):
    """Estimates theta by minimising the summed hinge loss plus |theta|^2 / 2."""

    loss: "Hinge"

    def fit(self, z: Array) -> Array:
        if not self.loss.standardise:
            return self.penalised(z)
        scaled = ScaledSamples.standardised(z)
        return scaled.in_data_units(self.penalised(scaled.z))

    def penalised(self, z: Array) -> Array:
        """Return the minimisers (R, p) of the penalised loss, by an interior-point method on the dual problem.

        Let a_i be a 1 followed by the covariates of observation i, all multiplied by its label, -1 or 1. The dual
        minimises |sum_i u_i a_i|^2 / 2 - sum_i u_i over 0 <= u <= 1.
        """
        a = signed_design(z)
        columns = a.swapaxes(1, 2)
        u = np.full(z.shape[:2], 0.5)
        rest, at_zero, at_one = u.copy(), np.ones_like(u), np.ones_like(u)
        theta = np.zeros_like(a[:, 0])
        for _ in range(100):
            gap = np.maximum(0.1 * average(u * at_zero + rest * at_one), 1e-12)[:, None]
            residual = 1 - dot(a, theta[:, None]) + gap / u - gap / rest
            inverse_barrier = 1 / (at_zero / u + at_one / rest)
            system = np.eye(a.shape[2]) + total(columns[:, None] * (columns * inverse_barrier[:, None])[:, :, None])
            shift: np.ndarray = np.linalg.solve(
                system, (total(columns * (u + inverse_barrier * residual)[:, None]) - theta)[..., None]
            )
            du = inverse_barrier * (residual - dot(a, shift.swapaxes(1, 2)))
            values = np.array([u, rest, at_zero, at_one])
            moves = np.array([du, -du, (gap - at_zero * du) / u - at_zero, (gap + at_one * du) / rest - at_one])
            step = 0.99 / np.maximum((-moves / values).max(axis=(0, 2)), 0.99)
            u, rest, at_zero, at_one = values + step[:, None] * moves
            theta = theta + step[:, None] * shift[..., 0]
        primal = self.loss.weighted_sum(theta, z, np.ones(1)) + dot(theta, theta) / 2
        terms = columns * u[:, None]
        net = np.maximum(np.abs(total(terms)) - CANCELLED * total(np.abs(terms)), 0)  # less the rounding error
        dual = total(u) - total(net**2) / 2
        if not (primal - dual < 1e-6 * (1 + primal)).all():
            raise ArithmeticError("The support vector machine did not converge. Use loss.standardise=true.")
        return theta

    def empirical_minimiser(self, points: Array) -> Array:
        """Return the theta that minimises the mean hinge loss over the rows of `points`.

        A linear program would take hours on a very large sample. The mean loss of such a sample is nearly smooth, so
        Nelder-Mead is used for it instead.
        """
        if len(points) <= 20_000:
            return super().empirical_minimiser(points)
        return Estimator.weighted_argmin(self, points[None], np.ones((1, len(points))))[0]


class CompiledSupportVectorMachine(SupportVectorMachine):
    """Solves the dual problem with an active-set kernel. Each running estimate starts from the one before it."""

    def penalised(self, z: Array) -> Array:
        from gue_sim.engine.kernels.hinge import prefix_estimates

        large = _has_large_covariate(z)[:, -1]
        found = np.empty_like(z[:, 0])
        found[~large] = prefix_estimates(signed_design(z[~large]), z.shape[1])[:, -1]
        if large.any():
            found[large] = self._better_of_both_engines(z[large])
        return found

    def _better_of_both_engines(self, z: Array) -> Array:
        """Fit with both engines, and keep the fit with the lower penalised loss.

        The kernel can fail on large covariates. The numpy engine copes with them, but it finds the least value only to
        within 1e-6, which leaves theta imprecise when the classes are separable.
        """
        from gue_sim.engine.kernels.hinge import prefix_estimates

        found = super().penalised(z)
        for row, sample in enumerate(z):
            with suppress(ArithmeticError):
                both = np.array([prefix_estimates(signed_design(sample[None]), len(sample))[0, -1], found[row]])
                kernel_value, numpy_value = (
                    self.loss.weighted_sum(both, sample, np.ones(1)) + (both**2).sum(axis=-1) / 2
                )
                found[row] = both[0] if kernel_value <= numpy_value + NEGLIGIBLE * (1 + numpy_value) else both[1]
        return found

    def fit_running(self, z: Array, done: int = 0, state: Any = None) -> tuple[Array, Any]:
        from gue_sim.engine.kernels.hinge import DualSolutions, resume_prefix_estimates

        if self.loss.standardise:
            return super().fit_running(z, done, state)
        large = _has_large_covariate(z)
        start = state if done else DualSolutions.empty(len(z), z.shape[2])
        found, solutions = resume_prefix_estimates(start, signed_design(z) * ~large[..., None], done + 1)
        for k in done + np.flatnonzero(large[:, done:].any(axis=0)):
            found[large[:, k], k - done] = self.penalised(z[large[:, k], : k + 1])
        return found, solutions


def _has_large_covariate(z: Array) -> Mask:
    """Return whether the first 1, 2, ..., n rows of each sample hold a value above LARGE_COVARIATE, shaped (R, n)."""
    if np.abs(z).max(initial=0) <= LARGE_COVARIATE:
        return np.zeros(z.shape[:2], dtype=bool)
    return np.logical_or.accumulate(np.abs(z).max(axis=-1) > LARGE_COVARIATE, axis=-1)


@dataclass(frozen=True)
class Hinge(PiecewiseLinear, Classifier):
    """The hinge loss of a linear support vector machine: max(0, 1 - y theta'(1, x)), with the label y taken as -1 or 1.

    The estimate minimises the summed loss plus the penalty |theta|^2 / 2.

    Parameters
    ----------
    standardise : bool, default False
        Puts the penalty on covariates with mean 0 and variance 1 in the estimate's own observations, so that
        their origins and units do not matter. theta stays in the data's units.
    start : float or tuple of float, optional
        The estimate before any data. Without one, the first observation adds no evidence.
    focus : int, default -1
        The coordinate of theta that the results `lower`, `upper`, `width` and `estimate` describe.
    lower, upper : None
        This loss takes no bounds.

    Examples
    --------
    >>> import gue_sim
    >>> z = [[2001, 0], [2002, 0], [2003, 1], [2004, 0], [2005, 1], [2006, 1]]
    >>> fit = gue_sim.online(z, gue_sim.losses.Hinge(standardise=True), calibrator=1)
    >>> fit.estimate.round(2).tolist()
    [-1335.67, 0.67]
    """

    standardise: bool = field(default=False, kw_only=True, metadata=OPTIONAL)

    methods = Methods(SupportVectorMachine, PolytopeSets)
    compiled_methods = Methods(CompiledSupportVectorMachine, CompiledPolytopeSets)

    @property
    def slopes(self) -> tuple[float, float]:
        return 0.0, 1.0

    def design(self, z: Array) -> tuple[Array, Array]:
        return signed_design(z), np.ones(z.shape[:-1])

    def scaled(self, z: Array) -> ScaledSamples:
        return ScaledSamples.of(z, labelled=True)

    @property
    def depends_on(self) -> tuple[str, ...]:
        return () if self.standardise else ("origin", "unit", "relative units")

    def notes(self, z: Array) -> list[str]:
        """Warn if standardising the covariates would lower the summed loss by more than 2 and by more than 2%."""
        if self.standardise:
            return []
        given, standardised = (
            self.replace(standardise=choice).compiled().estimation.estimate(z[None])[0] for choice in (False, True)
        )
        with_raw_covariates, least = self.weighted_sum(np.array([given, standardised]), z, np.ones(1))
        if with_raw_covariates - least <= max(2, 0.02 * least):
            return []
        return [
            "The hinge loss's penalty depends on the covariates' origins and units, and here it holds the estimate "
            "far from where the loss is least. Use loss.standardise=true, or Hinge(standardise=True) in Python."
        ]

    def true_minimiser(self, law: Law) -> Array:
        classes = law.classes()
        intercept, slope = _hinge_minimiser(classes)
        return np.array([intercept, *(slope * classes.direction)])


def _hinge_minimiser(classes: Classes) -> tuple[float, float]:
    """Return the (a, b) that minimise E max(0, 1 - y(a + b u)), by numerical integration.

    Let the margins lie at u = low and u = high. The derivatives vanish when class 1 below `high` and class 0 above
    `low` have equal mass and equal first moments. If no such pair exists, the best rule is constant.
    """
    from scipy.optimize import brentq
    from scipy.special import expit, roots_legendre

    if classes.slope == 0 and classes.intercept == 0:
        raise Unsuitable("The hinge loss has no unique minimiser when the labels are pure noise.")
    nodes, weights = roots_legendre(400)
    first, last = classes.centre - 12 * classes.scale, classes.centre + 12 * classes.scale

    def moments(label: int, low: float, high: float) -> tuple[float, float]:
        u = (low + high) / 2 + (high - low) / 2 * nodes
        mass = (high - low) / 2 * weights * classes.density(u) * expit(label * (classes.intercept + classes.slope * u))
        return mass.sum(), (mass * u).sum()

    def margins(mass: float) -> tuple[float, float]:
        low = brentq(lambda u: moments(-1, u, last)[0] - mass, first, last, xtol=1e-14)
        return low, brentq(lambda u: moments(1, first, u)[0] - mass, first, last, xtol=1e-14)

    def imbalance(mass: float) -> float:
        low, high = margins(mass)
        return (moments(1, first, high)[1] - moments(-1, low, last)[1]) / mass

    positive, negative = moments(1, first, last)[0], moments(-1, first, last)[0]
    least, most = 1e-12, min(positive, negative) * (1 - 1e-12)
    if most <= least or imbalance(most) <= 0:
        return (1.0 if positive > negative else -1.0), 0.0
    if imbalance(least) >= 0:
        raise Unsuitable("The classes hardly overlap, so the hinge loss has no minimiser that can be computed.")
    low, high = margins(brentq(imbalance, least, most, xtol=1e-16))
    return round(-(high + low) / (high - low), 12) + 0.0, 2 / (high - low)
