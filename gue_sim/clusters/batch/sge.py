"""The commands of Grid Engine: qsub, qdel, qstat and qalter."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

from gue_sim.clusters.batch.commands import BatchCommands, JobId, JobStatus
from gue_sim.errors import RunError

ONLY_LIMITS = re.compile(r"^hard.resource_list: +([hs]_\w+=[^,\s]+,?)+$", re.MULTILINE)
"""Matches the output of `qstat -j` if all the resources that the job requests are limits, such as h_rt and h_vmem."""


class SGECommands(BatchCommands):
    submit_command, cancel_command = "qsub", "qdel"

    def parse_id(self, answer: str) -> JobId | None:
        found = re.findall(r"\bjob (\d+)", answer) or re.findall(r"^\d+$", answer, re.MULTILINE)  # the second: -terse
        return JobId(found[-1]) if found else None

    def cancel_arguments(self, server: str, numbers: Sequence[str]) -> list[str]:
        return list(numbers)

    def live_jobs(self, server: str, user: str, numbers: Sequence[str]) -> Iterator[tuple[str, JobStatus]]:
        listing = self.call("qstat", "-s", "prs", "-u", user)  # without -s, a .sge_qstat file could hide some states
        listed = re.findall(r"^ *(\d+)(?: +\S+){3} +(\w+)", listing, re.MULTILINE)
        waiting = [number for number, state in listed if state == "qw" and number in numbers]
        # All the jobs of a run request the same resources, so it is enough to ask about one.
        verdict = self._why_waiting(waiting[0]) if waiting else JobStatus()
        for number, state in listed:
            if not state.startswith("E"):
                yield number, verdict if number in waiting else JobStatus("on hold" if "h" in state else "")

    def _why_waiting(self, number: str) -> JobStatus:
        """Ask `qalter -w` whether any queue could run this job.

        `-w v` assumes an empty cluster, so a refusal means that the job can never start. But it also refuses every job
        that requests a load value such as mem_free. Those jobs are checked with `-w p`, against the cluster's present
        state.
        """
        with suppress(RunError):
            only_limits = bool(ONLY_LIMITS.search(self.call("qstat", "-j", number)))
            answer = self.call("qalter", "-w", "v" if only_limits else "p", number, check=False)
            *reasons, verdict = answer.splitlines() or [""]
            if "no suitable queues" in verdict:
                return JobStatus("; ".join(reasons[:3]) or verdict, permanent=only_limits)
        return JobStatus()
