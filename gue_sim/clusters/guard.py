"""The code that runs on a worker: it checks the worker against the driver, and then computes tasks.

The driver calls `complaint` by name, with only text and bytes as arguments, on workers that may have another version of
gue_sim. Do not change its name or arguments, or such a worker could no longer report the mismatch.
"""

import json
import uuid
from functools import cache, lru_cache

from distributed import get_worker

from gue_sim.clusters.serialization import Serialized, pack, pack_error, unpack
from gue_sim.clusters.software import software
from gue_sim.clusters.supervision import Supervised
from gue_sim.clusters.worker_id import current_worker, id_of_worker
from gue_sim.errors import RunError


def requirements() -> str:
    """Return, as JSON, the software that workers must have.

    The text includes a random id, so that a worker cannot answer a new check from its cache of earlier answers.
    """
    return json.dumps({"software": software(), "check": uuid.uuid4().hex})


@lru_cache(maxsize=16)
def complaint(requirements: str, probe: Serialized) -> str | None:
    """Return why this worker must not run the study, or None if its software matches and it passes the probe."""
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
    """Run one task, and publish its result or exception as a Dask event under `topic`.

    An event that is only text is for the user to read. Raises only if this worker fails its check.
    """
    if reason := complaint(requirements, probe):
        raise RunError(reason)
    worker = get_worker()
    current_worker.set(id_of_worker(worker.local_directory))
    try:
        if isinstance(work := unpack(function), Supervised):
            outcome = work.run([task], say=lambda text: worker.log_event(topic, text))
        else:
            outcome = pack(work(unpack(task)))
    except BaseException as error:
        outcome = pack_error(error)
    worker.log_event(topic, (worker.get_current_task(), outcome))


@cache
def _software_at_first_check() -> dict[str, str]:
    """Return `software()` as it was when first asked, because a worker keeps running the code that it imported."""
    return software()
