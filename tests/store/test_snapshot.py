"""A lazy Dataset keeps its numbers whatever later runs do to its store, or raises."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from stores import QUICK, stored

import gue_sim
from gue_sim.api import results
from gue_sim.api.opening import dataset
from gue_sim.store import changes, layout, lock, merging
from gue_sim.store.folder import Folder
from gue_sim.store.root import Store
from gue_sim.store.survey import survey

STUDY = ("calibrator=fixed", "engine=numpy", "n=6", "alpha=[0.2]", "replications=5", "paths.replications=7", *QUICK)
GONE = "no longer holds this Dataset's values"


@pytest.fixture
def lazy(empty_folder, monkeypatch):
    monkeypatch.setattr(results, "publish", lambda *arguments: None)
    monkeypatch.setattr(layout, "FEW_BLOCKS", 4)
    monkeypatch.setattr(layout, "PATHS_PER_FILE", 2)
    return lambda *more: gue_sim.run(*STUDY, "block=4", "out=out", *more)


@pytest.mark.slow
@pytest.mark.parametrize(
    "then",
    [
        ["replications=7"],
        ["replications=30"],
        ["alpha=[0.2,0.1]", "replications=6"],
        ["n=[6,9]", "~procedures.offline"],
        ["seed=0,1"],
        ["block=3"],
        ["overwrite=true", "replications=9"],
    ],
    ids=" ".join,
)
def test_a_dataset_outlives_a_run_that_keeps_its_numbers(lazy, then):
    returned, opened, before = lazy(), gue_sim.open("out"), stored("out")
    lazy(*then)
    for ds in returned, pickle.loads(pickle.dumps(opened)):
        xr.testing.assert_equal(ds.load(), before)
    xr.testing.assert_equal(gue_sim.open("out").load(), stored("out"))


def test_pending_replications_stay_pending(lazy):
    lazy("shard=1/2")
    opened, before = gue_sim.open("out"), stored("out")
    lazy()
    assert (before.status == 0).any()
    xr.testing.assert_equal(opened.load(), before)


def test_unmerged_blocks_are_found_after_they_are_merged_and_rearranged(lazy, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(merging, "_merge_all", lambda *arguments: None)
        returned = lazy("block=1")
    assert stored("out").estimate.count() == 0
    lazy("seed=0,1")
    xr.testing.assert_equal(returned.estimate, stored("out").estimate.sel(seed=0, drop=True))


def clear_first_cell():
    out = Folder.at("out")
    with lock.hold(out, print) as held:
        changes.clear(Store.require(out), [(0,)], held)


@pytest.mark.slow
@pytest.mark.parametrize(
    "later",
    [
        lambda lazy: lazy("overwrite=true", "seed=1"),
        lambda lazy: lazy("overwrite=true", "replications=2"),
        lambda lazy: lazy("overwrite=true", "seed=1,2", "block=3", "~procedures.offline"),
        lambda lazy: clear_first_cell(),
        lambda lazy: shutil.rmtree("out"),
        lambda lazy: Path("out/results.zarr/estimate/c.0.0.0.0").write_bytes(b"damaged"),
    ],
    ids=["seed", "fewer", "layout", "cleared", "deleted", "damaged"],
)
def test_a_dataset_raises_once_its_numbers_are_gone(lazy, later):
    returned, opened, loaded, before = lazy(), gue_sim.open("out"), gue_sim.open("out").load(), stored("out")
    later(lazy)
    for read in returned.estimate.load, opened.estimate.load, opened.gue.summary:
        with pytest.raises(gue_sim.RunError, match=GONE):
            read()
    xr.testing.assert_equal(loaded, before)


def test_dask_does_not_take_two_runs_in_one_folder_for_the_same(lazy):
    first, second = lazy(), lazy("overwrite=true", "seed=1")
    assert first.estimate.data.name != second.estimate.data.name
    assert np.array_equal(second.estimate, stored("out").estimate)


def test_a_store_that_is_replaced_while_it_is_being_opened_is_refused(lazy):
    lazy()
    store, before = Store.require(Folder.at("out")), stored("out")
    lazy("replications=7")
    xr.testing.assert_equal(dataset(store, survey(store)).load(), before)
    lazy("overwrite=true", "seed=1")
    with pytest.raises(gue_sim.RunError, match="while it was being opened"):
        dataset(store, survey(store))


def test_any_selection_reads_what_zarr_reads(run):
    run("calibrator=fixed", "engine=numpy", "n=4", "replications=11", "block=4", "paths.replications=6")
    store = Store.require(Folder.at("out"))
    ours, by_zarr = dataset(store, survey(store), dask=False), xr.open_zarr("out/results.zarr", chunks=None)
    for chosen in (
        {"replication": slice(3, 10)},
        {"replication": slice(None, None, -3), "procedure": 1},
        {"replication": [10, 0, 0, -1, 5], "alpha": [2, 0]},
        {"replication": -2, "alpha": 0, "procedure": 0, "n": 0},
        {"replication": slice(0)},
        {"replication": xr.DataArray([9, 1], dims="pair"), "alpha": xr.DataArray([0, 3], dims="pair")},
        {},
    ):
        for name in "status", "lower", "always_covered", "width_path":
            xr.testing.assert_identical(*(ds[name].isel(chosen, missing_dims="ignore") for ds in (ours, by_zarr)))
    assert str(ours.lower.encoding) == str(by_zarr.lower.encoding)
