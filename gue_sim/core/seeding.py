"""The random generator of each draw. Stored results depend on this: it never changes."""

from collections.abc import Callable
from enum import IntEnum
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.random import PCG64, Generator, SeedSequence
from numpy.random.bit_generator import ISpawnableSeedSequence

from gue_sim.core.arrays import Index


class Draw(IntEnum):
    TILE = 0
    WHOLE = 1
    CANDIDATES = 2
    FRESH = 3
    PER_CONDITION = 4
    PER_REPLICATION = 5
    BATCH = 6


def generator(seed: int, draw: Draw, *place: int) -> Generator:
    return Generator(PCG64(SeedSequence(seed, spawn_key=(int(draw), *map(int, place)))))


def generators(seed: int, draw: Draw, *place: int, numbers: Index) -> Callable[[int], Generator]:
    """Return the function from i to `generator(seed, draw, *place, numbers[i])`, at a fifth of the cost.

    SeedSequence hashes its key word by word, so only the last word's steps are left, and they run on all at once.
    """
    if len(numbers) == 1:  # as in a trial, where the work below would not be repaid
        return lambda i: generator(seed, draw, *place, numbers[i])
    key = int(draw), *map(int, place)
    states = _first_states(seed, key, numbers.astype(np.uint32).tobytes()).copy()
    return lambda i: Generator(PCG64(_Hashed(states[i], seed, key, numbers[i])))  # type: ignore[arg-type]


@lru_cache(maxsize=4)  # one condition after another asks for the same replications
def _first_states(seed: int, key: tuple[int, ...], numbers: bytes) -> np.ndarray:
    pool, words = SeedSequence(seed, spawn_key=key).pool, np.frombuffer(numbers, np.uint32)[:, None]
    mixed = np.uint32(0xCA01F9DD) * pool - np.uint32(0x4973F715) * _hash(
        words, 0x43B0D7E5, 0x931E8875, 16 + 4 * len(key), 4
    )
    return _hash(np.tile(mixed ^ (mixed >> 16), 2), 0x8B51F9DD, 0x58F38DED, 0, 8).astype("<u4").view("<u8")


def _hash(words: np.ndarray, start: int, factor: int, skipped: int, count: int) -> np.ndarray:
    """SeedSequence's hash of `count` words in a row, after so many others."""
    constants = np.array([start * pow(factor, skipped + k, 2**32) % 2**32 for k in range(count + 1)], dtype=np.uint32)
    hashed = (words ^ constants[:-1]) * constants[1:]
    return hashed ^ (hashed >> 16)


class _Hashed(ISpawnableSeedSequence):
    """A SeedSequence whose first state is known. The real one is made only if something else is asked of it."""

    def __init__(self, first: np.ndarray, seed: int, key: tuple[int, ...], number: int) -> None:
        self._first, self._place = first, (seed, key, number)

    @cached_property
    def _real(self) -> SeedSequence:
        seed, key, number = self._place
        return SeedSequence(seed, spawn_key=(*key, int(number)))

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return self._first if n_words == 4 and dtype is np.uint64 else self._real.generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> Any:
        return self._real.spawn(n_children)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._real, name)
