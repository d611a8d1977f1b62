"""Whole studies, through the command and `gue_sim.run`."""

import os
import signal
import subprocess

import pytest
import xarray as xr
from clusters import stand_in
from distributed import Client

import gue_sim
from gue_sim.cli.main import main

STUDY = ("calibrator=fixed", "n=10", "replications=20", "report=false")
LOOPBACK = ("cluster.host=127.0.0.1", "cluster.interface=lo", "cluster.jobs=1", "cluster.cores=1")


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return gue_sim.run(*STUDY, "cluster=serial", f"out={tmp_path_factory.mktemp('serial') / 'out'}").load()


def stored(out):
    return xr.open_zarr(out / "results.zarr").load()


@pytest.mark.slow
def test_batch_jobs_store_what_serial_does(site, here, expected):
    site("pbs")
    settings = ("cluster.walltime=12:00:00", "cluster.account=1234", "cluster.prologue=['echo good day']")
    assert main([*STUDY, "cluster=pbs", *LOOPBACK, *settings, "out=relative"]) == 0
    xr.testing.assert_equal(stored(here / "relative"), expected)
    assert [path.name for path in here.iterdir()] == ["relative"]


@pytest.mark.slow
def test_a_running_cluster_stores_what_serial_does(dask_cluster, here, expected):
    cluster = dask_cluster()
    cluster.add_worker()
    assert main([*STUDY, "cluster=remote", f"cluster.address={cluster.address}", "out=joined"]) == 0
    xr.testing.assert_equal(stored(here / "joined"), expected)
    with Client(cluster.address, set_as_default=False) as client:
        xr.testing.assert_equal(gue_sim.run(*STUDY, "out=borrowed", client=client).load(), expected)
        assert client.submit(abs, -1).result() == 1


@pytest.mark.slow
def test_ctrl_c_while_jobs_wait_cancels_them(site, here, spawn):
    spool = site("sge")
    (spool / "hold").touch()
    driver = spawn("-u", "-m", "gue_sim", *STUDY, "cluster=sge", *LOOPBACK, "out=out", stderr=subprocess.STDOUT)
    assert any("Waiting for 1 of 1 jobs in the queue (101)" in line for line in driver.stdout)
    os.killpg(driver.pid, signal.SIGINT)
    assert driver.stdout.read().strip().startswith("Interrupted.")
    assert driver.wait(timeout=90) == 130
    assert [path.stem for path in spool.glob("*.cancelled")] == ["101"]
    assert not list(here.iterdir())


@pytest.mark.slow
def test_a_site_file_sets_the_job_script(site, here, tmp_path, capsys):
    spool = site("sge")
    (tmp_path / "site" / "cluster").mkdir(parents=True)
    (tmp_path / "site" / "cluster" / "ours.yaml").write_text("defaults: [sge]\nqueue: compute\nprologue: [exit 1]\n")
    ours = ("--config-dir", str(tmp_path / "site"), "cluster=ours", "cluster.directives=['-P stats']")
    assert main([*STUDY, *ours, *LOOPBACK, "out=out"]) == 2
    assert "error: Jobs keep ending" in capsys.readouterr().err
    assert {"-q compute", "-P stats"} <= set(stand_in.directives("sge", (spool / "101.sh").read_text()))
    assert not list(here.iterdir())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["cluster.workers=0"], "cluster.workers=0"),
        (["cluster=remote"], "cluster.address"),
        (["cluster=sge", "cluster.memory=8"], "cluster.memory=8"),
    ],
)
def test_a_bad_setting_exits_2_and_writes_nothing(here, capsys, settings, message):
    assert main([*STUDY, *settings, "out=out"]) == 2
    assert message in capsys.readouterr().err
    assert not list(here.iterdir())
