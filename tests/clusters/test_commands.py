"""Job ids, reasons and the environment, with commands that give a fixed answer and note how they were called."""

import getpass
import os

import pytest

from gue_sim.clusters.batch.commands import JobId, JobStatus
from gue_sim.clusters.batch.pbs import PBSCommands
from gue_sim.clusters.batch.sge import SGECommands
from gue_sim.clusters.batch.slurm import SlurmCommands

SLURM, PBS, SGE = SlurmCommands(), PBSCommands(), SGECommands()
QSTAT = """
far.example.org:
                                                            Req'd  Req'd   Elap
Job ID          Username Queue    Jobname    SessID NDS TSK Memory Time  S Time
--------------- -------- -------- ---------- ------ --- --- ------ ----- - -----
1.far.example.o me       workq    gue_sim       --    1  64    4gb 04:00 Q   --
   Can Never Run: Insufficient amount of resource: ncpus (R: 64 A: 8 T: 8)
2.far.example.o me       workq    gue_sim       --    1   8    4gb 04:00 Q   --
   Not Running: Insufficient amount of resource: ncpus
3.far.example.o me       workq    gue_sim     4242    1   8    4gb 04:00 R 00:01
   Job run at Thu Jan 02 at 10:00 on (node1:ncpus=8)
4.far.example.o me       workq    gue_sim       --    1   8    4gb 04:00 Q   --
    --
5.far.example.o me       workq    gue_sim     4243    1   8    4gb 04:00 E 00:01
"""


@pytest.fixture
def answer(here, monkeypatch):
    """Makes a command print a text. Returns a function that gives the arguments of all calls so far."""
    monkeypatch.setenv("PATH", f"{here}{os.pathsep}{os.defpath}")

    def install(name, text="", status=0):
        (here / f"{name}.txt").write_text(text)
        (here / name).write_text(f'#!/bin/sh\necho "$@" >> calls\nenv > variables\ncat {name}.txt\nexit {status}\n')
        (here / name).chmod(0o755)
        return lambda: (here / "calls").read_text().splitlines()

    (here / "job.sh").write_text("#!/bin/bash\n#SBATCH -t 01:00:00\n")
    return install


@pytest.mark.parametrize(
    ("commands", "printed", "cancelled"),
    [
        (SLURM, "Submitted batch job 17", "17"),
        (SLURM, "Submitted batch job 17 on cluster other", "--clusters=other 17"),
        (SLURM, "17;other", "--clusters=other 17"),
        (PBS, "17.far.example.org", "17.far.example.org"),
        (PBS, "17", "17"),
        (SGE, 'Your job 17 ("gue_sim") has been submitted', "17"),
        (SGE, "17", "17"),
    ],
)
def test_a_job_is_cancelled_where_it_was_submitted(answer, here, commands, printed, cancelled):
    answer(commands.submit_command, f"3 days until maintenance\n{printed}\n")
    calls = answer(commands.cancel_command)
    commands.cancel([commands.submit(here / "job.sh")])
    assert calls()[-1] == cancelled


def test_each_cluster_is_asked_about_its_own_jobs(answer):
    answer("scancel", status=1)
    calls = answer("squeue", "CLUSTER: a\n1 PD compute Priority\n")
    jobs = [JobId("1", "a"), JobId("2", "b"), JobId("3", "a")]
    SLURM.cancel(jobs)
    assert SLURM.statuses(jobs) == {jobs[0]: JobStatus("Priority"), jobs[1]: None, jobs[2]: None}
    assert calls()[:2] == ["--clusters=a 1 3", "--clusters=b 2"]
    assert [call.split()[0] for call in calls()[2:]] == ["--clusters=a", "--clusters=b"]


@pytest.mark.parametrize(
    ("line", "status"),
    [
        ("R compute None", JobStatus()),
        ("PD compute Resources", JobStatus("Resources")),
        ("PD compute QOSMaxJobsPerUserLimit", JobStatus("QOSMaxJobsPerUserLimit")),
        (
            "PD compute ReqNodeNotAvail, Reserved for maintenance",
            JobStatus("ReqNodeNotAvail, Reserved for maintenance"),
        ),
        ("PD short,long PartitionTimeLimit", JobStatus("PartitionTimeLimit")),
        ("PD short PartitionTimeLimit", JobStatus("PartitionTimeLimit", permanent=True)),
        ("PD compute QOSMaxWallDurationPerJobLimit", JobStatus("QOSMaxWallDurationPerJobLimit", permanent=True)),
        ("PD compute launch failed requeued held", None),
        ("CG compute None", None),
    ],
)
def test_slurm_reasons(answer, line, status):
    answer("squeue", f"17 {line}\n")
    assert SLURM.statuses([JobId("17")]) == {JobId("17"): status}


def test_pbs_reasons_come_from_the_job_s_server(answer):
    calls = answer("qstat", QSTAT)
    assert list(PBS.statuses(JobId(number, "far.example.org") for number in "123456").values()) == [
        JobStatus("Can Never Run: Insufficient amount of resource: ncpus (R: 64 A: 8 T: 8)", permanent=True),
        JobStatus("Not Running: Insufficient amount of resource: ncpus"),
        *(JobStatus(), JobStatus(), None, None),
    ]
    assert calls() == [f"-s -u {getpass.getuser()} @far.example.org"]


@pytest.mark.parametrize(
    ("resources", "printed", "status"),
    [
        ("h_rt=60,h_vmem=1G", "verification: found suitable queue(s)", JobStatus()),
        ("h_rt=60,h_vmem=1G", "No slots\nverification: no suitable queues", JobStatus("No slots", permanent=True)),
        ("h_rt=60,mem_free=1G", "No slots\nverification: no suitable queues", JobStatus("No slots")),
    ],
)
def test_grid_engine_reasons(answer, resources, printed, status):
    states = enumerate(["r", "qw", "hqw", "Eqw"], 1)
    listing = "".join(f"  {job} 0.25 gue_sim    me    {state:5} 12/23/2026 06:07:38  1\n" for job, state in states)
    answer("qstat", f"{listing}hard resource_list:         {resources}\n")
    answer("qalter", printed, status=int(bool(status.reason)))
    assert list(SGE.statuses(map(JobId, "1234")).values()) == [JobStatus(), status, JobStatus("on hold"), None]


def test_a_listing_that_fails_says_nothing_of_any_job(answer):
    answer("squeue", status=1)
    assert SLURM.statuses([JobId("17")]) == {}


def test_sbatch_keeps_only_the_variables_that_the_script_leaves_open(answer, here, monkeypatch):
    for name in "SBATCH_ACCOUNT", "SBATCH_TIMELIMIT", "SBATCH_WAIT", "SQUEUE_STATES", "SCANCEL_STATE":
        monkeypatch.setenv(name, "inherited")
    answer("sbatch", "17")
    SLURM.submit(here / "job.sh")
    assert [word for word in (here / "variables").read_text().split() if "=inherited" in word] == [
        "SBATCH_ACCOUNT=inherited"
    ]
