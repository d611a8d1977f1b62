"""A rerun with nothing to do, on moto: it makes few requests, and still mends whatever has changed."""

import os

import fsspec
import pytest
import xarray as xr
from aiobotocore.client import AioBaseClient
from stores import QUICK

import gue_sim
from gue_sim.api import repeating
from gue_sim.store import lock, receipt
from gue_sim.store.folder import Folder

pytestmark = pytest.mark.slow

STUDY = ("calibrator=fixed", "engine=numpy", "~procedures.online", "n=6", "replications=4", *QUICK)


def draw(rng, n):
    return rng.normal(size=n)


def interval(z):
    return z.mean() - 1, z.mean() + float(os.environ.get("MARGIN", 1))


def simulate(out, **settings):
    return gue_sim.simulate(draw, {"f": interval}, truth=0, n=5, cluster="serial", report=False, out=out, **settings)


@pytest.fixture
def requests(monkeypatch):
    sent, real = [], AioBaseClient._make_api_call

    async def request(client, operation, options):
        sent.append((operation, options.get("Key") or options.get("Prefix")))
        return await real(client, operation, options)

    monkeypatch.setattr(AioBaseClient, "_make_api_call", request)
    return sent


@pytest.mark.parametrize(
    "settings",
    [{"replications": 6, "block": 2}, {"replications": 300, "precision": 0.001}],
    ids=["blocks", "precision"],
)
def test_a_rerun_from_python_reads_no_chunk(bucket, requests, capsys, monkeypatch, settings):
    out = f"{bucket}/python-{settings['replications']}"
    first, printed = simulate(out, **settings).load(), capsys.readouterr().out
    requests.clear()
    again = simulate(out, **settings)
    assert len(requests) <= 20, str(requests)
    assert capsys.readouterr().out == printed
    xr.testing.assert_identical(again.load(), first)
    monkeypatch.setenv("MARGIN", "2")
    with pytest.raises(gue_sim.BadInput, match="was stored with upper="):
        simulate(out, **settings)


def test_a_rerun_mends_each_changed_file(bucket, requests, command):
    out, system = f"{bucket}/command", fsspec.filesystem("s3", use_listings_cache=False)
    status, printed = command(*STUDY, f"out={out}")
    requests.clear()
    again, repeated = command(*STUDY, f"out={out}")
    assert (status, again, repeated in printed, "coverage" in repeated) == (0, 0, True, True)
    assert len(requests) <= 20, str(requests)

    chunk, summary = f"{out}/results.zarr/covered/c.0.0.0.0", f"{out}/summary.csv"
    right = system.cat([chunk, summary])
    for change in (
        lambda: system.rm(chunk),
        lambda: system.pipe(chunk, system.cat(chunk)[::-1]),
        lambda: system.pipe(summary, b"stale"),
        lambda: system.pipe(f"{out}/{receipt.FILE}", system.cat(f"{out}/{receipt.FILE}")[:-9]),
    ):
        change()
        assert (command(*STUDY, f"out={out}")[0], system.cat([chunk, summary])) == (0, right)
    with lock.hold(Folder.at(out), print):
        assert "in use by another run" in command(*STUDY, f"out={out}")[1]


def test_another_request_is_not_answered_from_the_receipt(bucket, monkeypatch):
    def is_repeated(**settings):
        with monkeypatch.context() as patch:
            patch.setattr("gue_sim.api.running.holding", lambda study: 1 / 0)
            try:
                simulate(f"{bucket}/other", **{"replications": 2} | settings)
            except ZeroDivisionError:
                return False
        return True

    simulate(f"{bucket}/other", replications=2)
    others = (
        {"replications": 1},
        {"title": "New"},
        {"overwrite": True},
        {"measures": {"m": lambda lower: lower.min()}},
    )
    assert (is_repeated(), [is_repeated(**settings) for settings in others]) == (True, [False] * 4)
    monkeypatch.setattr(repeating, "software", lambda: {"gue_sim": "later"})
    assert not is_repeated()
