"""Workers in the jobs of a batch system: the settings that Slurm, PBS and SGE share."""

from __future__ import annotations

import os
import shutil
import tempfile
import warnings
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import psutil

from gue_sim.clusters import settings
from gue_sim.clusters.base import Cluster, Pool, Say
from gue_sim.clusters.commands import Commands
from gue_sim.clusters.worker_source import WorkerRegistry
from gue_sim.errors import BadInput, unknown

if TYPE_CHECKING:
    from gue_sim.clusters.jobqueue import Job

EXAMPLE_WORDS = {"queue": "short", "account": "stats", "interface": "ib0", "host": "login1"}
EXAMPLE_LINES = {"prologue": "module load python", "directives": "--qos=long", "skip": "--mem"}


@dataclass(frozen=True)
class Batch(Cluster):
    """The files in conf/cluster say what each setting means."""

    commands: ClassVar[Commands]

    queue: str | None = None
    account: str | None = None
    cores: int = 4
    memory: str = "16GB"
    walltime: str | int = "04:00:00"
    jobs: int = 4
    prologue: Sequence[str] = ()
    directives: Sequence[str] = ()
    skip: Sequence[str] = ()
    interface: str | None = None
    host: str | None = None
    folder: str = "."
    tls: bool = True

    def __post_init__(self) -> None:
        for key, example in EXAMPLE_WORDS.items():
            settings.require_word(key, getattr(self, key), example)
        for key, example in EXAMPLE_LINES.items():
            object.__setattr__(self, key, settings.as_lines(key, getattr(self, key), example))
        settings.require_count("cores", self.cores)
        settings.require_count("jobs", self.jobs)
        settings.require_memory("memory", self.memory)
        settings.as_seconds("walltime", self.walltime)
        if not isinstance(self.folder, str):
            raise settings.refuse("folder", self.folder, "is not a path", "/scratch/me")
        if not isinstance(self.tls, bool):
            raise settings.refuse("tls", self.tls, "is neither true nor false", "true")

    @property
    def seconds(self) -> int:
        return settings.as_seconds("walltime", self.walltime)

    @property
    def clock(self) -> str:
        """The walltime as HH:MM:SS, which all three systems read alike."""
        return f"{self.seconds // 3600:02}:{self.seconds // 60 % 60:02}:{self.seconds % 60:02}"

    def slots(self) -> int:
        return self.jobs * self.cores

    @abstractmethod
    def job(self, **options: Any) -> Job:
        """dask-jobqueue's job for this system, given the options that all systems share."""

    def with_directives(self, *defaults: str) -> list[str]:
        """The system's own directives, less those that the user skips, and then the user's."""
        return [*(line for line in defaults if not any(text in line for text in self.skip)), *self.directives]

    @contextmanager
    def start(self, say: Say) -> Iterator[Pool]:
        self.commands.require()

        from gue_sim.clusters.dask_pool import DaskPool
        from gue_sim.clusters.job_script import JobScripts, write_keys
        from gue_sim.clusters.jobs import Jobs
        from gue_sim.clusters.scheduler import own_scheduler

        host, registry = self._scheduler_host(), WorkerRegistry()
        with self._private_folder() as folder:
            security = write_keys(folder) if self.tls else None
            with own_scheduler(host, registry, security) as client:
                scripts = JobScripts(self, client.cluster.scheduler_address, folder)
                with (
                    closing(Jobs(self, scripts, registry, say)) as jobs,
                    closing(DaskPool(client, jobs, say)) as pool,
                ):
                    yield pool

    @contextmanager
    def _private_folder(self) -> Iterator[Path]:
        """For keys, scripts and logs. Only this user can enter it, and it goes when the run ends."""
        try:
            folder = tempfile.mkdtemp(prefix=".gue_sim-jobs-", dir=os.path.expanduser(self.folder))
        except OSError as error:
            problem = f"cannot hold the jobs' files ({error.strerror})"
            raise settings.refuse("folder", self.folder, problem, "/scratch/me") from None
        try:
            yield Path(folder).resolve()
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def _scheduler_host(self) -> str:
        from distributed.utils import get_ip, get_ip_interface

        if self.host:
            return str(self.host)
        if not self.interface:
            with warnings.catch_warnings(action="ignore"):  # with no default route, it takes the host name
                return get_ip()
        if self.interface not in psutil.net_if_addrs():
            raise unknown("cluster.interface", self.interface, psutil.net_if_addrs())
        try:
            return get_ip_interface(self.interface)
        except ValueError:
            raise BadInput(f"cluster.interface={self.interface} has no IPv4 address here.") from None
