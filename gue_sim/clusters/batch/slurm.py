"""The commands of Slurm: sbatch, scancel and squeue."""

import re
from collections.abc import Iterator, Mapping, Sequence

from gue_sim.clusters.batch.commands import BatchCommands, JobId, JobStatus

PERMANENT_REASONS = re.compile(
    r"Partition(TimeLimit|NodeLimit|Config|M..Nodes)|(QOS|Assoc)Max\w+Per(Job|Node)|QOSMin|MaxMemPerLimit"
    r"|BadConstraints|DependencyNeverSatisfied|Invalid(Account|QOS)|(Account|QOS)NotAllowed|not.permitted"
)
"""Matches squeue's reasons for a pending job that waiting cannot cure, because the job's own request is at fault."""

DIRECTIVE_OF_VARIABLE = {
    "SBATCH_PARTITION": "-p",
    "SBATCH_ACCOUNT": "-A",
    "SBATCH_TIMELIMIT": "-t",
    **dict.fromkeys(("SBATCH_MEM_PER_NODE", "SBATCH_MEM_PER_CPU", "SBATCH_MEM_PER_GPU"), "--mem"),
}
"""The environment variables that override a script's directive in sbatch, each with that directive.

A variable is unset only if the script has its directive. Otherwise it may be supplying a site's default.
"""


class SlurmCommands(BatchCommands):
    submit_command, cancel_command = "sbatch", "scancel"

    def parse_id(self, answer: str) -> JobId | None:
        found = re.findall(r"\bjob (\d+)(?: on cluster (\S+))?", answer)
        found = found or re.findall(r"^(\d+)(?:;(\S+))?$", answer, re.MULTILINE)  # with --parsable
        return JobId(*found[-1]) if found else None

    def cancel_arguments(self, server: str, numbers: Sequence[str]) -> list[str]:
        return [*_cluster_option(server), *numbers]

    def live_jobs(self, server: str, user: str, numbers: Sequence[str]) -> Iterator[tuple[str, JobStatus]]:
        listing = self.call("squeue", *_cluster_option(server), "--all", "-h", "-o", "%i %t %P %r", "-u", user)
        for line in listing.splitlines():
            number, state, partitions, reason, *_ = *line.split(maxsplit=3), "", "", "", ""
            if state == "CG" or re.search("requeued.held", reason):
                continue
            reason = reason if state == "PD" and reason != "None" else ""
            # A job that may run in several partitions shows the reason of only one.
            permanent = bool(PERMANENT_REASONS.search(reason)) and "," not in partitions
            yield number.partition("_")[0], JobStatus(reason, permanent)

    def overriding_variables(self, script: str) -> list[str]:
        decided = [name for name, flag in DIRECTIVE_OF_VARIABLE.items() if f"\n#SBATCH {flag}" in script]
        return ["SBATCH_WAIT", "SBATCH_ARRAY_INX", *decided]

    def environment(self) -> Mapping[str, str]:
        """Return the environment without the variables that limit which jobs squeue shows and scancel cancels."""
        inherited = super().environment()
        return {name: value for name, value in inherited.items() if not name.startswith(("SQUEUE_", "SCANCEL_"))}


def _cluster_option(cluster: str) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []
