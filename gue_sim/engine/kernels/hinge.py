"""The support vector machine's estimate, by an active-set method on its dual problem that can be warm-started.

Row i of the array `a` is a 1 followed by the covariates of observation i, all multiplied by its label, -1 or 1. The
dual has one multiplier u_i in [0, 1] for each row, and theta = sum_i u_i a_i.
"""

from typing import NamedTuple, Self

import numpy as np

from gue_sim.core.arrays import Array, Index
from gue_sim.engine.kernels.common import inner, invert, kernel, routine

AT_BOUND, ON_MARGIN = -1, -2
"""Two reasons for a multiplier to stop moving. A number from 0 up names a free row that stopped it."""


class DualSolutions(NamedTuple):
    """The solutions of the dual problem for R samples, from which a fit to more rows can continue.

    The first `n_free` entries of `free` list the rows that lie exactly on the margin. Every other u_i is 0 or 1.
    """

    u: Array
    theta: Array
    free: Index
    n_free: Index

    @classmethod
    def empty(cls, rows: int, p: int) -> Self:
        """Return the solutions for `rows` samples that have no observations yet."""
        return cls(np.zeros((rows, 0)), np.zeros((rows, p)), np.zeros((rows, p + 1), np.intp), np.zeros(rows, np.intp))


def prefix_estimates(a: Array, first: int) -> Array:
    """Return the estimates from the first k rows of each sample, for k from `first` to n."""
    return resume_prefix_estimates(DualSolutions.empty(len(a), a.shape[2]), a, first)[0]


def resume_prefix_estimates(start: DualSolutions, a: Array, first: int) -> tuple[Array, DualSolutions]:
    """Return what `prefix_estimates` does, and the final solutions, starting from the solutions for fewer rows."""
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
    """Update the solutions in place, write the estimates to `out`, and return whether every fit converged."""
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
    """Return the row whose margin most violates the optimality condition for its u_i of 0 or 1, or -1 if none does."""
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
    """Move u_i until row i lies on the margin or u_i reaches its other bound, keeping the `free` rows on the margin.

    A free row whose own multiplier reaches a bound on the way stops being free. Return the new number of free rows.
    """
    p = len(theta)
    gram, inverse, free_rates, margin_changes, move = work[0], work[1], work[2, 0], work[2, 1], work[2, 2, :p]
    sign = 1.0 if u[i] == 0 else -1.0
    while True:
        for j in range(count):
            free_rates[j] = 0.0
            for k in range(count):
                gram[j, k] = inner(a[free[j]], a[free[k]])
        invert(gram, count, inverse)
        for c in range(p):
            move[c] = sign * a[i, c]
        for _ in range(3):  # repeating the projection restores the digits lost to covariates far from 0
            for j in range(count):
                margin_changes[j] = inner(a[free[j]], move)
            for j in range(count):
                change = -inner(inverse[j, :count], margin_changes)
                free_rates[j] += change
                for c in range(p):
                    move[c] += change * a[free[j], c]
        curvature = inner(move, move)
        flat = count == p or curvature < 1e-20 * inner(a[i], a[i])
        step, stop = 1 - u[i] if sign > 0 else u[i], AT_BOUND
        shortfall = sign * (1 - inner(a[i], theta))
        if not flat and shortfall < step * curvature:
            step, stop = max(shortfall / curvature, 0.0), ON_MARGIN
        for j in range(count):
            room = 1 - u[free[j]] if free_rates[j] > 0 else u[free[j]]
            if abs(free_rates[j]) > 1e-12 and room < step * abs(free_rates[j]):
                step, stop = max(room / abs(free_rates[j]), 0.0), j
        u[i] += sign * step
        for j in range(count):
            u[free[j]] += step * free_rates[j]
        for c in range(0 if flat else p):
            theta[c] += step * move[c]
        if stop == AT_BOUND:
            u[i] = sign > 0
            return count
        if stop == ON_MARGIN:
            free[count] = i
            return count + 1
        u[free[stop]] = free_rates[stop] > 0
        count -= 1
        free[stop] = free[count]
