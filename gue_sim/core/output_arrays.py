"""Arrays of outputs for R replications and A levels, and ways to fill them when the pairs stop at different sizes."""

from collections.abc import Iterator

import numpy as np

from gue_sim.core.arrays import ALL, Array, Index, Mask, Rows


class OutputArrays(dict[str, Array]):
    """An array for each output's name, shaped (R, A, K, ...). Whatever is never set stays NaN.

    For a path, K is the length of its axis. For any other output, K counts the sample sizes, and its own axes follow.
    """

    def __init__(self, replications: int, levels: int) -> None:
        self.shape = replications, levels

    def put(self, name: str, shape: tuple[int, ...], where: tuple[Rows, Rows, Rows | int], values: np.ndarray) -> None:
        """Set a part of one output. `shape` is that of its array after the axes R and A."""
        if name not in self:
            sets_all = where[0] is ALL and where[1] is ALL and (where[2] is ALL or shape[0] == 1)
            self[name] = np.empty((*self.shape, *shape)) if sets_all else np.full((*self.shape, *shape), np.nan)
        self[name][where] = values

    def absorb(self, rows: Rows, other: "OutputArrays") -> None:
        """Copy in the arrays of some of the replications."""
        for name, values in other.items():
            self.put(name, values.shape[2:], (rows, ALL, ALL), values)


class Pairs:
    """Some (replication, level) pairs of a batch.

    A procedure works on every combination of `rows` and `levels`, which may be more than these pairs. `pick` takes the
    pairs out of its results, and `index` is where they belong in an array of the whole batch.
    """

    def __init__(self, chosen: Mask) -> None:
        self.rows: Rows = ALL
        self.levels: Rows = ALL
        self.index: tuple[Rows, Rows] = ALL, ALL
        self._among_combinations = None
        if not chosen.all():
            self.rows, self.levels = np.flatnonzero(chosen.any(axis=1)), np.flatnonzero(chosen.any(axis=0))
            self.index = np.nonzero(chosen)  # type: ignore[assignment]
            self._among_combinations = chosen[self.rows][:, self.levels]

    def pick(self, values: np.ndarray) -> np.ndarray:
        if (chosen := self._among_combinations) is None:
            return values
        return np.broadcast_to(values, chosen.shape + values.shape[2:])[chosen]


def pairs_by_size(size: Index) -> Iterator[tuple[int, Pairs]]:
    """Yield each positive sample size in an (R, A) array, with the pairs that have it."""
    for n in [size.flat[0]] if (size == size.flat[0]).all() else np.unique(size):
        if n > 0:
            yield int(n), Pairs(size == n)


def values_after(values: np.ndarray, size: Index) -> Array:
    """Return the values after `size` (R, A, K) observations, from those after every one, (R, A or 1, n, ...)."""
    positions = (size - 1).reshape(size.shape + (1,) * (values.ndim - 3))
    return np.take_along_axis(values, positions, axis=2).astype(float)
