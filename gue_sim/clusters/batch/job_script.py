"""The files of batch jobs: a script and a log for each, and the TLS keys of all."""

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
RETIREMENT_SECONDS = 300
"""Workers retire this long before the walltime, or a quarter of it if that is less."""


def write_keys(folder: Path) -> Security:
    """A new key for one run. Only who can read it can join the scheduler or call a worker."""
    security = Security.temporary()
    for name, text in ((CERTIFICATE, security.tls_worker_cert), (KEY, security.tls_worker_key)):
        (folder / name).touch(mode=0o600)
        (folder / name).write_text(text, encoding="ascii")
    return security


@dataclass(frozen=True)
class JobScripts:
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
        """What the job printed, or None if it has not got as far as the folder, or if NFS fails for the moment."""
        try:
            return (self.folder / f"{name}.log").read_text(encoding="utf-8", errors="replace")
        except OSError:
            return None

    def text(self, name: str) -> str:
        """Runs one worker for each core, called NAME-0, NAME-1, ... (or NAME, with one core)."""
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
            f'--lifetime "$(({lifetime} - SECONDS))s"',  # bash's SECONDS is what the prologue took
            f"--no-dashboard --dashboard-address {LOOPBACK}:0",
        ]
        if self.cluster.tls:
            certificate, key = (quote(str(self.folder / name)) for name in (CERTIFICATE, KEY))
            arguments.append(f"--protocol tls --tls-ca-file {certificate} --tls-cert {certificate} --tls-key {key}")
        return arguments
