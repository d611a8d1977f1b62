"""The base of the regression losses that are smooth and convex in the residual, with their estimator and set solver."""

from abc import abstractmethod
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np

from gue_sim.core.arrays import Array, Mask, dot, total
from gue_sim.engine.kernels.constants import SINGULAR
from gue_sim.engine.law import Law
from gue_sim.engine.losses.base import Loss, Methods
from gue_sim.engine.losses.estimator import Estimator
from gue_sim.engine.losses.projection import ProfileSets
from gue_sim.engine.losses.residuals import ResidualSum
from gue_sim.engine.losses.whitening import Whitening
from gue_sim.engine.newton import damped_solve, max_norm
from gue_sim.errors import Unsuitable


class WhitenedProblem(NamedTuple):
    """The weighted sums of losses of R samples, as functions `f` of the coefficients u of the whitened covariates.

    Whitened covariates have been transformed to be uncorrelated, with mean 0 and variance 1. `origin` (R,) has been
    subtracted from the responses.
    """

    f: ResidualSum
    whitening: Whitening
    origin: Array

    def theta(self, u: Array) -> Array:
        """Convert coefficients u (R, p) into thetas in the data's units."""
        return self.whitening.theta(np.column_stack([u[:, 0] + self.origin, u[:, 1:]]))

    def hessian_and_regularity(self, u: Array) -> tuple[Array, Mask]:
        """Return the Hessians at u, and whether each is nonsingular.

        Directions in which the covariates do not vary are given a positive curvature, so that they do not count.
        """
        hessian = self.f.derivatives(u).hessian
        trace = total(np.diagonal(hessian, axis1=1, axis2=2))
        hessian = hessian + trace[:, None, None] * np.eye(u.shape[1]) * ~self.whitening.varies[:, None]
        return hessian, np.linalg.eigvalsh(hessian)[:, 0] > SINGULAR * trace

    def is_minimiser(self, u: Array) -> Mask:
        """Return whether each u, at which the gradient has vanished, is a minimiser.

        With separated classes the gradient also vanishes on the way to infinity, but Newton's steps stay long there.
        """
        if not self.f.loss.has_flat_tail:
            return np.ones(len(u), dtype=bool)
        hessian, regular = self.hessian_and_regularity(u)
        rows = np.flatnonzero(regular)
        f = self.f.take(rows)
        step = damped_solve(hessian[rows], f.derivatives(u[rows]).gradient, f.size)
        regular[rows] = max_norm(dot(f.a, step[:, None]) * (f.weights > 0)) < 0.5
        return regular

    def direction(self, d: Array) -> tuple[Array, Mask]:
        return self.whitening.direction(d)


class NewtonEstimator(Estimator["Smooth"]):
    """Minimises a smooth loss by Newton's method on whitened covariates.

    Separated classes have no minimiser. Half the mean square of the fitted values is then added to the summed loss.
    """

    objective: ClassVar[type[ResidualSum]] = ResidualSum
    """The class that holds the weighted sums and minimises them."""

    def whitened(self, z: Array, weights: Array) -> WhitenedProblem:
        """Express the weighted sums of samples (R, n, d) in whitened coordinates."""
        whitening = Whitening.of(z[..., :-1], weights)
        sign, y = self.loss.sign_and_response(z)
        origin = np.median(y, axis=-1)
        b, mass = y - origin[:, None], total(weights)
        size = total(weights * np.abs(b)) / mass
        a, flat = whitening.design * sign[..., None], 1e-10 * self.loss.has_flat_tail * mass
        f = self.objective(self.loss, a, b, weights, np.zeros(len(z)), np.where(size > 0, size, 1.0), flat)
        return WhitenedProblem(f, whitening, origin)

    def solve(self, z: Array, weights: Array) -> tuple[WhitenedProblem, Array, Mask]:
        """Minimise each sample's weighted sum of losses, for samples z shaped (R, n, d) and weights shaped (R, n).

        Return the problem in whitened coordinates, the fitted coefficients u in those coordinates, shaped (R, p), and
        whether each sample's loss has a minimiser. Where it has none, as when the covariates separate the classes, u
        minimises the loss plus a ridge penalty instead.
        """
        problem = self.whitened(z, weights)
        f, zero = problem.f, np.zeros_like(z[:, 0])
        u = replace(f, ridge=total(weights) * self.loss.tie_break_ridge(f.size)).minimise(zero)
        is_minimiser = problem.is_minimiser(u)
        rows = np.flatnonzero(~is_minimiser)
        u[rows] = replace(f, ridge=np.ones(len(z))).take(rows).minimise(zero[rows])
        return problem, u, is_minimiser

    def weighted_argmin(self, z: Array, weights: Array) -> Array:
        problem, u, _ = self.solve(z, weights)
        return np.clip(problem.theta(u), *self.loss.bounds)

    def empirical_minimiser(self, points: Array, weights: Array | None = None) -> Array:
        weights = np.ones(len(points)) if weights is None else weights
        for reason in self.degeneracies(points, weights):
            raise Unsuitable(f"The {self.loss.label} loss has no true minimiser here. {reason}.")
        return self.weighted_argmin(points[None], weights[None])[0]

    def degeneracies(self, z: Array, weights: Array) -> list[str]:
        """Return the reasons, in words, why one sample (n, d) has no minimiser or more than one."""
        problem, reasons = self.whitened(z[None], weights[None]), []
        if self.loss.has_flat_tail and not problem.is_minimiser(problem.f.minimise(np.zeros_like(z[:1])))[0]:
            cause = "The covariates separate the classes, or part of them" if z.shape[1] > 1 else "All labels are alike"
            reasons.append(f"{cause}, so the loss falls for ever")
        if not problem.whitening.varies.all():
            reasons.append("The covariates are collinear, or one is constant, so many coefficients fit equally well")
        return reasons

    def sandwich(self, z: Array) -> tuple[Array, Array]:
        problem, u, is_minimiser = self.solve(z, np.ones(z.shape[:2]))
        e, determined = problem.whitening.direction(np.eye(z.shape[2])[self.loss.focus])
        hessian, regular = problem.hessian_and_regularity(u)
        usable = is_minimiser & determined & regular & (z.shape[1] > problem.whitening.varies.sum(axis=1))
        solved = np.full_like(e, np.nan)
        solved[usable] = np.linalg.solve(hessian[usable], e[usable, :, None])[..., 0]
        influence = self.loss.rho_derivatives(problem.f.residuals(u))[0] * dot(problem.f.a, solved[:, None])
        return np.clip(problem.theta(u), *self.loss.bounds), np.sqrt(total(influence**2))


class SmoothSets(ProfileSets["Smooth"]):
    """Finds the exact projections of a smooth regression loss's sets, in whitened coordinates."""

    estimation: NewtonEstimator

    def coordinates(self, z: Array, weights: Array) -> WhitenedProblem:
        return self.estimation.whitened(z, weights)


class Smooth(Loss):
    """The base of the losses rho(y - theta'(1, x)), for a response y and any number of covariates x."""

    convex: ClassVar[bool] = True
    nonnegative: ClassVar[bool] = True
    response: ClassVar[bool] = True
    covariates_optional: ClassVar[bool] = True
    has_gradient: ClassVar[bool] = True
    has_flat_tail: ClassVar[bool] = False
    """Whether rho keeps falling on one side without reaching its infimum, so that a sample can lack a minimiser."""
    finite_moment: ClassVar[int] = 2
    """The moment of the response that must be finite for the expected loss to be finite."""

    methods = Methods(NewtonEstimator, SmoothSets)

    @property
    @abstractmethod
    def kernel_formula(self) -> tuple[int, float]:
        """How the kernels compute rho: one of the codes in kernels/constants.py, and the loss's q or delta."""

    @abstractmethod
    def rho(self, r: Array) -> Array:
        """Return the loss as a function of the residual."""

    @abstractmethod
    def rho_derivatives(self, r: Array) -> tuple[Array, Array]:
        """Return the first and second derivatives of rho."""

    def sign_and_response(self, z: Array) -> tuple[Array, Array]:
        """Return s and y such that the residual is y - s theta'(1, x). The sign s is 1 except for a classifier."""
        return np.ones(z.shape[:-1]), z[..., -1]

    def tie_break_ridge(self, size: Array) -> Array:
        """Return the ridge penalty, for each unit of weight, that picks one of several minimisers.

        `size` holds the spread of each sample's responses.
        """
        return np.zeros_like(size)

    def __call__(self, theta: Array, z: Array) -> Array:
        sign, y = self.sign_and_response(z)
        residual = y - sign * theta[..., 0]
        for j in range(1, z.shape[-1]):
            residual = residual - theta[..., j] * (sign * z[..., j - 1])
        return self.rho(residual)

    def n_parameters(self, columns: int) -> int:
        return columns

    def check_columns(self, columns: int) -> None:
        if columns > 1 and np.isfinite(self.bounds).any():
            raise Unsuitable(
                f"loss.lower and loss.upper cannot be used: with covariates, {self.label} takes no bounds."
            )
        super().check_columns(columns)

    def notes(self, z: Array) -> list[str]:
        return [
            f"{reason}. There is no single minimiser: the estimate shown is regularised, and sets may be unbounded."
            for reason in NewtonEstimator(self).degeneracies(z, np.ones(len(z)))
        ]

    def true_minimiser(self, law: Law) -> Array:
        reduced = law.regression(self.finite_moment)
        self.check_data(reduced.points)
        unbounded = self.replace(lower=None, upper=None)
        theta = NewtonEstimator(unbounded).empirical_minimiser(reduced.points, reduced.weights)
        if abs(theta[0]) < 1e-12 * total(reduced.weights * np.abs(reduced.points[:, -1])):
            theta[0] = 0  # an intercept this small is 0 by symmetry, apart from rounding
        return np.clip(reduced.offset + dot(reduced.lift, theta), *self.bounds)
