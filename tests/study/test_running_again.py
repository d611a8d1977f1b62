"""Running again computes only what is missing, and ends bit for bit where a fresh run does."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from stores import QUICK, assert_same, snapshot, stored

import gue_sim
from gue_sim.store.staging import GuardedFolder
from gue_sim.study import block_results, worker

SMALL = ("n=12", "alpha=[0.2,0.05]", "calibrator.draws=20", "replications=7", "block=5")


@pytest.fixture
def computed(monkeypatch):
    """Counts the (replication, size, level) results that are computed."""
    counts, real = [], block_results.simulate_isolating_failures

    def spy(cell, replications, sizes, alpha, paths):
        counts.append(len(replications) * len(sizes) * len(alpha))
        return real(cell, replications, sizes, alpha, paths)

    monkeypatch.setattr(block_results, "simulate_isolating_failures", spy)
    return counts


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "then"),
    [
        ("", "replications=13"),
        ("", "replications=13 block=3"),
        ("", "alpha=[0.3,0.2,0.1,0.05,0.01]"),
        ("", "n=[6,12,20]"),
        ("stopping=reject", "stopping=reject n=[12,20] alpha=[0.05,0.1,0.2] replications=11"),
        ("selection=file_drawer", "selection=file_drawer n=[12,20]"),
        ("paths.steps=5", "paths.steps=5 n=[12,40]"),
        ("paths.replications=3", "paths.replications=3 replications=12 block=2"),
        ("", "+procedures.a_much_longer_name_than_the_others.kind=t_interval"),
        ("distribution=normal,beta", "distribution=student_t,beta,normal"),
        ("distribution.loc=1,2", "distribution.loc=0.5,1,2"),
        ("", "distribution=beta,normal"),
        ("loss=absolute,squared", "seed=3,0 loss=squared,absolute replications=9"),
        ("calibrator.factor=1", "calibrator.factor=0.5,1"),
    ],
)
def test_an_extension_equals_a_fresh_run(run, computed, first, then):
    before = run(*SMALL, *first.split())
    computed.clear()
    after = run(*SMALL, *then.split())
    assert sum(computed) == after.status.size - before.status.size
    fresh = run(*SMALL, *then.split(), out="fresh")
    assert_same(after, fresh)
    assert_same(stored("out"), stored("fresh"))


def test_asking_for_less_or_in_another_order_changes_nothing(run, computed):
    whole = run(*SMALL, "distribution=normal,beta", "replications=100", "block=30")
    files = snapshot("out/results.zarr")
    computed.clear()
    less = run(*SMALL, "distribution=beta", "replications=50", "block=null", "alpha=0.05", "~procedures.offline")
    again = run(*SMALL, "distribution=beta,normal", "alpha=[0.05,0.2]", "replications=100", "block=30")
    assert (computed, snapshot("out/results.zarr")) == ([], files)
    assert dict(less.covered.sizes) == {"procedure": 1, "n": 1, "alpha": 1, "replication": 50}
    assert (less.distribution, again.distribution[0]) == ("beta", "beta")
    assert_same(again, whole)


@pytest.mark.slow
def test_a_new_title_or_figure_needs_no_computing(run, computed):
    run(*SMALL)
    computed.clear()
    run(*SMALL, "title=Renamed", "figures.mine.plot=zip", "report=true")
    assert (computed, Path("out/figures/mine.png").exists()) == ([], True)
    assert "Renamed" in Path("out/report.html").read_text()


def test_what_was_never_asked_for_is_not_pending(run, command):
    run(*SMALL)
    run(*SMALL, "n=6", "alpha=0.3", "replications=9")
    ds = stored("out").sel(procedure="online")
    assert ds.planned.values.tolist() == ds.covered.count("replication").values.tolist() == [[7, 7, 0], [0, 0, 9]]
    assert command("status", "out")[0] == 0


@pytest.mark.slow
def test_a_store_that_grows_a_lot_is_rearranged_into_few_files(run, computed):
    study = "calibrator=fixed", "n=4", "alpha=0.1", "paths.replications=10"
    run(*study, "replications=10")
    ds = run(*study, "replications=3000")
    assert sum(computed) == 6000
    assert len(snapshot("out")) < 500
    assert_same(ds, run(*study, "replications=3000", out="fresh"))


@pytest.mark.parametrize("variable", ["covered", "status", "width", "omega_path", "alpha", "planned"])
@pytest.mark.parametrize("harm", [os.unlink, lambda path: os.truncate(path, 9), lambda path: os.truncate(path, 0)])
@pytest.mark.slow
def test_a_lost_chunk_is_missing_and_is_restored(run, command, variable, harm):
    whole = run(*SMALL)
    harm(min(Path("out/results.zarr", variable).glob("c*")))
    ds = gue_sim.open("out")
    lost = 0 if variable in ("alpha", "planned") else 5
    assert gue_sim.summarize(ds).pending.isel(procedure=0).max() == lost
    assert command("status", "out")[0] == bool(lost)
    assert ((ds.covered == whole.covered) | ds.covered.isnull()).all()
    run(*SMALL)
    assert_same(stored("out"), whole)


def test_a_damaged_block_is_restored_whole_by_a_run_that_asks_for_less(run):
    whole = run(*SMALL)
    os.unlink("out/results.zarr/lower/c.0.0.0.0")
    run(*SMALL, "replications=2", "alpha=0.2")
    assert_same(stored("out"), whole)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "then", "named"),
    [
        ("", "seed=1", "seed=0, but this run has seed=1"),
        ("", "distribution=beta", "distribution=normal, but this run has distribution=beta"),
        ("", "calibrator.draws=21", "calibrator.draws=20, but this run has calibrator.draws=21"),
        (
            "",
            "procedures.online.calibrator=central",
            "calibrator=bootstrap, but this run has procedures.online.calibrator=central",
        ),
        ("", "procedures.offline.split=0.4", "split=0.5, but this run has procedures.offline.split=0.4"),
        ("", "procedures.online.kind=offline", "procedures.online=online, but"),
        ("", "loss.start=0", "loss.start=null, but this run has loss.start=0.0"),
        ("", "test.point=0", "test.point=null"),
        ("", "paths.steps=9", "paths.steps=200, but this run has paths.steps=9"),
        ("distribution=normal,beta", "distribution=lognormal,student_t loss=absolute", "loss=squared, but"),
        ("distribution.loc=1,2", "distribution.loc=3,4 distribution.scale=2", "distribution.scale=1.0"),
        ("distribution.loc=1,2", "distribution=exponential distribution.loc=3,4", "distribution=normal"),
        ("distribution=normal,beta seed=0,1", "distribution.scale=2 seed=2,3", "distribution.scale=1.0"),
        ("", "~procedures.online ~procedures.offline +procedures.x.kind=online seed=2", "seed=0"),
        ("distribution=scipy", "distribution=scipy +distribution.loc=2", "distribution.loc=null"),
        ("paths.steps=5", "paths.steps=5 n=50 alpha=0.2", "moves the steps"),
    ],
)
def test_a_changed_setting_is_refused(run, command, first, then, named):
    run(*SMALL, *first.split())
    files = snapshot("out")
    status, printed = command("-m", *SMALL, *then.split(), "out=out", *QUICK)
    assert (status, snapshot("out")) == (2, files)
    assert named in printed


@pytest.mark.slow
def test_overwrite_starts_afresh_and_spares_the_users_files(run):
    run(*SMALL, "distribution=normal,beta", "report=true")
    Path("out/figures/mine.png").write_text("mine")
    run(*SMALL, "seed=1", "replications=3", "overwrite=true")
    assert_same(stored("out"), run(*SMALL, "seed=1", "replications=3", out="fresh"))
    assert (os.listdir("out/figures"), os.path.exists("out/report.html")) == (["mine.png"], False)


def test_a_store_without_its_root_is_not_wiped(run, command):
    run(*SMALL)
    os.unlink("out/results.zarr/zarr.json")
    files = snapshot("out")
    assert (command(*SMALL, "out=out")[0], snapshot("out")) == (2, files)


def test_a_run_stopped_at_30_of_100_says_30(command, monkeypatch):
    real = worker.compute

    def interrupted(task):
        if task.block == 3:
            raise KeyboardInterrupt
        return real(task)

    monkeypatch.setattr(worker, "compute", interrupted)
    assert command("n=8", "replications=100", "block=10", "out=out", *QUICK)[0] == 130
    status, printed = command("status", "out")
    assert (status, printed.splitlines()[1].split()) == (1, ["online", "30", "0", "70"])
    assert "30 replications are done" in command("report", "out")[1]
    assert "30 replications" in Path("out/report.html").read_text()
    assert pd.read_csv("out/summary.csv")[["done", "pending"]].drop_duplicates().values.tolist() == [[30, 70]]
    assert (stored("out").covered.count("replication") == 30).all()


@pytest.mark.parametrize(
    "then", ["replications=13 alpha=[0.2,0.05,0.1] n=[12,14]", "seed=0,1 block=4", "seed=1 overwrite=true"]
)
@pytest.mark.slow
def test_death_at_any_write_leaves_a_whole_store(run, monkeypatch, tmp_path, then):
    """The run is stopped before its first write, its fourth, and so on. Nothing is tidied on the way out."""
    import shutil

    study = [*SMALL, "~procedures.offline"]
    old = run(*study, out="old")
    fresh = run(*study, *then.split(), out="fresh")
    real = GuardedFolder.write

    class Killed(BaseException):
        pass

    for fatal in range(0, 1000, 7):
        shutil.rmtree("out", ignore_errors=True)
        shutil.copytree("old", "out")
        writes = iter(range(1000))

        def dying(self, name, *arguments, writes=writes, fatal=fatal, **options):
            if self.url.endswith(".zarr") and next(writes) == fatal:
                raise Killed
            real(self, name, *arguments, **options)

        monkeypatch.setattr(GuardedFolder, "write", dying)
        try:
            run(*study, *then.split())
            break
        except Killed:
            monkeypatch.setattr(GuardedFolder, "write", real)
        if "overwrite" not in then:
            left = gue_sim.open("out")
            left = left.sel(seed=0, drop=True) if "seed" in left.dims else left
            names = ["status", "lower", "covered"]
            assert_same(left[names].isel(replication=slice(7)), old[names])
        assert_same(run(*study, *then.split()), fresh)
    assert fatal > 30


@pytest.mark.slow
def test_precision_adds_replications_cell_by_cell(run, command):
    study = [
        "calibrator=fixed",
        "n=5",
        "alpha=0.2",
        "+procedures.t.kind=t_interval",
        "~procedures.offline",
        "replications=5000",
    ]
    summary = gue_sim.summarize(run(*study, "precision=0.01")).squeeze()
    assert (summary.coverage_mcse <= 0.01).all()
    assert summary.done.sel(procedure="online") < 600 < 1500 < summary.done.sel(procedure="t") < 2000
    assert (summary.pending == 0).all()
    run(*study, "precision=0.03", out="twice")
    assert_same(run(*study, "precision=0.01", out="twice"), stored("out"))
    status, printed = command(*study, "precision=0.001", "replications=300", "out=capped", *QUICK)
    assert (status, "was not reached in 2 cell(s)" in printed) == (0, True)


def test_shards_share_out_the_blocks(run, command, computed):
    for shard in ("2/3", "0/3"):
        status, printed = command(*SMALL, "replications=23", f"shard={shard}", "out=out", "report=false")
        assert (status, "The last shard" in printed, os.path.exists("out/summary.csv")) == (0, True, False)
    assert command(*SMALL, "replications=23", "shard=1/3", "out=out", "report=false")[0] == 0
    assert (sum(computed), pd.read_csv("out/summary.csv").done.min()) == (2 * 2 * 23, 23)
    assert_same(stored("out"), run(*SMALL, "replications=23", out="fresh"))


@pytest.mark.slow
def test_the_stored_commands_reproduce_the_store(run, command):
    import shlex

    run(*SMALL, "distribution=normal,beta")
    run(*SMALL, "distribution=beta", "alpha=0.3")
    for line in json.loads(stored("out").attrs["commands"]):
        assert command(*shlex.split(line)[3:], "out=again", *QUICK)[0] == 0
    assert_same(stored("again"), stored("out"))
    assert np.isnan(stored("out").covered.sel(distribution="normal", alpha=0.3)).all()
