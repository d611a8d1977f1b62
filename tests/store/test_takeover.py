"""A writer is suspended before each of its steps in turn, and loses its lock. When it wakes, it changes nothing."""

import builtins
import errno
import itertools
import os
import shutil
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

import fsspec
import pytest
from stores import QUICK, assert_same, s3_bucket, snapshot, stored

import gue_sim
from gue_sim.api import results
from gue_sim.store import layout, lock
from gue_sim.store.folder import Folder
from gue_sim.store.staging import PREFIX
from gue_sim.study import worker

STUDY = ("calibrator=fixed", "engine=numpy", "~procedures.online", "n=6", "alpha=0.1", "block=2", *QUICK)


class Wrapped:
    """A file system whose methods are all wrapped by one decorator."""

    def __init__(self, system, decorator):
        self.system, self.decorator = system, decorator

    def __getattr__(self, name):
        return self.decorator(getattr(self.system, name))


@pytest.fixture(scope="module")
def bucket():
    """A bucket on moto, or on the real server if these tests run under `with-s3`."""
    with nullcontext("s3://bucket") if "S3_ROOM" in os.environ else s3_bucket() as url:
        yield url


@pytest.fixture
def suspended(monkeypatch):
    """Calls `meanwhile` just before the writer's call to the system, or request to S3, that has this number."""
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 3600)
    monkeypatch.setattr(Folder, "map", lambda self, function, items: map(function, items))

    @contextmanager
    def suspend(step, meanwhile):
        steps, happened, real_url_to_fs = itertools.count(), [], fsspec.url_to_fs

        def pausing(real):
            def call(*arguments, **options):
                if next(steps) == step:
                    happened.append(meanwhile())
                return real(*arguments, **options)

            return call

        def url_to_fs(url, **options):
            system, path = real_url_to_fs(url, **options)
            return Wrapped(system, pausing), path

        with monkeypatch.context() as patch:
            for owner, name in (builtins, "open"), *((os, name) for name in ("replace", "mkdir", "unlink", "rmdir")):
                patch.setattr(owner, name, pausing(getattr(owner, name)))
            patch.setattr(fsspec, "url_to_fs", url_to_fs)
            yield happened

    return suspend


@contextmanager
def taking_over(out):
    """Holds the lock as a run on another machine does, once the heartbeat has long stopped."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lock, "_machine", lambda: "elsewhere")
        patch.setattr(lock, "EXPIRY_SECONDS", -1)
        with lock.hold(out, print) as held:
            yield held


def contents(out):
    """Every file and folder, but for what a suspended writer has staged."""
    system, path = fsspec.url_to_fs(out.url, use_listings_cache=False)
    found = system.find(path, withdirs=True, detail=True)
    return {
        name: about["type"] == "file" and system.cat_file(name) for name, about in found.items() if PREFIX not in name
    }


CHANGES = {
    "replace": lambda folder: folder.write("kept/file", b"stale", durable=True),
    "create": lambda folder: folder.write("new/folder/file", b"stale"),
    "delete": lambda folder: folder.remove(["kept/file"]),
    "delete_folder": lambda folder: folder.remove(["kept"]),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("place", ["disk", pytest.param("s3", marks=pytest.mark.slow)])
def test_no_change_outlasts_the_lock(request, tmp_path, suspended, place, change):
    """The later run writes the very bytes that were there before, so they cannot be told apart."""
    out = Folder.at(tmp_path if place == "disk" else f"{request.getfixturevalue('bucket')}/{change}")

    def later_run():
        with taking_over(out) as held:
            held.guard(out).write("kept/file", b"right")
        return contents(out)

    for step in itertools.count():
        out.remove(out.names())
        out.write("kept/file", b"right")
        before = contents(out)
        with (
            lock.hold(out, print) as held,
            held.for_workers() as workers,
            suspended(step, later_run) as left_by_later_run,
            suppress(gue_sim.RunError),
        ):
            CHANGES[change](workers.guard(out))
        system, path = fsspec.url_to_fs(out.url, use_listings_cache=False)
        # SeaweedFS goes on listing an emptied folder for a while.
        assert not [name for name in system.find(path, withdirs=out.local) if "/." in name.removeprefix(path)]
        if not left_by_later_run:
            break
        assert contents(out) == left_by_later_run[0]
    assert (step > 1, contents(out) != before) == (True, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "then",
    ["replications=6", "replications=12 seed=0,1", "replications=12 shard=1/2", "overwrite=true replications=2 seed=1"],
    ids=["extension", "rearrangement_and_merge", "shard", "overwrite"],
)
def test_a_run_that_lost_its_lock_changes_nothing(command, suspended, monkeypatch, then):
    monkeypatch.setattr(layout, "FEW_BLOCKS", 4)
    assert command(*STUDY, "replications=3", "out=before")[0] == 0
    monkeypatch.setattr("gue_sim.analysis.outputs.render", lambda *arguments, **options: [("summary.csv", b"stale")])
    out, real, statuses = Folder.at("out"), lock.hold, []

    def later_run():
        with taking_over(out):
            return {name: file for name, file in snapshot("out").items() if "-lock." not in name and PREFIX not in name}

    for step in itertools.count(0, 29):
        shutil.rmtree("out", ignore_errors=True)
        shutil.copytree("before", "out")
        left = []

        @contextmanager
        def hold(*arguments, step=step, left=left, **options):
            with real(*arguments, **options) as held, monkeypatch.context() as patch:
                patch.setattr(lock, "hold", real)
                with suspended(step, later_run) as happened:
                    try:
                        yield held
                    finally:
                        left += happened

        with monkeypatch.context() as patch:
            patch.setattr(lock, "hold", hold)
            status, printed = command("-m", *STUDY, *then.split(), "out=out")
        if not left:
            break
        assert snapshot("out") == left[0]
        assert status == 0 or "no longer holds" in printed
        statuses.append(status)
    assert (status, statuses.count(1) > 2) == (0, True)


def test_a_worker_cannot_write_once_its_round_is_over(command, monkeypatch):
    """With `precision`, a run grows its store between rounds, while a worker that was given up for dead may wake."""
    real, tasks, refused = worker.compute, [], []

    def compute(task):
        tasks.append(task)
        outcome = real(task)
        if task.jobs != tasks[0].jobs:
            with pytest.raises(gue_sim.RunError, match="no longer holds"):
                real(tasks[0])
            refused.append(task)
        return outcome

    monkeypatch.setattr(results, "publish", lambda *arguments: None)
    study = *STUDY, "block=300", "replications=300"
    assert command(*study, "out=fresh")[0] == 0
    monkeypatch.setattr(worker, "compute", compute)
    assert (command(*study, "precision=0.001", "out=out")[0], len(refused)) == (0, 1)
    assert_same(stored("out"), stored("fresh"))


@pytest.mark.parametrize("lost", ["run", "merge"])
def test_a_merge_needs_both_its_own_lock_and_its_run_s(tmp_path, lost):
    out = Folder.at(tmp_path)
    with lock.hold(out, print) as run, lock.hold(out, print, kind="merge", within=run) as merge:
        {"run": run, "merge": merge}[lost].revoke()
        with pytest.raises(gue_sim.RunError, match="no longer holds"):
            merge.guard(out).write("file", b"stale")
    assert out.names() == []


def test_deleting_a_lock_by_hand_does_not_leave_two_writers(tmp_path):
    out = Folder.at(tmp_path)
    with lock.hold(out, print) as first:
        Path(tmp_path, first.name).unlink()
        with lock.hold(out, print), pytest.raises(gue_sim.RunError, match="no longer holds"):
            first.guard(out).write("file", b"stale")


def test_a_store_may_be_a_link_to_another_file_system(command, monkeypatch):
    real = os.replace

    def replace(source, target):
        if ("results.zarr" in source) != ("results.zarr" in target):
            raise OSError(errno.EXDEV, "Invalid cross-device link")
        real(source, target)

    assert command(*STUDY, "replications=4", "out=fresh")[0] == 0
    monkeypatch.setattr(os, "replace", replace)
    for more in ["replications=6", "seed=1"], ["replications=4", "overwrite=true"]:
        assert command(*STUDY, *more, "out=out")[0] == 0
    assert_same(stored("out"), stored("fresh"))
