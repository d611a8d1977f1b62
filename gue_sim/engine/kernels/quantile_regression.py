"""Quantile regression by a simplex method that, like Barrodale and Roberts's, passes many vertices a step."""

import numpy as np

from gue_sim.engine.arrays import Array, Index
from gue_sim.engine.kernels.common import inner, invert, kernel, routine
from gue_sim.engine.kernels.piecewise import CompiledSets
from gue_sim.engine.losses.base import Methods
from gue_sim.engine.losses.piecewise import tie_break
from gue_sim.engine.losses.quantile_regression import QuantileLine


class CompiledEstimator(QuantileLine):
    def fit(self, z: Array) -> Array:
        """The penalty on each coordinate is one more row; these rows are the first basis, at theta = 0."""
        frame = self.loss.frame(z)
        a, b = self.loss.design(frame.z)
        rows, n, p = a.shape
        penalty = tie_break(a)
        a = np.concatenate([np.broadcast_to(np.eye(p), (rows, p, p)), a], axis=1)
        below = np.column_stack([-penalty, np.full((rows, n), self.loss.slopes[0])])
        above = np.column_stack([penalty, np.full((rows, n), self.loss.slopes[1])])
        b = np.pad(b, ((0, 0), (p, 0)))
        # Tied residuals can make the method cycle, so it finds its basis with the ties slightly broken.
        nudge = 1e-11 * np.maximum(np.abs(b), 1) * np.sin(np.arange(1, n + p + 1) ** 2)
        basis = _bases(a, b + nudge, below, above)[..., None]
        chosen = np.take_along_axis(a, basis, 1), np.take_along_axis(b[..., None], basis, 1)
        theta: np.ndarray = np.linalg.solve(*chosen)
        return frame.in_data_units(theta[..., 0])


METHODS = Methods(CompiledEstimator, CompiledSets)


@kernel
def _bases(a: Array, b: Array, below: Array, above: Array) -> Index:
    out = np.empty((len(a), a.shape[2]), dtype=np.intp)
    for r in range(len(a)):
        out[r] = _basis(a[r], b[r], below[r], above[r])
    return out


@routine
def _basis(a: Array, b: Array, below: Array, above: Array) -> Index:
    """The p rows that the best fit passes through.

    There sum_i s_i a_i = 0, where s_i is row i's slope, and lies between the two slopes for a basis row.
    """
    n, p = a.shape
    basis, theta, slope = np.arange(p), np.empty(p), np.where(b > 0, above, below)
    slope[:p] = 0
    matrix, inverse, pull, direction = np.empty((p, p)), np.empty((p, p)), np.empty(p), np.empty(p)
    crossing, when, speed = np.empty(n, dtype=np.intp), np.empty(n), np.empty(n)
    for _ in range(100 * n):
        for k in range(p):
            for j in range(p):
                matrix[k, j] = a[basis[k], j]
        invert(matrix, p, inverse)
        for j in range(p):
            theta[j] = pull[j] = 0.0
            for k in range(p):
                theta[j] += inverse[j, k] * b[basis[k]]
            for i in range(n):
                pull[j] -= slope[i] * a[i, j]
        leaving, gain, upward = -1, 1e-10, False
        for k in range(p):
            needed = inner(inverse[:, k], pull)
            violation = max(needed - above[basis[k]], below[basis[k]] - needed)
            if violation > gain:
                leaving, gain, upward = k, violation, needed > 0
        if leaving < 0:
            return basis
        for j in range(p):
            direction[j] = -inverse[j, leaving] if upward else inverse[j, leaving]
        count, noise = 0, 1e-12 * np.abs(direction).max()
        for i in range(n):
            speed[i] = inner(a[i], direction)
            if slope[i] * speed[i] > 0 and abs(speed[i]) > noise:
                crossing[count], when[count] = i, max((b[i] - inner(a[i], theta)) / speed[i], 0.0)
                count += 1
        slope[basis[leaving]] = above[basis[leaving]] if upward else below[basis[leaving]]
        for i in crossing[np.argsort(when[:count])]:
            gain -= (above[i] - below[i]) * abs(speed[i])
            if gain <= 0:
                basis[leaving], slope[i] = i, 0.0
                break
            slope[i] = below[i] if slope[i] > 0 else above[i]
        else:
            break
    raise ArithmeticError("The quantile regression did not converge. Try engine=numpy.")
