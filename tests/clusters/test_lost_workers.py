"""A worker that freezes loses its tasks, and can change nothing when it wakes."""

import os
import signal
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import psutil
import pytest
from clusters import support
from clusters.support import eventually, family
from distributed import Client
from stores import assert_same, stored

import gue_sim
from gue_sim.clusters import lost_workers
from gue_sim.clusters.local import Local
from gue_sim.clusters.remote import Borrowed, Remote
from gue_sim.engine.kernels import cache, uncached
from gue_sim.errors import RunError
from gue_sim.store import lock as locks
from gue_sim.store.folder import Folder


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(lost_workers, "SILENT_SECONDS", 5)
    monkeypatch.setattr(lost_workers, "MISSED_HEARTBEATS", 1)


def test_a_lost_worker_cannot_write_and_the_others_can(tmp_path):
    out = Folder.at(tmp_path)
    with locks.hold(out, print) as run_lock, run_lock.for_workers() as lock:
        lost, healthy = lock.for_worker("lost"), lock.for_worker("healthy")
        for name in "lost", "not-yet-started":
            lock.revoke_worker(name)
            with pytest.raises(RunError, match="given it up for lost"):
                lock.for_worker(name)
        healthy.guard(out).write("chunk", b"new")
        with pytest.raises(RunError, match="no longer holds"):
            lost.guard(out).write("chunk", b"old")
    lock.revoke_worker("after-the-round")
    assert {file.name: file.read_bytes() for file in tmp_path.iterdir()} == {"chunk": b"new"}


def test_kernels_leave_the_gil_to_the_heartbeat():
    assert cache.OPTIONS["nogil"] is uncached.OPTIONS["nogil"] is True


def freeze_once_or_sleep(mark):
    if not mark.exists():
        mark.write_text(str(os.getpid()))
        os.kill(os.getpid(), signal.SIGSTOP)
    return support.pid_after(7)


@pytest.mark.slow
def test_a_frozen_local_worker_is_replaced_and_a_busy_one_is_not(impatient, tmp_path):
    lines, revoked, mark = [], [], tmp_path / "frozen"
    with Local(workers=1).start(lines.append) as pool:
        pool.on_lost_worker(revoked.append)
        ((_, pid),) = pool.run(freeze_once_or_sleep, [mark])
        assert pid != int(mark.read_text())
        assert not psutil.pid_exists(int(mark.read_text()))
    (line,) = (line for line in lines if not line.startswith("Waiting"))
    assert line.startswith("Worker local-1 (tcp://127.0.0.1:")
    assert line.endswith("has not answered for 5 seconds. Its blocks move to other workers.")
    assert len(revoked) == 1


@pytest.mark.slow
def test_a_worker_is_not_dropped_while_it_runs_someone_elses_task(impatient, dask_cluster, tmp_path):
    cluster, lines = dask_cluster(), []
    worker = cluster.add_worker()
    with Client(cluster.address, set_as_default=False) as client, Borrowed(client).start(lines.append) as pool:
        pool.check(support.fine)
        theirs = client.submit(support.hold_the_gil, tmp_path / "holding", 9)
        assert eventually((tmp_path / "holding").exists)
        assert list(pool.run(support.pid_after, [0])) == [(0, worker.pid)]
        assert theirs.result() is None
    assert not [line for line in lines if "blocks move" in line]


@pytest.mark.slow
def test_a_worker_that_disconnects_is_reported(dask_cluster, tmp_path):
    cluster, lines, revoked = dask_cluster(), [], []
    cluster.add_worker()
    with Remote(cluster.address).start(lines.append) as pool:
        pool.on_lost_worker(lambda worker_id: (revoked.append(worker_id), cluster.add_worker()))
        tasks = [partial(time.sleep, 3), partial(support.die_once, tmp_path / "died")]
        assert dict(pool.run(support.call, tasks))[tasks[1]] == "second try"
    assert sum(line.endswith("has disconnected. Its blocks move to other workers.") for line in lines) == 1
    assert len(revoked) == 1


def draw(rng):
    return rng.normal(size=5)


def mean(z, folder):
    """The first call stops its own process and the worker above it. If it is woken, it gives a wrong number."""
    first = Path(folder, "frozen")
    if os.environ.get("FREEZES") and not first.exists():
        first.touch()
        os.killpg(0, signal.SIGSTOP)
        return gue_sim.Result(estimate=1e9, se=1)
    return gue_sim.Result(estimate=z.mean(), se=1)


@pytest.mark.slow
def test_a_worker_that_wakes_during_the_run_changes_nothing(impatient, dask_cluster, tmp_path, monkeypatch, capsys):
    """The frozen worker is woken once its block has been saved by another, and before the round of tasks ends."""
    cluster, revoke_worker, for_workers = dask_cluster(), locks.Lock.revoke_worker, locks.Lock.for_workers
    study = partial(
        gue_sim.simulate, draw, {"mean": partial(mean, folder=str(tmp_path))}, truth=0, replications=4, block=1
    )
    study(out=tmp_path / "serial", cluster="serial", report=False)
    with monkeypatch.context() as patch:
        patch.setenv("FREEZES", "1")
        frozen = cluster.add_worker()

    @contextmanager
    def waking_at_the_end(lock):
        with for_workers(lock) as workers_lock:
            yield workers_lock
            for process in reversed(family(frozen.pid)):  # the child first, which then goes on to save its block
                process.resume()
                time.sleep(2)

    monkeypatch.setattr(locks.Lock, "revoke_worker", lambda *given: (revoke_worker(*given), cluster.add_worker()))
    monkeypatch.setattr(locks.Lock, "for_workers", waking_at_the_end)
    study(out=tmp_path / "out", cluster="remote", report=False, **{"cluster.address": cluster.address})
    assert "has not answered for 5 seconds. Its blocks move" in capsys.readouterr().err
    assert_same(stored(tmp_path / "out"), stored(tmp_path / "serial"))
