"""Starts a Dask scheduler in the driver, with workers that run in batch jobs."""

import os
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import psutil

from gue_sim.clusters import settings
from gue_sim.clusters.base import Cluster, Pool, Say
from gue_sim.clusters.batch.job_settings import JobSettings
from gue_sim.clusters.worker_source import WorkerRegistry
from gue_sim.errors import BadInput, unknown


class BatchCluster(JobSettings, Cluster):
    """The base class of the Slurm, PBS and SGE back ends."""

    @contextmanager
    def start(self, say: Say) -> Iterator[Pool]:
        self.commands.require()

        from gue_sim.clusters.batch.job_script import JobScripts, write_keys
        from gue_sim.clusters.batch.jobs import BatchWorkers
        from gue_sim.clusters.dask_pool import DaskPool
        from gue_sim.clusters.scheduler import start_scheduler

        host, registry = self._scheduler_host(), WorkerRegistry()
        with self._private_folder() as folder:
            security = write_keys(folder) if self.tls else None
            with start_scheduler(host, registry, security) as client:
                scripts = JobScripts(self, client.cluster.scheduler_address, folder)
                with (
                    closing(BatchWorkers(self, scripts, registry, say)) as jobs,
                    closing(DaskPool(client, jobs, say)) as pool,
                ):
                    yield pool

    @contextmanager
    def _private_folder(self) -> Iterator[Path]:
        """Create a folder for the jobs' keys, scripts and logs that only this user can enter, and remove it after."""
        try:
            folder = tempfile.mkdtemp(prefix=".gue_sim-jobs-", dir=os.path.expanduser(self.folder))
        except OSError as error:
            problem = f"cannot hold the jobs' files ({error.strerror})"
            raise settings.bad_setting("folder", self.folder, problem, "/scratch/me") from None
        try:
            yield Path(folder).resolve()
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def _scheduler_host(self) -> str:
        """Return the name or address at which compute nodes can reach the driver."""
        from distributed.utils import get_ip, get_ip_interface

        if self.host:
            return str(self.host)
        if not self.interface:
            with warnings.catch_warnings(action="ignore"):  # with no default route, get_ip warns and uses the host name
                return get_ip()
        if self.interface not in psutil.net_if_addrs():
            raise unknown("cluster.interface", self.interface, psutil.net_if_addrs())
        try:
            return get_ip_interface(self.interface)
        except ValueError:
            raise BadInput(f"cluster.interface={self.interface} has no IPv4 address here.") from None
