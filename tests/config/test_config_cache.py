"""Runs in one process share Hydra's answers only while nothing that it reads has changed."""

import os
import shutil

import pytest
from hydra.core.config_store import ConfigStore

from gue_sim.config import CONF
from gue_sim.config import hydra_options as hydra_bridge
from gue_sim.config.hydra_options import HydraOptions
from gue_sim.config.nodes import GROUPS
from gue_sim.config.options import Options


@pytest.fixture
def conf(tmp_path, monkeypatch):
    monkeypatch.setattr(hydra_bridge, "CONF", shutil.copytree(CONF, tmp_path / "conf"))
    return tmp_path / "conf"


def test_an_answer_is_composed_once_and_cannot_be_spoilt(conf):
    HydraOptions([]).compose([])[0]["n"].append(7)
    later = HydraOptions([])
    later.loader = None
    assert later.compose([])[0]["n"] == [30]


def test_an_edit_is_noticed_though_it_keeps_the_size_and_time(conf):
    path = conf / "config.yaml"
    before, stat = HydraOptions([]).compose([])[0]["seed"], path.stat()
    path.write_text(path.read_text().replace("seed: 0", "seed: 5"))
    os.utime(path, ns=(stat.st_atime_ns, stat.st_mtime_ns))
    assert (before, HydraOptions([]).compose([])[0]["seed"]) == (0, 5)


def test_new_options_are_noticed(conf, monkeypatch):
    before = HydraOptions([]).names("loss")
    (conf / "loss" / "filed.yaml").write_text("q: 1\n")
    assert set(HydraOptions([]).names("loss")) - set(before) == {"filed"}
    monkeypatch.setitem(ConfigStore.instance().repo, "loss", {})
    ConfigStore.instance().store("registered", {"q": 2}, group="loss")
    assert HydraOptions([]).settings("loss", "registered")["q"] == 2


@pytest.mark.parametrize("by_flag", [True, False])
def test_a_users_files_are_read_afresh(tmp_path, by_flag):
    (tmp_path / "experiment").mkdir()
    folders, words = ([str(tmp_path)], []) if by_flag else ([], [f"hydra.searchpath=[file://{tmp_path}]"])
    for seed in (1, 2):
        (tmp_path / "experiment" / "mine.yaml").write_text(f"# @package _global_\nseed: {seed}\n")
        assert HydraOptions(folders).compose([*words, "+experiment=mine"])[0]["seed"] == seed


def test_the_built_in_files_read_the_same_without_hydra():
    plain, hydra = Options(), HydraOptions([])
    config, choices, _ = hydra.compose([])
    assert plain.defaults() == (config, {group: choices[group] for group in GROUPS})
    for group in GROUPS:
        assert plain.names(group) == hydra.names(group)
        assert [plain.settings(group, name) for name in plain.names(group)] == [
            hydra.settings(group, name) for name in plain.names(group)
        ]
