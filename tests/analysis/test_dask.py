"""A Dataset backed by Dask gives the numbers of one that is not, here or on a client's workers."""

import sys
from collections import defaultdict
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from analysis.synthetic import on_disk, study, with_attrs
from distributed import Client

import gue_sim
from gue_sim import _accessor_hook
from gue_sim.analysis import direct_reading, pieces
from gue_sim.analysis.direct_reading import without_dask


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    ds = study({"seed": [3, 1, 2]}, replications=40)[["status", "covered", "estimate", "width", "omega", "truth"]]
    on_disk(with_attrs(ds, extras=["omega"]), path := tmp_path_factory.mktemp("dask") / "s.zarr", block=15)
    return path


def opened(path, **options):
    return xr.open_zarr(path, consolidated=False, **options)


@pytest.mark.parametrize(
    ("change", "is_direct"),
    [
        (lambda ds: ds, True),
        (lambda ds: ds.sel(alpha=0.1, seed=[2, 3], n=[10]), True),
        (lambda ds: ds.isel(seed=1, procedure=[1], n=slice(None, None, -1), replication=slice(7, 33)), True),
        (lambda ds: ds.isel(seed=0, procedure=[1, 1]).chunk(replication=8), True),
        (lambda ds: ds.isel(replication=np.random.default_rng(0).integers(40, size=40)), False),
        (lambda ds: ds.isel(replication=slice(None, None, 2)), False),
        (lambda ds: ds.transpose("alpha", ...), False),
        (lambda ds: ds.assign(estimate=2 * ds.estimate), False),
    ],
)
def test_a_selection_is_read_directly_and_anything_else_is_left_to_dask(path, change, is_direct):
    backed = change(opened(path))
    direct = without_dask(backed)
    assert (direct.estimate.chunks is None) == is_direct
    assert not direct.estimate.variable._in_memory
    xr.testing.assert_identical(direct.compute(), backed.compute())


@pytest.mark.parametrize("moved", ["array", "_data", "cull"])
def test_dask_reads_the_values_if_private_parts_of_xarray_or_dask_move(path, monkeypatch, moved):
    backed = opened(path).sel(alpha=0.1)
    expected = gue_sim.summarize(backed)
    if moved == "array":  # the object that Dask wraps no longer has the file's array under this name
        monkeypatch.setattr(direct_reading, "getattr", lambda *arguments: object(), raising=False)
    elif moved == "_data":  # a Variable keeps its lazy array under another name
        monkeypatch.setattr(direct_reading, "xr", SimpleNamespace(Variable=lambda *arguments: defaultdict(object)))
    else:
        monkeypatch.delattr("dask.optimization.cull")
    assert without_dask(backed).estimate.chunks is not None
    xr.testing.assert_identical(gue_sim.summarize(backed), expected)


def test_an_xarray_that_takes_no_accessor_gives_a_warning_and_no_error(monkeypatch):
    monkeypatch.delitem(sys.modules, "gue_sim.analysis.accessor")
    monkeypatch.delattr(gue_sim.analysis, "accessor")
    monkeypatch.delattr(xr, "register_dataset_accessor")
    with pytest.warns(UserWarning, match="ds.gue is not available"):
        _accessor_hook.install()


@pytest.mark.slow
def test_the_summary_is_identical_here_and_on_workers(path, monkeypatch):
    monkeypatch.setattr(pieces, "MAX_VALUES", 200)
    expected = gue_sim.summarize(opened(path, chunks=None))
    xr.testing.assert_identical(gue_sim.summarize(opened(path)), expected)
    with Client(n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None) as client:
        (worker,) = client.cluster.workers.values()

        def tasks(summarise):
            before = worker.state.executed_count
            xr.testing.assert_identical(summarise(), expected)
            return worker.state.executed_count - before

        computed = opened(path).assign(estimate=lambda ds: 1 * ds.estimate)
        assert tasks(lambda: opened(path, chunks=None).gue.summary()) == 0
        assert tasks(lambda: opened(path, chunks=None).gue.summary(client=client)) == 6
        assert tasks(lambda: gue_sim.summarize(opened(path))) == tasks(lambda: gue_sim.summarize(computed)) == 1 + 6
        assert tasks(lambda: gue_sim.summarize(opened(path).persist())) > 7


def test_a_client_must_be_one(path):
    with pytest.raises(gue_sim.BadInput, match=r"not a dask\.distributed Client"):
        gue_sim.summarize(opened(path), client="tcp://127.0.0.1:8786")
