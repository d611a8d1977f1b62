"""Stores on macOS and Windows, imitated: names of folders, files that are open, and paths with drives."""

import builtins
import json
import ntpath
import os
import unicodedata
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace

import numpy as np
import pytest
from stores import stored

import gue_sim
from gue_sim.api import results
from gue_sim.core.file_names import stored_names
from gue_sim.store import folder as folders
from gue_sim.store import layout, lock, root
from gue_sim.store.folder import Folder

AWKWARD = ["R2", "r2", "Status", "Errors", "Estimate", "aux", "COM1.x", "a:b", "a/b", "a\\b", "why?", "end.", "x.tmp"]
AWKWARD += ["zarr.json", "unmerged-blocks", "\u00e9", "e\u0301", "R2_1"]


@pytest.fixture
def simulate(empty_folder):
    def call(procedures, generator=lambda rng: rng.normal(size=4), **settings):
        small = {"replications": 4, "alpha": 0.1, "cluster": "serial", "report": False, "out": "out"}
        return gue_sim.simulate(generator, procedures, **small | settings)

    return call


@pytest.fixture
def no_summary(monkeypatch):
    monkeypatch.setattr(results, "publish", lambda *arguments: None)


def with_extras(names):
    """A procedure whose extras have the values 0, 1, 2 and so on."""
    return lambda data: gue_sim.Result(estimate=data.mean(), **{name: float(i) for i, name in enumerate(names)})


def assert_portable(names):
    assert len({unicodedata.normalize("NFC", name).lower() for name in names}) == len(names)
    for name in names:
        assert not {*name} & {*'<>:"/\\|?*'}
        assert name[-1] not in ". "
        assert name.split(".")[0].upper() not in ("AUX", "CON", "NUL", "PRN", "COM1", "LPT9")


def test_awkward_extras_keep_their_names_and_values(simulate, command, monkeypatch):
    monkeypatch.setattr(layout, "FEW_BLOCKS", 2)
    for replications, block in (4, 4), (7, 2):  # the second run rearranges the store, and merges its blocks
        returned = simulate({"fit": with_extras(AWKWARD)}, replications=replications, block=block)
        plain, renamed = stored("out"), json.loads(returned.attrs["stored_names"])
        for i, name in enumerate(AWKWARD):
            for values in returned[name], plain[renamed.get(name, name)]:
                assert values.values.ravel().tolist() == [i] * replications
    assert_portable(os.listdir("out/results.zarr"))
    assert ({*AWKWARD} - {*renamed}, plain.attrs["format_version"]) == ({"r2", "e\u0301", "R2_1"}, 3)
    assert gue_sim.open("out").gue.summary()["mean_a:b"].item() == AWKWARD.index("a:b")
    assert command("export", "out", "rows.csv")[0] == 0
    assert ',"R2",' in Path("rows.csv").read_text(encoding="utf-8")


@pytest.mark.parametrize("by_rows", [False, True])
def test_awkward_factors_keep_their_names_and_values(simulate, by_rows):
    def generator(rng, n, N, Alpha, con):
        return np.full(n, N + Alpha + con)

    for sizes in [20, 40], [20, 40, 60]:
        crossed = {"n": [2, 3], "N": sizes, "Alpha": [0.5], "con": [100]}
        rows = [{"n": n, "N": N, "Alpha": 0.5, "con": 100} for N in sizes for n in (2, 3)]
        ds = simulate({"fit": with_extras([])}, generator, design=rows if by_rows else crossed)
        assert (ds.estimate == ds.N + 100.5).all()
    assert_portable(os.listdir("out/results.zarr"))
    assert ("N" in gue_sim.open("out").gue.summary().coords, "N_1" in stored("out").coords) == (True, True)
    assert by_rows or gue_sim.open("out").estimate.sel(N=60, n=3).mean() == 160.5


def test_an_existing_store_keeps_its_folders_and_is_extended(simulate, no_summary, monkeypatch):
    first = {"first": with_extras(["R2", "r2", "aux", "Cp"])}
    with monkeypatch.context() as patch:  # as releases before format 3 did
        patch.setattr(root, "stored_names", lambda names, existing, reserved: {name: name for name in names})
        simulate(first)
    assert simulate(first, replications=6).attrs["format_version"] == 2
    ds = simulate(first | {"second": with_extras(["R2", "cp"])}, replications=6)
    assert json.loads(ds.attrs["stored_names"]) == {"cp": "cp_1"}
    assert [ds[name].mean().values for name in ("R2", "r2", "aux", "Cp", "cp")] == [0, 1, 2, 3, 1]


def test_a_later_extra_may_have_the_stored_name_of_an_earlier_one(simulate, no_summary):
    first = {"first": with_extras(["r2", "R2"])}
    simulate(first)
    ds = simulate(first | {"second": with_extras(["a", "b", "R2_1"])})
    assert [ds[name].mean().values for name in ("r2", "R2", "R2_1")] == [0, 1, 2]


def test_names_that_are_too_long_or_fold_together_are_told_apart():
    names = ["x" * 300, "x" * 301, "stra\u00dfe", "STRASSE", "nul ", "con .txt", "..", "LPT9"]
    folders = list(stored_names(names, {}, []).values())
    assert_portable(folders)
    assert (len({name.casefold() for name in folders}), max(map(len, folders)) < 255) == (len(names), True)


@pytest.mark.parametrize(("module", "name"), [(os, "replace"), (os, "unlink"), (os, "rmdir"), (builtins, "open")])
def test_a_file_that_a_reader_has_open_is_tried_again(tmp_path, monkeypatch, module, name):
    monkeypatch.setattr(folders, "RETRY_PAUSES", [0] * len(folders.RETRY_PAUSES))
    real, refused = getattr(module, name), []

    def refuse_twice(*arguments, **options):
        if "wb" not in arguments and len(refused) % 3 < 2:
            refused.append(True)
            raise PermissionError(13, "The file is being used by another process")
        if "wb" not in arguments:
            refused.append(False)
        return real(*arguments, **options)

    out = Folder.at(tmp_path)
    with lock.hold(out, print) as held, monkeypatch.context() as patch:
        patch.setattr(module, name, refuse_twice)
        for folder in out, held.guard(out):
            folder.write("sub/file", b"old")
            folder.write("sub/file", b"new")
            assert folder.read("sub/file") == b"new"
            folder.remove(["sub/file"])
            folder.remove(["sub"])
    assert (out.names(), any(refused)) == ([], True)


def test_a_file_that_stays_open_stops_the_run_plainly(simulate, no_summary, monkeypatch):
    monkeypatch.setattr(folders, "RETRY_PAUSES", [0])
    procedures, real = {"fit": with_extras([])}, os.replace
    before = simulate(procedures).load()

    def replace(source, target):
        if target.endswith("results.zarr/zarr.json"):
            raise PermissionError(13, "Access is denied")
        real(source, target)

    monkeypatch.setattr(os, "replace", replace)
    with pytest.raises(gue_sim.RunError, match=r"Access is denied.*Finished blocks are kept"):
        simulate(procedures, replications=6)
    assert gue_sim.open("out").estimate.equals(before.estimate)


@pytest.fixture
def windows_paths(monkeypatch):
    monkeypatch.setattr(folders, "os", SimpleNamespace(**vars(os) | {"path": ntpath}))


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("C:\\results\\svm\\", "C:/results/svm"),
        ("C://results", "C:/results"),
        ("file:///C:/results", "C:/results"),
        (PureWindowsPath("D:/a b/results.zarr"), "D:/a b/results.zarr"),
        ("\\\\server\\share\\results", "//server/share/results"),
        ("C:\\", "C:/"),
    ],
)
def test_a_windows_path_is_no_url(windows_paths, given, expected):
    folder = Folder.at(given)
    assert (folder.url, folder.local, (folder / "results.zarr").local) == (expected, True, True)
    assert not Folder.at("s3://bucket/results").local


def test_a_drive_that_does_not_exist_is_named(windows_paths, empty_folder):
    assert Folder.at("Z:\\results\\svm").why_not_writable() == "there is no drive Z:/"
