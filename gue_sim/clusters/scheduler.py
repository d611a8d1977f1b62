"""A Dask scheduler inside the driver, for the back ends that start their own workers."""

from contextlib import AbstractContextManager

import dask.config
from distributed import Client, LocalCluster, Scheduler, SchedulerPlugin, Security
from distributed.gc import disable_gc_diagnosis

from gue_sim.clusters.connection import connected
from gue_sim.clusters.tuning import LOOPBACK, SCHEDULER_CONFIG
from gue_sim.clusters.worker_source import WorkerRegistry
from gue_sim.errors import BadInput


def start_scheduler(
    host: str, registry: WorkerRegistry, security: Security | None = None
) -> AbstractContextManager[Client]:
    """Return a context that starts a scheduler on `host` and yields its client. Workers are recorded in `registry`."""

    async def start() -> Client:
        with dask.config.set(SCHEDULER_CONFIG):
            try:
                cluster = await LocalCluster(
                    n_workers=0,
                    host=host,
                    security=security,
                    dashboard_address=f"{LOOPBACK}:0",  # Dask serves plain HTTP even without a dashboard
                    scheduler_kwargs={"dashboard": False, "plugins": [_RegistryPlugin(registry)]},
                    scheduler_sync_interval=3600,
                    silence_logs=False,
                    asynchronous=True,
                )
            except RuntimeError as error:
                raise BadInput(f"Dask's scheduler cannot listen on {host}: {_root_cause(error)}") from None
            cluster.shutdown_on_close = False  # otherwise Python's exit would wait for the scheduler
            disable_gc_diagnosis()  # its callback swallows a Ctrl-C that comes during a garbage collection
            return await Client(cluster, set_as_default=False, asynchronous=True)

    return connected(start)


def _root_cause(error: BaseException) -> BaseException:
    return _root_cause(error.__cause__) if error.__cause__ else error


class _RegistryPlugin(SchedulerPlugin):
    """Updates a WorkerRegistry when a worker joins or leaves the scheduler."""

    def __init__(self, registry: WorkerRegistry) -> None:
        self.registry = registry

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        name = str(scheduler.workers[worker].name)
        self.registry.joined.add(name)
        self.registry.present[worker] = name

    def remove_worker(self, scheduler: Scheduler, worker: str, **details: object) -> None:
        self.registry.present.pop(worker, None)
