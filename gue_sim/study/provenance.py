"""The libraries and processors behind a store. Results are bit-identical only among the same ones."""

import platform
import re
from functools import cache
from importlib.metadata import version

import numpy as np

from gue_sim.version import __version__

_NUMERICAL = ("python", "numpy", "scipy", "numba")
_OTHERS = ("dask", "distributed", "xarray", "zarr", "hydra-core")
_RISK = "Old and new results may differ in their last bits, or in their random draws. Each is as valid as the other."


@cache
def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in (*_NUMERICAL[1:], *_OTHERS)}
    return {"gue_sim": __version__, "python": platform.python_version(), **libraries}


def with_these_versions(earlier: dict[str, str]) -> dict[str, str]:
    """Return every version that has added to the store, this process's included."""
    return {name: ", ".join(dict.fromkeys([*earlier.get(name, v).split(", "), v])) for name, v in _versions().items()}


def version_warning(earlier: dict[str, str]) -> str | None:
    now = _versions()
    changed = [name for name in _NUMERICAL if earlier.get(name, now[name]) != now[name]]
    both = "; ".join(f"{name} {earlier[name]}, but this run has {now[name]}" for name in changed)
    return f"Warning: the store was computed with {both}. {_RISK}" if changed else None


@cache
def processor() -> str:
    """Return the architecture and the widest instructions that numpy uses on it, as in x86_64-AVX512_ICL."""
    found = np.show_config(mode="dicts").get("SIMD Extensions", {}).get("found") or []
    return re.sub(r"[^\w-]", "", "-".join([platform.machine(), *found[-1:]]))


def processor_warning(kinds: set[str]) -> str | None:
    listed = ", ".join(sorted(kinds))
    return (
        f"Warning: the store's blocks come from several kinds of processor ({listed}). {_RISK}"
        if len(kinds) > 1
        else None
    )
