"""The part of a loss that does not depend on an engine: its formula, its parameter, and the data that it accepts."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from gue_sim.core.arrays import Array, total
from gue_sim.core.part import Bound, Part, Real
from gue_sim.core.rounding import LAST_BITS, NEGLIGIBLE, typical
from gue_sim.errors import Unsuitable


@dataclass(frozen=True, kw_only=True)
class LossDefinition(Part, ABC):
    """A loss's formula and settings. Estimators and set solvers depend on this class, and `Loss` adds them to it.

    `start` is the estimate before any data. `lower` and `upper` bound every coordinate of theta. `focus` is the
    coordinate of theta that intervals describe.
    """

    start: Real | tuple[Real, ...] | None = None
    lower: Bound | None = None
    upper: Bound | None = None
    focus: int = -1

    group: ClassVar[str] = "loss"
    convex: ClassVar[bool] = False
    """Whether the loss is known to be convex in theta, so that the projections of its sets are intervals."""
    nonnegative: ClassVar[bool] = False
    """Whether the loss is known to be at least 0, so that a weighted sum of losses grows with each observation."""
    response: ClassVar[bool] = False
    """Whether the last column of an observation is a response or a label."""
    covariates_optional: ClassVar[bool] = False
    """Whether an observation may consist of the response alone."""
    has_gradient: ClassVar[bool] = False
    """Whether the loss has a gradient, so that its estimator provides `sandwich` standard errors."""
    functional: ClassVar[str | None] = None
    """What the loss estimates: "mean", "quantile", "threshold", "quantile_line", or None for anything else.

    Procedures and stopping rules that suit only some of these read it.
    """

    @abstractmethod
    def __call__(self, theta: Array, z: Array) -> Array:
        """Return the loss of theta (..., p) at observations z (..., d), broadcast over the leading axes."""

    def n_parameters(self, columns: int) -> int:
        """Return the length of theta for observations with this many columns."""
        return 1

    def check_columns(self, columns: int) -> None:
        """Raise Unsuitable unless the loss and its settings suit observations with this many columns."""
        p = self.n_parameters(columns)
        if isinstance(self.start, tuple) and len(self.start) not in (1, p):
            raise Unsuitable(f"loss.start has {len(self.start)} number(s), but theta has {p}.")
        if not -p <= self.focus < p:
            raise Unsuitable(f"loss.focus={self.focus} is not a coordinate of theta: use 0 to {p - 1}.")

    def wrong_columns(self, needed: str, columns: int) -> Unsuitable:
        """Return the error for data with the wrong number of columns. `needed` says in words what the loss takes."""
        return Unsuitable(f"The {self.label} loss needs {needed}, but the data have {columns} column(s).")

    def check_data(self, z: Array) -> None:
        """Raise BadInput if these observations (n, d) are not of the kind that the loss expects."""

    def notes(self, z: Array) -> list[str]:
        """Return the caveats to show beside results for observations (n, d) like these."""
        return []

    def with_labels_matching(self, truth: Array | None) -> Self:
        """Return a loss whose estimates list their interchangeable parts in the same order as the true theta does.

        Only a loss such as k-means, whose centroids have no order of their own, needs to override this.
        """
        return self

    def reordered_to_match(self, thetas: Array, to: Array) -> Array:
        """Return thetas (..., p) with their interchangeable parts in the order of `to`, which broadcasts to them."""
        return thetas

    def validate(self) -> None:
        if not self.bounds[0] < self.bounds[1]:
            raise self.bad("lower", f"is not below loss.upper={self.upper}")

    @property
    def bounds(self) -> tuple[float, float]:
        """The lower and upper bound on theta, infinite where none is set."""
        return -np.inf if self.lower is None else self.lower, np.inf if self.upper is None else self.upper

    def initial_estimate(self, columns: int) -> Array:
        """Return t_0 (p,), the estimate before any data: `start` clipped to the bounds, or NaN if it is not set."""
        start = np.nan if self.start is None else self.start
        return np.clip(np.broadcast_to(start, self.n_parameters(columns)), *self.bounds)

    def search_start(self, columns: int) -> Array:
        """Return the theta (p,) from which optimisers start: the setting `start`, or else 0, clipped to the bounds."""
        return np.clip(np.nan_to_num(self.initial_estimate(columns)), *self.bounds)

    def weighted_sum(self, theta: Array, z: Array, weights: Array) -> Array:
        """Return sum_i w_i l(theta; z_i), for theta (..., p), z (..., n, d) and weights (..., n)."""
        return total(weights * self(theta[..., None, :], z))

    def excess(self, theta: Array, plug_in: Array, z: Array) -> Array:
        """Return l(theta; z) - l(plug_in; z), or 0 where either is NaN because there is no estimate yet."""
        known = ~(np.isnan(theta[..., 0]) | np.isnan(plug_in[..., 0]))
        return np.where(known, self.loss_or_zero(theta, z) - self.loss_or_zero(plug_in, z), 0.0)

    def difference(self, theta: Array, other: Array, z: Array) -> Array:
        """Return l(theta; z) - l(other; z). A subclass may use a form that stays accurate when z is far from both."""
        return self(theta, z) - self(other, z)

    def rounding(self, theta: Array, z: Array) -> Array:
        """Return the largest difference between losses that could be rounding error alone, shaped (R,).

        It applies to the samples z (R, n, d), for parameters near theta (R, p).
        """
        at = self.loss_or_zero(theta[:, None], z)
        nudged = theta * (1 - 2 * LAST_BITS * np.eye(theta.shape[1]))[:, None]
        moved = np.max([np.median(np.abs(self.excess(t[:, None], theta[:, None], z)), axis=-1) for t in nudged], axis=0)
        size, spread = typical(at), typical(at - np.median(at, axis=-1, keepdims=True))
        exact_fit = size < 32 * moved  # the losses then come only from the rounding of theta
        return np.where(exact_fit, 1024 * moved, moved / 2) + LAST_BITS * size + NEGLIGIBLE * spread

    def loss_or_zero(self, theta: Array, z: Array) -> Array:
        """Return the loss, or 0 where theta is NaN because there is no estimate yet.

        Any other value that is not finite raises FloatingPointError. Otherwise a numerical failure could be counted as
        a confidence set that misses the truth.
        """
        missing = np.isnan(theta[..., 0])
        values = np.where(missing, 0.0, self(theta, z)) if missing.any() else self(theta, z)
        if not np.isfinite(values).all():
            raise FloatingPointError(f"The {self.label} loss is not finite at an estimate or at the truth.")
        return values
