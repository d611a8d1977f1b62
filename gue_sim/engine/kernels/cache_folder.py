"""The folders that hold compiled kernels, and the lock files that show which kernels are being compiled.

This module does not import numba, so the driver can use it without that delay.
"""

import hashlib
import os
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

MAX_WAIT_SECONDS = 120.0
"""The longest wait for another process to compile a kernel. There is a limit because that process may be suspended."""

_KERNELS_FOLDER = Path(__file__).parent
_compiling_here: list[str] = []


def folders() -> list[Path]:
    """Return the cache folders to read, in numba's order of preference.

    The list ends at the first folder that can be written, and new files go there. If none can, all are returned.
    """
    installation = f"gue_sim-{hashlib.sha256(bytes(_KERNELS_FOLDER)).hexdigest()[:12]}"
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    found = [Path(chosen, installation)] if chosen else []
    found += [_KERNELS_FOLDER / "__pycache__" / "compiled", Path(user_cache, "numba", installation)]
    return next((found[: i + 1] for i, folder in enumerate(found) if _writable(folder)), found)


def _writable(folder: Path) -> bool:
    """Whether files can be created in the folder or, if it does not exist yet, in its nearest existing parent."""
    nearest = next((path for path in (folder, *folder.absolute().parents) if os.path.exists(path)), None)
    if nearest is None or not os.path.isdir(nearest):  # on Windows, even the drive may be missing
        return False
    return _accepts_a_file(nearest) if sys.platform == "win32" else os.access(nearest, os.W_OK | os.X_OK)


@cache
def _accepts_a_file(folder: Path) -> bool:
    """Try to create a file in the folder. On Windows, os.access says that every folder can be written."""
    trial = folder / f".{uuid.uuid4().hex}"
    try:
        trial.touch()
    except OSError:
        return False
    _remove(trial)
    return True


@contextmanager
def compiling(name: str) -> Iterator[None]:
    """Mark the named kernel as being compiled, after waiting for any other process that is compiling it.

    Where file locks do not work, nothing waits, and each process compiles the kernel itself.
    """
    path = folders()[-1] / f"{name}.lock"
    with ExitStack() as held:
        _compiling_here.append(name)
        held.callback(_compiling_here.remove, name)
        if sys.platform != "win32":  # Windows has no flock
            with suppress(OSError):
                _lock_or_wait(path, held)
        yield


def _lock_or_wait(path: Path, held: ExitStack) -> None:
    """Lock the file until `held` closes. If another process has the lock, wait for its release instead.

    A process that has waited does not take the lock. If the disk is full, the processes would then compile in turn.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    if _try_lock(held.enter_context(path.open("ab")).fileno(), exclusive=True):
        held.callback(_remove, path)
        return
    deadline = time.monotonic() + MAX_WAIT_SECONDS
    while _is_locked(path) and time.monotonic() < deadline:
        time.sleep(0.05)


def is_compiling() -> bool:
    """Whether a kernel is being compiled by this process, or by any process that shares its cache folder."""
    with suppress(OSError):
        return bool(_compiling_here) or any(map(_is_locked, folders()[-1].glob("*.lock")))
    return False


def _is_locked(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return not _try_lock(file.fileno(), exclusive=False)
    return False


def _try_lock(descriptor: int, exclusive: bool) -> bool:
    """Try to lock an open file, and return whether that worked. The lock ends when the file or process closes."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(descriptor, (fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
    return True


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
