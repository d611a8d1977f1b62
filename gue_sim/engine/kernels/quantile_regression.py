"""Quantile regression by the simplex method, started from the fit to one row fewer or to the whole sample.

Such a warm fit leaves out the penalty that breaks ties. It is kept only where that could not have moved it.
"""

from typing import Any

import numpy as np

from gue_sim.engine.arrays import Array, Index, Keys, batches
from gue_sim.engine.kernels.common import kernel, pick, routine
from gue_sim.engine.kernels.excess import ResidualResampler
from gue_sim.engine.kernels.piecewise import CompiledSets
from gue_sim.engine.kernels.simplex import descend
from gue_sim.engine.losses.base import Methods
from gue_sim.engine.losses.frame import Frame
from gue_sim.engine.losses.piecewise import TIE_BREAK, tie_break
from gue_sim.engine.losses.quantile_regression import QuantileLine
from gue_sim.engine.streams import resample


class CompiledEstimator(QuantileLine):
    def fit(self, z: Array) -> Array:
        frame = self.loss.frame(z)
        a, b, nudged = _program(frame.z, np.ones(len(z)))
        rows, p = len(z), z.shape[2]
        penalty = tie_break(a[:, :, p:].swapaxes(1, 2))
        below = np.column_stack([-penalty, np.full(z.shape[:2], self.loss.slopes[0])])
        above = np.column_stack([penalty, np.full(z.shape[:2], self.loss.slopes[1])])
        basis = _bases(a, nudged, below, above, np.tile(np.arange(p), (rows, 1)))[..., None]
        chosen = np.take_along_axis(a.swapaxes(1, 2), basis, 1), np.take_along_axis(b[..., None], basis, 1)
        theta: np.ndarray = np.linalg.solve(*chosen)
        return frame.in_data_units(theta[..., 0])

    def fit_running(self, z: Array, done: int = 0, state: Any = None) -> tuple[Array, Any]:
        """Each fit is in the frame of the first 1, 2, 4, ... rows, so that it sees no later ones."""
        basis = state.copy() if done else np.empty((len(z), z.shape[2]), dtype=np.intp)
        pieces = []
        while done < z.shape[1]:
            seen = 1 << ((done + 1).bit_length() - 1)
            frame, last = self.loss.frame(z[:, :seen]), min(2 * seen - 1, z.shape[1])
            if done + 1 == seen:
                basis[:] = np.arange(z.shape[2])
            program = _program((z[:, :last] - frame.centre[:, None]) / frame.scale[:, None], _usual(frame))
            path = frame.in_data_units(_running(*program, self.loss.slopes[1], done, basis))
            for step in np.flatnonzero(np.isnan(path[..., 0]).any(axis=0)):
                tied = np.isnan(path[:, step, 0])
                path[tied, step] = self.fit(z[tied, : done + step + 1])
            pieces.append(path)
            done = last
        return np.concatenate(pieces, axis=1), basis


class CompiledResampler(ResidualResampler):
    def bootstrap_estimates(self, z: Array, keys: Keys, draws: int) -> Array:
        frame = Frame.of(z)
        found = frame.in_data_units(_resampled(*_program(frame.z, _usual(frame)), self.loss.q, keys, draws))
        tied = np.isnan(found[..., 0])
        rows = np.flatnonzero(tied.any(axis=1))
        for some in (rows[part] for part in batches(len(rows), draws * z[0].size)):
            r, b = np.nonzero(tied[some])
            found[some[r], b] = self.estimation.fit(resample(z[some], keys[some], draws)[r, b])
        return found


METHODS = Methods(CompiledEstimator, CompiledSets, CompiledResampler)


def _usual(frame: Frame) -> Array:
    """(R,) the size of most responses. A frame's own scale can be far greater than that of a part of its rows."""
    return np.median(np.abs(frame.z[..., -1]), axis=1)


def _program(z: Array, size: Array) -> tuple[Array, Array, Array]:
    """The columns of a (R, p, p + n), b, and b with its ties slightly broken, on which the method could cycle.

    The first p rows are the coordinates themselves. They carry the penalty, and are a basis at theta = 0.
    """
    rows, n, p = z.shape
    a, b = np.ones((rows, p, p + n)), np.zeros((rows, p + n))
    a[:, :, :p], a[:, 1:, p:], b[:, p:] = np.eye(p), z[..., :-1].swapaxes(1, 2), z[..., -1]
    return a, b, b + 1e-11 * np.maximum(np.abs(b), size[:, None]) * np.sin(np.arange(1, n + p + 1) ** 2)


@kernel
def _bases(a: Array, b: Array, below: Array, above: Array, bases: Index) -> Index:
    samples, p, n = a.shape
    inverse, needed = np.empty((p, p)), np.empty(p)
    for r in range(samples):
        if not descend(a[r], b[r], below[r], above[r], n, 100 * n, bases[r], inverse, needed):
            raise ArithmeticError("The quantile regression did not converge. Try engine=numpy.")
    return bases


@routine
def _warm(a: Array, b: Array, nudged: Array, below: Array, above: Array, n: int, basis: Index, theta: Array) -> None:
    """Writes the one minimiser for the first n rows, or NaN if a tie is near enough for the penalty to matter."""
    p = len(basis)
    inverse, needed, margin = np.empty((p, p)), np.empty(p), np.zeros(p)
    clear = descend(a, nudged, below, above, n, 50 + 20 * p, basis, inverse, needed)
    for j in range(p):
        largest, theta[j] = 1.0, 0.0
        for i in range(n):
            largest = max(largest, abs(a[j, i]))
        for k in range(p):
            margin[k] += 4 * TIE_BREAK * np.log(2.5 + p) * largest * abs(inverse[j, k])
            theta[j] += inverse[j, k] * b[basis[k]]
    for k in range(p):
        clear &= below[basis[k]] + margin[k] < needed[k] < above[basis[k]] - margin[k]
    if not clear:
        theta[:] = np.nan


@kernel
def _running(a: Array, b: Array, nudged: Array, q: float, done: int, bases: Index) -> Array:
    samples, p, n = a.shape
    thetas, below, above = np.empty((samples, n - p - done, p)), np.full(n, q - 1), np.full(n, q)
    below[:p] = above[:p] = 0.0
    for r in range(samples):
        for i in range(n - p - done):
            _warm(a[r], b[r], nudged[r], below, above, p + done + i + 1, bases[r], thetas[r, i])
    return thetas


@kernel
def _resampled(a: Array, b: Array, nudged: Array, q: float, keys: Keys, draws: int) -> Array:
    samples, p, n = a.shape
    thetas, below, above = np.empty((samples, draws, p)), np.zeros(n), np.zeros(n)
    for r in range(samples):
        whole = np.arange(p)
        below[p:], above[p:] = q - 1, q
        _warm(a[r], b[r], nudged[r], below, above, n, whole, thetas[r, 0])
        for draw in range(draws):
            above[:] = 0.0
            for i in range(n - p):
                above[p + np.intp(pick(keys[r], draw * (n - p) + i, n - p))] += 1
            for i in range(n):
                below[i], above[i] = (q - 1) * above[i], q * above[i]
            _warm(a[r], b[r], nudged[r], below, above, n, whole.copy(), thetas[r, draw])
    return thetas
