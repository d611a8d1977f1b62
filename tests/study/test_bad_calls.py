"""A call that hangs or crashes costs its own replication and nothing else."""

import ctypes
import faulthandler
import json
import os
import signal
import subprocess
import sys
import textwrap
import tracemalloc

import numpy as np
import pytest
from distributed import Client
from own_studies import draws, normal, simulate, t_result

import gue_sim
from gue_sim import procedures
from gue_sim.clusters import supervision
from gue_sim.core import call_note
from gue_sim.study import worker

pytestmark = pytest.mark.usefixtures("empty_folder")
posix = pytest.mark.skipif(sys.platform == "win32", reason="it uses signals and the C library")

REPLICATIONS, N = 24, 6
FIRST_VALUES = [float(x[0]) for x in draws(normal, REPLICATIONS, n=N)]
STUDY = {"truth": 0, "design": {"n": [N]}, "alpha": 0.05, "replications": REPLICATIONS, "block": 12}


def misbehaving(**faults):
    """Return a function of a sample that goes wrong in one replication for each fault."""
    by_value = {FIRST_VALUES[number]: fault for fault, number in faults.items()}

    def misbehave(x):
        match by_value.get(float(x[0])):
            case "hang":
                ctypes.PyDLL(None).sleep(1000)  # PyDLL keeps the GIL
            case "segfault":
                faulthandler._sigsegv()
            case "exit":
                os._exit(3)
            case "kill":
                os.kill(os.getpid(), signal.SIGKILL)
        return x

    return misbehave


def failures(ds):
    return {
        (one["cell"]["procedure"], number): one
        for one in json.loads(ds.attrs["failures"])
        for number in one["replications"]
    }


def assert_all_else_is_kept(ds, clean, failed):
    status = ds.status.squeeze(drop=True).to_series()
    assert {*status[status != 1].index} == {*failed} == {*failures(ds)}
    assert (status[list(failed)] == 2).all()
    for name in "estimate", "lower", "upper", "covered":
        np.testing.assert_array_equal(ds[name], clean[name].where(ds.status == 1))


@posix
@pytest.mark.slow
@pytest.mark.parametrize("cluster", ["serial", {"workers": 2}], ids=["serial", "local"])
def test_each_bad_call_fails_alone_and_a_later_run_tries_it_again(cluster, capfd):
    bad = misbehaving(hang=0, segfault=5, exit=6, kill=17)

    def risky(x):
        return t_result(x if os.path.exists("mended") else bad(x))

    functions = {"before": t_result, "risky": risky, "after": lambda x: t_result(2 * x)}
    ds = simulate(normal, functions, **STUDY, cluster=cluster, timeout=1)
    assert "100% 72 of 72" in capfd.readouterr().err
    open("mended", "w").close()
    clean = simulate(normal, functions, **STUDY, out="clean")
    assert_all_else_is_kept(ds, clean, [("risky", number) for number in (0, 5, 6, 17)])
    found = failures(ds)
    assert found["risky", 0]["error"] == "TimeoutError: the procedure risky ran for longer than timeout=1 seconds"
    assert "SIGSEGV" in found["risky", 5]["error"]
    assert "exit status 3" in found["risky", 6]["error"]
    assert "SIGKILL" in found["risky", 17]["error"]
    assert all("in misbehave" in found["risky", number]["traceback"] for number in (0, 5))
    assert simulate(normal, functions, **STUDY).equals(clean)


@posix
@pytest.mark.slow
def test_the_generator_shared_values_and_monitoring_are_covered():
    in_generator, in_fit, in_look = misbehaving(hang=3), misbehaving(segfault=4), misbehaving(segfault=13)

    def study(generate, fit, look, **settings):
        functions = {
            "plain": t_result,
            "fitted": lambda x, fit: t_result(fit),
            "monitored": procedures.Monitored(lambda x: t_result(look(x)), looks=[3, N]),
        }
        shared = {"fit": lambda x: fit(x)}
        return simulate(lambda rng, n: generate(normal(rng, n)), functions, per_replication=shared, **STUDY, **settings)

    ds = study(in_generator, in_fit, in_look, timeout=1)
    failed = [("plain", 3), ("fitted", 3), ("monitored", 3), ("fitted", 4), ("monitored", 13)]
    assert_all_else_is_kept(ds, study(np.array, np.array, np.array, out="clean"), failed)
    assert "the generator" in failures(ds)["plain", 3]["error"]
    assert "per_replication.fit" in failures(ds)["fitted", 4]["error"]


@posix
@pytest.mark.slow
def test_a_crash_in_a_vectorized_call_is_traced_to_its_replication():
    def study(bad, **settings):
        @gue_sim.vectorized
        def z(x):
            return gue_sim.Result(estimate=np.array([bad(row) for row in x]).mean(1), se=1)

        return simulate(normal, {"z": z, "t": t_result}, **STUDY, **settings)

    assert_all_else_is_kept(study(misbehaving(segfault=22), timeout=30), study(np.array, out="clean"), [("z", 22)])


@posix
@pytest.mark.slow
@pytest.mark.parametrize(("fault", "row"), [("hang", 21), ("exit", 47)])
def test_a_bad_vectorized_call_that_needs_a_shared_value_fails_alone(fault, row):
    bad = np.random.default_rng(np.random.SeedSequence(1, spawn_key=(6, row // 20))).normal(size=(20, N))[row % 20, 0]

    @gue_sim.vectorized(batch=3)
    def risky(z, mean):
        if (z[:, 0] == bad).any():
            ctypes.PyDLL(None).sleep(1000) if fault == "hang" else os._exit(3)
        return gue_sim.Result(estimate=mean)

    draw = gue_sim.vectorized(lambda rng, size: rng.normal(size=(size, N)), batch=20)
    shared = {"mean": gue_sim.vectorized(lambda z: z.mean(axis=1))}
    settings = {"alpha": 0.05, "seed": 1, "replications": 80, "block": 80, "timeout": 1}
    ds = simulate(draw, {"risky": risky}, per_replication=shared, **settings)
    assert np.flatnonzero(ds.status.squeeze() != 1).tolist() == [row]


def test_a_bad_call_that_cannot_be_avoided_is_not_repeated_for_ever(monkeypatch, capsys):
    call = call_note.NotedCall(call_note.Subject(), "no such function", "case", (0, 0), None)
    monkeypatch.setattr(worker, "compute", lambda task: call_note.BadCall(call, "Crash", "It crashed.", ""))
    assert not simulate(normal, {"t": t_result}, **STUDY).status.any()
    assert "2 block(s) could not be computed: It crashed." in capsys.readouterr().out


@posix
@pytest.mark.slow
def test_a_hang_in_a_distribution_is_traced_to_its_replication():
    def study(bad, **settings):
        draw = gue_sim.distributions.Function(lambda rng, n: bad(normal(rng, n)), truth=0, independent=False)
        settings |= {"n": N, "alpha": [0.05, 0.1], "replications": 6, "cluster": "serial", "report": False}
        chosen = {"online": None, "offline": None, "t": t_result, "z": lambda x: gue_sim.Result(estimate=x[0], se=1)}
        return gue_sim.run(distribution=draw, procedures=chosen, **settings).load()

    ds, clean = study(misbehaving(hang=4), timeout=0.5, out="out"), study(np.array, out="clean")
    assert (ds.status == np.array([1, 1, 1, 1, 2, 1])).all()
    np.testing.assert_array_equal(ds.lower, clean.lower.where(ds.status == 1))
    assert "the distribution ran for longer" in failures(ds)["t", 4]["error"]


@posix
@pytest.mark.slow
@pytest.mark.parametrize("name", ["SIGKILL", "SIGSTOP"])
def test_a_process_that_is_killed_or_stopped_by_chance_costs_nothing(name, monkeypatch, capfd):
    monkeypatch.setattr(supervision, "STOPPED_SECONDS", 0.3)

    def unlucky(x):
        if x[0] == FIRST_VALUES[7] and not os.path.exists("struck"):
            open("struck", "w").close()
            os.kill(os.getpid(), getattr(signal, name))
        return t_result(x)

    assert (simulate(normal, {"t": unlucky}, **STUDY, timeout=30).status == 1).all()
    assert name in capfd.readouterr().err


@posix
@pytest.mark.slow
def test_a_borrowed_client_whose_worker_is_a_thread_of_the_driver_survives_a_crash():
    bad = misbehaving(segfault=5)
    loopback = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, threads_per_worker=2, **loopback) as client:
        ds = simulate(normal, {"mine": lambda x: t_result(bad(x))}, **STUDY, client=client)
    supervision.end_idle_children()
    assert np.flatnonzero(ds.status != 1).tolist() == [5]


@posix
@pytest.mark.slow
def test_a_stored_replication_that_hangs_when_checked_neither_stalls_the_run_nor_counts_as_changed():
    bad = misbehaving(hang=11)
    functions = {"mine": lambda x: t_result(bad(x) if os.path.exists("broken") else x)}
    simulate(normal, functions, **STUDY | {"replications": 12})
    open("broken", "w").close()
    assert (simulate(normal, functions, **STUDY, timeout=0.5, shard="1/1").status == 1).all()


@posix
@pytest.mark.slow
def test_a_loss_that_hangs_before_any_replication_is_refused():
    loss = gue_sim.losses.Function(lambda theta, z: ctypes.PyDLL(None).sleep(1000), vectorized=True)
    with pytest.raises(gue_sim.BadInput, match=r"the loss ran for longer than timeout=0\.3"):
        gue_sim.run(loss=loss, calibrator=0.5, timeout=0.3, cluster="serial")


def run_script(body):
    head = f"import gue_sim, os, sys, numpy as np\nFIRST = {FIRST_VALUES}\nSTUDY = {STUDY | {'report': False}}\n"
    with open("script.py", "w") as script:
        script.write(head + textwrap.dedent(body))
    reading, writing = os.pipe()  # an input that never ends
    try:
        return subprocess.run([sys.executable, "script.py"], stdin=reading, capture_output=True, text=True, timeout=120)
    finally:
        os.close(reading)
        os.close(writing)


@pytest.mark.slow
@pytest.mark.parametrize(("number", "where"), [(0, "the trial calls for n=6"), (17, "n=6 procedure=mine")])
def test_a_serial_run_names_the_call_that_ended_it(number, where):
    done = run_script(f"""
        def fit(x):
            if x[0] == FIRST[{number}]:
                os._exit(9)
            return x.min(), x.max()
        gue_sim.simulate(lambda rng, n: rng.normal(size=n), {{"mine": fit}}, cluster="serial", **STUDY)
    """)
    assert done.returncode == 9
    assert f"the procedure fit in replication {number} of {where}" in done.stderr
    assert "timeout=SECONDS" in done.stderr


@pytest.mark.slow
def test_a_function_may_start_programs_and_pools_and_its_standard_error_is_shown():
    done = run_script("""
        import multiprocessing, subprocess
        def square(x):
            return x * x
        def fit(x):
            subprocess.run([sys.executable, "-ISc", "import sys; sys.stdin.read()"], check=True)
            if x[0] == FIRST[3]:
                os.write(2, b"a word from C\\n")
                with multiprocessing.Pool(1) as pool:
                    assert pool.map(square, [2, 3]) == [4, 9]
            return x.min(), x.max()
        ds = gue_sim.simulate(lambda rng, n: rng.normal(size=n), {"mine": fit}, cluster={"workers": 1}, **STUDY)
        assert (ds.status == 1).all()
    """)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stderr.count("a word from C\n") == 1


@posix
@pytest.mark.slow
def test_a_slow_call_is_named_while_it_runs(monkeypatch, capfd):
    monkeypatch.setattr(call_note, "SLOW_SECONDS", 0.3)
    bad = misbehaving(hang=17)
    simulate(normal, {"mine": lambda x: t_result(bad(x))}, **STUDY, timeout=2)
    named = [line for line in capfd.readouterr().err.split("Slow call: ") if "in replication 17 of" in line]
    assert len(named) == 1
    assert "of n=6 procedure=mine is still running" in named[0]
    assert "replay={'n': 6, 'procedure': 'mine', 'replication': 17}" in named[0]


def test_exceptions_keep_no_memory_but_keep_their_tracebacks():
    def greedy(x):
        held = np.ones(1 << 20)
        if x[0] != FIRST_VALUES[0]:
            try:
                return held.missing
            except AttributeError as error:
                raise ValueError("no fit") from error
        return t_result(x)

    tracemalloc.start()
    try:
        ds = simulate(normal, {"greedy": greedy}, **STUDY | {"block": REPLICATIONS})
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 4 * 8 * (1 << 20)
    (failure,) = json.loads(ds.attrs["failures"])
    assert (failure["error"], failure["count"]) == ("ValueError: no fit", REPLICATIONS - 1)
    assert failure["traceback"].count("in greedy") == 2
    assert "AttributeError" in failure["traceback"]


@pytest.mark.parametrize("timeout", [0, -1, "long", float("nan"), True])
def test_a_timeout_must_be_a_positive_number(timeout):
    with pytest.raises(gue_sim.BadInput, match="timeout"):
        simulate(normal, {"t": t_result}, **STUDY, timeout=timeout)
