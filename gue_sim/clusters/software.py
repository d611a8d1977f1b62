"""The versions of the software in this process, which the driver and its workers must share."""

import hashlib
import sys
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from gue_sim.version import __version__


def software() -> dict[str, str]:
    """Return the versions of the installed software that can affect the stored numbers."""
    return {
        "Python": f"{sys.version_info.major}.{sys.version_info.minor}",
        "gue_sim": __version__,
        **{name: _version(name) for name in ("numpy", "scipy", "numba")},
        "gue_sim source": _source_hash(),
    }


def _version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "missing"


def _source_hash() -> str:
    """Hash gue_sim's source files, in a way that gives the same value on every operating system."""
    package = Path(__file__).parents[1]
    names = sorted(path.relative_to(package).as_posix() for path in package.rglob("[!.]*.py"))
    digest = hashlib.sha256()
    for name in names:
        digest.update(name.encode() + b"\0" + (package / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]
