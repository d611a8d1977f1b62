"""From overrides to dimensions, cells and files."""

import json
import subprocess
import sys
import warnings
from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from numpy.testing import assert_array_equal
from stores import QUICK, assert_same, stored

from gue_sim.config import CONF, parts
from gue_sim.config.hydra_options import HydraOptions
from gue_sim.config.locating import locate
from gue_sim.engine.catalog import classes_by_name
from gue_sim.engine.procedures import builtin

SWEEP = "-m distribution=normal,student_t stopping=fixed,reject calibrator=bootstrap,central n=10,30 alpha=0.1,0.05"


@pytest.mark.slow
def test_a_sweep_is_one_store_whatever_the_workers(command):
    status, printed = command(*SWEEP.split(), "replications=24", "out=two", "cluster.workers=2")
    assert (status, "nominal 0.95" in printed) == (0, True)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ds = stored("two")
    assert ds.covered.dims == (
        "distribution",
        "stopping",
        "calibrator",
        "procedure",
        "n",
        "alpha",
        "replication",
    )
    assert ds.omega_path.dims[3:] == ("procedure", "alpha", "replication", "step")
    assert (ds.truth.dims, ds.attrs["format_version"], ds.attrs["engines"]) == (("distribution",), 1, '["numba"]')
    table = pd.read_csv("two/summary.csv").set_index(list(ds.covered.dims[:-1]))
    assert (table.coverage - ds.covered.mean("replication").to_series()).abs().max() < 1e-9
    assert {"report.html", "config.yaml", "coverage.png", "coverage.pdf", "rates.png"} <= {
        p.name for p in Path("two").rglob("*")
    }
    command(*SWEEP.split(), "replications=24", "out=one", "block=7", *QUICK)
    assert_same(ds, stored("one"))


def test_the_two_engines_give_one_store(run):
    ds = run("engine=numba,numpy", "loss=absolute", "n=12", "replications=10")
    xr.testing.assert_allclose(ds.sel(engine="numba", drop=True), ds.sel(engine="numpy", drop=True))
    assert json.loads(ds.attrs["engines"]) == ["numba", "numpy"]


def test_swept_keys_become_dimensions(run):
    ds = run(
        "distribution=exponential",
        "distribution.scale=1,2",
        "calibrator.grid=[0,1,5],[0,2,5]",
        "seed=range(2)",
        "replications=2",
    )
    assert ds.calibrator_grid.values.tolist() == ["[0,1,5]", "[0,2,5]"]
    assert (ds.truth.dims, ds.truth.values.tolist()) == (("distribution_scale",), [1, 2])
    assert (ds.estimate.sel(seed=0) != ds.estimate.sel(seed=1)).all()


def test_levels_keep_the_labels_that_were_meant(run):
    ds = run(alpha=np.append(np.arange(1, 4) * 0.1, 1 / 3), n=np.array([5]), replications=np.int64(1))
    assert ds.alpha.values.tolist() == [0.1, 0.2, 0.3, 1 / 3]


def test_an_entry_of_a_list_can_be_swept(run):
    ds = run("calibrator.grid.1=0,2", "replications=5", "alpha=0.3")
    assert ds.omega.sel(calibrator_grid_1=0).max() == 0 < ds.omega.sel(calibrator_grid_1=2).max()


def test_a_setting_goes_to_the_swept_options_that_have_it(run):
    ds = run("calibrator=glob([fixed,uniform])", "calibrator.omega=7", "replications=2")
    assert (ds.omega.sel(calibrator="fixed") == 7).all()
    assert (ds.omega.sel(calibrator="uniform") < 1).all()


def test_a_procedure_may_have_its_own_calibrator(run):
    ds = run(
        "calibrator=fixed",
        "procedures.offline.calibrator.factor=2",
        "+procedures.number={kind:online,calibrator:3}",
        "+procedures.named={kind:online,calibrator:fixed}",
        "procedures.named.calibrator.omega=4",
        "replications=1",
    )
    assert ds.omega.isel(n=0, alpha=0, replication=0).values.tolist() == [0.5, 1, 3, 4]


@pytest.mark.parametrize("change", ["calibrator=central", "distribution=beta", "loss=absolute", "stopping=first_miss"])
def test_one_setting_of_an_experiment_can_change(run, change):
    ds = run("+experiment=boundary", change, "replications=2", "n=12", "alpha=0.1")
    group, option = change.split("=")
    config = json.loads(ds.attrs["config"])
    assert (config[group]["_name_"], config["loss"]["lower"]) == (option, 0)
    assert (ds.status == 1).all()


def test_a_cell_that_makes_no_sense_is_named_and_left_out(command):
    status, printed = command(
        "-m", "loss=squared,absolute", "calibrator=closed_form,fixed", "replications=3", "out=o", *QUICK
    )
    assert status == 0
    assert "loss=absolute calibrator=closed_form procedure=offline" in printed
    planned = stored("o").planned.isel(n=0, alpha=0)
    assert_array_equal(planned, [[[0, 3], [3, 3]], [[0, 0], [3, 3]]])


def test_different_studies_get_different_folders(command):
    for extra in "replications=2", "replications=3", "replications=2 seed=1", "replications=2 n=9":
        assert command(*extra.split(), *QUICK)[0] == 0
    assert len(list(Path("outputs").iterdir())) == 3


def test_a_dry_run_writes_nothing(command):
    status, printed = command("calibrator=fixed", "replications=3000", "block=100", "dry_run=true")
    assert (status, list(Path().iterdir())) == (0, [])
    assert "60, in blocks of 100" in printed


@pytest.mark.parametrize("group", sorted(parts.PUBLIC.keys() - {"procedure"}))
def test_config_files_and_classes_agree(group):
    """Every class has a file, whose settings are the class's defaults."""
    configs, targets = HydraOptions([]), set()
    for option in configs.names(group):
        node = configs.settings(group, option)
        cls = locate(node["_target_"])
        targets.add(node["_target_"])
        if option not in ("empirical", "observed"):
            assert parts.build(group, node, group).part == cls()
        assert {key for key in node if not key.startswith("_")} <= {field.name for field in fields(cls)}
    module = parts.PUBLIC[group]
    assert targets == {f"{module}.{name}" for name in locate(module).__all__ if name != "Function"}


def test_list_describes_everything(command):
    status, printed = command("list")
    assert status == 0
    assert {line.split()[0] for line in command("list", "procedures")[1].splitlines()[1:-1]} == {
        *classes_by_name(builtin)
    }
    for file in CONF.glob("experiment/*.yaml"):
        assert f"  {file.stem:<21} {file.read_text().splitlines()[1][2:]}" in printed


@pytest.mark.parametrize("arguments", [["--help"], ["list"], ["+experiment=svm", "--cfg", "job"]])
def test_help_imports_nothing_heavy(arguments):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "gue_sim", *arguments],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert not imported & {"numpy", "scipy", "dask", "xarray", "numba", "matplotlib", "zarr", "pandas"}
    assert yaml.safe_load(done.stdout)["n"] == 100 if "--cfg" in arguments else "svm" in done.stdout


@pytest.mark.parametrize("order", ["gue_sim, xarray", "xarray, gue_sim"])
def test_the_accessor_is_there_whichever_is_imported_first(order):
    assert subprocess.run([sys.executable, "-c", f"import {order}; xarray.Dataset.gue"]).returncode == 0


def test_a_folder_called_out_beside_the_configs_is_no_group(command):
    words = "--config-dir", ".", "calibrator=fixed", "n=4", "cluster=serial", "report=false", "out=out"
    assert [command(*words, f"replications={count}")[0] for count in (1, 2)] == [0, 0]
