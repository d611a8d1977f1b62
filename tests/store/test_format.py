"""Stores of every released format open, whole, and can be extended. The fixtures are never regenerated."""

import json
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
import xarray as xr
import zarr
from stores import stored

import gue_sim

FORMAT_1 = (
    "distribution=normal,student_t",
    "stopping=reject",
    "stopping.least=5",
    "test.point=0.5",
    "+procedures.central={kind:online,calibrator:{name:central,warmup:3}}",
    "n=8",
    "alpha=[0.2,0.05]",
    "replications=5",
    "block=4",
)


@pytest.fixture
def format_1(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with tarfile.open(Path(__file__).parents[1] / "fixtures/format_1.tar.gz") as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            path = Path("old", member.name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(archive.extractfile(member).read())
    return "old"


def test_format_1_holds_what_a_run_gives_today(format_1, run):
    """Up to rounding, which may differ between processors."""
    fresh = run(*FORMAT_1)
    for ds in stored(format_1), gue_sim.open(format_1).load():
        xr.testing.assert_allclose(ds, fresh, rtol=1e-9)


def test_format_1_is_extended_without_recomputing(format_1, run, command):
    before = stored(format_1)
    ds = run(*FORMAT_1, "replications=9", "alpha=[0.2,0.05,0.1]", out=format_1)
    xr.testing.assert_allclose(ds, run(*FORMAT_1, "replications=9", "alpha=[0.2,0.05,0.1]"), rtol=1e-9)
    xr.testing.assert_equal(ds.lower.isel(replication=slice(5), alpha=slice(2)), before.lower)
    assert [command(*words)[0] for words in (["status", "old"], ["replay", "old", "replication=1"])] == [0, 0]


def test_it_opens_without_gue_sim_and_without_a_warning(format_1):
    program = """
import sys, warnings, xarray, zarr, dask.array
sys.modules["gue_sim"] = None
warnings.simplefilter("error")
for consolidated in (None, False):
    print(int(xarray.open_zarr("old/results.zarr", consolidated=consolidated).covered.count()))
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.stdout.split(), done.stderr) == (["60", "60"], "")
    assert zarr.open_group("old/results.zarr", mode="r").metadata.zarr_format == 3


def test_a_store_may_be_moved(format_1, command):
    shutil.move(format_1, "elsewhere")
    assert command("status", "elsewhere/results.zarr")[0] == 0


def test_a_newer_format_is_refused_plainly(format_1, command):
    file = Path("old/results.zarr/zarr.json")
    root = json.loads(file.read_text())
    root["attributes"]["format_version"] = 99
    file.write_text(json.dumps(root))
    status, printed = command("status", "old")
    assert (status, "needs a newer gue_sim" in printed) == (2, True)
