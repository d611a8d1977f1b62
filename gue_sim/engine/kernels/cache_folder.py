"""Where compiled kernels are kept, and who is compiling one. A driver can ask this without importing numba."""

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
"""Seconds to wait for another process's kernel. That process may have been suspended."""

_KERNELS_FOLDER = Path(__file__).parent
_compiling_here: list[str] = []


def folders() -> list[Path]:
    """Those to read, in numba's order of preference. The last is the one to write, if any can be written."""
    installation = f"gue_sim-{hashlib.sha256(bytes(_KERNELS_FOLDER)).hexdigest()[:12]}"
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    found = [Path(chosen, installation)] if chosen else []
    found += [_KERNELS_FOLDER / "__pycache__" / "compiled", Path(user_cache, "numba", installation)]
    return next((found[: i + 1] for i, folder in enumerate(found) if _writable(folder)), found)


def _writable(folder: Path) -> bool:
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
    """Waits first for any process that is compiling the same. Where locks do not work, each compiles its own."""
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
    """Whether this process is, or any that shares its cache."""
    with suppress(OSError):
        return bool(_compiling_here) or any(map(_is_locked, folders()[-1].glob("*.lock")))
    return False


def _is_locked(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return not _try_lock(file.fileno(), exclusive=False)
    return False


def _try_lock(descriptor: int, exclusive: bool) -> bool:
    """Whether the lock was free. It lasts until the file is closed or the process dies."""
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
