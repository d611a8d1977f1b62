"""No setting of Hydra's own is accepted and then ignored."""

from pathlib import Path

import pytest

QUICK = ("calibrator=fixed", "replications=2", "cluster=serial", "report=false", "--config-dir", "conf")
EXPERIMENT = "# @package _global_\n"


@pytest.fixture
def attempt(command):
    def call(*arguments, **files):
        Path("conf").mkdir()
        for name, text in files.items():
            path = Path("conf", *name.split("__")).with_suffix(".yaml")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
        return command(*arguments, *QUICK)

    return call


@pytest.mark.parametrize(
    ("setting", "way_out"),
    [
        ("hydra/launcher=submitit_slurm", "cluster=slurm"),
        ("hydra/launcher=joblib", "cluster.workers"),
        ("hydra.launcher.partition=short", "cluster=slurm"),
        ("+hydra.launcher.partition=short", "cluster=slurm"),
        ("hydra/sweeper=optuna", "-m"),
        ("hydra.sweeper.max_batch_size=2", "-m"),
        ("hydra.job.chdir=true", "out=DIR"),
        ("+hydra.job.env_set.A=b", "cluster.prologue"),
        ("hydra.job.env_copy=[NOT_SET_ANYWHERE]", "cluster.prologue"),
        ("+hydra.callbacks.mine._target_=a.B", "gue_sim.run"),
    ],
)
def test_a_setting_without_effect_is_refused(attempt, setting, way_out):
    status, printed = attempt(setting)
    assert status == 2
    assert setting.lstrip("+").partition("=")[0] in printed
    assert way_out in printed
    assert not Path("outputs").exists()


@pytest.mark.parametrize(
    ("setting", "way_out"),
    [
        ("hydra.run.dir=here", "out=DIR"),
        ("hydra.sweep.dir=here", "out=DIR"),
        ("hydra.sweep.subdir=here", "out=DIR"),
        ("hydra.output_subdir=here", "out=DIR"),
        ("hydra.job.name=mine", "name=NAME"),
        ("hydra.verbose=true", "Leave it out"),
        ("hydra/job_logging=stdout", "Leave it out"),
        ("hydra.job_logging.root.level=DEBUG", "Leave it out"),
    ],
)
def test_one_that_concerns_only_hydras_files_gets_a_warning(attempt, setting, way_out):
    status, printed = attempt(setting, "dry_run=true")
    assert status == 0
    assert printed.count(f"Warning: {setting.partition('=')[0]}") == 1
    assert way_out in printed


def test_a_launcher_that_is_installed_is_refused(attempt):
    status, printed = attempt("-m", "hydra/launcher=submitit_slurm", hydra__launcher__submitit_slurm="_target_: a.B")
    assert status == 2
    assert "hydra/launcher=submitit_slurm" in printed
    assert "cluster=slurm" in printed


@pytest.mark.parametrize(
    ("text", "way_out"),
    [
        ("defaults: [{override /hydra/launcher: submitit_slurm}]", "cluster=slurm"),
        ("hydra: {launcher: {timeout_min: 60}}", "cluster=slurm"),
        ("hydra: {callbacks: {mine: {_target_: a.B}}}", "gue_sim.run"),
        ("hydra: {mode: RUN, sweeper: {params: {seed: '1,2'}}}", "hydra.mode=RUN"),
    ],
)
def test_so_is_one_in_an_experiment(attempt, text, way_out):
    status, printed = attempt("+experiment=mine", experiment__mine=EXPERIMENT + text)
    assert status == 2
    assert way_out in printed


def test_settings_that_ask_for_what_happens_are_accepted(attempt):
    text = EXPERIMENT + "hydra: {mode: MULTIRUN, sweeper: {params: {seed: '1,2'}}}"
    asked = "hydra/launcher=basic", "hydra.job.chdir=false", "hydra.output_subdir=null", "hydra/job_logging=disabled"
    assert attempt("+experiment=mine", "dry_run=true", *asked, experiment__mine=text)[0] == 0


@pytest.mark.parametrize("setting", ["procedure=online", "+procedure=online", "~procedure", "+procedure@test=online"])
def test_the_folder_of_procedures_is_not_a_group(attempt, setting):
    status, printed = attempt(setting)
    assert status == 2
    assert "Did you mean 'procedures'?" in printed
