"""The cache of compiled code. A new CachedFunction of the same source stands for a new process."""

import errno
import os
import subprocess
import sys
import threading
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest

from gue_sim.engine.kernels import cache_folder
from gue_sim.engine.kernels.cache import CachedFunction
from gue_sim.engine.kernels.common import inline
from gue_sim.engine.kernels.stamp import stamp

SOURCE = """
@inline
def helper(x):
    return x * FACTOR + {offset}

def outer(x):
    return helper(x) + other.SHIFT + TABLE[1]
"""


def function(factor=2, offset=0, shift=0, entry=0, **unused):
    other = ModuleType("gue_sim.other")
    other.SHIFT = shift
    names = {"inline": inline, "FACTOR": factor, "other": other, "TABLE": np.array([0, entry]), **unused}
    exec(SOURCE.format(offset=offset), names := names | {"__name__": __name__})
    return CachedFunction(names["outer"])


def call(compiled, x=3):
    """The value, and whether it had to be compiled."""
    return compiled(x), bool(compiled.stats.cache_misses)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    return tmp_path


def files(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


def test_each_signature_is_compiled_once(folder):
    assert [call(function(), x) for x in (3, 3, 0.25, 0.25)] == [(6, True), (6, False), (0.5, True), (0.5, False)]
    assert len(files(folder)) == 2


@pytest.mark.parametrize("edit", ["factor", "offset", "shift", "entry"])
def test_the_stamp_follows_what_is_compiled_in_and_nothing_else(edit):
    assert stamp(function()) == stamp(function(unrelated=1)) != stamp(function(**{edit: 5}))


def test_a_new_stamp_replaces_the_old(folder):
    assert (call(function()), call(function(factor=5)), len(files(folder))) == ((6, True), (15, True), 1)


def test_another_processors_code_is_never_loaded(folder, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(type(function().targetctx.codegen()), "magic_tuple", lambda self: ("other",))
        call(function())
    (theirs,) = files(folder)
    assert call(function()) == (6, True)
    (ours,) = set(files(folder)) - {theirs}
    theirs.replace(ours)
    assert call(function()) == (6, True)


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-99], lambda b: b[:999] + b"x" * 9 + b[1008:]])
def test_a_damaged_file_is_replaced(folder, damage):
    call(function())
    (path,) = files(folder)
    path.write_bytes(damage(path.read_bytes()))
    assert (call(function()), call(function())) == ((6, True), (6, False))


def test_a_full_disk_costs_only_time(folder, monkeypatch):
    def write_some(path, content):
        path.write_text("part")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", write_some)
    assert (call(function()), files(folder)) == ((6, True), [])


def test_a_read_only_cache_is_read_and_the_next_is_written(folder, monkeypatch):
    call(function())
    monkeypatch.setenv("XDG_CACHE_HOME", str(folder / "user"))
    (folder / "user").mkdir()
    monkeypatch.setattr(os, "access", lambda path, mode: "user" in Path(path).parts)  # root may write anywhere
    assert (call(function()), call(function(), 0.25)) == ((6, False), (0.5, True))
    assert len(files(folder / "user")) == 1


def test_no_folder_at_all_costs_only_time(folder, monkeypatch):
    (folder / "file").touch()
    monkeypatch.setattr(cache_folder, "folders", lambda: [folder / "file" / "cache"])
    assert call(function()) == (6, True)


def test_a_process_waits_for_the_one_that_is_compiling_until_that_dies(folder):
    code = "from gue_sim.engine.kernels.cache_folder import *\nwith compiling('f'): print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        assert cache_folder.is_compiling()
        killed = threading.Event()
        threading.Timer(0.2, lambda: (killed.set(), other.kill())).start()
        with cache_folder.compiling("f"):
            assert killed.is_set()
    assert not cache_folder.is_compiling()
