import os
import re
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import dask.system
import pytest
from hydra.utils import get_class, instantiate
from omegaconf import OmegaConf

from gue_sim.clusters.local import Local
from gue_sim.clusters.remote import Borrowed, Remote
from gue_sim.clusters.serial import Serial
from gue_sim.clusters.systems import PBS, SGE, Slurm
from gue_sim.clusters.tuning import inherited_environment
from gue_sim.config.arguments import spec_from_arguments
from gue_sim.errors import BadInput

FILES = sorted((Path(__file__).parents[2] / "conf" / "cluster").glob("*.yaml"))


@pytest.mark.parametrize("file", FILES, ids=lambda path: path.stem)
def test_each_file_lists_its_class_settings_with_their_defaults(file):
    config = OmegaConf.load(file)
    kind = get_class(config._target_)
    required = {"address": "127.0.0.1:8786"} if kind is Remote else {}
    assert instantiate(config, **required) == kind(**required)
    assert set(config) == {"_target_", *(field.name for field in fields(kind))}
    assert all("# " in line for line in file.read_text().splitlines() if "_target_" not in line)


@pytest.mark.parametrize(
    ("kind", "key", "value"),
    [
        *((Local, "workers", value) for value in (0, 1.5, "two", True)),
        *((Remote, "address", value) for value in (None, "node1", 8786, "node1:99999")),
        *((Slurm, "walltime", value) for value in ("1:30", "4h", 0, 1.5, None, "01:99:00")),
        *((PBS, "memory", value) for value in (8, "8", "0GB", "lots", None)),
        (Slurm, "jobs", None),
        (Slurm, "cores", -1),
        (Slurm, "queue", ["a", "b"]),
        (Slurm, "account", "two words"),
        (Slurm, "prologue", 3),
        (Slurm, "directives", [1]),
        (Slurm, "folder", None),
        (Slurm, "tls", "no"),
        (SGE, "parallel_environment", "smp 8"),
    ],
)
def test_a_bad_setting_is_named(kind, key, value):
    with pytest.raises(BadInput, match=re.escape(f"cluster.{key}={value!r} ")):
        kind(**{key: value})


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({"timeout": 0}, "timeout"),
        ({"tls_ca_file": __file__}, "tls_cert"),
        ({"tls_ca_file": __file__, "tls_cert": __file__, "tls_key": __file__}, "address"),
    ],
)
def test_a_bad_remote_setting_is_named(settings, key):
    with pytest.raises(BadInput, match=f"^cluster.{key}="):
        Remote("tcp://127.0.0.1:8786", **settings)


def test_only_a_client_can_be_borrowed():
    with pytest.raises(BadInput, match=r"is not a dask\.distributed\.Client"):
        Borrowed("tcp://127.0.0.1:8786")


@pytest.mark.parametrize("clock", ["01:00:00", "12:00:00", "100:00:30"])
def test_a_walltime_survives_yaml(clock):
    assert Slurm(**OmegaConf.create(f"walltime: {clock}")).walltime_text == clock


def test_an_argument_in_python_sets_the_number_of_workers():
    assert spec_from_arguments({"cluster": {"workers": 3}}).cluster == Local(workers=3)


def test_workers_do_not_inherit_the_library_path_that_r_sets(monkeypatch):
    at_start = os.environ.get("LD_LIBRARY_PATH")
    monkeypatch.setenv("LD_LIBRARY_PATH", "changed")
    assert inherited_environment()["LD_LIBRARY_PATH"] == "changed"
    monkeypatch.setitem(sys.modules, "rpy2.rinterface", None)
    assert inherited_environment().get("LD_LIBRARY_PATH") == at_start


def test_slots():
    clusters = [Serial(), Local(workers=3), PBS(jobs=5, cores=4), Remote("127.0.0.1:8786")]
    assert [cluster.slots() for cluster in clusters] == [1, 3, 20, None]
    assert Local().slots() == dask.system.CPU_COUNT


def test_settings_and_serial_need_no_dask():
    code = """
import sys
from gue_sim.clusters import local, remote, serial, systems
local.Local(), remote.Remote("127.0.0.1:8786"), systems.Slurm().slots()
with serial.Serial().start(print) as pool:
    list(pool.run(abs, [1]))
print("distributed" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
