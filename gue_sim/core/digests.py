"""Checksums of the arrays that users' functions capture."""

import hashlib
import weakref

import numpy as np

LARGE_BYTES = 1 << 20


class ArrayDigests:
    """Gives the SHA-256 of arrays, and remembers it for large ones. Clear it whenever they may have been edited."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[weakref.ref[np.ndarray], bytes]] = {}

    def of(self, array: np.ndarray) -> bytes:
        if array.nbytes < LARGE_BYTES:
            return hashlib.sha256(array.tobytes()).digest()
        if id(array) not in self._known or self._known[id(array)][0]() is not array:
            content = array.ravel().view(np.uint8).data if type(array) is np.ndarray else array.tobytes()
            self._known[id(array)] = weakref.ref(array), hashlib.sha256(content).digest()
        return self._known[id(array)][1]

    def clear(self) -> None:
        self._known.clear()
