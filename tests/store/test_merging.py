"""Studies of many blocks keep few files, and end bit for bit where those with a chunk for each block do."""

import itertools
import json
import os
import re
import shutil
import sys
from pathlib import Path

import pytest
from stores import QUICK, Killed, assert_same, killed_at, snapshot, stored

import gue_sim
from gue_sim.api import results
from gue_sim.store import layout, merging
from gue_sim.store.staging import GuardedFolder
from gue_sim.study import block_results, worker

STUDY = ("calibrator=fixed", "n=6", "alpha=[0.2,0.05]", "replications=22", "paths.replications=5", "block=3")
UNMERGED = Path("out/results.zarr/unmerged-blocks")


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    """A study of over four blocks merges them, into chunks of up to 12 replications, with trajectories by twos."""
    monkeypatch.setattr(layout, "PATHS_PER_FILE", 2)
    monkeypatch.setattr(layout, "FEW_BLOCKS", 4)
    monkeypatch.setattr(layout, "LONG_CHUNK", 12)


@pytest.fixture
def run(command, monkeypatch):
    """Runs a study that must succeed, and returns its store. Summaries would take most of these tests' time."""
    monkeypatch.setattr(results, "publish", lambda *arguments: None)

    def call(*study, out="out"):
        status, printed = command("-m", *study, f"out={out}", *QUICK)
        assert status == 0, printed
        return stored(out)

    return call


@pytest.fixture
def computed(monkeypatch):
    """Counts the (replication, size, level) results that are computed."""
    counts, real = [], block_results.simulate_isolating_failures

    def spy(cell, replications, sizes, alpha, paths):
        counts.append(len(replications) * len(sizes) * len(alpha))
        return real(cell, replications, sizes, alpha, paths)

    monkeypatch.setattr(block_results, "simulate_isolating_failures", spy)
    return counts


@pytest.fixture
def unmerged(command, monkeypatch):
    """Runs a study as if its driver were killed before it merged anything."""

    def call(*study):
        with monkeypatch.context() as patch:
            patch.setattr(merging, "_merge_all", lambda *arguments: None)
            command(*study, "out=out", *QUICK)
        return sorted(UNMERGED.glob("*.block"))

    return call


def direct(run, *study):
    """The same study in one block."""
    ds = run(*study, "block=100", out="direct")
    assert ds.attrs["format_version"] == 1
    return ds


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "then"),
    [
        ("", "replications=31"),
        ("replications=5", ""),
        ("", "block=4 replications=23"),
        ("", "block=5"),
        ("", "block=null replications=24"),
        ("", "alpha=[0.2,0.05,0.1] n=[6,9]"),
        (
            "paths.replications=15 stopping=reject stopping.least=3",
            "paths.replications=15 stopping=reject stopping.least=3 n=[6,9]",
        ),
        ("", "seed=0,1"),
    ],
)
def test_an_extension_equals_a_study_in_one_block(run, computed, first, then):
    before = run(*STUDY, *first.split())
    computed.clear()
    after = run(*STUDY, *then.split())
    assert sum(computed) == after.status.size - before.status.size
    assert (after.attrs["format_version"], os.listdir(UNMERGED)) == (2, ["zarr.json"])
    assert_same(after, direct(run, *STUDY, *then.split()))


def test_running_again_changes_nothing(run):
    run(*STUDY)
    files = snapshot("out/results.zarr")
    run(*STUDY, "block=null")
    assert snapshot("out/results.zarr") == files


def test_unmerged_blocks_count_as_done(run, command, unmerged, computed):
    blocks = unmerged(*STUDY)
    assert (len(blocks), int(stored("out").covered.count())) == (16, 0)
    assert_same(gue_sim.open("out").load(), direct(run, *STUDY))
    assert command("status", "out")[0] == 0
    assert command("replay", "out", "procedure=online", "replication=13")[1].count("same") == 2
    opened = gue_sim.open("out")
    computed.clear()
    run(*STUDY)
    assert computed == []
    for ds in stored("out"), opened.load():
        assert_same(ds, stored("direct"))


def test_they_are_merged_before_the_store_is_rearranged(run, unmerged, computed, monkeypatch):
    unmerged(*STUDY)
    computed.clear()
    monkeypatch.setattr(merging, "ELEMENTS_AT_ONCE", 100)
    run(*STUDY, "seed=0,1", "block=5")
    assert sum(computed) == 2 * 2 * 22
    assert_same(stored("out"), direct(run, *STUDY, "seed=0,1"))


def test_a_damaged_block_is_pending_and_is_computed_again(run, unmerged, computed):
    os.truncate(unmerged(*STUDY)[0], 200)
    assert (gue_sim.open("out").status == 0).sum() == 2 * 3
    computed.clear()
    run(*STUDY)
    assert (sum(computed), os.listdir(UNMERGED)) == (2 * 3, ["zarr.json"])
    assert_same(stored("out"), direct(run, *STUDY))


@pytest.mark.slow
@pytest.mark.parametrize("variable", ["status", "width", "omega_path"])
@pytest.mark.parametrize("harm", [os.unlink, lambda path: os.truncate(path, 9)], ids=["lost", "cut"])
def test_a_damaged_chunk_is_pending_and_is_restored(run, command, variable, harm):
    whole = run(*STUDY)
    harm(min(Path("out/results.zarr", variable).glob("c*")))
    ds = gue_sim.open("out").load()
    assert ((ds.status == 0).sum(), command("status", "out")[0]) == (24, 1)
    assert ds.lower.isnull().sum() == 24
    run(*STUDY, "replications=1")
    assert gue_sim.open("out").load().covered_path.isel(procedure=0, replication=0).notnull().all()
    assert_same(run(*STUDY), whole)


@pytest.mark.slow
def test_death_at_any_step_of_a_merge_loses_nothing(run, unmerged, computed):
    study = *STUDY, "~procedures.offline", "replications=15"
    run(*study, "replications=14")
    unmerged(*study)
    shutil.move("out", "before")
    whole = direct(run, *study)
    computed.clear()
    for fatal in itertools.count(0, 3):
        shutil.rmtree("out", ignore_errors=True)
        shutil.copytree("before", "out")
        with killed_at(fatal):
            try:
                run(*study)
                break
            except Killed:
                pass
        assert_same(gue_sim.open("out").load(), whole)
        assert_same(run(*study), whole)
    assert (fatal > 12, computed) == (True, [])


def test_an_interrupted_run_shows_plain_xarray_all_that_it_finished(command, monkeypatch):
    real, calls = worker.compute, itertools.count()

    def interrupted(task):
        if next(calls) == 7:
            raise KeyboardInterrupt
        return real(task)

    monkeypatch.setattr(worker, "compute", interrupted)
    assert command(*STUDY, "out=out", *QUICK)[0] == 130
    assert stored("out").covered.isel(n=0, alpha=0).count("replication").values.tolist() == [12, 9]


def test_unmerged_blocks_do_not_pile_up(run, monkeypatch):
    real, backlog = worker.compute, []

    def counting(task):
        backlog.append(len(list(UNMERGED.glob("*.block"))))
        return real(task)

    monkeypatch.setattr(worker, "compute", counting)
    monkeypatch.setattr(merging, "MAX_UNMERGED", 6)
    run(*STUDY)
    assert (len(backlog), max(backlog) < 3) == (16, True)


def test_workers_wait_while_a_backlog_is_merged(run, unmerged, monkeypatch):
    unmerged(*STUDY)
    monkeypatch.setattr(merging, "MAX_UNMERGED", 6)
    real, asked = GuardedFolder.write, []

    def write(self, name, *arguments, **options):
        if name.startswith("status/c"):
            asked.append((UNMERGED / "wait").exists())
        real(self, name, *arguments, **options)

    monkeypatch.setattr(GuardedFolder, "write", write)
    run(*STUDY)
    assert (asked, os.listdir(UNMERGED)) == ([True] * 4, ["zarr.json"])

    waits, compute = [], worker.compute
    monkeypatch.setattr(merging.time, "sleep", waits.append)
    monkeypatch.setattr(worker, "compute", lambda task: (UNMERGED / "wait").touch() or compute(task))
    assert run(*STUDY, "replications=23", "~procedures.offline").status[0].all()
    assert (sum(waits), os.listdir(UNMERGED)) == (merging.MAX_WAIT_SECONDS, ["zarr.json"])


def test_shards_share_chunks(run, command, computed):
    for shard in ("2/3", "3/3"):
        status, printed = command(*STUDY, f"shard={shard}", "out=out", "report=false")
        assert (status, "The last shard" in printed) == (0, True)
        assert stored("out").covered.count() == sum(computed)
    status, printed = command(*STUDY, "shard=1/3", "out=out", "report=false")
    assert (status, "The last shard" in printed, sum(computed)) == (0, False, 2 * 2 * 22)
    assert_same(stored("out"), direct(run, *STUDY))


def test_errors_and_warnings_are_merged_too(command):
    Path("moody.py").write_text(
        "import warnings\n"
        "def interval(sample, alpha):\n"
        "    if sample[0] > 0.5: raise ValueError('too high')\n"
        "    if sample[0] < 0: warnings.warn('low')\n"
        "    return -1, 1\n"
    )
    study = *STUDY, "+procedures.mine._target_=moody.interval", *QUICK
    for words in ["out=out"], ["out=direct", "block=100"]:
        assert command(*study, *words)[0] == 1
    sys.modules.pop("moody")
    merged, whole = (gue_sim.open(out).attrs for out in ("out", "direct"))
    for name in ("failures", "warnings"):
        assert json.loads(merged[name]) == json.loads(whole[name]) != []
    assert len(os.listdir("out/results.zarr/errors")) <= 2 * 2 + 2


@pytest.mark.parametrize(
    "more", ["", "block=100", "n=[4,6] distribution=normal,beta test.point=0 paths.replications=17"]
)
def test_a_dry_run_counts_the_files(run, command, monkeypatch, more):
    monkeypatch.setattr("gue_sim.study.pilot.PILOT_SECONDS", 0.01)
    printed = command("-m", *STUDY, *more.split(), "out=out", "dry_run=true")[1]
    run(*STUDY, *more.split())
    assert int(re.search(r"files +about (\d+)", printed)[1]) == 1 + len(list(Path("out/results.zarr").rglob("*")))
