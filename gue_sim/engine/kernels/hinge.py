"""The support vector machine's estimate, by a warm-started active-set method on its dual."""

from contextlib import suppress
from typing import Any, NamedTuple, Self

import numpy as np

from gue_sim.engine.arrays import Array, Index, Mask
from gue_sim.engine.kernels.common import inner, invert, kernel, routine
from gue_sim.engine.kernels.piecewise import CompiledSets
from gue_sim.engine.losses.base import Methods
from gue_sim.engine.losses.hinge import SupportVectorMachine
from gue_sim.engine.losses.labels import signed_design
from gue_sim.engine.rounding import NEGLIGIBLE

LARGE = 1e5


class _Solutions(NamedTuple):
    """Of the dual, one for each sample: theta = sum_i u_i a_i, and the first `n_free` of `free` lie on the margin."""

    u: Array
    theta: Array
    free: Index
    n_free: Index

    @classmethod
    def empty(cls, rows: int, p: int) -> Self:
        return cls(np.zeros((rows, 0)), np.zeros((rows, p)), np.zeros((rows, p + 1), np.intp), np.zeros(rows, np.intp))


class CompiledEstimator(SupportVectorMachine):
    def penalised(self, z: Array) -> Array:
        hard = _too_large(z)[:, -1]
        found = np.empty_like(z[:, 0])
        found[~hard] = _running(signed_design(z[~hard]), z.shape[1])[:, -1]
        if hard.any():
            found[hard] = self._better_of_both(z[hard])
        return found

    def _better_of_both(self, z: Array) -> Array:
        """The numpy engine is sure of the objective only to 1e-6, which says little where the classes are separable."""
        found = super().penalised(z)
        for row, sample in enumerate(z):
            with suppress(ArithmeticError):
                both = np.array([_running(signed_design(sample[None]), len(sample))[0, -1], found[row]])
                ours, theirs = self.loss.weighted(both, sample, np.ones(1)) + (both**2).sum(axis=-1) / 2
                found[row] = both[0] if ours <= theirs + NEGLIGIBLE * (1 + theirs) else both[1]
        return found

    def fit_running(self, z: Array, done: int = 0, state: Any = None) -> tuple[Array, Any]:
        if self.loss.standardise:
            return super().fit_running(z, done, state)
        hard = _too_large(z)
        start = state if done else _Solutions.empty(len(z), z.shape[2])
        found, solutions = _continue_from(start, signed_design(z) * ~hard[..., None], done + 1)
        for k in done + np.flatnonzero(hard[:, done:].any(axis=0)):
            found[hard[:, k], k - done] = self.penalised(z[hard[:, k], : k + 1])
        return found, solutions


def _too_large(z: Array) -> Mask:
    """(R, n) the prefixes that the numpy engine solves too: beside such covariates the dual loses the intercept."""
    if np.abs(z).max(initial=0) <= LARGE:
        return np.zeros(z.shape[:2], dtype=bool)
    return np.logical_or.accumulate(np.abs(z).max(axis=-1) > LARGE, axis=-1)


METHODS = Methods(CompiledEstimator, CompiledSets)


def _running(a: Array, first: int) -> Array:
    """The estimates from the prefixes of `first` observations and more."""
    return _continue_from(_Solutions.empty(len(a), a.shape[2]), a, first)[0]


def _continue_from(start: _Solutions, a: Array, first: int) -> tuple[Array, _Solutions]:
    """The same, and the last solutions, starting from those for fewer observations."""
    rows, n, p = a.shape
    u = np.zeros((rows, n))
    u[:, : start.u.shape[1]] = start.u
    solutions = _Solutions(u, start.theta.copy(), start.free.copy(), start.n_free.copy())
    out = np.empty((rows, n - first + 1, p))
    if not _solve(a, first, *solutions, np.empty((3, p + 2, p + 1)), out):
        raise ArithmeticError("The support vector machine did not converge. Use loss.standardise=true.")
    return out, solutions


@kernel
def _solve(a: Array, first: int, u: Array, theta: Array, free: Index, count: Index, work: Array, out: Array) -> bool:
    """Edits the solutions, fills `out`, and tells whether it converged."""
    rows, n, p = a.shape
    for r in range(rows):
        for size in range(first, n + 1):
            for _ in range(100 * (size + 10)):
                worst = _worst(a[r], size, u[r], theta[r], free[r], count[r])
                if worst < 0:
                    break
                count[r] = _release(a[r], worst, u[r], theta[r], free[r], count[r], work)
            else:
                return False
            for j in range(p):
                out[r, size - first, j] = theta[r, j]
    return True


@routine
def _worst(a: Array, size: int, u: Array, theta: Array, free: Index, count: int) -> int:
    """The point whose margin most contradicts the bound that its u_i is at, or -1."""
    worst, violation = -1, 1e-10
    for i in range(size):
        slack = 1 - inner(a[i], theta)
        wrong = slack if u[i] == 0 else -slack if u[i] == 1 else 0.0
        if wrong > violation:
            for j in range(count):
                if free[j] == i:
                    break
            else:
                worst, violation = i, wrong
    return worst


@routine
def _release(a: Array, i: int, u: Array, theta: Array, free: Index, count: int, work: Array) -> int:
    """Moves u_i until its margin is 1 or it meets a bound, holding the `free` points on the margin.

    Returns the new number of free points.
    """
    p = len(theta)
    gram, inverse, follow, leak, move = work[0], work[1], work[2, 0], work[2, 1], work[2, 2, :p]
    sign = 1.0 if u[i] == 0 else -1.0
    while True:
        for j in range(count):
            follow[j] = 0.0
            for k in range(count):
                gram[j, k] = inner(a[free[j]], a[free[k]])
        invert(gram, count, inverse)
        for c in range(p):
            move[c] = sign * a[i, c]
        for _ in range(3):  # repeating the projection wins back the digits that covariates far from 0 cost
            for j in range(count):
                leak[j] = inner(a[free[j]], move)
            for j in range(count):
                change = -inner(inverse[j, :count], leak)
                follow[j] += change
                for c in range(p):
                    move[c] += change * a[free[j], c]
        curvature = inner(move, move)
        flat = count == p or curvature < 1e-20 * inner(a[i], a[i])
        step, stop = 1 - u[i] if sign > 0 else u[i], -1
        shortfall = sign * (1 - inner(a[i], theta))
        if not flat and shortfall < step * curvature:
            step, stop = max(shortfall / curvature, 0.0), -2
        for j in range(count):
            room = 1 - u[free[j]] if follow[j] > 0 else u[free[j]]
            if abs(follow[j]) > 1e-12 and room < step * abs(follow[j]):
                step, stop = max(room / abs(follow[j]), 0.0), j
        u[i] += sign * step
        for j in range(count):
            u[free[j]] += step * follow[j]
        for c in range(0 if flat else p):
            theta[c] += step * move[c]
        if stop == -1:
            u[i] = sign > 0
            return count
        if stop == -2:
            free[count] = i
            return count + 1
        u[free[stop]] = follow[stop] > 0
        count -= 1
        free[stop] = free[count]
