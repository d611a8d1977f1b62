"""PBS and SGE, with stand-in commands that run the generated job scripts on loopback."""

import os
import stat
from functools import partial

import pytest
from clusters import stand_in, support
from clusters.support import alive, eventually, family, hosts, listening

from gue_sim.clusters.batch import jobs
from gue_sim.clusters.systems import PBS, SGE
from gue_sim.errors import BadInput, RunError

LOOPBACK = {"host": "127.0.0.1", "interface": "lo", "jobs": 1, "cores": 1, "memory": "2GB"}
SYSTEMS = {
    "pbs": partial(PBS, **LOOPBACK),
    "sge": partial(SGE, **LOOPBACK),
}
job_number_after = partial(support.variable_after, "JOB_ID")


@pytest.fixture(autouse=True)
def brisk(monkeypatch):
    monkeypatch.setattr(jobs, "REVIEW_SECONDS", 0.05)


@pytest.mark.slow
@pytest.mark.parametrize(("system", "cores", "tls"), [("pbs", 2, True), ("sge", 1, False)])
def test_jobs_run_the_tasks_and_are_cancelled(site, here, capfd, system, cores, tls):
    spool, ports = site(system), listening(family(os.getpid()))
    cluster = SYSTEMS[system](cores=cores, tls=tls, prologue=["export GREETING='good day'"])
    with cluster.start(print) as pool:
        pool.check(support.fine)
        assert eventually(lambda: len(pool.source.registry.present) == cores)
        assert {address[:3] for address in pool.source.registry.present} == {"tls" if tls else "tcp"}
        tasks = [os.getcwd, partial(os.getenv, "GREETING"), support.blas_threads]
        outcomes = dict(pool.run(support.call, tasks))
        assert [outcomes[task] for task in tasks] == [str(here), "good day", {1}]

        processes = family(stand_in.live_jobs(spool)["101"].pid)
        assert hosts(listening([*processes, *family(os.getpid())]) - ports) == {"127.0.0.1"}
        (folder,) = here.iterdir()
        assert stat.S_IMODE(folder.stat().st_mode) == 0o700
        assert [stat.S_IMODE(key.stat().st_mode) for key in folder.glob("*.pem")] == [0o600] * 2 * tls
    assert (spool / "101.cancelled").exists()
    assert "dask-scratch-space" not in (spool / "101.sh").read_text()
    assert eventually(lambda: not alive(processes))
    assert not list(here.iterdir())
    assert capfd.readouterr().err == ""


@pytest.mark.slow
def test_a_killed_worker_is_replaced(site, tmp_path):
    """Its nanny restarts it, unless the nanny is still starting up itself: then one new job takes over."""
    spool, mark = site("sge"), tmp_path / "died"
    with SYSTEMS["sge"]().start(print) as pool:
        assert list(pool.run(support.die_once, [mark])) == [(mark, "second try")]
    submitted = sorted(script.stem for script in spool.glob("*.sh"))
    assert submitted in (["101"], ["101", "102"])


@pytest.mark.slow
def test_a_study_outlasts_its_jobs(site):
    spool = site("pbs")
    with SYSTEMS["pbs"](walltime="00:00:06").start(print) as pool:
        pool.check(support.fine)
        numbers = set()
        for _, number in pool.run(job_number_after, [0.1] * 1000):
            numbers.add(number)
            if len(numbers) == 2:
                break
    assert len(numbers) == 2
    assert all(isinstance(number, str) for number in numbers)
    assert (spool / "101.status").read_text() == "0\n"  # it retired; nothing killed it


@pytest.mark.slow
def test_jobs_that_are_killed_before_any_block_ends_are_explained(site, monkeypatch):
    spool = site("pbs")
    monkeypatch.setattr(jobs, "ABSENCE_SECONDS", 0)
    with (
        SYSTEMS["pbs"]().start(print) as pool,
        pytest.raises(RunError, match=r"3 jobs in a row ended .* cluster.walltime above 04:00:00"),
    ):
        list(pool.run(lambda number: stand_in.cancel(spool, os.environ[number]), ["JOB_ID"]))


def test_the_user_is_told_of_the_queue_and_ctrl_c_cancels(site, here, monkeypatch):
    monkeypatch.setattr(jobs, "FIRST_LISTING_SECONDS", 0)
    spool, lines = site("sge"), []
    (spool / "hold").touch()

    def interrupt(line):
        lines.append(line)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), SYSTEMS["sge"](jobs=2).start(interrupt) as pool:
        pool.check(support.fine)
    assert lines == ["Waiting for 2 of 2 jobs in the queue (101, 102); 0 of 2 workers are running."]
    assert {path.stem for path in spool.glob("*.cancelled")} == {"101", "102"}
    assert not list(here.iterdir())


def test_a_limit_on_jobs_does_not_end_the_run(site):
    spool, lines = site("pbs"), []
    (spool / "hold").touch()
    (spool / "limit").write_text("1")
    with SYSTEMS["pbs"](jobs=3).start(lines.append) as pool:
        assert not pool.source.poll(0)
    assert lines[0] == "qsub refused: error: would exceed queue's per-user limit\nGoing on with 1 of 3 jobs for now."


def test_jobs_that_die_at_once_are_explained(site, here):
    spool = site("pbs")
    cluster = SYSTEMS["pbs"](prologue=["echo no such module: python", "exit 1"])
    with (
        cluster.start(print) as pool,
        pytest.raises(BadInput, match=r"(?s)keep ending.*no such module: python$"),
    ):
        pool.check(support.fine)
    assert len(list(spool.glob("*.sh"))) == 3
    assert not list(here.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("system", SYSTEMS)
def test_jobs_that_vanish_from_the_queue_are_replaced_and_then_explained(site, monkeypatch, system):
    spool = site(system)
    (spool / "hold").touch()
    monkeypatch.setattr(jobs, "FIRST_LISTING_SECONDS", 0)
    monkeypatch.setattr(jobs, "REVIEW_SECONDS", 0)
    with SYSTEMS[system]().start(print) as pool:
        for number in ("101", "102", "103"):
            pool.source.poll(0)
            pool.source.poll(0)
            assert list(stand_in.live_jobs(spool)) == [number]
            stand_in.cancel(spool, number)
            assert eventually(lambda: not stand_in.live_jobs(spool))
        with pytest.raises(BadInput, match=r"Job 103 .*wrote no log"):
            pool.check(support.fine)


def test_a_refusal_is_quoted(site):
    (site("pbs") / "closed").touch()
    with (
        SYSTEMS["pbs"]().start(print) as pool,
        pytest.raises(BadInput, match=r"qsub refused: .*Unknown queue"),
    ):
        pool.check(support.fine)


def test_a_missing_command_is_named(here, monkeypatch):
    monkeypatch.setenv("PATH", str(here))
    with pytest.raises(BadInput, match="no qsub command"), SYSTEMS["pbs"]().start(print):
        pass


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"folder": "absent"}, "cluster.folder='absent'"), ({"interface": "loo"}, "Did you mean 'lo'")],
)
def test_an_unusable_place_is_refused(site, settings, message):
    site("pbs")
    host = None if "interface" in settings else "127.0.0.1"
    with pytest.raises(BadInput, match=message), SYSTEMS["pbs"](host=host, **settings).start(print):
        pass
