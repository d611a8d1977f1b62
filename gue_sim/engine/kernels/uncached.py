"""Compiling through numba's public interface alone, for a numba whose private parts the disk cache cannot use."""

import logging
from collections.abc import Callable
from typing import Any

import numba

OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
"""The compiler options of every kernel, cached or not."""

_reported = False


def compile_uncached(function: Callable[..., Any]) -> Any:
    """Wrap a function so that each process compiles it on first use.

    numba's own disk cache is left off, because it can load stale code or another processor's.
    """
    return numba.njit(**OPTIONS)(function)


def report_unusable_cache(error: Exception) -> None:
    """Tell the user, once in each process, why every run compiles again.

    This is logged, because a Python warning would be stored with the results as if a replication had caused it.
    """
    global _reported
    if not _reported:
        _reported = True
        logging.getLogger("gue_sim").warning(
            f"gue_sim cannot keep compiled code on disk with numba {numba.__version__} "
            f"({type(error).__name__}: {error}). The results are the same, but every run compiles again. "
            "To avoid that, upgrade gue_sim or install an earlier numba."
        )
