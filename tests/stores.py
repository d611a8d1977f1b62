"""Helpers for tests that compare stores."""

import hashlib
from pathlib import Path

import xarray as xr

QUICK = ("cluster=serial", "report=false")


def stored(out):
    return xr.open_zarr(f"{out}/results.zarr", chunks=None).load()


def assert_same(ds, fresh):
    """Bit for bit, by label."""
    ds = ds.sel({dim: fresh[dim].values for dim in fresh.indexes if dim != "step"})
    xr.testing.assert_equal(ds.transpose(*fresh.status.dims, ...), fresh.transpose(*fresh.status.dims, ...))


def snapshot(folder):
    """Each file's checksum and time of writing."""
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {str(path): (hashlib.sha256(path.read_bytes()).digest(), path.stat().st_mtime_ns) for path in files}
