"""What a loss is: a formula, the theta that it takes, and the observations that it suits."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from gue_sim.engine.arrays import Array, total
from gue_sim.engine.part import Bound, Part, Real
from gue_sim.engine.rounding import LAST_BITS, NEGLIGIBLE, typical
from gue_sim.errors import Unsuitable


@dataclass(frozen=True, kw_only=True)
class LossDefinition(Part, ABC):
    start: Real | tuple[Real, ...] | None = None
    lower: Bound | None = None
    upper: Bound | None = None
    focus: int = -1

    group: ClassVar[str] = "loss"
    convex: ClassVar[bool] = False
    """True where sets and their projections are known to be intervals."""
    response: ClassVar[bool] = False
    """True where the last column is a response or a label."""
    covariates_optional: ClassVar[bool] = False
    """True where that response may be the only column."""
    has_gradient: ClassVar[bool] = False
    """True where the estimator has a `sandwich`."""
    functional: ClassVar[str | None] = None
    """What the minimiser is, for the parts that suit only some: mean, quantile, threshold or quantile_line."""

    @abstractmethod
    def __call__(self, theta: Array, z: Array) -> Array:
        """The loss of theta (..., p) at z (..., d), broadcast over the leading axes."""

    def n_parameters(self, columns: int) -> int:
        """The length of theta for observations with this many columns."""
        return 1

    def check_columns(self, columns: int) -> None:
        """Raise Unsuitable unless the loss and its settings suit observations with this many columns."""
        p = self.n_parameters(columns)
        if isinstance(self.start, tuple) and len(self.start) not in (1, p):
            raise Unsuitable(f"loss.start has {len(self.start)} number(s), but theta has {p}.")
        if not -p <= self.focus < p:
            raise Unsuitable(f"loss.focus={self.focus} is not a coordinate of theta: use 0 to {p - 1}.")

    def wrong_columns(self, needed: str, columns: int) -> Unsuitable:
        return Unsuitable(f"The {self.label} loss needs {needed}, but the data have {columns} column(s).")

    def check_data(self, z: Array) -> None:
        """Raise BadInput if these observations (n, d) are not of the kind that the loss expects."""

    def notes(self, z: Array) -> list[str]:
        """What a reader of results on observations like these (n, d) should know."""
        return []

    def with_labels_matching(self, truth: Array | None) -> Self:
        """The loss that labels its estimates as the truth (p,) is labelled, if theta's parts have no fixed order."""
        return self

    def reordered_to_match(self, thetas: Array, to: Array) -> Array:
        """Thetas (..., p) with their parts in the order of those of `to`, which broadcasts against them."""
        return thetas

    def validate(self) -> None:
        if not self.bounds[0] < self.bounds[1]:
            raise self.bad("lower", f"is not below loss.upper={self.upper}")

    @property
    def bounds(self) -> tuple[float, float]:
        return -np.inf if self.lower is None else self.lower, np.inf if self.upper is None else self.upper

    def initial_estimate(self, columns: int) -> Array:
        """t_0: `start`, or NaN without one."""
        start = np.nan if self.start is None else self.start
        return np.clip(np.broadcast_to(start, self.n_parameters(columns)), *self.bounds)

    def weighted_sum(self, theta: Array, z: Array, weights: Array) -> Array:
        """sum_i w_i l(theta; z_i), for theta (..., p), z (..., n, d) and weights (..., n)."""
        return total(weights * self(theta[..., None, :], z))

    def excess(self, theta: Array, plug_in: Array, z: Array) -> Array:
        """l(theta; z) - l(plug_in; z), and 0 where either has no estimate yet."""
        known = ~(np.isnan(theta[..., 0]) | np.isnan(plug_in[..., 0]))
        return np.where(known, self.loss_or_zero(theta, z) - self.loss_or_zero(plug_in, z), 0.0)

    def difference(self, theta: Array, other: Array, z: Array) -> Array:
        """l(theta; z) - l(other; z), in a form that keeps its digits far from both, if the loss has one."""
        return self(theta, z) - self(other, z)

    def rounding(self, theta: Array, z: Array) -> Array:
        """(R,) the difference between losses that is only rounding, for samples (R, n, d) near theta (R, p)."""
        at = self.loss_or_zero(theta[:, None], z)
        nudged = theta * (1 - 2 * LAST_BITS * np.eye(theta.shape[1]))[:, None]
        moved = np.max([np.median(np.abs(self.excess(t[:, None], theta[:, None], z)), axis=-1) for t in nudged], axis=0)
        size, spread = typical(at), typical(at - np.median(at, axis=-1, keepdims=True))
        exact_fit = size < 32 * moved  # then the losses are nothing but the errors of theta
        return np.where(exact_fit, 1024 * moved, moved / 2) + LAST_BITS * size + NEGLIGIBLE * spread

    def loss_or_zero(self, theta: Array, z: Array) -> Array:
        """The loss, and 0 where theta is NaN. A loss that is itself NaN is an error, never a miss."""
        missing = np.isnan(theta[..., 0])
        values = np.where(missing, 0.0, self(theta, z)) if missing.any() else self(theta, z)
        if not np.isfinite(values).all():
            raise FloatingPointError(f"The {self.label} loss is not finite at an estimate or at the truth.")
        return values
