"""Against real `dask scheduler` and `dask worker` processes."""

import math
import signal
import socket
import time
from functools import partial

import pytest
from clusters import support
from clusters.support import eventually, family, hosts, listening
from distributed import Client

from gue_sim.clusters import dask_pool
from gue_sim.clusters.batch.job_script import CERTIFICATE, KEY, write_keys
from gue_sim.clusters.remote import Borrowed, Remote
from gue_sim.errors import BadInput, RunError

WITHOUT_GUE_SIM = """
import sys
sys.modules["gue_sim"] = None
from distributed.cli.dask_worker import main
main()
"""


@pytest.mark.slow
def test_a_study_joins_over_tls_and_leaves_the_cluster_running(dask_cluster, tmp_path, capfd):
    write_keys(tmp_path)
    certificate, key = str(tmp_path / CERTIFICATE), str(tmp_path / KEY)
    cluster = dask_cluster(
        "--protocol", "tls", "--tls-ca-file", certificate, "--tls-cert", certificate, "--tls-key", key
    )
    worker = cluster.add_worker()
    for _ in range(2):
        with Remote(cluster.address, certificate, certificate, key).start(print) as pool:
            pool.check(support.fine)
            assert list(pool.run(support.pid_after, [0])) == [(0, worker.pid)]
    assert hosts(listening(family(cluster.scheduler.pid) + family(worker.pid))) == {"127.0.0.1"}
    with pytest.raises(BadInput, match="Cannot join"), Remote(cluster.address, timeout=1).start(print):
        pass
    assert capfd.readouterr().err == ""


@pytest.mark.slow
def test_a_worker_without_gue_sim_is_named_early_or_late(dask_cluster):
    cluster = dask_cluster()
    cluster.add_worker()
    named = r"Worker tcp://127.0.0.1:\d+ cannot run this study. It cannot import gue_sim"
    with Remote(cluster.address).start(print) as pool:
        pool.check(support.fine)
        cluster.add_worker(program=("-c", WITHOUT_GUE_SIM))
        with pytest.raises(RunError, match=named):
            list(pool.run(time.sleep, [0.1] * 1000))
        with pytest.raises(BadInput, match=named):
            pool.check(support.fine)


@pytest.mark.slow
def test_workers_need_not_accept_connections(dask_cluster, monkeypatch, tmp_path):
    """As behind a firewall: the address that the worker gives for itself never answers."""
    monkeypatch.setattr(dask_pool, "INSPECTION_SECONDS", 0)
    cluster = dask_cluster()
    with socket.create_server(("127.0.0.1", 0)) as silent, Remote(cluster.address).start(print) as pool:
        addresses = "--listen-address=tcp://127.0.0.1:0", f"--contact-address=tcp://127.0.0.1:{silent.getsockname()[1]}"
        cluster.spawn("-m", "dask", "worker", cluster.address, "--no-nanny", *addresses, *cluster.options[2:])
        pool.check(support.fine)
        outcomes = dict(pool.run(math.sqrt, [4, 9, -1]))
        assert (outcomes[4], outcomes[9], type(outcomes[-1])) == (2, 3, ValueError)
        with pytest.raises(BadInput, match="It cannot write to out"):
            pool.check(partial(support.complain_if_exists, tmp_path))


@pytest.mark.slow
def test_a_lost_scheduler_is_a_run_error(dask_cluster, capfd):
    cluster = dask_cluster()
    cluster.add_worker()
    with Remote(cluster.address).start(print) as pool:
        outcomes = pool.run(time.sleep, [0.1] * 1000)
        next(outcomes)
        cluster.scheduler.kill()
        with pytest.raises(RunError, match="scheduler"):
            list(outcomes)
    assert capfd.readouterr().err == ""


@pytest.mark.slow
def test_waiting_for_workers_or_an_answer_is_told_and_ends(dask_cluster):
    cluster, lines = dask_cluster(), []
    with Remote(cluster.address).start(lines.append) as pool:
        pool.source.timeout = 1.5
        with pytest.raises(BadInput, match=r"has had no workers for 1.5 seconds"):
            pool.check(support.fine)
        assert lines == [f"Waiting for workers to join the scheduler at {cluster.address}."]
    with Remote(cluster.address).start(print) as pool:
        pool.source.timeout = 0.5
        cluster.scheduler.send_signal(signal.SIGSTOP)
        with pytest.raises(RunError, match=r"has (not answered|had no workers)"):
            list(pool.run(abs, [1]))


def test_nothing_at_the_address_is_bad_input(capfd):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with (
            pytest.raises(BadInput, match=f"Cannot join .*{address}"),
            Remote(address, timeout=0.3).start(print),
        ):
            pass
    assert capfd.readouterr().err == ""


def test_files_that_are_not_keys_are_bad_input():
    cluster = Remote("127.0.0.1:8786", __file__, __file__, __file__)
    with pytest.raises(BadInput, match="not matching PEM files"), cluster.start(print):
        pass


@pytest.mark.slow
def test_a_borrowed_client_is_left_open_and_clean(dask_cluster):
    cluster = dask_cluster()
    cluster.add_worker()
    with Client(cluster.address, set_as_default=False) as client:
        own = client.submit(abs, -7)
        with Borrowed(client).start(print) as pool:
            pool.check(support.fine)
            assert dict(pool.run(math.sqrt, [4])) == {4: 2}
            unfinished = pool.run(time.sleep, [0.1] * 2000)
            next(unfinished)
        assert Borrowed(client).slots() == 1
        assert eventually(
            lambda: client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.tasks)) == [own.key]
        )
        assert own.result() == 7
    with pytest.raises(BadInput, match="The client is closed"):
        Borrowed(client)
