"""The support vector machine's estimate, by a warm-started active-set method on its dual."""

from typing import NamedTuple, Self

import numpy as np

from gue_sim.engine.arrays import Array, Index
from gue_sim.engine.kernels.common import inner, invert, kernel, routine


class DualSolutions(NamedTuple):
    """Of the dual, one for each sample: theta = sum_i u_i a_i, and the first `n_free` of `free` lie on the margin."""

    u: Array
    theta: Array
    free: Index
    n_free: Index

    @classmethod
    def empty(cls, rows: int, p: int) -> Self:
        return cls(np.zeros((rows, 0)), np.zeros((rows, p)), np.zeros((rows, p + 1), np.intp), np.zeros(rows, np.intp))


def prefix_estimates(a: Array, first: int) -> Array:
    """The estimates from the prefixes of `first` observations and more."""
    return resume_prefix_estimates(DualSolutions.empty(len(a), a.shape[2]), a, first)[0]


def resume_prefix_estimates(start: DualSolutions, a: Array, first: int) -> tuple[Array, DualSolutions]:
    """The same, and the last solutions, starting from those for fewer observations."""
    rows, n, p = a.shape
    u = np.zeros((rows, n))
    u[:, : start.u.shape[1]] = start.u
    solutions = DualSolutions(u, start.theta.copy(), start.free.copy(), start.n_free.copy())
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
                worst = _worst_violator(a[r], size, u[r], theta[r], free[r], count[r])
                if worst < 0:
                    break
                count[r] = _move_multiplier(a[r], worst, u[r], theta[r], free[r], count[r], work)
            else:
                return False
            for j in range(p):
                out[r, size - first, j] = theta[r, j]
    return True


@routine
def _worst_violator(a: Array, size: int, u: Array, theta: Array, free: Index, count: int) -> int:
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
def _move_multiplier(a: Array, i: int, u: Array, theta: Array, free: Index, count: int, work: Array) -> int:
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
