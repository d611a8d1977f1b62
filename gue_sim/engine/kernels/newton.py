"""Newton's method for the regression loss of one sample. It follows engine/newton.py.

It finds the coefficients u that minimise sum_i w_i rho(b_i - a_i'u) + ridge |u|^2 / 2. Here a_i is row i of the design
matrix, b_i its response, w_i its weight, and rho the loss as a function of the residual.

`kind` and `setting` select rho. The first p rows of `table` are the columns of a. They are followed by the RESPONSE b,
the WEIGHT w, the weighted FIRST and SECOND derivatives of rho, and a SPARE row. The workspace `vectors` (3, p) holds
the GRADIENT, the STEP and the point BEFORE_STEP. The workspace `matrices` (2, p, p) holds the HESSIAN and its Cholesky
FACTOR.
"""

from typing import Any

import numpy as np

from gue_sim.core.arrays import Array
from gue_sim.core.rounding import LAST_BITS
from gue_sim.engine.kernels.common import clip, inline, routine
from gue_sim.engine.kernels.constants import (
    HUBER,
    LOGISTIC,
    RESIDUAL_ROUNDING,
    SINGULAR,
    SQUARE,
    SUM_ROUNDING,
    VANISHED_SLOPE,
)
from gue_sim.engine.kernels.whitening import row_product
from gue_sim.engine.newton import DAMPING, ITERATIONS, LINE_SEARCH_TRIALS, LONGEST_FIRST_STEP, STRICT_ITERATIONS

RESPONSE, WEIGHT, FIRST, SECOND, SPARE = range(5)
EXTRA_ROWS = 5
GRADIENT, STEP, BEFORE_STEP = range(3)
HESSIAN, FACTOR = range(2)
CONVERGED, SEPARATED, STUCK = range(3)


@routine
def _derivatives(
    kind: int, setting: float, table: Array, n: int, ridge: float, u: Array, vectors: Array, matrices: Array
) -> tuple[float, float, float]:
    """Write the gradient and the Hessian at u.

    Return the gradient's rounding error, the scale of the residuals, and the greatest residual.
    """
    p = len(u)
    r, w, first, second = table[p + SPARE], table[p + WEIGHT], table[p + FIRST], table[p + SECOND]
    b, length = table[p + RESPONSE], 0.0
    for i in range(n):
        r[i] = b[i]
    for j in range(p):
        column, coefficient = table[j], u[j]
        length += abs(coefficient)
        for i in range(n):
            r[i] -= column[i] * coefficient
    if kind == LOGISTIC:
        for i in range(n):
            second[i] = np.exp(-abs(r[i]))
        for i in range(n):
            share = 1 / (1 + second[i])
            first[i] = w[i] * share * (1.0 if r[i] > 0 else second[i])
            second[i] *= w[i] * share**2
    elif kind == HUBER:
        for i in range(n):
            first[i], second[i] = w[i] * clip(r[i], -setting, setting), w[i] * (abs(r[i]) <= setting)
    else:
        for i in range(n):
            second[i] = 2 * w[i] * (1.0 if kind == SQUARE else abs(setting - (r[i] < 0)))
            first[i] = second[i] * r[i]
    summed_slopes = summed_curvatures = terms = mass = 0.0
    greatest = -np.inf
    for i in range(n):
        summed_slopes, summed_curvatures, mass = (
            summed_slopes + abs(first[i]),
            summed_curvatures + second[i],
            mass + w[i],
        )
        terms, greatest = terms + second[i] * abs(b[i]), max(greatest, r[i])
    for j in range(p):
        vectors[GRADIENT, j], column = ridge * u[j] - row_product(table, j, table, p + FIRST, n), table[j]
        for i in range(n):
            r[i] = second[i] * column[i]
        for k in range(j + 1):
            matrices[HESSIAN, j, k] = matrices[HESSIAN, k, j] = row_product(table, k, table, p + SPARE, n)
        matrices[HESSIAN, j, j] += ridge
    noise = SUM_ROUNDING * summed_slopes + RESIDUAL_ROUNDING * (terms + summed_curvatures * length)
    return (
        noise + VANISHED_SLOPE * (kind == LOGISTIC) * mass,
        summed_slopes / summed_curvatures if summed_curvatures else 0.0,
        greatest,
    )


@routine
def _step(vectors: Array, matrices: Array, held: int, size: float) -> bool:
    """Write the damped Newton step -H^-1 g for all but the first `held` coordinates, by Cholesky's method.

    Return whether H is nonsingular, leaving aside any columns of zeros.
    """
    p, trace, steepest, regular = vectors.shape[1], 0.0, 0.0, True
    for j in range(held, p):
        trace, steepest = trace + matrices[HESSIAN, j, j], max(steepest, abs(vectors[GRADIENT, j]))
    damping = DAMPING * (trace + steepest / size) + 1e-300
    vectors[STEP, :] = 0.0
    for j in range(held, p):
        for k in range(held, j + 1):
            entry = matrices[HESSIAN, j, k]
            for c in range(held, k):
                entry -= matrices[FACTOR, j, c] * matrices[FACTOR, k, c]
            if k < j:
                matrices[FACTOR, j, k] = entry / matrices[FACTOR, k, k]
            else:
                regular &= entry > SINGULAR * trace or matrices[HESSIAN, j, j] == 0
                matrices[FACTOR, j, j] = np.sqrt(max(entry, 0.0) + damping)
        entry = -vectors[GRADIENT, j]
        for c in range(held, j):
            entry -= matrices[FACTOR, j, c] * vectors[STEP, c]
        vectors[STEP, j] = entry / matrices[FACTOR, j, j]
    for j in range(p - 1, held - 1, -1):
        for c in range(j + 1, p):
            vectors[STEP, j] -= matrices[FACTOR, c, j] * vectors[STEP, c]
        vectors[STEP, j] /= matrices[FACTOR, j, j]
    return regular


@inline
def _max_norm(vectors: Array, row: int, held: int) -> float:
    """Return the largest absolute value in one row of `vectors`, leaving out the first `held` entries."""
    found = 0.0
    for j in range(held, vectors.shape[1]):
        found = max(found, abs(vectors[row, j]))
    return found


@inline
def _next_trial(guess: float, low: float, high: float) -> float:
    """Return the next point to try in the line search, as `newton.next_trial` does in the numpy engine."""
    least, most = low if low > 0 else high / 256, high if high < np.inf else 256 * low
    if least < guess < most:
        return guess
    return np.sqrt(least) * np.sqrt(most) if most > 4 * least else (least + most) / 2


@routine
def minimise(
    kind: int,
    setting: float,
    table: Array,
    n: int,
    ridge: float,
    size: float,
    held: Any,
    detect_separation: Any,
    u: Array,
    vectors: Array,
    matrices: Array,
) -> int:
    """Move u to the minimiser, keeping its first `held` coordinates. Return CONVERGED, SEPARATED or STUCK.

    With `detect_separation`, it stops as soon as the classes are seen to be separated, so that there is no minimiser.
    Callers pass constants as numpy scalars, or numba would compile this function again for each value.
    """
    p = len(u)
    # Where the Hessian is continuous, a step of 1e-7 leaves an error of 1e-14.
    last_step = 1e-7 if kind == LOGISTIC else 1e-13
    noise, scale, greatest = _derivatives(kind, setting, table, n, ridge, u, vectors, matrices)
    for iteration in range(ITERATIONS):
        if detect_separation and greatest < 0:
            return SEPARATED
        for j in range(p):
            vectors[BEFORE_STEP, j] = u[j]
        reach = _max_norm(vectors, BEFORE_STEP, 0)
        regular = _step(vectors, matrices, held, reach + size)
        if regular and _max_norm(vectors, STEP, held) <= last_step * min(scale, size):
            for j in range(p):
                u[j] += vectors[STEP, j]
            return CONVERGED
        if _max_norm(vectors, GRADIENT, held) <= noise * max(1, iteration - STRICT_ITERATIONS):
            return SEPARATED if detect_separation and not (regular and _step_is_small(table, n, vectors)) else CONVERGED
        t = min(LONGEST_FIRST_STEP * (reach + size) / _max_norm(vectors, STEP, held), 1.0)
        descent, low, high = 0.0, 0.0, np.inf
        for j in range(p):
            descent -= vectors[GRADIENT, j] * vectors[STEP, j]
        for trial in range(LINE_SEARCH_TRIALS):
            slope = curvature = moved = 0.0
            for j in range(p):
                u[j] = vectors[BEFORE_STEP, j] + t * vectors[STEP, j]
                moved = max(moved, abs(u[j] - vectors[BEFORE_STEP, j]))
            noise, scale, greatest = _derivatives(kind, setting, table, n, ridge, u, vectors, matrices)
            for j in range(p):
                slope += vectors[GRADIENT, j] * vectors[STEP, j]
                for k in range(p):
                    curvature += matrices[HESSIAN, j, k] * vectors[STEP, j] * vectors[STEP, k]
            low, high = (t, high) if slope < 0 else (low, t)
            enough = abs(slope) <= (1e-3 if trial else 0.5) * descent and slope <= t * curvature / 2
            if enough or low >= (1 - 1e-15) * high:
                break
            t = _next_trial(t - slope / curvature, low, high)
        if moved <= LAST_BITS * reach:
            noise = np.inf
    return STUCK


@inline
def _step_is_small(table: Array, n: int, vectors: Array) -> bool:
    """Return whether the Newton step changes every fitted value by less than 0.5, as it does near a true minimiser."""
    for i in range(n):
        change = 0.0
        for j in range(vectors.shape[1]):
            change += table[j, i] * vectors[STEP, j]
        if abs(change) >= 0.5:
            return False
    return True
