"""Against a real Slurm. `with-slurm` starts its head node and two compute nodes, each in its own network namespace."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from clusters.support import eventually
from stores import assert_same, stored

import gue_sim

pytestmark = pytest.mark.slow

SCRIPTS = Path(__file__).parents[2] / "cluster"
STUDY = (
    *("calibrator=fixed", "engine=numpy", "n=10", "alpha=0.1", "replications=40", "block=4", "report=false"),
    "+procedures.pausing._target_=clusters.pausing.interval",
)
WORKERS = ("cluster.interface=net0", "cluster.jobs=1", "cluster.cores=1", "cluster.memory=4GB")
PATIENCE = 300


class Slurm:
    """Runs commands on the head node of a started Slurm."""

    def __init__(self, pid, namespaces, conf):
        self.namespaces = namespaces
        self.prefix = ["nsenter", f"--net=/proc/{pid}/ns/net"]
        self.environment = {
            **{name: value for name, value in os.environ.items() if not name.startswith(("SLURM_", "SBATCH_"))},
            "SLURM_CONF": conf,
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "PYTHONPATH": os.pathsep.join(sys.path),
        }

    def __call__(self, *command):
        return subprocess.check_output([*self.prefix, *command], env=self.environment, text=True).strip()

    def jobs(self):
        return set(self("squeue", "-h", "-o", "%A").split())

    def field(self, job, name):
        return re.search(rf"\b{name}=(\S+)", self("scontrol", "show", "job", job))[1]

    def pids_on(self, node):
        return map(int, self("ip", "netns", "pids", f"{self.namespaces}-{node}").split())

    def empties(self):
        return eventually(lambda: not self.jobs(), PATIENCE, pause=0.5)

    def requeue(self, job):
        """Without the two minutes for which Slurm holds such a job back."""
        self("scontrol", "requeue", job)
        assert eventually(lambda: self.field(job, "JobState") == "PENDING", PATIENCE, pause=0.5)
        time.sleep(1.1)  # Slurm fails a job that starts again in the second in which its credential was revoked
        self("scontrol", "update", f"job={job}", "StartTime=now")


@pytest.fixture(scope="module")
def started():
    programs = "slurmctld", "slurmd", "sbatch", "munged", "ip", "unshare", "nsenter"
    if missing := [program for program in programs if not shutil.which(program)]:
        pytest.skip(f"a real Slurm needs {', '.join(missing)}")
    if (
        os.getuid()
        or subprocess.run(
            ["unshare", "--net", "--uts", "--mount", "ip", "link", "add", "type", "veth"], capture_output=True
        ).returncode
    ):
        pytest.skip("a real Slurm needs root, and the right to make network namespaces")
    command = [Path(__file__).with_name("with-slurm"), "sh", "-c", 'echo $$ "$NAMESPACES" "$SLURM_CONF"; exec cat']
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as holder:
        yield Slurm(*holder.stdout.readline().strip().split(maxsplit=2))  # it ends when its input is closed


@pytest.fixture
def slurm(started, here):
    yield started
    started("scancel", "--user=root")
    assert started.empties()


@pytest.fixture
def drive(slurm, spawn):
    """Starts the study with cluster=slurm. What it prints goes to the file `printed`."""

    def start(*settings, **variables):
        with open("printed", "w") as printed:
            arguments = "-u", "-m", "gue_sim", *STUDY, "out=out", "cluster=slurm", *WORKERS, *settings
            environment = slurm.environment | variables
            return spawn(*arguments, prefix=slurm.prefix, env=environment, stdout=printed, stderr=printed)

    return start


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    out = tmp_path_factory.mktemp("serial") / "out"
    gue_sim.run(*STUDY, "cluster=serial", f"out={out}")
    return stored(out)


def printed():
    return Path("printed").read_text()


def paused(*others):
    """Waits for a job other than these to pause in the middle of the study, and returns its number."""

    def jobs():
        return {path.suffix[1:] for path in Path().glob("paused.*")} - {*others}

    assert eventually(jobs, PATIENCE)
    return min(jobs())


def resume():
    Path("resume").touch()


def leftovers():
    return [*Path().glob(".gue_sim-jobs-*"), *Path("out").glob(".*lock*")]


def assert_finishes(driver, slurm, serial):
    resume()
    assert driver.wait(PATIENCE) == 0, printed()
    assert_same(stored("out"), serial)
    assert slurm.empties()
    assert not leftovers()


def test_a_study_runs_in_jobs_whatever_variables_it_inherits(slurm, drive, serial):
    inherited = {"SQUEUE_STATES": "CD", "SCANCEL_PARTITION": "none", "SCANCEL_STATE": "PENDING", "SBATCH_WAIT": "1"}
    inherited |= {"SBATCH_ARRAY_INX": "1-3", "SBATCH_PARTITION": "none", "SBATCH_TIMELIMIT": "1"}
    bystander = slurm("sbatch", "--parsable", "--hold", "-o", "/dev/null", "--wrap", "true")
    driver = drive("cluster.jobs=2", "cluster.queue=compute", **inherited)
    job = paused()
    assert slurm.jobs() == {str(int(bystander) + later) for later in range(3)}
    assert slurm.field(job, "TimeLimit") == "04:00:00"
    resume()
    assert driver.wait(PATIENCE) == 0, printed()
    assert_same(stored("out"), serial)
    assert eventually(lambda: slurm.jobs() == {bystander}, PATIENCE, pause=0.5)
    assert slurm.field(job, "JobState") == "CANCELLED"


def test_jobs_that_are_cancelled_or_requeued_are_replaced(slurm, drive, serial):
    blocker = slurm("sbatch", "--parsable", "--exclusive", "--nodes=2", "-o", "/dev/null", "--wrap", "sleep 3600")
    driver = drive()
    assert eventually(lambda: "in the queue" in printed(), PATIENCE)
    (queued,) = slurm.jobs() - {blocker}
    slurm("scancel", queued)
    slurm("scancel", blocker)
    running = paused()
    slurm("scancel", running)
    requeued = paused(running)
    slurm("scontrol", "requeue", requeued)
    assert_finishes(driver, slurm, serial)
    assert int(queued) < int(running) < int(requeued)


def test_a_job_that_slurm_ends_at_its_walltime_is_replaced(slurm, drive, serial):
    driver = drive()
    job = paused()
    slurm("scontrol", "update", f"job={job}", "EndTime=now+5")
    assert eventually(lambda: slurm.field(job, "JobState") == "TIMEOUT", PATIENCE, pause=0.5)
    assert_finishes(driver, slurm, serial)


def on_both_nodes(slurm, drive):
    """Starts the study, and returns the driver with the job on node2, once that job is in the middle of a block."""
    driver = drive("cluster.jobs=2", "cluster.directives=['--exclusive']")
    first = paused()
    return driver, next(job for job in (first, paused(first)) if slurm.field(job, "NodeList") == "node2")


def test_the_blocks_of_a_node_that_is_cut_off_move_to_the_other(slurm, drive, serial):
    """The node still sees the files, so its worker tries to save its block after the run has given it up."""
    driver, _ = on_both_nodes(slurm, drive)
    slurm("ip", "link", "set", "to-node2", "down")
    try:
        assert eventually(lambda: re.search(r"Worker job\d \(tls://10.77.0.12:.*Its blocks move", printed()), PATIENCE)
        resume()
        assert driver.wait(PATIENCE) == 0, printed()
    finally:
        slurm("ip", "link", "set", "to-node2", "up")
    assert_finishes(driver, slurm, serial)


def test_the_job_of_a_frozen_worker_is_replaced(slurm, drive, serial):
    driver, job = on_both_nodes(slurm, drive)
    for pid in slurm.pids_on("node2"):
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(pid)
            if process.name().startswith("python") and process.environ().get("SLURM_JOB_ID") == job:
                process.suspend()
    assert eventually(lambda: re.search(r"10.77.0.12:\d+\) has not answered for 25 seconds", printed()), PATIENCE)
    assert eventually(lambda: len(slurm.jobs() - {job}) == 2, PATIENCE, pause=0.5)
    assert_finishes(driver, slurm, serial)


def test_a_call_that_hangs_or_crashes_in_a_job_fails_alone(slurm, drive):
    fragile = "+procedures.fragile._target_=clusters.pausing.fragile"
    resume()
    driver = drive(fragile, "timeout=3", "cluster.jobs=2", "cluster.directives=['--exclusive']")
    gue_sim.run(*STUDY, fragile, "cluster=serial", "out=serial")
    assert driver.wait(PATIENCE) == 1, printed()
    assert "timeout=3" in printed()
    assert "SIGSEGV" in printed()
    assert_same(stored("out"), stored("serial"))


def test_a_job_that_can_never_start_ends_the_run(slurm, drive):
    assert drive("cluster.walltime=3-00:00:00").wait(PATIENCE) == 2
    assert re.search(r"error: Job \d+ can never start.*PartitionTimeLimit.*cluster.walltime=72:00:00", printed())
    assert (slurm.jobs(), leftovers()) == (set(), [])


def test_a_hangup_cancels_the_jobs(slurm, drive):
    driver = drive("cluster.directives=['--hold']")
    assert eventually(lambda: "JobHeldUser" in printed(), PATIENCE)
    assert len(leftovers()) == 2
    driver.send_signal(signal.SIGHUP)
    assert driver.wait(PATIENCE) == 130
    assert (slurm.jobs(), leftovers()) == (set(), [])


def submit(slurm, name, *edits):
    """Submits a script of cluster/, edited as its README says."""
    text = (SCRIPTS / name).read_text()
    for pattern, line in (r"study=\(.*", f"study=({shlex.join(STUDY)} out=out)"), *edits:
        text, count = re.subn(pattern, line, text)
        assert count == 1
    Path(name).write_text(text)
    return slurm("sbatch", "--parsable", name)


def test_the_driver_script_goes_on_after_a_requeue(slurm, serial):
    driver = submit(slurm, "slurm-driver.sh", (r"workers=\(.*", f"workers=({shlex.join(WORKERS)})"))
    worker = paused()
    slurm.requeue(driver)
    assert worker not in slurm("squeue", "-h", "-o", "%A", "--states=RUNNING").split()
    resume()
    assert slurm.empties()
    assert slurm.field(driver, "JobState") == "COMPLETED"
    assert_same(stored("out"), serial)
    assert not leftovers()


def test_the_array_script_goes_on_after_a_requeue(slurm, serial):
    array = submit(slurm, "slurm-array.sh", ("--array=1-50", "--array=1-2"), ("shards=50", "shards=2"))
    slurm.requeue(f"{array}_{2 if paused() == array else 1}")  # the last task takes the array's own number
    resume()
    assert slurm.empties()
    assert_same(stored("out"), serial)
    assert Path("out/summary.csv").exists()
    assert not leftovers()
