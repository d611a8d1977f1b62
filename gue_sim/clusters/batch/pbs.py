"""The commands of PBS Pro, OpenPBS and Torque: qsub, qdel and qstat."""

import re
from collections.abc import Iterator, Sequence

from gue_sim.clusters.batch.commands import BatchCommands, JobId, JobStatus

LISTED_JOB = re.compile(r"^(?P<number>\d+)\S* .* (?P<state>[A-Z]) +\S+ *$(?:\n +(?P<comment>\S.*))?", re.MULTILINE)
"""Matches one job in the output of `qstat -s`, with the scheduler's comment on the next line."""


class PBSCommands(BatchCommands):
    submit_command, cancel_command = "qsub", "qdel"

    def parse_id(self, answer: str) -> JobId | None:
        found = re.findall(r"^(\d+)(?:\.(\S+))?\s*$", answer, re.MULTILINE)
        return JobId(*found[-1]) if found else None

    def cancel_arguments(self, server: str, numbers: Sequence[str]) -> list[str]:
        return [f"{number}.{server}" if server else number for number in numbers]

    def live_jobs(self, server: str, user: str, numbers: Sequence[str]) -> Iterator[tuple[str, JobStatus]]:
        listing = self.call("qstat", "-s", "-u", user, *([f"@{server}"] if server else []))
        for number, state, comment in LISTED_JOB.findall(listing):
            if state not in "CEF":
                reason = comment.strip(" -") if state != "R" else ""
                yield number, JobStatus(reason, reason.startswith("Can Never Run"))
