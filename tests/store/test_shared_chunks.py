"""A store whose chunks hold several cells ends bit for bit where one with a cell in each chunk does."""

import itertools
import json
import os
import re
import shutil
import warnings
from pathlib import Path

import pytest
import xarray as xr
from stores import Killed, assert_same, killed_at, s3_bucket, snapshot, stored

import gue_sim
from gue_sim.api import results
from gue_sim.errors import BadInput, RunError
from gue_sim.store import layout, lock, merging
from gue_sim.study import worker

ROOT = Path("shared/results.zarr")


def draw(rng, shift, scale=1):
    return rng.normal(shift, scale, size=5)


def mean(x):
    if x[0] > 5 and x[1] > x[0]:
        raise ValueError("too high")
    if x[0] < 0:
        warnings.warn("low", stacklevel=1)
    return gue_sim.Result(estimate=x.mean(), se=0.5)


def edited(x):
    if x[0] < 1:
        raise ValueError("too low")
    return gue_sim.Result(estimate=x.mean(), se=0.25)


def median(x, shift):
    return gue_sim.Result(lower=x.min(), upper=x.max(), **({"first": x[0]} if shift > 4 else {}))


def rows(count):
    return [{"shift": shift} for shift in range(count)]


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch, empty_folder):
    """Four cells share a chunk, except in the store `apart`. Summaries would take most of these tests' time."""
    monkeypatch.setattr(layout, "SHARING_CELLS", 2)
    monkeypatch.setattr(layout, "CELLS_PER_CHUNK", 4)
    monkeypatch.setattr(layout, "PATHS_PER_FILE", 2)
    monkeypatch.setattr(results, "publish", lambda *arguments, **options: None)


def simulate(out="shared", procedures=None, **settings):
    settings = {
        "design": rows(6),
        "replications": 4,
        "block": 4,
        "truth": 0,
        "alpha": 0.05,
        "cluster": "serial",
    } | settings
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(layout, "CELLS_PER_CHUNK", 1 if out == "apart" else 4)
        return gue_sim.simulate(draw, procedures or {"mean": mean}, out=out, **settings)


def in_both(**settings):
    for out in "shared", "apart":
        simulate(out, **settings)


def assert_both_agree():
    assert_same(stored("shared"), stored("apart"))
    shared, apart = gue_sim.open("shared"), gue_sim.open("apart")
    assert_same(shared.load(), apart.load())
    assert [shared.attrs[name] for name in ("failures", "warnings")] == [apart.failures, apart.warnings]
    assert [one["cell"] for one in json.loads(shared.timings)] == [one["cell"] for one in json.loads(apart.timings)]


def test_six_cells_take_two_files_for_each_variable():
    in_both()
    assert_both_agree()
    assert sorted(os.listdir(ROOT / "estimate")) == ["c.0.0.0.0", "c.1.0.0.0", "zarr.json"]
    assert not list(ROOT.glob("errors/calls.*"))
    assert (stored("shared").format_version, stored("apart").format_version) == (4, 2)
    files = snapshot(ROOT / "estimate")
    simulate(design=rows(4))
    assert snapshot(ROOT / "estimate") == files


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "then"),
    [
        ({}, {"design": rows(9), "replications": 7}),
        ({}, {"design": rows(9)[3:], "alpha": [0.05, 0.2], "procedures": {"median": median}}),
        ({}, {"block": 3, "replications": 9}),
        ({"design": rows(1)}, {"block": 3}),
        ({"design": {"shift": [0, 1, 2], "scale": [1, 2]}}, {"design": {"shift": [1, 5], "scale": [3, 2, 1]}}),
        ({}, {"design": rows(6)[1:3], "procedures": {"mean": edited}, "recompute": True}),
        ({"replications": 200, "block": None}, {"replications": 300, "block": None, "precision": 0.028}),
    ],
)
def test_an_extension_gives_the_same_in_both_layouts(first, then):
    in_both(**first)
    before, loaded = gue_sim.open("shared"), gue_sim.open("shared").load()
    in_both(**then)
    assert_both_agree()
    assert stored("shared").format_version == 4
    if "recompute" in then:
        with pytest.raises(RunError, match="no longer holds"):
            before.load()
    else:
        xr.testing.assert_equal(before.load(), loaded)


@pytest.mark.slow
def test_paths_and_sizes_grow_in_shared_chunks(command, monkeypatch):
    study = "calibrator=fixed", "seed=0,1,2", "paths.replications=3", "cluster=serial", "engine=numpy"
    for more in ("n=6", "replications=4"), ("n=[6,9]", "replications=5"):
        for out, cells in ("shared", 4), ("apart", 1):
            monkeypatch.setattr(layout, "CELLS_PER_CHUNK", cells)
            assert command("-m", *study, *more, f"out={out}")[0] == 0
        assert_both_agree()


def test_a_dropped_cell_leaves_nothing_to_the_cell_that_takes_its_place():
    in_both()
    for out in "shared", "apart":
        gue_sim.drop(out, condition=[0, 4, 5])
    in_both(design=[{"shift": 3.5}, {"shift": -1}])
    assert_both_agree()


@pytest.mark.parametrize("variable", ["status", "width"])
def test_a_damaged_file_makes_all_of_its_cells_pending_until_they_are_restored(variable):
    in_both()
    os.truncate(ROOT / variable / "c.0.0.0.0", 9)
    ds = gue_sim.open("shared").load()
    assert (ds.status == 0).all(["procedure", "alpha", "replication"]).values.tolist() == [True] * 4 + [False] * 2
    assert (ds.damaged, ds.estimate[:4].count()) == ("1", 0)
    simulate(design=rows(1), replications=1)
    assert stored("shared").estimate[:4].count(["procedure", "alpha", "replication"]).values.tolist() == [4, 0, 0, 0]
    simulate()
    assert_same(stored("shared"), stored("apart"))


def test_unmerged_blocks_count_as_done(monkeypatch):
    simulate(design=rows(2))
    with monkeypatch.context() as patch:
        patch.setattr(merging, "_merge_all", lambda *arguments, **options: None)
        patch.setattr(worker, "QUICK_SECONDS", 0)
        opened = simulate()
    simulate("apart")
    assert stored("shared").status[2:].sum() == 0
    assert_same(gue_sim.open("shared").load(), stored("apart"))
    simulate()
    assert_same(opened.load(), stored("apart"))


@pytest.mark.parametrize("is_merge_taken", [False, True])
def test_an_interrupted_run_saves_its_quick_blocks(monkeypatch, is_merge_taken):
    real, calls = worker.compute, itertools.count()

    def interrupted(task):
        if next(calls) == 3:
            raise KeyboardInterrupt
        return real(task)

    def taken(run_lock):
        raise lock.InUse("Another shard is merging.")

    with monkeypatch.context() as patch:
        patch.setattr(worker, "compute", interrupted)
        patch.setattr(worker, "QUICK_SECONDS", 1000)
        if is_merge_taken:
            patch.setattr(merging, "_merge_lock", taken)
            patch.setattr(merging, "merge", lambda *arguments: None)
        with pytest.raises(KeyboardInterrupt):
            simulate()
    assert len(list(ROOT.glob("unmerged-blocks/*.block"))) == 3 * is_merge_taken
    assert gue_sim.open("shared").estimate.count() == 3 * 4
    in_both()
    assert_both_agree()


def test_shards_share_chunks():
    for shard in "2/3", "3/3", "1/3":
        simulate(shard=shard)
    simulate("apart")
    assert_both_agree()


@pytest.mark.slow
def test_cells_share_chunks_in_s3():
    with s3_bucket() as bucket:
        for out in f"{bucket}/shared", "apart":
            simulate(out, design=rows(3))
            simulate(out, design=rows(5))
        assert_same(gue_sim.open(f"{bucket}/shared").load(), stored("apart"))


def test_an_edit_that_no_checksum_shows_is_found():
    def scaled(x):
        return gue_sim.Result(estimate=x.mean() * float(Path("scale").read_text()), se=1)

    Path("scale").write_text("1")
    simulate(procedures={"scaled": scaled})
    Path("scale").write_text("2")
    with pytest.raises(BadInput, match="since 6 stored cell"):
        simulate(procedures={"scaled": scaled})


@pytest.mark.slow
@pytest.mark.parametrize("change", [{"design": rows(7), "block": 3}, {"design": rows(2), "recompute": True}])
def test_death_at_any_step_shows_no_wrong_number(change):
    def by_scale(x, shift):
        return gue_sim.Result(estimate=x.mean() * (float(Path("scale").read_text()) if shift == 1 else 1))

    Path("scale").write_text("1")
    in_both(procedures={"mean": by_scale})
    shutil.move("shared", "before")
    old = stored("before").estimate
    Path("scale").write_text("2" if "recompute" in change else "1")
    simulate("apart", {"mean": by_scale}, **change)
    new = stored("apart").estimate
    for fatal in itertools.count(0, 5):
        shutil.rmtree("shared", ignore_errors=True)
        shutil.copytree("before", "shared")
        with killed_at(fatal):
            try:
                simulate(procedures={"mean": by_scale}, **change)
                break
            except Killed:
                pass
        ds = gue_sim.open("shared").load()
        found = ds.estimate.reindex_like(new)
        assert (found.isnull() | (found == new) | (found == old.reindex_like(new))).all()
        assert (ds.estimate.notnull() == (ds.status == 1)).all()
        assert (ds.status.isel(condition=[0, 2, 3, 4, 5]) == 1).all()
        simulate(procedures={"mean": by_scale}, **change)
        assert_same(stored("shared"), stored("apart"))
    assert fatal > 10


def test_a_dry_run_counts_the_files(capsys, monkeypatch):
    monkeypatch.setattr("gue_sim.study.pilot.PILOT_SECONDS", 0.01)
    simulate(procedures={"median": median}, dry_run=True)
    expected = int(re.search(r"files +about (\d+)", capsys.readouterr().out)[1])
    simulate(procedures={"median": median})
    assert expected == 1 + len([path for path in ROOT.rglob("*") if "calls" not in path.name])
