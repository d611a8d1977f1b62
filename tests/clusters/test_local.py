import asyncio
import copy
import gc
import logging
import os
import signal
import sys
import threading
from functools import partial

import dask.config
import distributed
import psutil
import pytest
from clusters import support
from clusters.support import alive, eventually, family, hosts, listening

from gue_sim.clusters import guard
from gue_sim.clusters.local import Local
from gue_sim.errors import BadInput, RunError

UNGUARDED_SCRIPT = """
import signal, sys
from pathlib import Path
from clusters import support
from gue_sim.clusters.local import Local

signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGTERM, signal.default_int_handler)
print("script ran", flush=True)
try:
    with Local(workers=1).start(print) as pool:
        pool.check(support.fine)
        list(pool.run(support.hold_the_gil, [Path(sys.argv[1])] * 50))
except KeyboardInterrupt:
    sys.exit(130)
"""


def process_state():
    logger = logging.getLogger("distributed")
    return (
        dict(os.environ),
        copy.deepcopy(dask.config.config),
        list(sys.path),
        [list(h.filters) for h in logger.handlers],
    )


def test_runs_on_loopback_inside_an_event_loop_and_leaves_nothing(here, capfd):
    assert eventually(lambda: all(thread.name != "gue_sim-dask" for thread in threading.enumerate()))
    state, before = process_state(), family(os.getpid())
    ports, callbacks = listening(before), list(gc.callbacks)

    async def notebook_cell():
        with Local(workers=2).start(print) as pool:
            pool.check(support.fine)
            workers = [process for process in family(os.getpid()) if process not in before]
            assert hosts(listening(family(os.getpid())) - ports) == {"127.0.0.1"}
            assert {pid for _, pid in pool.run(support.pid_after, [0.05] * 8)} == {w.pid for w in workers}
            assert dict(pool.run(support.call, [support.blas_threads])) == {support.blas_threads: {1}}
            assert gc.callbacks == callbacks  # one written in Python can swallow Ctrl-C
            with pytest.raises(ValueError, match="No clients found"):
                distributed.default_client()
        return workers

    workers = asyncio.run(notebook_cell())
    assert len(workers) == 2
    assert not alive(workers)
    assert eventually(lambda: listening(before) <= ports and process_state() == state)
    assert not list(here.iterdir())
    assert capfd.readouterr().err == ""


def test_a_killed_worker_is_replaced_and_its_task_rerun(tmp_path, capfd):
    lines, mark = [], tmp_path / "died"
    with Local(workers=1).start(lines.append) as pool:
        assert list(pool.run(support.die_once, [mark])) == [(mark, "second try")]
    assert any(line.startswith("A worker died (signal 9") for line in lines)
    assert capfd.readouterr().err == ""


@pytest.mark.slow
def test_a_task_that_kills_every_worker_fails_alone():
    bystander = partial(abs, -1)
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}), Local(1).start(print) as pool:
        outcomes = dict(pool.run(support.call, [support.die, bystander]))
    assert outcomes[bystander] == 1
    assert isinstance(outcomes[support.die], RunError)
    assert "Every worker that ran this block died" in str(outcomes[support.die])


@pytest.mark.slow
def test_a_replacement_is_checked_before_it_computes(tmp_path):
    mark = tmp_path / "died"
    with Local(workers=1).start(print) as pool:
        pool.check(partial(support.complain_if_exists, mark))
        with pytest.raises(RunError, match=r"Worker tcp://127.0.0.1:\d+ cannot run .* cannot write to out"):
            list(pool.run(support.die_once, [mark]))


def test_other_software_is_named(monkeypatch):
    ours = guard.software()
    assert ours.keys() == {"Python", "gue_sim", "gue_sim source", "numpy", "scipy", "numba"}
    with Local(workers=1).start(print) as pool:
        for name, version in ours.items():
            monkeypatch.setattr(guard, "software", partial(dict, ours, **{name: "0.0"}))
            with pytest.raises(BadInput, match=f"It has {name} {version}, but the driver has {name} 0.0"):
                pool.check(support.fine)


def test_workers_that_cannot_start_are_explained(monkeypatch):
    monkeypatch.setenv("PYTHONHASHSEED", "never")
    with (
        Local(workers=1).start(print) as pool,
        pytest.raises(BadInput, match=r"(?s)keep dying.*PYTHONHASHSEED"),
    ):
        pool.check(support.fine)


@pytest.mark.parametrize(
    ("moment", "send", "number", "status"),
    [
        ("starting", os.killpg, signal.SIGINT, 130),
        ("working", os.killpg, signal.SIGINT, 130),
        ("working", os.kill, signal.SIGTERM, 130),
        ("starting", os.kill, signal.SIGKILL, -9),
        ("working", os.kill, signal.SIGKILL, -9),
    ],
)
@pytest.mark.slow
def test_no_worker_outlives_the_driver(spawn, tmp_path, moment, send, number, status):
    script, working = tmp_path / "script.py", tmp_path / "working"
    script.write_text(UNGUARDED_SCRIPT)
    driver = spawn(script, working)
    assert eventually(working.exists if moment == "working" else psutil.Process(driver.pid).children)
    processes = family(driver.pid)
    send(driver.pid, number)
    assert driver.communicate(timeout=90) == ("script ran\n", "")
    assert driver.returncode == status
    assert eventually(lambda: not alive(processes))
