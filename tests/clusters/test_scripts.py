"""The job scripts in cluster/, and those that the batch back ends generate."""

import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from clusters import stand_in

from gue_sim.clusters.batch.job_script import JobScripts
from gue_sim.clusters.systems import PBS, SGE, Slurm

ROOT = Path(__file__).parents[2]
READY = sorted((ROOT / "cluster").glob("*.sh"))
SETTINGS = {"queue": "short", "account": 1234, "cores": 8, "memory": "32GiB", "walltime": "1-12:30:00"}
INDEX = {"slurm": "SLURM_ARRAY_TASK_ID", "pbs": "PBS_ARRAY_INDEX", "sge": "SGE_TASK_ID"}


def directives(system, script):
    """Slurm's are checked by a real sbatch, in test_slurm.py."""
    return (
        re.findall("^#SBATCH (.*)", script, re.MULTILINE) if system == "slurm" else stand_in.directives(system, script)
    )


def generated(cluster):
    return JobScripts(cluster, "tls://127.0.0.1:8786", Path("/shared/Ann's runs")).text("job1")


def shellcheck(*scripts):
    program = shutil.which("shellcheck", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    done = subprocess.run([program, *scripts], capture_output=True, text=True)
    return done.returncode, done.stdout


@pytest.mark.parametrize(
    ("system", "cluster", "expected"),
    [
        (
            "slurm",
            Slurm(**SETTINGS),
            "-J gue_sim; -p short; -A 1234; -n 1; --cpus-per-task=8; --mem=32G; -t 36:30:00; -o /dev/null",
        ),
        (
            "pbs",
            PBS(**SETTINGS),
            "-N gue_sim; -q short; -A 1234; -l select=1:ncpus=8:mem=32GB; -l walltime=36:30:00; "
            "-S /bin/bash; -j oe; -o /dev/null",
        ),
        (
            "sge",
            SGE(**SETTINGS),
            "-N gue_sim; -q short; -P 1234; -l h_vmem=4096M; -l h_rt=36:30:00; -cwd; -j y; "
            "-S /bin/bash; -o /dev/null; -pe smp 8",
        ),
    ],
)
def test_generated_scripts(system, cluster, expected, tmp_path):
    script = generated(cluster)
    assert directives(system, script) == expected.split("; ")
    assert "--nthreads 1 " in script
    assert "--nworkers 8 " in script
    assert '--lifetime "$((131100 - SECONDS))s"' in script
    (tmp_path / "job.sh").write_text(script)
    assert shellcheck(tmp_path / "job.sh") == (0, "")


def test_directives_can_be_skipped_and_added():
    found = directives("slurm", generated(Slurm(skip=["--mem", "/dev/null"], directives=["--qos=long"])))
    assert found == ["-J gue_sim", "-n 1", "--cpus-per-task=4", "-t 04:00:00", "--qos=long"]


def test_dask_jobqueue_does_not_take_over_ctrl_c():
    generated(Slurm())
    assert "dask_jobqueue" not in getattr(signal.getsignal(signal.SIGINT), "__module__", "")


def test_ready_scripts_pass_shellcheck():
    assert len(READY) == 6
    assert shellcheck(*READY, Path(__file__).with_name("with-slurm"), ROOT / ".ci" / "run") == (0, "")


@pytest.mark.parametrize("script", READY, ids=lambda path: path.stem)
def test_ready_scripts_start_the_study(script, tmp_path):
    system, kind = script.stem.split("-")
    found = directives(system, script.read_text())
    (tmp_path / "python").write_text('#!/bin/sh\necho "$@"\n')
    (tmp_path / "python").chmod(0o755)
    variables = {
        "PATH": f"{tmp_path}{os.pathsep}{os.defpath}",
        "PBS_O_WORKDIR": str(tmp_path),
        INDEX[system]: "7",
    }
    words = subprocess.check_output(["bash", script], env=variables, text=True).split()
    assert words[:3] == ["-m", "gue_sim", "+experiment=svm"]
    assert ("shard=7/50" if kind == "array" else f"cluster={system}") in words
    assert any(line.endswith("1-50") for line in found) == (kind == "array")
