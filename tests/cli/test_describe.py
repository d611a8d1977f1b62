"""The flags that show a config take the same arguments as a run."""

import subprocess
import sys
from pathlib import Path

import pytest
import yaml


@pytest.fixture
def command(tmp_path, monkeypatch):
    """In a process of its own, as Hydra's --info sets up logging for all."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        done = subprocess.run([sys.executable, "-m", "gue_sim", *arguments], capture_output=True, text=True)
        return done.returncode, done.stdout + done.stderr

    return call


def test_a_sweep_shows_its_first_point(command):
    sweep = "-m", "distribution=normal,student_t", "distribution.df=4", "seed=range(2,5)", "n=[5,6]"
    status, printed = command(*sweep, "--cfg", "job")
    config = yaml.safe_load(printed)
    assert status == 0
    assert printed.startswith("# The first point of the sweep over distribution=normal,student_t seed=range(2,5)\n")
    assert (config["seed"], config["n"]) == (2, [5, 6])
    assert config["distribution"] == {"_target_": "gue_sim.distributions.Normal", "loc": 0, "scale": 1}


@pytest.mark.parametrize("flag", [["--cfg", "job"], ["--info", "config"], ["--help"]])
def test_every_config_folder_counts(command, flag):
    for name, text in {"a/experiment/one": "# @package _global_\nseed: 71", "b/loss/two": "q: 0.72"}.items():
        Path(name).parent.mkdir(parents=True)
        Path(f"{name}.yaml").write_text(text)
    status, printed = command("-m", "+experiment=glob(on*)", "loss=two", "--config-dir", "a", "-cd", "b", *flag)
    assert (status, "seed: 71" in printed, "q: 0.72" in printed) == (0, True, True)


def test_help_lists_the_groups_that_can_be_chosen(command):
    status, printed = command("status", "--help")
    assert (status, "\ncluster: local, " in printed, "\nprocedure: " in printed) == (0, True, False)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--cfg", "expected one argument"),
        ("--cfg job nope=1", "nope"),
        ("--cfg job -p nope", "nope"),
        ("--cfg job --config-dir nope", "nope is not a folder"),
        ("--info all loss=nope", "loss/nope"),
        ("--help --nope", "no flag '--nope'"),
    ],
)
def test_a_mistake_is_named(command, arguments, message):
    status, printed = command(*arguments.split())
    assert (status, message in printed, "Traceback" in printed) == (2, True, False)
