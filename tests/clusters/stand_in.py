"""Stand-ins for the commands of PBS and SGE: `stand_in.py SYSTEM SPOOL COMMAND ARGUMENTS...`.

Submitting checks the script's directives against DIRECTIVES, and then really runs it, as a batch
system would: detached, in another folder and with a bare environment. Files in SPOOL steer it:
`hold` keeps jobs queued, `limit` is the most jobs to accept, and `closed` refuses them all.
"""

import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import psutil

CLOCK = r"\d+:[0-5]\d:[0-5]\d"

# The forms that the manuals allow: qsub(1B) of OpenPBS, and submit(1) and sge_types(1) of Grid Engine.
DIRECTIVES = {
    "pbs": (
        "#PBS",
        rf"-[NqAoS] \S+|-j oe|-r y|-J \d+-\d+|-l walltime={CLOCK}|-l select=1:ncpus=\d+:mem=\d+(?i:[kmg]b)",
    ),
    "sge": ("#$", rf"-[NqPoS] \S+|-cwd|-j y|-pe \S+ \d+|-t \d+-\d+|-l h_rt={CLOCK}|-l h_vmem=\d+[KMG]"),
}
ACCEPTED = {
    "pbs": "{}.server",
    "sge": 'Your job {} ("gue_sim") has been submitted',
}
LISTED = {
    "pbs": "{}.server      me       workq    gue_sim       --    1   1    4gb 04:00 Q   -- ",
    "sge": "    {} 0.00000 gue_sim    me           qw    01/02/2025 10:00:00     1",
}
RUN = 'while [ -e hold ]; do sleep 0.1; done; bash "$0.sh"; echo $? > "$0.status"'


def directives(system: str, script: str) -> list[str]:
    """Raises ValueError for a directive that the system would refuse or ignore."""
    prefix, allowed = DIRECTIVES[system]
    found, commands_began = [], False
    for line in script.splitlines():
        if line.startswith(prefix):
            found.append(line.removeprefix(prefix).strip())
            if commands_began or not re.fullmatch(allowed, found[-1]):
                raise ValueError(f"invalid directive: {line}")
        commands_began |= bool(line.strip()) and not line.startswith("#")
    return found


def live_jobs(spool: Path) -> dict[str, psutil.Process]:
    jobs = {}
    for path in spool.glob("*.process"):
        pid, born = json.loads(path.read_text())
        try:
            process = psutil.Process(pid)
            if process.create_time() == born and process.status() != psutil.STATUS_ZOMBIE:
                jobs[path.stem] = process
        except psutil.NoSuchProcess:
            pass
    return jobs


def submit(system: str, spool: Path, script: str) -> None:
    try:
        directives(system, Path(script).read_text())
    except ValueError as error:
        sys.exit(f"error: {error}")
    if (spool / "closed").exists():
        sys.exit("error: Unknown queue")
    if (spool / "limit").exists() and len(live_jobs(spool)) >= int((spool / "limit").read_text()):
        sys.exit("error: would exceed queue's per-user limit")
    number = str(101 + len(list(spool.glob("*.sh"))))
    (spool / f"{number}.sh").write_text(Path(script).read_text())
    job = subprocess.Popen(
        ["sh", "-c", RUN, number],
        cwd=spool,
        env={"PATH": os.defpath, "HOME": str(spool), "TMPDIR": str(spool), "JOB_ID": number},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    (spool / "new").write_text(json.dumps([job.pid, psutil.Process(job.pid).create_time()]))
    (spool / "new").rename(spool / f"{number}.process")
    print("3 days until maintenance")
    print(ACCEPTED[system].format(number))


def cancel(spool: Path, *numbers: str) -> None:
    jobs = live_jobs(spool)
    for number in jobs.keys() & numbers:
        (spool / f"{number}.cancelled").touch()
        os.killpg(jobs[number].pid, signal.SIGKILL)
    if unknown := set(numbers) - jobs.keys():
        sys.exit(f"unknown jobs: {unknown}")


def main(system: str, spool: str, command: str, *arguments: str) -> None:
    if command == "qsub":
        submit(system, Path(spool), *arguments)
    elif command == "qdel":
        cancel(Path(spool), *(job.removesuffix(".server") for job in arguments))
    else:
        for number in live_jobs(Path(spool)):
            print(LISTED[system].format(number))


if __name__ == "__main__":
    main(*sys.argv[1:])
