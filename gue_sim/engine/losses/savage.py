"""The Savage loss for classification, which is bounded and smooth but not convex."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gue_sim.core.arrays import Array, dot, total
from gue_sim.core.part import Real
from gue_sim.engine.kernels.constants import SAVAGE_ITERATIONS, SAVAGE_TOLERANCE
from gue_sim.engine.law import Law
from gue_sim.engine.losses.base import Methods
from gue_sim.engine.losses.estimator import Estimator
from gue_sim.engine.losses.labels import Classifier, signed_design
from gue_sim.engine.losses.scaling import ScaledSamples


def _residual(margin: Array) -> Array:
    """Return 1 / (1 + exp(margin)), the fitted probability of the wrong label. The loss is its square."""
    return 1 / (1 + np.exp(np.minimum(margin, 700)))


class LocalDescent(Estimator["Savage"]):
    """Finds a local minimum of the summed Savage loss.

    The argument `a` of its methods is the signed design matrix of each sample, shaped (R, n, p). Each row is a 1
    followed by an observation's covariates, all multiplied by that observation's label, -1 or 1.
    """

    def fit(self, z: Array) -> Array:
        return self.descend(signed_design(z), np.zeros((len(z), z.shape[2])))[0]

    def fit_running(self, z: Array, done: int = 0, state: Any = None) -> tuple[Array, Any]:
        """Return the estimate after each new row: the better result of searches from the last estimate and from 0.

        A few separable points send the estimate to a corner of the bounds, and a search from there alone would never
        leave it.
        """
        a, origin = signed_design(z), np.zeros_like(z[:, 0])
        theta = state if done else origin
        path = np.empty_like(a[:, done:])
        for k in range(done, a.shape[1]):
            (warm, kept), (cold, fresh) = (self.descend(a[:, : k + 1], start) for start in (theta, origin))
            path[:, k - done] = theta = np.where((fresh < kept - 1e-6)[:, None], cold, warm)
        return path, theta

    def descend(self, a: Array, theta: Array) -> tuple[Array, Array]:
        """Return a local minimum within the bounds, found from theta, and its summed loss.

        The steps suit covariates of about unit size. A sample whose covariates are much larger or much less spread out
        is rescaled, and is also fitted without bounds on standardised covariates. That fit is used if it is better and
        lies within the bounds.
        """
        lower, upper = (np.full_like(theta, bound) for bound in self.loss.bounds)
        theta, x = np.clip(theta, lower, upper), np.ascontiguousarray((a[..., 1:] * a[..., :1]).swapaxes(1, 2))
        size, span = np.abs(x).max(axis=-1), np.ptp(x, axis=-1)
        narrow = (span < 1 / 64) & (span > 1 / np.abs(self.loss.bounds).max())
        badly_scaled = ((size > 64) | narrow).any(axis=-1)
        if not badly_scaled.any():
            return self.levenberg_marquardt(a, theta, lower, upper)
        scale = np.ones_like(theta)
        scale[badly_scaled, 1:] = np.where(size > 0, size, 1.0)[badly_scaled]
        found, value = self.levenberg_marquardt(a / scale[:, None], theta * scale, lower * scale, upper * scale)
        found = np.clip(found / scale, lower, upper)
        free, least = self.descend_without_bounds(a[badly_scaled])
        better = ((lower[0] <= free) & (free <= upper[0])).all(axis=-1) & (least < value[badly_scaled])
        rows = np.flatnonzero(badly_scaled)[better]
        found[rows], value[rows] = free[better], least[better]
        return found, value

    def descend_without_bounds(self, a: Array) -> tuple[Array, Array]:
        """Return the local minimum found from 0 on standardised covariates with no bounds, and its summed loss."""
        scaled = ScaledSamples.standardised(np.concatenate([a[..., 1:] * a[..., :1], a[..., :1]], axis=-1))
        far = np.full_like(a[:, 0], np.inf)
        theta, value = self.levenberg_marquardt(signed_design(scaled.z), np.zeros_like(far), -far, far)
        return scaled.in_data_units(theta), value

    def levenberg_marquardt(self, a: Array, theta: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Take Levenberg-Marquardt steps from theta (R, p), clipping each to the bounds, which have theta's shape.

        Return the final theta and its summed loss.
        """
        value = total(_residual(dot(a, theta[:, None])) ** 2)
        damping, active = np.full(len(a), 0.01), np.ones(len(a), dtype=bool)
        for _ in range(SAVAGE_ITERATIONS):
            r = _residual(dot(a, theta[:, None]))[:, None]
            jacobian = a.swapaxes(1, 2) * (r * (1 - r))
            downhill = total(jacobian * r)
            free = ~(((theta <= lower) & (downhill < 0)) | ((theta >= upper) & (downhill > 0)))
            jacobian = jacobian * free[..., None]
            system = total(jacobian[:, None] * jacobian[:, :, None]) + damping[:, None, None] * np.eye(a.shape[2])
            trial = np.clip(theta + np.linalg.solve(system, (downhill * free)[..., None])[..., 0], lower, upper)
            gain = value - total(_residual(dot(a, trial[:, None])) ** 2)
            active &= np.abs(gain) > SAVAGE_TOLERANCE
            better = active & (gain > 0)
            theta, value = np.where(better[:, None], trial, theta), np.where(better, value - gain, value)
            damping = np.clip(np.where(better, damping / 10, damping * 10), 1e-9, 1e9)
            if not active.any():
                break
        return theta, value


class CompiledLocalDescent(LocalDescent):
    """Takes the Levenberg-Marquardt steps in a kernel."""

    def levenberg_marquardt(self, a: Array, theta: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        from gue_sim.engine.kernels.savage import descend_each

        return descend_each(a, theta.copy(), lower, upper)


@dataclass(frozen=True, kw_only=True)
class Savage(Classifier):
    """The Savage loss for classification: (1 + exp(y theta'(1, x)))^-2, with the label y taken as -1 or 1.

    If the log-odds are linear in the covariates x, their coefficients minimise it. The loss is not convex, so the
    estimate is a local minimum.

    Parameters
    ----------
    lower, upper : float, default -10 and 10
        Bounds on every coordinate, in the data's units. A note says when the estimate is held at a bound.
    start : float or tuple of float, optional
        The estimate before any data. Without one, the first observation adds no evidence.
    focus : int, default -1
        The coordinate of theta that the results `lower`, `upper`, `width` and `estimate` describe.

    Examples
    --------
    >>> import gue_sim
    >>> z = [[-1, 0], [-1, 0], [-1, 1], [1, 0], [1, 1], [1, 1]]
    >>> fit = gue_sim.online(z, gue_sim.losses.Savage(), calibrator=1)
    >>> round(float(fit.estimate[1]), 2)
    0.69
    """

    lower: Real = -10.0
    upper: Real = 10.0

    methods = Methods(LocalDescent)
    compiled_methods = Methods(CompiledLocalDescent)
    range = 0.0, 1.0

    def __call__(self, theta: Array, z: Array) -> Array:
        return _residual(dot(signed_design(z), theta)) ** 2

    @property
    def depends_on(self) -> tuple[str, ...]:
        return ("origin", "unit", "relative units")  # because the bounds are in the data's units

    def notes(self, z: Array) -> list[str]:
        free = LocalDescent(self).descend_without_bounds(signed_design(z[None]))[0]
        if ((self.lower < free) & (free < self.upper)).all():
            return []
        return [
            f"The savage estimate is held by its bounds, {self.lower:g} and {self.upper:g}, and not by the data. "
            "Unless the classes are separable, centre and scale the covariates, or widen loss.lower and loss.upper."
        ]

    def true_minimiser(self, law: Law) -> Array:
        """Return the coefficients of the log-odds, which minimise the loss at every x, if the bounds allow them."""
        theta = law.classes().log_odds()
        within = (self.lower <= theta) & (theta <= self.upper)
        return theta if within.all() else super().true_minimiser(law)
