"""Small studies of built-in parts are computed in the driver, and workers take over from slow ones."""

import signal
import threading
import time
from contextlib import closing

import pytest
import xarray as xr
from clusters.support import eventually

import gue_sim
from gue_sim.clusters import driver_first
from gue_sim.clusters.driver_first import DriverFirst
from gue_sim.clusters.local import Local
from gue_sim.clusters.serial import Serial, SerialPool
from gue_sim.engine.kernels import cache_folder
from gue_sim.study import progress

STUDY = "calibrator=fixed", "engine=numpy", "n=8", "replications=12", "block=2", "report=false"


@pytest.fixture
def starts(monkeypatch, empty_folder):
    """The local clusters that are started. Each is a serial one in disguise."""
    started = []
    monkeypatch.setattr(Local, "start", lambda self, say: started.append(self) or Serial().start(say))
    return started


@pytest.fixture
def clock(monkeypatch):
    """The process's CPU time, which only the test moves."""
    seconds = [0.0]
    monkeypatch.setattr(time, "process_time", lambda: seconds[0])
    return seconds


def interval(sample, alpha):
    return sample.min(), sample.max()


@pytest.mark.parametrize(
    ("more", "objects", "count"),
    [((), {}, 0), (("cluster.workers=1",), {}, 1), ((), {"procedures": {"mine": interval}}, 1)],
)
def test_workers_start_only_when_asked_for_or_for_users_code(starts, clock, more, objects, count):
    ds = gue_sim.run(*STUDY, *more, "out=out", **objects)
    assert (len(starts), bool((ds.status == 1).all())) == (count, True)


@pytest.mark.parametrize(
    ("seconds", "slots", "compiling", "handed_over"),
    [(0.1, 2, False, False), (3, 2, False, True), (3, 1, False, False), (3, 2, True, False)],
)
def test_workers_take_over_if_that_saves_time(clock, seconds, slots, compiling, handed_over):
    def work(task):
        clock[0] += seconds
        time.sleep(0.06)
        return 1 / task, threading.current_thread() is threading.main_thread()

    outcomes = list(DriverFirst(SerialPool, lambda: slots, lambda: compiling).run(work, range(10)))
    found = dict(outcomes)
    assert len(outcomes) == 10
    assert isinstance(found.pop(0), ZeroDivisionError)
    assert {task: value for task, (value, _) in found.items()} == {task: 1 / task for task in range(1, 10)}
    assert found[9][1] == handed_over


@pytest.mark.slow
def test_a_study_shared_with_real_workers_equals_a_serial_one(empty_folder, monkeypatch):
    def one_block(self, here):
        yield from here.finished(60)

    started, start, work = [], Local.start, driver_first._TaskThread._work
    monkeypatch.setattr(Local, "start", lambda self, say: started.append(self) or start(Local(1), say))
    monkeypatch.setattr(DriverFirst, "_run_until_workers_pay_off", one_block)
    monkeypatch.setattr(driver_first._TaskThread, "_work", lambda s, f: work(s, lambda t: time.sleep(0.5) or f(t)))
    shared, serial = gue_sim.run(*STUDY, "out=shared"), gue_sim.run(*STUDY, "cluster=serial", "out=serial")
    assert len(started) == 1
    xr.testing.assert_equal(shared, serial)


def test_ctrl_c_is_answered_during_a_task_and_ends_it():
    returns, events = threading.Event(), []

    def work(task):
        try:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            returns.wait()  # as deaf as a kernel
            events.append("went on")
        finally:
            events.append("ended")

    with pytest.raises(KeyboardInterrupt):
        list(DriverFirst(SerialPool, lambda: 2, bool).run(lambda task: time.sleep(0.1) or work(task), range(3)))
    assert events == []
    returns.set()
    eventually(lambda: events)
    assert events == ["ended"]


def test_compiling_is_announced_and_left_out_of_the_estimate(monkeypatch, tmp_path):
    now, lines = [0.0], []
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(progress, "say", lines.append)
    monkeypatch.setattr(progress, "time", type("Clock", (), {"monotonic": lambda: now[0]}))
    with closing(progress.Progress(100, cache_folder.is_compiling)) as shown:
        now[0] = 50.0
        with cache_folder.compiling("kernel"):
            eventually(lambda: lines)
    now[0] = 55.0
    shown.advance(20)
    assert lines == [progress.COMPILING, " 20% 20 of 100 replications, 00:55 so far, 00:20 left"]
