"""Folders on NFS, and behind URLs that cannot replace a file whole."""

import builtins
import errno
import os
from pathlib import Path

import fsspec
import pytest
from fsspec.implementations.local import LocalFileSystem
from stores import QUICK, assert_same, snapshot

import gue_sim
from gue_sim.store import folder as folders
from gue_sim.store.folder import Folder

STUDY = ("calibrator=fixed", "n=6", "replications=4", *QUICK)
CALLS = [(builtins, "open"), *((os, name) for name in ("listdir", "stat", "mkdir", "replace", "fsync", "unlink"))]


@pytest.fixture
def stale(monkeypatch):
    """Makes the next calls of a function fail as on NFS. Returns the failures that are still to come."""
    monkeypatch.setattr(folders, "RETRY_PAUSES", [0] * len(folders.RETRY_PAUSES))

    def inject(module, name, times):
        real, left = getattr(module, name), [OSError(errno.ESTALE, "Stale file handle")] * times

        def call(*args, **kwargs):
            if left:
                raise left.pop()
            return real(*args, **kwargs)

        monkeypatch.setattr(module, name, call)
        return left

    return inject


@pytest.mark.parametrize(("module", "name"), [*CALLS, (os, "rmdir")], ids=lambda x: getattr(x, "__name__", x))
def test_a_stale_handle_is_tried_again(tmp_path, stale, module, name):
    folder, left = Folder.at(tmp_path), stale(module, name, 2)
    assert folder.why_not_writable() is None
    folder.write("sub/file", b"whole", durable=True)
    assert (folder.read("sub/file"), folder.names("sub")) == (b"whole", ["file"])
    folder.remove(["sub"])
    assert (folder.names(), left) == ([], [])


def test_reading_is_tried_again_but_not_for_ever(tmp_path, stale):
    folder = Folder.at(tmp_path)
    folder.write("lock", b"held")
    stale(builtins, "open", 2 * len(folders.RETRY_PAUSES))
    with pytest.raises(OSError, match="Stale file handle"):
        folder.read("lock")
    assert folder.read("lock") == b"held"


@pytest.mark.parametrize("url", ["sftp://me@host/out", "ftp://host/out", "simplecache::s3://bucket/out", "hdfs:///out"])
def test_writing_is_refused_before_any_connection(url, monkeypatch):
    monkeypatch.delattr("fsspec.url_to_fs")
    assert "not known to replace files whole" in Folder.at(url).why_not_writable()
    with pytest.raises(OSError, match="not known to replace files whole"):
        Folder.at(url).remove(["file"])


class InPlace(LocalFileSystem):
    """Writes straight into the final file, as sftp does."""

    protocol = "inplace"

    @classmethod
    def _strip_protocol(cls, path):
        return super()._strip_protocol(path.removeprefix("inplace://"))


def test_such_a_url_can_be_read_but_not_run_in(command, run):
    fsspec.register_implementation("inplace", InPlace)
    stored, url = run(*STUDY), f"inplace://{Path('out').resolve()}"
    before = snapshot("out")
    status, printed = command(*STUDY, "replications=8", f"out={url}")
    assert (status, "can be read but not written" in printed, snapshot("out")) == (2, True, before)
    assert command("status", url)[0] == 0
    assert_same(gue_sim.open(url).load(), stored)


def test_a_local_url_is_a_path(tmp_path):
    assert Folder.at(f"local://{tmp_path}") == Folder.at(f"file://{tmp_path}") == Folder.at(tmp_path)


def test_a_dataset_is_read_again_after_a_stale_handle(run, stale):
    whole = run(*STUDY)
    ds, left = gue_sim.open("out"), stale(builtins, "open", 3)
    assert_same(ds.load(), whole)
    assert left == []
