"""Slow calls are saved often and shared among the workers, and no number depends on how."""

import json
import os
import time
import warnings
from collections import Counter

import numpy as np
import pytest
from own_studies import normal, simulate, t_result

import gue_sim
from gue_sim import procedures
from gue_sim.study import block_results, execution, task_queue, worker
from gue_sim.study.task import Task, Unfinished, packed, unpacked

pytestmark = pytest.mark.usefixtures("empty_folder")


@pytest.fixture
def slow_calls(monkeypatch):
    """Make every call count as 5 seconds, in a serial run that divides its work as for 8 workers."""
    calls = Counter()
    monkeypatch.setattr(time, "perf_counter", lambda: 5.0 * calls.total())
    monkeypatch.setattr(execution, "_workers_for_slow_blocks", lambda run, pool: 8)
    monkeypatch.setattr(
        block_results, "simulate_isolating_failures", counting(block_results.simulate_isolating_failures, calls)
    )
    return calls


def counting(simulate_some, calls):
    """Count the calls that tasks make, without putting a counter into the functions that a study pickles."""

    def counted(*work):
        from gue_sim.core.calls import current

        log = current()
        each = type(log).each

        def timed(source, case, replications, call, last=None):
            def noted(row):
                calls[source, case, int(replications[row])] += isinstance(source, int)
                return call(row)

            return each(log, source, case, replications, noted, last)

        log.each = timed
        return simulate_some(*work)

    return counted


def fussy(x):
    if x[0] > 1:
        raise ValueError("too large")
    if x[0] < -1:
        warnings.warn("small", stacklevel=1)
    return t_result(x)


@pytest.mark.filterwarnings("always:small")
@pytest.mark.parametrize(("block", "replications"), [(10, 17), (2, 85)], ids=["chunks", "merged"])
def test_results_and_logs_do_not_depend_on_how_slow_work_is_divided(block, replications, request):
    functions = {"fussy": fussy, "monitored": procedures.Monitored(t_result, looks=[3, 5])}
    study = {"truth": 0, "n": 5, "alpha": [0.05, 0.1], "replications": replications, "block": block}
    whole = simulate(normal, functions, **study, out="whole")
    calls = request.getfixturevalue("slow_calls")
    divided = simulate(normal, functions, **study)
    assert divided.equals(whole)
    for name in "failures", "warnings":
        ours, theirs = ([one | {"traceback": ""} for one in json.loads(ds.attrs[name])] for ds in (divided, whole))
        assert ours == theirs != []
    assert calls.total() == 3 * replications  # none is made twice


@pytest.mark.parametrize(("seconds", "batches"), [(0.0, [10, 30, 40, 40]), (0.03, [10] * 12)])
def test_vectorized_calls_are_gathered_as_their_speed_allows(monkeypatch, seconds, batches):
    lengths, real = [], block_results.simulate_isolating_failures

    def noted(cell, replications, *others):
        lengths.append(len(replications))
        return real(cell, replications, *others)

    monkeypatch.setattr(block_results, "simulate_isolating_failures", noted)
    monkeypatch.setattr(time, "perf_counter", lambda: seconds * sum(lengths))
    draw = gue_sim.vectorized(lambda rng, size: rng.normal(size=(size, 3)), batch=10)
    mean = gue_sim.vectorized(lambda z: gue_sim.Result(estimate=z.mean(axis=1)))
    assert simulate(draw, {"mean": mean}, replications=120, block=40).status.all()
    assert lengths == batches


def test_an_interrupted_run_keeps_all_but_the_last_seconds(slow_calls, monkeypatch):
    compute = worker.compute

    def interrupted(task):
        outcome = compute(task)
        if slow_calls.total() > 20:
            raise KeyboardInterrupt
        return outcome

    monkeypatch.setattr(execution, "_workers_for_slow_blocks", lambda run, pool: 1)
    monkeypatch.setattr(worker, "compute", interrupted)
    with pytest.raises(KeyboardInterrupt):
        simulate(normal, {"t": t_result}, truth=0, n=5, replications=100)
    assert 20 >= (gue_sim.open("out").status.sel(alpha=0.05) == 1).sum() >= slow_calls.total() - 3


@pytest.mark.parametrize("workers", [2, 3, 8])
def test_workers_end_together(workers):
    """Four blocks of 25 calls of 5 seconds are given to imagined workers, the newest task first."""
    shape = 1, 1, 25
    everything = (packed(np.ones(shape, bool)),)
    queue = task_queue.TaskQueue([Task(None, block, 25, (0,), everything) for block in range(4)], workers)
    waiting, running, now, done = queue.tasks[::-1], [], 0, 0
    while waiting or running:
        while waiting and len(running) < workers:
            task = waiting.pop()
            count = min(task.replications, int(task.seconds // 5) + 1)
            running.append((now + 5 * count, count, task))
        running.sort(key=lambda one: -one[0])
        now, count, task = running.pop()
        marks, left, known = unpacked(task.missing[0], shape), task.replications - count, len(queue.tasks)
        marks[..., np.flatnonzero(marks)[:count]] = False
        done += queue.ended(task, Unfinished(left, (packed(marks),), shape, 5 * left) if left else None)
        waiting += queue.tasks[known:]
    assert done == 100
    assert now <= 500 / workers + 10


@pytest.mark.slow
def test_workers_share_one_slow_block():
    def slow(x):
        time.sleep(0.2 * os.path.exists("slowly"))
        return gue_sim.Result(estimate=x.mean(), se=1, pid=os.getpid())

    study = {"truth": 0, "n": 5, "replications": 60}
    clean = simulate(normal, {"slow": slow}, **study, out="clean")
    open("slowly", "w").close()
    shared = simulate(normal, {"slow": slow}, **study, cluster={"workers": 2})
    assert len(np.unique(shared.pid)) == 2
    assert shared.drop_vars("pid").equals(clean.drop_vars("pid"))
