"""Objects packed as plain bytes, which a scheduler can forward without importing gue_sim."""

import io
import pickle
import traceback
from typing import Any

import cloudpickle

Serialized = tuple[bytes, ...]
"""A pickle, followed by the long byte strings that it refers to by position."""

LONG_BYTES = 256


def pack(contents: object) -> Serialized:
    """Long byte strings stay outside the pickle, so that tasks go on sharing one copy of each."""
    stream = io.BytesIO()
    packer = _Packer(stream)
    packer.dump(contents)
    return (stream.getvalue(), *packer.attachments)


def unpack(serialized: Serialized) -> Any:
    return _Unpacker(serialized).load()


def pack_error(error: BaseException) -> Serialized:
    """Pickle a task's exception for the driver, with the worker's traceback as a note."""
    note = "On the worker:\n" + "".join(traceback.format_exception(error)).rstrip()
    try:
        error = unpack(pack(error.with_traceback(None)))
    except Exception:  # not every exception survives pickling
        error = RuntimeError(f"{type(error).__name__}: {error}")
    error.add_note(note)
    return pack(error)


class _Packer(cloudpickle.Pickler):
    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream)
        self.attachments: list[bytes] = []

    def persistent_id(self, item: object) -> int | None:
        if type(item) is not bytes or len(item) < LONG_BYTES:
            return None
        self.attachments.append(item)
        return len(self.attachments)


class _Unpacker(pickle.Unpickler):
    def __init__(self, serialized: Serialized) -> None:
        super().__init__(io.BytesIO(serialized[0]))
        self.serialized = serialized

    def persistent_load(self, position: int) -> bytes:
        return self.serialized[position]
