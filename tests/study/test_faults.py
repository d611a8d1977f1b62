"""Signals, clashing runs, a full disk and an object store, with real processes."""

import errno
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from stores import GATED, QUICK, assert_same, s3_bucket, stored

import gue_sim
from gue_sim.store import layout, lock
from gue_sim.store.folder import Folder

STUDY = (
    "+procedures.mine._target_=gated.interval",
    "~procedures.offline",
    "calibrator=fixed",
    "engine=numpy",
    "n=6",
    "replications=84",
    "block=2",
    "report=false",
)
"""Its 84 blocks are merged into one chunk for each cell."""


def eventually(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.fixture
def start(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("gated.py").write_text(f"{GATED}\nGATE = {str(tmp_path / 'gate')!r}\n")
    started = []

    def launch(*arguments, **options):
        command = [sys.executable, "-m", "gue_sim", *arguments]
        pipes = {
            "stdout": subprocess.PIPE,
            "stderr": subprocess.STDOUT,
            "env": os.environ | {"TMPDIR": str(tmp_path)},
        }
        started.append(psutil.Popen(command, text=True, start_new_session=True, **pipes | options))
        return started[-1]

    yield launch
    sys.modules.pop("gated", None)
    for process in filter(alive, started):
        for member in [*process.children(recursive=True), process]:
            member.kill()


@pytest.fixture
def held(start):
    """A run on two workers that has finished some blocks and cannot finish the rest until the gate goes."""
    Path("gate").touch()
    process = start(*STUDY, "out=out", "cluster.workers=2")
    eventually(lambda: Path("gate.reached").exists() and any(Path("out/results.zarr/status").glob("c*[0-9]")))
    return process


def assert_as_fresh(command, *study, out="out"):
    assert command(*study, "block=100", "out=fresh", *QUICK)[0] == 0
    assert_same(stored(out), stored("fresh"))


def done():
    return gue_sim.open("out").status.values == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("send", "status"),
    [
        (lambda process: os.killpg(process.pid, signal.SIGINT), 130),
        (lambda process: process.terminate(), 130),
        (lambda process: process.kill(), -signal.SIGKILL),
    ],
    ids=["ctrl_c", "sigterm", "sigkill"],
)
def test_a_stopped_driver_loses_nothing_and_leaves_nobody(held, command, send, status):
    workers, before = held.children(recursive=True), done()
    send(held)
    printed, _ = held.communicate(timeout=60)
    assert (held.returncode, "Traceback" in printed, len(workers)) == (status, False, 4)  # each with its child
    eventually(lambda: not any(map(alive, workers)))
    assert 0 < before.sum() <= (done() & before).sum() <= done().sum() < before.size
    Path("gate").unlink()
    assert command(*STUDY, "out=out", *QUICK)[0] == 0
    assert_as_fresh(command, *STUDY)
    assert not list(Path("out").glob(".*lock*"))


@pytest.mark.slow
def test_a_second_run_is_refused_and_killed_workers_are_replaced(held, command):
    status, printed = command(*STUDY, "out=out", "overwrite=true", *QUICK)
    assert (status, f"in use by another run (process {held.pid}" in printed) == (2, True)
    status, printed = command("status", "out")
    assert (status, f"process {held.pid}" in printed) == (1, True)
    for worker in held.children():
        worker.kill()
    Path("gate").unlink()
    held.communicate(timeout=120)
    assert held.returncode == 0
    assert_as_fresh(command, *STUDY)


@pytest.mark.slow
@pytest.mark.parametrize("call", [3, 4, 31, 91])
def test_sigkill_while_the_store_is_extended(start, command, call):
    """The driver kills itself just before a rename: in its probe, while copying, and around the commit."""
    command(*STUDY, "replications=12", "block=4", "out=out", *QUICK)
    old, more = stored("out"), [*STUDY, "-m", "replications=16", "block=8", "seed=0,1", *QUICK]
    program = (
        "import itertools, os, sys; from gue_sim.cli.main import main; calls, real = itertools.count(), os.replace\n"
        f"os.replace = lambda *paths: os.kill(os.getpid(), 9) if next(calls) == {call} else real(*paths)\n"
        "main(sys.argv[1:])"
    )
    assert subprocess.run([sys.executable, "-c", program, *more, "out=out"], capture_output=True).returncode == -9
    left = stored("out").drop_vars("planned").isel(replication=slice(12))
    assert_same(left.sel(seed=0, drop=True) if "seed" in left.dims else left, old.drop_vars("planned"))
    assert command(*more, "out=out")[0] == 0
    assert_as_fresh(command, *more)
    assert not list(Path("out").rglob("*.tmp"))


@pytest.mark.slow
def test_shards_that_start_together_fill_one_store(start, command):
    shards = [start(*STUDY, "out=out", f"shard={i}/3") for i in (1, 2, 3)]
    printed = [shard.communicate(timeout=120)[0] for shard in shards]
    assert [shard.returncode for shard in shards] == [0, 0, 0], printed
    assert_as_fresh(command, *STUDY)
    assert Path("out/summary.csv").read_text() == Path("fresh/summary.csv").read_text()


@pytest.mark.slow
def test_a_write_that_the_system_refuses_stops_the_run_plainly(start, command):
    """A limit on file size makes real writes of real workers fail part-way, as a full disk does."""
    import resource

    study = (
        "calibrator=fixed",
        "engine=numpy",
        "n=100",
        "replications=40",
        "block=40",
        "report=false",
        "cluster.workers=1",
    )
    command(*study[:-1], "replications=2", "out=out", *QUICK)
    process = start(*study, "out=out", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000)))
    printed, _ = process.communicate(timeout=120)
    assert (process.returncode, "Finished blocks are kept" in printed, "Traceback" in printed) == (
        1,
        True,
        False,
    )
    assert done()[0].sum() == 2 * 4
    assert command(*study[:-1], "out=out", *QUICK)[0] == 0
    assert_as_fresh(command, *study[:-1])


def test_a_full_disk_is_named(command, monkeypatch):
    real = os.replace

    def full(source, target):
        if target.endswith("width/c.0.0.0.1"):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        real(source, target)

    monkeypatch.setattr(os, "replace", full)
    status, printed = command("calibrator=fixed", "replications=8", "block=4", "out=out", *QUICK)
    assert (status, "The disk is full" in printed, list(Path("out").rglob("*.tmp"))) == (1, True, [])
    assert done().sum(axis=-1).max() == done().sum(axis=-1).min() == 4


def test_a_lock_from_another_machine_lasts_while_it_beats(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.05)
    folder, here = Folder.at(tmp_path), lock._machine
    monkeypatch.setattr(lock, "_machine", lambda: "elsewhere")
    with lock.hold(folder, print) as theirs:
        monkeypatch.setattr(lock, "_machine", here)
        with pytest.raises(gue_sim.BadInput, match="on elsewhere"), lock.hold(folder, print):
            pass
        left_behind = folder.read(theirs.name)
    folder.write(theirs.name, left_behind)
    monkeypatch.setattr(lock, "TAKEOVER_SECONDS", 0.5)
    with lock.hold(folder, print), pytest.raises(gue_sim.RunError, match="no longer holds"):
        theirs.confirm()


def test_an_object_store_that_refuses_gives_a_plain_error(command, monkeypatch):
    def refuse(*arguments, **options):
        raise RuntimeError("Unable to locate credentials")

    monkeypatch.setattr("fsspec.implementations.memory.MemoryFileSystem.cat_file", refuse)
    for arguments in ["out=memory://study"], ["status", "memory://study"]:
        status, printed = command(*arguments)
        assert (status, "Unable to locate credentials" in printed) == (2, True)


@pytest.mark.slow
def test_out_may_be_on_s3(start, command, monkeypatch):
    import fsspec

    with s3_bucket() as bucket:
        s3 = fsspec.filesystem("s3", skip_instance_cache=True)
        study, url = (
            ["calibrator=fixed", "engine=numpy", "~procedures.online", "n=6", "block=2", "report=false"],
            f"{bucket}/study",
        )
        assert "cannot be written" in command(*study, "out=s3://absent/study")[1]
        assert command(*study, "replications=6", f"out={url}", "cluster.workers=1")[0] == 0
        s3.rm(f"{url}/results.zarr/covered/c.0.0.0.0")
        assert command("status", url)[0] == 1
        monkeypatch.setattr(layout, "FEW_BLOCKS", 4)
        more = *study, "-m", "replications=7", "seed=0,1"
        assert command(*more, f"out={url}", *QUICK)[0] == 0
        assert_as_fresh(command, *more, out=url)
        assert (stored(url).attrs["block"], len(s3.ls(f"{url}/results.zarr/unmerged-blocks", refresh=True))) == (
            "2",
            1,
        )
        assert s3.cat(f"{url}/summary.csv") == Path("fresh/summary.csv").read_bytes()
        assert json.loads(gue_sim.open(url).attrs["damaged"]) == 0
