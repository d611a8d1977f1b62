"""Talking to a batch system through its commands."""

import getpass
import re
import shutil
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from gue_sim.errors import BadInput, RunError

COMMAND_SECONDS = 120


@dataclass(frozen=True)
class Commands:
    submit: str
    cancel: str
    listing: tuple[str, ...]  # with a user's name after it, prints a line for each of their jobs
    dead: str  # matches such a line if its job will never run

    def require(self) -> None:
        for command in (self.submit, self.cancel):
            if not shutil.which(command):
                raise BadInput(f"There is no {command} command here. Run this on a login node, or use cluster=local.")

    def submit_job(self, script: Path) -> str:
        """The new job's number."""
        answer = _call(self.submit, str(script))
        # "Submitted batch job 17", "Your job 17 ..." or "17.server", perhaps after a site's banner
        numbers = re.findall(r"\bjob (\d+)", answer) or re.findall(r"^\d+", answer, re.MULTILINE)
        if not numbers:
            raise RunError(f"{self.submit} gave no job number: {answer.strip() or 'it printed nothing'}")
        return numbers[-1]

    def cancel_jobs(self, numbers: Sequence[str]) -> None:
        _call(self.cancel, *numbers)

    def live_jobs(self) -> set[str] | None:
        """The numbers of the user's waiting and running jobs, or None if the system does not say."""
        try:
            lines = _call(*self.listing, getpass.getuser()).splitlines()
        except (RunError, KeyError, OSError):  # the last two: a user without a name
            return None
        numbers = (re.match(r"\s*(\d+)", line) for line in lines if not re.search(self.dead, line))
        return {number[1] for number in numbers if number}


def _call(*command: str) -> str:
    try:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=COMMAND_SECONDS,
            start_new_session=True,  # Ctrl-C must not cut a submission or a cancellation short
        )
    except subprocess.TimeoutExpired:
        raise RunError(f"{command[0]} did not answer in {COMMAND_SECONDS} seconds.") from None
    except OSError as error:
        raise RunError(f"{command[0]} cannot run: {error.strerror}.") from None
    if done.returncode:
        raise RunError(f"{command[0]} refused: {(done.stderr or done.stdout).strip() or 'it gave no reason'}")
    return done.stdout
