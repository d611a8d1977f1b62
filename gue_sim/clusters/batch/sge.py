"""qsub, qdel and qstat of Grid Engine."""

import re
from collections.abc import Iterator, Sequence

from gue_sim.clusters.batch.commands import Commands, JobId, Status


class SGECommands(Commands):
    submit_command, cancel_command = "qsub", "qdel"

    def parse_id(self, answer: str) -> JobId | None:
        found = re.findall(r"\bjob (\d+)", answer) or re.findall(r"^\d+$", answer, re.MULTILINE)  # or with -terse
        return JobId(found[-1]) if found else None

    def cancel_arguments(self, server: str, numbers: Sequence[str]) -> list[str]:
        return list(numbers)

    def live_jobs(self, server: str, user: str, numbers: Sequence[str]) -> Iterator[tuple[str, Status]]:
        for line in self.call("qstat", "-u", user).splitlines():
            if (number := re.match(r"\s*(\d+)", line)) and not re.search(r" E\w*qw ", line):
                yield number[1], Status()
