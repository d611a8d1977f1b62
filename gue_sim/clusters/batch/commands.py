"""Talking to a batch system through its commands."""

import getpass
import os
import shutil
import subprocess
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import ClassVar, NamedTuple

from gue_sim.errors import BadInput, RunError

COMMAND_SECONDS = 120


class JobId(NamedTuple):
    """A number means one job only on its own Slurm cluster or PBS server. No `server` is the default one."""

    number: str
    server: str = ""

    def __str__(self) -> str:
        return f"{self.number} on {self.server}" if self.server else self.number


class JobStatus(NamedTuple):
    """Of a job that is waiting or running."""

    reason: str = ""  # why it waits, in the system's words
    permanent: bool = False  # whether waiting cannot help


class BatchCommands(ABC):
    submit_command: ClassVar[str]
    cancel_command: ClassVar[str]

    def require(self) -> None:
        for command in (self.submit_command, self.cancel_command):
            if not shutil.which(command):
                raise BadInput(f"There is no {command} command here. Run this on a login node, or use cluster=local.")

    def submit(self, script: Path) -> JobId:
        variables = self.overriding_variables(os.fsdecode(script.read_bytes()))
        answer = self.call(self.submit_command, str(script), without=variables)
        if job := self.parse_id(answer):
            return job
        raise RunError(f"{self.submit_command} gave no job number: {answer.strip() or 'it printed nothing'}")

    def cancel(self, jobs: Iterable[JobId]) -> None:
        for server, numbers in _by_server(jobs).items():
            with suppress(RunError):  # it complains of jobs that have ended, and cancels the others
                self.call(self.cancel_command, *self.cancel_arguments(server, numbers))

    def statuses(self, jobs: Iterable[JobId]) -> dict[JobId, JobStatus | None]:
        """None for a job that has ended or will never run. Jobs whose server does not answer are left out."""
        found: dict[JobId, JobStatus | None] = {}
        for server, numbers in _by_server(jobs).items():
            with suppress(RunError, KeyError, OSError):  # the last two: a user without a name
                live = dict(self.live_jobs(server, getpass.getuser(), numbers))
                found |= {JobId(number, server): live.get(number) for number in numbers}
        return found

    @abstractmethod
    def parse_id(self, answer: str) -> JobId | None:
        """The id in what the submit command printed, perhaps after a site's banner."""

    @abstractmethod
    def cancel_arguments(self, server: str, numbers: Sequence[str]) -> list[str]: ...

    @abstractmethod
    def live_jobs(self, server: str, user: str, numbers: Sequence[str]) -> Iterator[tuple[str, JobStatus]]:
        """The user's waiting and running jobs by number. Those not among `numbers` may be left out."""

    def overriding_variables(self, script: str) -> list[str]:
        """The environment variables that would override what this script asks for."""
        return []

    def environment(self) -> Mapping[str, str]:
        return os.environ

    def call(self, *command: str, without: Sequence[str] = (), check: bool = True) -> str:
        try:
            done = subprocess.run(
                command,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                encoding="utf-8",
                errors="replace",
                env={name: value for name, value in self.environment().items() if name not in without},
                timeout=COMMAND_SECONDS,
                start_new_session=True,  # Ctrl-C must not cut a submission or a cancellation short
            )
        except subprocess.TimeoutExpired:
            raise RunError(f"{command[0]} did not answer in {COMMAND_SECONDS} seconds.") from None
        except OSError as error:
            raise RunError(f"{command[0]} cannot run: {error.strerror}.") from None
        if check and done.returncode:
            raise RunError(f"{command[0]} refused: {(done.stderr or done.stdout).strip() or 'it gave no reason'}")
        return done.stdout


def _by_server(jobs: Iterable[JobId]) -> dict[str, list[str]]:
    numbers: dict[str, list[str]] = {}
    for job in jobs:
        numbers.setdefault(job.server, []).append(job.number)
    return numbers
