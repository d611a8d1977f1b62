"""Carries pickled cells to the processes that compute them, so that each process receives a large object only once.

A small pickle travels inside each task. A large one is written to the run's staging folder in `out`, which every worker
can reach, whenever it joins. Those files are encrypted with a key that only the tasks hold, so that others who have
access to `out` can neither read the user's objects nor make a worker run other code.
"""

import threading
from collections import OrderedDict
from dataclasses import dataclass, replace
from secrets import token_bytes
from typing import Any

from gue_sim.errors import RunError
from gue_sim.store.folder import Folder
from gue_sim.store.lock import Lock
from gue_sim.store.staging import unique_name
from gue_sim.user.sending import LARGE_VALUE_BYTES, Pickled, unpickle

FILE_BYTES = 1 << 24
"""A pickle is written in files of at most this size, which bounds the memory needed to write and read it."""
SPARE_BYTES, SPARE_OBJECTS = 1 << 29, 200
"""How much a process keeps of what earlier tasks loaded, besides what its present task needs."""


@dataclass(frozen=True)
class _PartInFiles:
    """One part of a Pickled, in encrypted files. A file's position in `names` is its nonce."""

    folder: Folder
    names: tuple[str, ...]
    secret: bytes

    @classmethod
    def write(cls, content: memoryview, lock: Lock) -> "_PartInFiles":
        starts = range(0, len(content), FILE_BYTES)
        part = cls(lock.folder, tuple(f"{lock.staging.path}/{unique_name()}" for _ in starts), token_bytes(32))
        for position, (name, start) in enumerate(zip(part.names, starts, strict=True)):
            plain = bytes(content[start : start + FILE_BYTES])
            lock.guard(lock.folder).write(name, part._cipher().encrypt(position.to_bytes(12), plain, None))
        return part

    def read(self) -> bytearray:
        from cryptography.exceptions import InvalidTag

        content = bytearray()
        for position, name in enumerate(self.names):
            try:
                content += self._cipher().decrypt(position.to_bytes(12), self.folder.read(name) or b"", None)
            except InvalidTag:
                raise RunError(f"{self.folder.url}/{name}, which holds the study's code, is lost or damaged.") from None
        return content

    def _cipher(self) -> Any:
        from cryptography.hazmat.primitives.ciphers.aead import AESGCM

        return AESGCM(self.secret)


class ParcelFiles:
    """Writes large pickles to a lock's staging folder, which is removed when the lock is revoked."""

    def __init__(self, lock: Lock) -> None:
        self._lock = lock
        self._light: dict[str, Pickled] = {}

    def lightened(self, pickled: Pickled) -> Pickled:
        """Return a pickle in which it and those that it needs refer to files, if they are large."""
        if pickled.key not in self._light:
            parts = pickled.parts
            if pickled.size >= LARGE_VALUE_BYTES:
                parts = tuple(_PartInFiles.write(memoryview(part), self._lock) for part in parts)
            self._light[pickled.key] = replace(pickled, parts=parts, needs=tuple(map(self.lightened, pickled.needs)))
        return self._light[pickled.key]


@dataclass(frozen=True)
class Parcel:
    """A pickled object in a task. Its files are written only if the task is itself pickled, for another process."""

    pickled: Pickled
    files: ParcelFiles | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Parcel, (self.files.lightened(self.pickled) if self.files else self.pickled,)

    def load(self) -> Any:
        """Return the object. Whatever this process has lately loaded of it is used again."""
        return _loaded.get(self.pickled)


class _Loaded:
    """The objects that this process holds, each with its size, in the order of their last use."""

    def __init__(self) -> None:
        self._objects: OrderedDict[str, tuple[Any, int]] = OrderedDict()
        self._bytes, self._lock = 0, threading.RLock()

    def get(self, pickled: Pickled) -> Any:
        """Return the object of a pickle, and forget the oldest of those that it does not need."""
        with self._lock:
            needed: dict[str, int] = {}
            item = self._load(pickled, needed)
            most_bytes, most_objects = SPARE_BYTES + sum(needed.values()), SPARE_OBJECTS + len(needed)
            while self._bytes > most_bytes or len(self._objects) > most_objects:
                self._bytes -= self._objects.popitem(last=False)[1][1]
            return item

    def _load(self, pickled: Pickled, needed: dict[str, int]) -> Any:
        needs = [self._load(need, needed) for need in pickled.needs]
        if pickled.key not in self._objects:
            self._objects[pickled.key] = unpickle([_own_copy(part) for part in pickled.parts], needs), pickled.size
            self._bytes += pickled.size
        self._objects.move_to_end(pickled.key)
        needed[pickled.key] = pickled.size
        return self._objects[pickled.key][0]


_loaded = _Loaded()


def _own_copy(part: bytes | memoryview | _PartInFiles) -> bytes | bytearray:
    """Return a part's content. A view is copied, so that no task can edit an array of the user's script."""
    if isinstance(part, _PartInFiles):
        return part.read()
    return part if isinstance(part, bytes) else bytearray(part)
