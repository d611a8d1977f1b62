"""What runs on a worker. It computes only once it matches the driver and has passed the probe.

A driver calls `complaint` by name on workers of any version, with plain text and bytes as arguments.
Keep its name and arguments, so that a mismatch can always be explained.
"""

import hashlib
import json
import sys
import traceback
import uuid
from functools import cache, lru_cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from distributed import get_worker

import gue_sim
from gue_sim.clusters.serialization import Serialized, pack, unpack
from gue_sim.errors import RunError


def software() -> dict[str, str]:
    """Everything installed here that stored numbers depend on."""
    return {
        "Python": f"{sys.version_info.major}.{sys.version_info.minor}",
        "gue_sim": gue_sim.__version__,
        **{name: _version(name) for name in ("numpy", "scipy", "numba")},
        "gue_sim source": _source_hash(),
    }


def requirements() -> str:
    """What the driver asks of workers. Always new, so that no worker reuses an earlier verdict."""
    return json.dumps({"software": software(), "check": uuid.uuid4().hex})


@lru_cache(maxsize=16)
def complaint(requirements: str, probe: Serialized) -> str | None:
    """Why this worker must not compute, if there is a reason."""
    ours = _software_at_first_check()
    for name, wanted in json.loads(requirements)["software"].items():
        if ours.get(name) != wanted:
            return (
                f"It has {name} {ours.get(name)}, but the driver has {name} {wanted}. "
                "Install the same software for both, and restart the workers."
            )
    try:
        return unpack(probe)()
    except Exception as error:
        return f"Its check failed with {type(error).__name__}: {error}"


def compute(requirements: str, probe: Serialized, function: Serialized, topic: str, task: Serialized) -> None:
    """Publishes the task's result or exception under `topic`. Raises only if this worker is unfit."""
    if reason := complaint(requirements, probe):
        raise RunError(reason)
    try:
        outcome = pack(unpack(function)(unpack(task)))
    except BaseException as error:
        outcome = _pack_error(error)
    worker = get_worker()
    worker.log_event(topic, (worker.get_current_task(), outcome))


def _pack_error(error: BaseException) -> Serialized:
    note = "On the worker:\n" + "".join(traceback.format_exception(error)).rstrip()
    try:
        error = unpack(pack(error.with_traceback(None)))
    except Exception:  # not every exception survives pickling
        error = RuntimeError(f"{type(error).__name__}: {error}")
    error.add_note(note)
    return pack(error)


@cache
def _software_at_first_check() -> dict[str, str]:
    """A worker keeps running the code that it first imported, whatever happens to the files."""
    return software()


def _version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "missing"


def _source_hash() -> str:
    package = Path(gue_sim.__file__).parent
    names = sorted(path.relative_to(package).as_posix() for path in package.rglob("[!.]*.py"))
    digest = hashlib.sha256()
    for name in names:
        digest.update(name.encode() + b"\0" + (package / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]
