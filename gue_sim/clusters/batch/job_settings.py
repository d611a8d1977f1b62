"""The settings that Slurm, PBS and SGE share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from gue_sim.clusters import settings
from gue_sim.clusters.batch.commands import BatchCommands

if TYPE_CHECKING:
    from gue_sim.clusters.batch.jobqueue import Job

EXAMPLE_WORDS = {"queue": "short", "account": "stats", "interface": "ib0", "host": "login1"}
EXAMPLE_LINES = {"prologue": "module load python", "directives": "--qos=long", "skip": "--mem"}


@dataclass(frozen=True)
class JobSettings(ABC):
    """The validated `cluster.*` settings of a batch back end. The files in conf/cluster explain each one."""

    commands: ClassVar[BatchCommands]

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
            raise settings.bad_setting("folder", self.folder, "is not a path", "/scratch/me")
        if not isinstance(self.tls, bool):
            raise settings.bad_setting("tls", self.tls, "is neither true nor false", "true")

    @property
    def walltime_seconds(self) -> int:
        return settings.as_seconds("walltime", self.walltime)

    @property
    def walltime_text(self) -> str:
        """The walltime as HH:MM:SS, a form that Slurm, PBS and SGE all accept."""
        seconds = self.walltime_seconds
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"

    def slots(self) -> int:
        return self.jobs * self.cores

    @abstractmethod
    def job(self, **options: Any) -> Job:
        """Create the dask-jobqueue object that writes this system's job script, from the options that all share."""

    def with_directives(self, *defaults: str) -> list[str]:
        """Return the default directives that `cluster.skip` does not exclude, followed by `cluster.directives`."""
        return [*(line for line in defaults if not any(text in line for text in self.skip)), *self.directives]
