import os
import pkgutil
import signal
import sys
from importlib import import_module
from pathlib import Path

import pytest
from hypothesis import settings
from stores import s3_bucket

import gue_sim
from gue_sim.cli.main import main

# The package imports lazily, and a module first imported while a test has replaced a name would keep the replacement.
for module in pkgutil.walk_packages(gue_sim.__path__, "gue_sim."):
    import_module(module.name)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# A shell's background job ignores these signals, and so would the tests that send them, and their children.
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)


@pytest.fixture
def run(tmp_path, monkeypatch):
    """gue_sim.run in this process, in an empty folder, with the results loaded."""
    monkeypatch.chdir(tmp_path)

    def call(*overrides, out="out", **objects):
        return gue_sim.run("cluster=serial", "report=false", f"out={out}", *overrides, **objects).load(
            scheduler="synchronous"
        )

    return call


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """The command in this process, in an empty folder: its exit status and all that it printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def call(*arguments):
        capsys.readouterr()
        status = main(list(arguments))
        return status, "".join(capsys.readouterr())

    return call


@pytest.fixture
def public_data():
    folder = Path(os.environ.get("GUE_SIM_TEST_DATA") or Path(__file__).parents[2] / "shared" / "data")
    if not folder.is_dir():
        pytest.skip("the public data files have no licence, so they are not in the repository")
    return folder


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def bucket():
    with s3_bucket() as url:
        yield url
