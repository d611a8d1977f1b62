"""Newton's method on many convex functions at once. Each row stops by itself, so none depends on the others."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np

from gue_sim.engine.arrays import Array, dot, total
from gue_sim.engine.rounding import LAST_BITS
from gue_sim.engine.search import Rows

ITERATIONS = 500
STRICT_ITERATIONS = 100
"""After this many steps ever more of a gradient counts as rounding, as far-out rows can make it."""
LINE_SEARCH_TRIALS = 120
DAMPING = 1e-14
LONGEST_FIRST_STEP = 4.0
"""A first trial goes at most this many times the scale, or it could land so far out on a plateau as to lose digits."""


class Derivatives(NamedTuple):
    gradient: Array
    """(R, p)."""
    hessian: Array
    """(R, p, p)."""
    noise: Array
    """(R,) the size up to which a gradient may be mere rounding."""


class Objective(ABC):
    """R convex functions of points u (R, p), in coordinates that all have about the same scale."""

    size: Array
    """(R,) that scale."""
    flat: Array
    """(R,) the slope up to which a function counts as level."""

    @abstractmethod
    def take(self, rows: Rows) -> Self: ...

    @abstractmethod
    def rotated(self, rotation: Array) -> Self:
        """As functions of v, where u = T v for symmetric orthogonal matrices T (R, p, p)."""

    @abstractmethod
    def value(self, u: Array) -> Array: ...

    @abstractmethod
    def derivatives(self, u: Array) -> Derivatives: ...

    def minimise(self, start: Array, held: int = 0) -> Array:
        """Points at which the gradient is down to rounding. The first `held` coordinates stay as they start."""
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
    return np.abs(x).max(axis=-1, initial=0.0)


def damped_solve(hessian: Array, gradient: Array, size: Array) -> Array:
    """H^-1 g, with just enough added to the diagonal that a singular H gives a long but finite step."""
    damping = DAMPING * (total(np.diagonal(hessian, axis1=1, axis2=2)) + max_norm(gradient) / size)
    system = hessian + damping[:, None, None] * np.eye(gradient.shape[1])
    step: np.ndarray = np.linalg.solve(system, gradient[..., None])
    return step[..., 0]


def _line_search(f: Objective, u: Array, step: Array, here: Derivatives) -> tuple[Array, Derivatives]:
    """The whole step where it halves the slope along the line, and else the point where that slope vanishes.

    Slopes keep their digits near a minimum, where values do not.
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
        with np.errstate(all="ignore"):  # a slope that overflows counts as one beyond the minimum
            slope, curvature = dot(there.gradient, along), dot(dot(there.hessian, along[:, None]), along)
            enough = (np.abs(slope) <= (1e-3 if trial else 0.5) * descent[rows]) & (slope <= at * curvature / 2)
            low[rows], high[rows] = np.where(slope < 0, at, low[rows]), np.where(slope < 0, high[rows], at)
            t[rows] = next_trial(at - slope / curvature, low[rows], high[rows])
        rows = rows[~enough & (low[rows] < (1 - 1e-15) * high[rows])]
        if not rows.size:
            break
    return reached, here


def next_trial(guess: Array, low: Array, high: Array) -> Array:
    """The next trial for a positive root between `low` and `high`: the guess, if it is well within reach."""
    least, most = np.where(low > 0, low, high / 256), np.where(high < np.inf, high, 256 * low)
    middle = np.where(most > 4 * least, np.sqrt(least) * np.sqrt(most), (least + most) / 2)
    return np.where((least < guess) & (guess < most), guess, middle)
