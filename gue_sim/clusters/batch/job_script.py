"""The files of a run's batch jobs: a script and a log for each job, and the TLS key that they share."""

import os
import sys
from dataclasses import dataclass
from pathlib import Path
from shlex import quote

from distributed import Security

from gue_sim.clusters.batch.job_settings import JobSettings
from gue_sim.clusters.tuning import LOOPBACK, worker_environment

CERTIFICATE, KEY = "certificate.pem", "key.pem"
JOB_END_MARKER = "gue_sim: this job has ended"
"""The line that a job's script writes to its log as it exits."""
RETIREMENT_SECONDS = 300
"""Workers stop this long before their job's walltime, or a quarter of the walltime before if that is less."""


def write_keys(folder: Path) -> Security:
    """Write a new TLS key and certificate for one run. Connecting to its scheduler or workers requires them."""
    security = Security.temporary()
    for name, text in ((CERTIFICATE, security.tls_worker_cert), (KEY, security.tls_worker_key)):
        (folder / name).touch(mode=0o600)
        (folder / name).write_text(text, encoding="ascii")
    return security


@dataclass(frozen=True)
class JobScripts:
    """Writes job scripts in `folder`, and reads their logs. The jobs' workers connect to the scheduler at `address`."""

    cluster: JobSettings
    address: str
    folder: Path

    def write(self, name: str) -> Path:
        path = self.folder / f"{name}.sh"
        path.write_bytes(os.fsencode(self.text(name)))  # the script holds paths, so it is encoded as they are
        return path

    def has_ended(self, name: str) -> bool:
        return JOB_END_MARKER in (self.log(name) or "")

    def log(self, name: str) -> str | None:
        """Return a job's output so far, or None if it has not created its log or the log cannot be read just now."""
        try:
            return (self.folder / f"{name}.log").read_text(encoding="utf-8", errors="replace")
        except OSError:
            return None

    def text(self, name: str) -> str:
        """Return a job's script. It starts one worker for each core, named NAME-0, NAME-1, ... (or NAME, if one)."""
        cluster = self.cluster
        job = cluster.job(
            scheduler=self.address,
            name=name,
            job_name="gue_sim",
            queue=cluster.queue,
            cores=cluster.cores,
            processes=cluster.cores,
            memory=cluster.memory,
            walltime=cluster.walltime_text,
            interface=cluster.interface,
            shebang="#!/bin/bash",
            python=quote(sys.executable),
            job_directives_skip=cluster.skip,
            job_script_prologue=self._prologue(name),
            worker_extra_args=self._worker_arguments(),
        )
        return job.job_script()

    def _prologue(self, name: str) -> list[str]:
        log = self.folder / f"{name}.log"
        return [
            f"exec >>{quote(str(log))} 2>&1",
            f"trap 'echo {JOB_END_MARKER}' EXIT",
            f"cd {quote(os.getcwd())} || exit",
            *(f"export {key}={quote(value)}" for key, value in worker_environment().items()),
            *self.cluster.prologue,
        ]

    def _worker_arguments(self) -> list[str]:
        walltime = self.cluster.walltime_seconds
        lifetime = walltime - min(RETIREMENT_SECONDS, walltime // 4)
        arguments = [
            f'--lifetime "$(({lifetime} - SECONDS))s"',  # bash's SECONDS is the time that the prologue took
            f"--no-dashboard --dashboard-address {LOOPBACK}:0",
        ]
        if self.cluster.tls:
            certificate, key = (quote(str(self.folder / name)) for name in (CERTIFICATE, KEY))
            arguments.append(f"--protocol tls --tls-ca-file {certificate} --tls-cert {certificate} --tls-key {key}")
        return arguments
