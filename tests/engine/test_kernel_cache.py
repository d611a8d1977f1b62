"""The cache of compiled code. A new CachedFunction of the same source stands for a new process."""

import errno
import os
import subprocess
import sys
import threading
from pathlib import Path
from types import ModuleType, SimpleNamespace

import numba
import numpy as np
import pytest
from numba.core.compiler import CompileResult

import gue_sim
from gue_sim.engine.kernels import cache, cache_folder, uncached
from gue_sim.engine.kernels.cache import CachedFunction
from gue_sim.engine.kernels.common import inline, routine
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


def test_files_that_windows_holds_open_cost_only_time(folder, monkeypatch):
    call(function())
    (held_open,) = files(folder)
    unlink = Path.unlink

    def refuse(*paths):
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(Path, "replace", refuse)
    monkeypatch.setattr(Path, "unlink", lambda path: refuse() if path == held_open else unlink(path))
    assert (call(function(factor=5)), files(folder)) == ((15, True), [held_open])


def test_windows_needs_no_flock_and_finds_out_which_folder_can_be_written(folder, monkeypatch):
    touch, user = Path.touch, folder / "user"
    user.mkdir()
    monkeypatch.setenv("XDG_CACHE_HOME", str(user))
    monkeypatch.setattr(cache_folder, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setitem(sys.modules, "fcntl", None)
    monkeypatch.setattr(Path, "touch", lambda path: touch(path if user in path.parents else folder / "no" / "access"))
    assert (call(function()), call(function())) == ((6, True), (6, False))
    assert len(files(user)) == len(files(folder)) == 1


def test_a_drive_that_does_not_exist_costs_only_time(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(os.path, "exists", lambda path: False)
        assert len(cache_folder.folders()) == 3


NUMBA_CHANGES = {
    "a module moves": lambda patch: patch.setitem(sys.modules, "gue_sim.engine.kernels.cache", None),
    "the constructor changes": lambda patch: patch.setattr(CachedFunction, "__init__", lambda self: None),
    "an option goes": lambda patch: patch.setitem(cache.OPTIONS, "withdrawn", True),
    "a helper goes": lambda patch: patch.setattr(cache, "sigutils", None),
    "loading changes": lambda patch: patch.setattr(cache._DiskCache, "load_overload", lambda self: None),
    "saving changes": lambda patch: patch.delattr(CompileResult, "_reduce"),
}


@pytest.mark.slow
@pytest.mark.parametrize("change", NUMBA_CHANGES)
def test_another_numba_gives_the_same_numbers_and_one_notice(change, folder, monkeypatch, caplog):
    monkeypatch.setattr(uncached, "_reported", False)
    NUMBA_CHANGES[change](monkeypatch)
    divide = routine(lambda x, y: x / y)
    outer = routine(lambda x: divide(x, 3) + divide(1.0, x))
    assert [outer(0.7), outer(0.0), outer(2)] == [0.7 / 3 + 1 / 0.7, np.inf, 2 / 3 + 1 / 2]
    assert outer.nopython_signatures
    assert (caplog.text.count("every run compiles again"), files(folder)) == (1, [])


def test_a_function_that_cannot_be_compiled_is_not_blamed_on_the_cache(monkeypatch, caplog):
    monkeypatch.setattr(uncached, "_reported", False)
    with pytest.raises(numba.TypingError):
        routine(lambda x: x.missing)(1)
    assert not caplog.text


@pytest.mark.slow
def test_a_study_without_the_cache_stores_the_same_numbers(run, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR")
    study = ["loss=quantile", "calibrator=bootstrap", "n=20", "replications=6"]
    code = "import sys, gue_sim; sys.modules['gue_sim.engine.kernels.cache'] = None; gue_sim.run(*sys.argv[1:])"
    command = [sys.executable, "-c", code, *study, "cluster=serial", "report=false", "out=uncached"]
    assert b"every run compiles again" in subprocess.run(command, capture_output=True, check=True).stderr
    assert gue_sim.open("uncached").load().equals(run(*study))
