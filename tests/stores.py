"""Helpers for tests that compare stores."""

import hashlib
import itertools
from contextlib import contextmanager
from pathlib import Path

import pytest
import xarray as xr

from gue_sim.store.staging import GuardedFolder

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


class Killed(BaseException):
    """Stands for a kill, which no code can catch."""


@contextmanager
def killed_at(fatal, counts=lambda folder, key: folder.url.endswith(".zarr")):
    """Raise Killed in place of the change to a file with this number, and of all later ones, among those that count."""
    steps = itertools.count()

    def dying(real):
        def call(folder, key, *arguments, **options):
            if counts(folder, key) and next(steps) >= fatal:
                raise Killed
            real(folder, key, *arguments, **options)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for name in ("write", "_remove"):
            patch.setattr(GuardedFolder, name, dying(getattr(GuardedFolder, name)))
        yield


@contextmanager
def s3_bucket():
    """The URL of an empty bucket in moto, a mock of S3 on this machine. Child processes reach it too."""
    from moto.server import ThreadedMotoServer
    from s3fs import S3FileSystem

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    environment = {
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": "test",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
        "AWS_EC2_METADATA_DISABLED": "true",
        "NO_PROXY": "127.0.0.1",
    }
    try:
        with pytest.MonkeyPatch.context() as patch:
            for name, value in environment.items():
                patch.setenv(name, value)
            S3FileSystem.clear_instance_cache()
            bucket = f"bucket-{server.get_host_and_port()[1]}"
            S3FileSystem().mkdir(bucket)
            yield f"s3://{bucket}"
    finally:
        S3FileSystem.clear_instance_cache()
        server.stop()


GATED = '''
import os, time

def interval(sample, alpha):
    """Waits, for some samples, as long as the file `gate` exists."""
    while sample[0] > 1.7 and os.path.exists(GATE):
        open(GATE + ".reached", "w").close()
        time.sleep(0.05)
    return sample.mean() - 1, sample.mean() + 1
'''
"""The source of a procedure that a test can hold up. The test adds the path GATE."""
