"""Newton's method for a batch of convex functions. Each function stops separately, so none affects another's result."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np

from gue_sim.core.arrays import Array, Rows, dot, total
from gue_sim.core.rounding import LAST_BITS

ITERATIONS = 500
STRICT_ITERATIONS = 100
"""After this many steps, the tolerance for a zero gradient grows with each step.

With outliers in the data, the gradient's rounding error can exceed the usual tolerance.
"""
LINE_SEARCH_TRIALS = 120
DAMPING = 1e-14
"""The share of a Hessian's size that is added to its diagonal, so that a singular one can be solved."""
LONGEST_FIRST_STEP = 4.0
"""The line search's first trial step is at most this many times the scale of the coordinates.

A longer step could land far out on a flat part of the function, where rounding errors are large.
"""


class Derivatives(NamedTuple):
    """The first and second derivatives of R functions, each at one point."""

    gradient: Array
    """The gradients, shaped (R, p)."""
    hessian: Array
    """The Hessians, shaped (R, p, p)."""
    noise: Array
    """The size below which a gradient cannot be told from rounding error, shaped (R,)."""


class Objective(ABC):
    """A batch of R convex functions of points u (R, p), whose coordinates all have about the same scale."""

    size: Array
    """The scale of the coordinates, shaped (R,)."""
    flat: Array
    """The slope below which a function counts as flat, shaped (R,)."""

    @abstractmethod
    def take(self, rows: Rows) -> Self:
        """Return the batch that holds only the functions numbered `rows`."""

    @abstractmethod
    def rotated(self, rotation: Array) -> Self:
        """Return the same functions in coordinates v, where u = T v for symmetric orthogonal matrices T (R, p, p)."""

    @abstractmethod
    def value(self, u: Array) -> Array:
        """Return each function's value at its point, shaped (R,)."""

    @abstractmethod
    def derivatives(self, u: Array) -> Derivatives:
        """Return each function's gradient and Hessian at its point."""

    def minimise(self, start: Array, held: int = 0) -> Array:
        """Return points (R, p) where the gradient is 0 up to rounding. The first `held` coordinates do not move."""
        u, rows = start.copy(), np.arange(len(start))
        here = self.derivatives(u)
        for iteration in range(ITERATIONS):
            active = max_norm(here.gradient[:, held:]) > here.noise * max(1, iteration - STRICT_ITERATIONS)
            rows, here = rows[active], Derivatives(*(x[active] for x in here))
            if not rows.size:
                return u
            some, before = self.take(rows), u[rows]
            step = np.zeros_like(before)
            step[:, held:] = -damped_solve(
                here.hessian[:, held:, held:], here.gradient[:, held:], max_norm(before) + some.size
            )
            u[rows], here = _line_search(some, before, step, here)
            here.noise[max_norm(u[rows] - before) <= LAST_BITS * max_norm(before)] = np.inf
        raise ArithmeticError("Newton's method did not converge.")


def max_norm(x: Array) -> Array:
    """Return the largest absolute value along the last axis."""
    return np.abs(x).max(axis=-1, initial=0.0)


def damped_solve(hessian: Array, gradient: Array, size: Array) -> Array:
    """Return H^-1 g, adding just enough to the diagonal of H that a singular H gives a long but finite step."""
    damping = DAMPING * (total(np.diagonal(hessian, axis1=1, axis2=2)) + max_norm(gradient) / size)
    system = hessian + damping[:, None, None] * np.eye(gradient.shape[1])
    step: np.ndarray = np.linalg.solve(system, gradient[..., None])
    return step[..., 0]


def _line_search(f: Objective, u: Array, step: Array, here: Derivatives) -> tuple[Array, Derivatives]:
    """Move each u along its Newton step, and return the new points with their derivatives.

    The whole step is taken if it halves the slope along the line. Otherwise the search finds where that slope is 0. It
    compares slopes rather than values, because values lose their digits near a minimum.
    """
    descent, rows = -dot(here.gradient, step), np.arange(len(u))
    t = np.minimum(LONGEST_FIRST_STEP * (max_norm(u) + f.size) / max_norm(step), 1.0)
    low, high = np.zeros(len(u)), np.full(len(u), np.inf)
    reached = u.copy()
    for trial in range(LINE_SEARCH_TRIALS):
        along, at = step[rows], t[rows]
        reached[rows] = u[rows] + at[:, None] * along
        there = f.take(rows).derivatives(reached[rows])
        here.gradient[rows], here.hessian[rows], here.noise[rows] = there
        with np.errstate(all="ignore"):  # a point whose slope overflows counts as beyond the minimum
            slope, curvature = dot(there.gradient, along), dot(dot(there.hessian, along[:, None]), along)
            enough = (np.abs(slope) <= (1e-3 if trial else 0.5) * descent[rows]) & (slope <= at * curvature / 2)
            low[rows], high[rows] = np.where(slope < 0, at, low[rows]), np.where(slope < 0, high[rows], at)
            t[rows] = next_trial(at - slope / curvature, low[rows], high[rows])
        rows = rows[~enough & (low[rows] < (1 - 1e-15) * high[rows])]
        if not rows.size:
            break
    return reached, here


def next_trial(guess: Array, low: Array, high: Array) -> Array:
    """Return the next point to try in the search for a positive root between `low` and `high`.

    It is `guess` if that lies inside the bracket, and otherwise the bracket's middle. A bracket that starts at 0 or
    ends at infinity is first narrowed to a factor of 256.
    """
    least, most = np.where(low > 0, low, high / 256), np.where(high < np.inf, high, 256 * low)
    middle = np.where(most > 4 * least, np.sqrt(least) * np.sqrt(most), (least + most) / 2)
    return np.where((least < guess) & (guess < most), guess, middle)
