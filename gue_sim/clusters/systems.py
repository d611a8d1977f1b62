"""The back ends for Slurm, PBS and SGE, with the job directives that each needs.

Every job script redirects its own output to a log that the driver reads, so the directives send the batch system's log
to /dev/null.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from gue_sim.clusters.batch.cluster import BatchCluster
from gue_sim.clusters.batch.pbs import PBSCommands
from gue_sim.clusters.batch.sge import SGECommands
from gue_sim.clusters.batch.slurm import SlurmCommands
from gue_sim.clusters.settings import require_word

if TYPE_CHECKING:
    from gue_sim.clusters.batch.jobqueue import Job


@dataclass(frozen=True)
class Slurm(BatchCluster):
    commands = SlurmCommands()

    def job(self, **options: Any) -> Job:
        from gue_sim.clusters.batch.jobqueue import SLURMJob

        directives = self.with_directives("-o /dev/null")
        return SLURMJob(account=self.account, job_extra_directives=directives, **options)


@dataclass(frozen=True)
class PBS(BatchCluster):
    commands = PBSCommands()

    def job(self, **options: Any) -> Job:
        from gue_sim.clusters.batch.jobqueue import PBSJob

        directives = self.with_directives("-S /bin/bash", "-j oe", "-o /dev/null")
        return PBSJob(account=self.account, job_extra_directives=directives, **options)


@dataclass(frozen=True)
class SGE(BatchCluster):
    commands = SGECommands()

    parallel_environment: str | None = "smp"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_word("parallel_environment", self.parallel_environment, "smp")

    def job(self, **options: Any) -> Job:
        from dask.utils import parse_bytes

        from gue_sim.clusters.batch.jobqueue import SGEJob

        per_slot = math.ceil(parse_bytes(self.memory) / self.cores / 2**20)
        defaults = ["-S /bin/bash", "-o /dev/null"]
        if self.parallel_environment and self.cores > 1:
            defaults.append(f"-pe {self.parallel_environment} {self.cores}")
        return SGEJob(
            project=self.account,
            resource_spec=f"h_vmem={per_slot}M",
            job_extra_directives=self.with_directives(*defaults),
            **options,
        )
