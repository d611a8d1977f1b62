"""The base class for running a batch system's commands that submit, list and cancel jobs."""

import getpass
import os
import shutil
import subprocess
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import ClassVar, NamedTuple

from gue_sim.clusters.tuning import inherited_environment
from gue_sim.errors import BadInput, RunError

COMMAND_SECONDS = 120


class JobId(NamedTuple):
    """A job's number, with the Slurm cluster or PBS server that issued it. An empty `server` means the default."""

    number: str
    server: str = ""

    def __str__(self) -> str:
        return f"{self.number} on {self.server}" if self.server else self.number


class JobStatus(NamedTuple):
    """What the batch system reports about a job that is queued or running."""

    reason: str = ""  # why the job is still queued, in the batch system's words
    permanent: bool = False  # whether that reason means that the job can never start


class BatchCommands(ABC):
    """Submits, lists and cancels jobs. A subclass knows the arguments and output of one batch system's commands."""

    submit_command: ClassVar[str]
    cancel_command: ClassVar[str]

    def require(self) -> None:
        """Raise BadInput if the commands to submit and cancel jobs are not installed."""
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
            with suppress(RunError):  # the command fails if a job has ended, but still cancels the others
                self.call(self.cancel_command, *self.cancel_arguments(server, numbers))

    def statuses(self, jobs: Iterable[JobId]) -> dict[JobId, JobStatus | None]:
        """Return each job's status, which is None if the job has ended or is in an error state.

        Jobs whose server does not answer are left out.
        """
        found: dict[JobId, JobStatus | None] = {}
        for server, numbers in _by_server(jobs).items():
            with suppress(RunError, KeyError, OSError):  # getuser raises the last two if the user has no name
                live = dict(self.live_jobs(server, getpass.getuser(), numbers))
                found |= {JobId(number, server): live.get(number) for number in numbers}
        return found

    @abstractmethod
    def parse_id(self, answer: str) -> JobId | None:
        """Find the job's id in the output of the submit command, which may begin with a site's banner."""

    @abstractmethod
    def cancel_arguments(self, server: str, numbers: Sequence[str]) -> list[str]:
        """Return the arguments that make the cancel command cancel these jobs on this server."""

    @abstractmethod
    def live_jobs(self, server: str, user: str, numbers: Sequence[str]) -> Iterator[tuple[str, JobStatus]]:
        """Yield (number, status) for the user's queued and running jobs. Jobs not in `numbers` may be left out."""

    def overriding_variables(self, script: str) -> list[str]:
        """Name the environment variables to unset for a submission, as they would override the script's directives."""
        return []

    def environment(self) -> Mapping[str, str]:
        """Return the environment in which the batch system's commands run."""
        return inherited_environment()

    def call(self, *command: str, without: Sequence[str] = (), check: bool = True) -> str:
        """Run a command without the environment variables named in `without`, and return its output.

        Raises RunError if the command cannot start or times out, or if it fails and `check` is true.
        """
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
