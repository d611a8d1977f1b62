"""Stores of every released format open, whole, and can be extended. The fixtures are never regenerated."""

import json
import re
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
import zarr
from fixtures import format_2 as study_2
from fixtures import format_3 as study_3
from fixtures import format_4 as study_4
from fixtures import format_4_search as search_4
from numpy.testing import assert_array_equal
from stores import stored

import gue_sim
from gue_sim.search import extreme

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


def unpack(name):
    with tarfile.open(Path(__file__).parents[1] / "fixtures" / name) as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            path = Path("old", member.name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(archive.extractfile(member).read())
    return "old"


@pytest.fixture
def format_1(empty_folder):
    return unpack("format_1.tar.gz")


@pytest.fixture
def format_2(empty_folder):
    return unpack("format_2.tar.gz")


@pytest.fixture
def format_3(empty_folder):
    return unpack("format_3.tar.gz")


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


def test_format_2_holds_what_a_run_gives_today(format_2):
    """Its last replication is in unmerged blocks, which plain xarray does not see."""
    fresh, plain = study_2.simulate("fresh", 12).load(), stored(format_2)
    xr.testing.assert_allclose(gue_sim.open(format_2).load(), stored("fresh"), rtol=1e-9)
    xr.testing.assert_allclose(*(ds.isel(replication=slice(11)) for ds in (plain, stored("fresh"))), rtol=1e-9)
    assert plain.status.dims == ("condition", "estimand", "procedure", "alpha", "replication")
    assert (plain.n.values.tolist(), plain.step.values.tolist()) == ([6, 13], [1, 2, 3, 4, 10, 11, 12, 13])
    assert (plain.attrs["format_version"], plain.attrs["extras"], plain.attrs["block"]) == (2, '["largest"]', "1")
    assert (plain.largest.count(), fresh.largest.count()) == (8 * 2 * 11, 8 * 2 * 12)


def test_format_2_is_extended_without_recomputing(format_2, capsys):
    rows = {"shift": 0, "n": 6}, {"shift": 1, "n": 13}, {"shift": 2, "n": 15}
    study_2.simulate("fresh", 13, rows)
    if sys.version_info[:2] != (3, 11):  # the checksums are of that version's bytecode
        root, fresh = (Path(out, "results.zarr/zarr.json") for out in ("old", "fresh"))
        text, checksums = root.read_text(), re.compile(r"code\W+([0-9a-f]{16})")
        for old, new in zip(*(dict.fromkeys(checksums.findall(x)) for x in (text, fresh.read_text())), strict=True):
            text = text.replace(old, new)
        root.write_text(text)
    capsys.readouterr()
    study_2.simulate(format_2, 13, rows)
    assert f"Computing {8 * 1 + 4 * 13} replications" in capsys.readouterr().err
    xr.testing.assert_allclose(stored(format_2), stored("fresh"), rtol=1e-9)


def test_format_3_holds_what_a_run_gives_today(format_3):
    ds, plain = gue_sim.open(format_3).load(), stored(format_3)
    xr.testing.assert_allclose(ds, study_3.simulate("fresh").load(), rtol=1e-9)
    assert plain.truth.dims == plain.aux_1.dims == ("k", "procedure", "alpha", "replication", "estimand")
    assert plain.status.dims == plain.largest.dims == plain.truth.dims[:-1]
    assert (plain.attrs["format_version"], plain.attrs["stored_names"]) == (3, '{"aux": "aux_1"}')
    assert_array_equal(ds.aux.count(["procedure", "alpha", "replication"]), [[8, 8, 0], [8, 8, 8]])
    assert_array_equal(plain.largest, plain.truth.max("estimand"))


def test_format_3_is_extended_without_recomputing(format_3, capsys):
    study_3.simulate("fresh", 5, k=[2, 3, 4])
    capsys.readouterr()
    is_same_bytecode = sys.version_info[:2] == (3, 11)  # Otherwise the checksums differ, as after an edit.
    study_3.simulate(format_3, 5, k=[2, 3, 4], recompute=None if is_same_bytecode else False)
    assert f"Computing {2 * 1 + 5} replications" in capsys.readouterr().err
    xr.testing.assert_allclose(stored(format_3), stored("fresh"), rtol=1e-9)


@pytest.mark.slow
def test_format_4_holds_what_a_run_gives_today_and_is_extended_without_recomputing(empty_folder, capsys):
    old, fresh = unpack("format_4.tar.gz"), study_4.simulate("fresh", 204, 3).load()
    plain, opened = stored(old), gue_sim.open(old)
    for ds in plain, opened.load():
        xr.testing.assert_allclose(ds.estimate, fresh.estimate[:202, ..., :2], rtol=1e-9)
    assert (plain.attrs["format_version"], plain.covered.encoding["chunks"]) == (4, (64, 1, 1, 2))
    assert ("lower" in plain, len(json.loads(opened.attrs["timings"]))) == (False, 202)
    capsys.readouterr()
    study_4.simulate(old, 204, 3, recompute=None if sys.version_info[:2] == (3, 11) else False)
    assert f"Computing {202 * 1 + 2 * 3} replications" in capsys.readouterr().err
    xr.testing.assert_allclose(stored(old), stored("fresh"), rtol=1e-9)


def test_a_search_of_format_4_opens_whole_and_holds_its_points(empty_folder):
    opened = gue_sim.open(unpack("format_4_search.tar.gz")).load()
    xr.testing.assert_equal(opened, stored("old"))
    assert (opened.attrs["format_version"], opened.attrs["damaged"]) == (4, "0")
    assert opened.status.values.ravel().tolist() == [1] * 1000
    runs = opened[["run", "n", "scale", "covered"]].to_dataframe().groupby("run").mean()
    points = pd.read_csv("old/points.csv")
    assert runs.to_numpy() == pytest.approx(points[["n", "scale", "coverage"]].to_numpy())


@pytest.mark.slow
def test_a_search_of_format_4_still_gives_its_answer_and_is_extended_without_recomputing(command, capsys):
    """This fails if the proposals of `worst` change. docs/development.md says why they must not."""
    old, tables = unpack("format_4_search.tar.gz"), {}
    for file in Path(old).glob("*.csv"):
        tables[file] = pd.read_csv(file)
        file.unlink()
    status, printed = command("status", old)
    assert (status, printed.splitlines()[1].split()) == (0, ["interval", "0.2", "finished", "1000", "0", "0"])
    assert (command("report", old)[0], len(tables)) == (0, 2)
    for file, table in tables.items():
        pd.testing.assert_frame_equal(pd.read_csv(file), table, rtol=1e-9)

    found = search_4.worst(old, [0.2, 0.1], recompute=None if sys.version_info[:2] == (3, 11) else False)
    assert sum(map(int, re.findall(r"Computing (\d+) replications", capsys.readouterr().err))) == 1000
    assert found.coverage.sel(alpha=0.2).item() == pytest.approx(tables[Path(old, "answers.csv")].coverage.item())


def test_a_search_whose_proposals_have_changed_still_opens_and_exports(command, monkeypatch):
    old = unpack("format_4_search.tar.gz")
    monkeypatch.setattr(extreme, "EDGE", 0.2)
    status, printed = command("report", old)
    assert (status, "stored other points" in printed) == (2, True)
    assert (int(gue_sim.open(old).covered.count()), command("export", old, "rows.csv")[0]) == (1000, 0)
    last_run = pd.read_csv("rows.csv").groupby("run")[["n", "scale", "covered"]].mean().iloc[-1]
    assert last_run.tolist() == pytest.approx(
        pd.read_csv("old/answers.csv").loc[0, ["n", "scale", "coverage"]].tolist()
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("archive", "covered"),
    [("format_1.tar.gz", "60"), ("format_2.tar.gz", "176"), ("format_3.tar.gz", "40"), ("format_4.tar.gz", "404")],
)
def test_it_opens_without_gue_sim_and_without_a_warning(empty_folder, archive, covered):
    unpack(archive)
    program = """
import sys, warnings, xarray, zarr, dask.array
sys.modules["gue_sim"] = None
warnings.simplefilter("error")
for consolidated in (None, False):
    print(int(xarray.open_zarr("old/results.zarr", consolidated=consolidated).covered.count()))
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.stdout.split(), done.stderr) == ([covered, covered], "")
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
