"""A disk cache for compiled kernels, which replaces numba's own.

numba lists a function's compiled files in one index for all kinds of processor, so after a race between machines it can
load code for the wrong processor. Here a file's path identifies the processor, function, signature and source, and a
checksum covers both the path and the content. A missing or damaged file is compiled again.
"""

import hashlib
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import nullcontext, suppress
from functools import cached_property
from typing import Any

import numba
from numba.core import serialize, sigutils, types
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from gue_sim import garbage
from gue_sim.engine.kernels import cache_folder, uncached
from gue_sim.engine.kernels.stamp import digest, stamp

OPTIONS = {**uncached.OPTIONS, "nopython": True, "no_cfunc_wrapper": True}
CHECKSUM_BYTES = 32


class CachedFunction(CPUDispatcher):
    """A numba function that is compiled once for each kind of processor, and then loaded from disk by any process."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function, locals={}, targetoptions=dict(OPTIONS))
        self._disk_cache = _DiskCache(self)
        self._cache: NullCache = self._disk_cache  # numba loads and saves through this attribute

    def get_call_template(self, *call: Any, **options: Any) -> Any:
        """Treat a constant argument like a variable, so that numba does not compile a version for each constant."""
        with suppress(Exception):  # if numba changes this method, the extra versions only take time to compile
            positional, named = call
            call = (
                [types.unliteral(kind) for kind in positional],
                {name: types.unliteral(kind) for name, kind in dict(named).items()},
            )
        return super().get_call_template(*call, **options)

    def compile(self, *arguments: Any, **options: Any) -> Any:
        """Load or compile one signature. If the cache does not fit this release of numba, compile without it."""
        try:
            return self._compile_with_cache(*arguments, **options)
        except numba.TypingError:
            raise
        except Exception as error:
            self._cache = NullCache()
            self.targetoptions.clear()
            self.targetoptions.update(uncached.compile_uncached(self.py_func).targetoptions)
            compiled = super().compile(*arguments, **options)  # raises again if the cache was not the cause
            uncached.report_unusable_cache(error)
            return compiled

    def _compile_with_cache(self, sig: Any) -> Any:
        """Load the signature from disk. If it is not there, compile it, or wait for a process that is doing so."""
        with global_compiler_lock, garbage.no_collections():
            ready = _arguments(sig) in self.overloads or self._disk_cache.read(sig) is not None
            with nullcontext() if ready else cache_folder.compiling("-".join(self._disk_cache.folder_and_prefix(sig))):
                return super().compile(sig)


class _DiskCache(NullCache):
    """The cached files of one function. Each signature has one, at PROCESSOR/FUNCTION-SIGNATURE.STAMP.nbc."""

    def __init__(self, function: Any) -> None:
        self.function = function

    @cached_property
    def stamp(self) -> str:
        return stamp(self.function)

    def folder_and_prefix(self, sig: Any) -> tuple[str, str]:
        """Return the name of this processor's folder, and the FUNCTION-SIGNATURE part of the file's name."""
        source = self.function.py_func
        processor = digest(self.function.targetctx.codegen().magic_tuple())  # its platform, model and features
        name = f"{source.__module__.rpartition('.')[2]}.{source.__name__}-{digest(str(_arguments(sig)))}"
        return f"{sys.implementation.cache_tag}-{processor}", name

    def path(self, sig: Any) -> str:
        return "{}/{}.{}.nbc".format(*self.folder_and_prefix(sig), self.stamp)

    def read(self, sig: Any) -> bytes | None:
        """Return the pickled code for a signature, or None if no cache folder has an undamaged file for it."""
        path = self.path(sig)
        for folder in cache_folder.folders():
            with suppress(OSError):
                content = (folder / path).read_bytes()
                if content[:CHECKSUM_BYTES] == _checksum(path, content[CHECKSUM_BYTES:]):
                    return content[CHECKSUM_BYTES:]
        return None

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        if (content := self.read(sig)) is not None:
            with suppress(Exception):  # the file may come from another build of the same numba version
                return CompileResult._rebuild(target_context, *pickle.loads(content))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Save newly compiled code. Remove this signature's outdated files, and drafts left by killed processes."""
        if cres.library.has_dynamic_globals:  # the code holds memory addresses that are valid only in this process
            return
        content, path = serialize.dumps(cres._reduce()), cache_folder.folders()[-1] / self.path(sig)
        draft = path.with_suffix(f".{uuid.uuid4().hex[:8]}")  # short, as Windows limits a path to 260 characters
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(_checksum(self.path(sig), content) + content)
            draft.replace(path)
        with suppress(OSError):
            for other in set(path.parent.glob(f"{self.folder_and_prefix(sig)[1]}.*")) - {path}:
                with suppress(OSError):  # Windows cannot remove or replace a file that another process has open
                    other.unlink()


def _arguments(sig: Any) -> tuple[Any, ...]:
    return tuple(sigutils.normalize_signature(sig)[0])


def _checksum(path: str, content: bytes) -> bytes:
    return hashlib.sha256(path.encode() + content).digest()
