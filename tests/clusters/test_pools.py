"""The contract of a pool, for the one in process and the one on Dask."""

import math
import sys
import time
from functools import partial

import pytest
from clusters import support

from gue_sim.clusters.local import Local
from gue_sim.clusters.serial import Serial
from gue_sim.clusters.serialization import pack, unpack
from gue_sim.errors import BadInput


@pytest.fixture(scope="module", params=[Serial(), Local(workers=1)], ids=["serial", "local"])
def started(request):
    with request.param.start(print) as pool:
        yield pool


@pytest.fixture
def pool(started):
    started.check(support.fine)
    return started


def test_each_task_comes_back_with_its_result(pool):
    assert dict(pool.run(math.sqrt, [1, 4, 9])) == {1: 1, 4: 2, 9: 3}
    assert list(pool.run(math.sqrt, [])) == []
    assert list(pool.run(math.sqrt, [4, 4])) == [(4, 2), (4, 2)]


def test_tasks_start_in_order(pool):
    ticks = dict(pool.run(lambda _: time.monotonic_ns(), range(200)))
    assert sorted(ticks, key=ticks.get) == list(range(200))


def test_more_tasks_than_are_watched_at_once(pool, monkeypatch):
    monkeypatch.setattr("gue_sim.clusters.graph.MAX_WATCHED_TASKS", 3)
    assert dict(pool.run(abs, range(20))) == {task: task for task in range(20)}


def test_exceptions_are_yielded_and_the_rest_go_on(pool):
    tasks = [partial(math.sqrt, -1), partial(sys.exit, 3), support.raise_unpicklable, partial(abs, -2)]
    outcomes = dict(pool.run(support.call, tasks))
    assert isinstance(outcomes[tasks[0]], ValueError)
    assert isinstance(outcomes[tasks[1]], SystemExit)
    assert "cannot be rebuilt" in str(outcomes[tasks[2]])
    assert outcomes[tasks[3]] == 2


def test_closing_a_run_cancels_the_rest(pool, tmp_path):
    def slow_touch(number):
        time.sleep(0.2)
        (tmp_path / str(number)).touch()

    outcomes = pool.run(slow_touch, range(300))
    next(outcomes)
    outcomes.close()
    assert list(pool.run(abs, [-1])) == [(-1, 1)]
    assert len(list(tmp_path.iterdir())) < 300


def test_a_complaint_of_the_probe_is_bad_input(pool, tmp_path):
    with pytest.raises(BadInput, match="It cannot write to out"):
        pool.check(partial(support.complain_if_exists, tmp_path))


def test_ctrl_c_passes_through_serial():
    def interrupt(task):
        raise KeyboardInterrupt

    with Serial().start(print) as pool, pytest.raises(KeyboardInterrupt):
        list(pool.run(interrupt, [1]))


def test_serialized_tasks_share_long_byte_strings():
    code = bytes(10_000)
    first, second = pack({"code": code, "block": 1}), pack({"code": code, "block": 2})
    assert first[1] is second[1] is code
    assert len(first[0]) < 200
    assert unpack(second) == {"code": code, "block": 2}
