"""`cluster=local`: worker processes on this machine, which connect to the driver on 127.0.0.1."""

import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass

from gue_sim.clusters.base import Cluster, Pool, Say
from gue_sim.clusters.processes import LocalWorkers
from gue_sim.clusters.settings import require_count
from gue_sim.clusters.tuning import LOOPBACK


@dataclass(frozen=True)
class Local(Cluster):
    """The settings of `cluster=local`. If `workers` is None, there is one worker for each available core."""

    workers: int | None = None

    def __post_init__(self) -> None:
        if self.workers is not None:
            require_count("workers", self.workers)

    def slots(self) -> int:
        from dask.system import cpu_count  # honours CPU affinity and container quotas

        return self.workers or cpu_count()

    @contextmanager
    def start(self, say: Say) -> Iterator[Pool]:
        with (
            tempfile.TemporaryDirectory(prefix="gue_sim-", ignore_cleanup_errors=True) as scratch,
            closing(LocalWorkers(scratch, say)) as processes,
        ):
            processes.launch(self.slots())  # started first, so that they import Dask while the driver does

            from gue_sim.clusters.dask_pool import DaskPool
            from gue_sim.clusters.scheduler import start_scheduler

            # The workers are closed before the scheduler, which would otherwise wait for them.
            with start_scheduler(LOOPBACK, processes.registry) as client, closing(processes):
                processes.connect(client.cluster.scheduler_address)
                with closing(DaskPool(client, processes, say)) as pool:
                    yield pool
