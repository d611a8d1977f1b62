"""Notices a user's function that takes random numbers from somewhere other than its `rng` argument."""

import pickle
import random
from typing import Any

import numpy as np

GENERATOR_TYPES = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)
GLOBAL_DRAWS = "draws from np.random, as scipy and scikit-learn do when they get no random_state"
NOTE_START = "Warning: random numbers that do not come from `rng`."


def is_random_source(value: Any) -> bool:
    """Whether a value is a random generator, or a method of one such as `np.random.normal`."""
    return isinstance(value, GENERATOR_TYPES) or isinstance(getattr(value, "__self__", None), GENERATOR_TYPES)


def global_state() -> bytes:
    """Return the state of the generator behind `np.random`, which scipy and scikit-learn also use by default."""
    return pickle.dumps(np.random.get_state(legacy=False))  # noqa: NPY002


def note(evidence: str) -> str:
    """Return the warning for the terminal and the report. `evidence` is a sentence about the function."""
    return (
        f"{NOTE_START} {evidence} Its results cannot be reproduced, and workers may repeat each other's draws, which "
        "makes the Monte Carlo errors too small. Give the function a parameter `rng` and draw from that. For a library "
        "that takes a seed, pass random_state=int(rng.integers(2**32))."
    )
