"""Converts what a user passes as `z` to rows of finite numbers."""

import numpy as np
from numpy.typing import ArrayLike

from gue_sim.core.arrays import Array
from gue_sim.errors import BadInput

_SHUFFLE_STREAM = 0x5F1E
"""Joined to the seed, so that the shuffle is independent of data that the user drew with the same seed."""


def as_numbers(name: str, values: ArrayLike) -> Array:
    """Return a copy of the values as floats, with NaN for masked ones. `name` is the argument to blame in an error."""
    try:
        if isinstance(values, float) or type(values) is np.ndarray:  # these have no mask, and np.ma is slow
            return np.array(values, dtype=float)
        return np.ma.filled(np.ma.array(values, dtype=float, copy=True), np.nan)
    except (TypeError, ValueError) as error:
        raise BadInput(f"{name} is not an array of numbers: {error}.") from None


def as_observations(z: Array) -> Array:
    """Return z as rows (n, d). Raise BadInput if it is empty, has more axes, or holds a value that is not finite."""
    if z.ndim not in (1, 2) or not z.size:
        raise BadInput(f"z has shape {z.shape}, but must hold one observation a row, and at least one.")
    z = np.ascontiguousarray(z.reshape(len(z), -1))
    if not np.isfinite(z).all():
        bad = np.flatnonzero(~np.isfinite(z).all(axis=1))
        raise BadInput(f"z has NaN or infinite values in {bad.size} row(s), first at index {bad[0]}. Remove them.")
    return z


def shuffled(z: Array, seed: int) -> Array:
    """Return the rows in a random order that depends only on the seed and their number."""
    return z[np.random.default_rng([seed, _SHUFFLE_STREAM]).permutation(len(z))]
