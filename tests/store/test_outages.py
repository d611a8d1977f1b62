"""Which errors of an S3 server are waited out, and for how long. The server is moto, and the clock is simulated."""

import pickle
from collections import defaultdict
from types import SimpleNamespace

import pytest
from aiobotocore.client import AioBaseClient
from botocore.exceptions import ClientError, EndpointConnectionError, ReadTimeoutError
from stores import QUICK, assert_same, stored

from gue_sim.store import lock, s3
from gue_sim.store.folder import Folder
from gue_sim.study import worker

pytestmark = pytest.mark.slow

STUDY = ("calibrator=fixed", "engine=numpy", "~procedures.online", "n=6", "replications=4", "block=2", *QUICK)
REFUSED = EndpointConnectionError(endpoint_url="the server")


def answer(status, code):
    return ClientError({"Error": {"Code": code}, "ResponseMetadata": {"HTTPStatusCode": status}}, "GetObject")


@pytest.fixture
def server(monkeypatch):
    """Every request fails with `error` until the time `down_until`. Each pause adds 20 seconds to the time `now`."""
    server, real = SimpleNamespace(now=0, down_until=0, error=REFUSED), AioBaseClient._make_api_call

    async def request(*arguments):
        if server.now < server.down_until:
            raise server.error
        return await real(*arguments)

    def sleep(seconds):
        server.now += 20

    monkeypatch.setattr(AioBaseClient, "_make_api_call", request)
    monkeypatch.setattr(s3, "time", SimpleNamespace(monotonic=lambda: server.now, sleep=sleep))
    monkeypatch.setattr(s3, "_buckets", defaultdict(s3._Availability))
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 3600)
    return server


@pytest.mark.parametrize(
    "error",
    [REFUSED, ReadTimeoutError(endpoint_url="the server"), answer(500, "InternalError"), answer(503, "SlowDown")],
    ids=["refused", "frozen", "500", "503"],
)
def test_a_fault_of_the_server_is_waited_out(bucket, server, capsys, error):
    folder = Folder.at(bucket)
    folder.write("file", b"kept")
    server.error, server.down_until = error, 100
    assert folder.read("file") == b"kept"
    waiting, back = capsys.readouterr().err.splitlines()
    assert (waiting.endswith("Waiting for it for up to 300 s."), back.endswith("answers again.")) == (True, True)


def test_a_refusal_is_not_waited_for(bucket, server, command):
    assert command(*STUDY, "out=s3://absent/study")[0] == 2
    server.error, server.down_until = answer(403, "AccessDenied"), 100
    assert (command(*STUDY, f"out={bucket}/denied")[0], server.now) == (2, 0)


def test_only_a_worker_waits_long_for_a_server_that_it_has_never_reached(bucket, server, command, capsys):
    server.down_until = 100
    status, printed = command(*STUDY, f"out={bucket}/never")
    assert (status, "Could not connect" in printed, server.now) == (2, True, 20)
    assert pickle.loads(pickle.dumps(Folder.at(bucket))).read("absent") is None
    assert (server.now, capsys.readouterr().err) == (100, "")


@pytest.mark.parametrize("interrupted", [False, True])
def test_a_lasting_outage_ends_the_run_after_one_wait(bucket, server, command, monkeypatch, interrupted):
    out, real = f"{bucket}/lasting-{interrupted}", worker.compute

    def compute(task):
        if task.block:
            server.down_until = 10_000
            if interrupted:
                raise KeyboardInterrupt
        return real(task)

    with monkeypatch.context() as patch:
        patch.setattr(worker, "compute", compute)
        status, printed = command(*STUDY, f"out={out}")
    if interrupted:
        assert (status, server.now) == (130, 0)
    else:
        assert (status, "The server is down" in printed, "Finished blocks are kept" in printed) == (1, True, True)
        assert 300 <= server.now < 600
    server.down_until = 0
    assert "in 1 block(s)" in command(*STUDY, f"out={out}")[1]
    assert command(*STUDY, "out=serial")[0] == 0
    assert_same(stored(out), stored("serial"))
