"""Dropping labels from a store. The reference is always a fresh run that never had them."""

import itertools
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from stores import Killed, killed_at, snapshot, stored

import gue_sim
from gue_sim.store import layout, lock
from gue_sim.store.folder import Folder

BUILT_IN = ("calibrator=fixed", "engine=numpy", "replications=3", "alpha=[0.2,0.1]")
ROWS = [{"mu": 0, "n": 4}, {"mu": 0.5, "n": 4}, {"mu": 0, "n": 6}]

pytestmark = pytest.mark.usefixtures("empty_folder")


@pytest.fixture
def no_tables(monkeypatch):
    monkeypatch.setattr("gue_sim.api.results.publish", lambda *arguments, **options: None)


def pairs(rng, n, mu):
    return rng.normal([mu, 0], 1, (n, 2))


def means(data):
    return {name: gue_sim.Result(estimate=x.mean(), se=0.5) for name, x in zip("ab", data.T, strict=True)}


def medians(data):
    if data[0, 1] > data[1, 1]:
        raise ValueError("too large")
    return {
        name: gue_sim.Result(estimate=np.median(x), se=0.6, Top=x.max(), top=1)
        for name, x in zip("ab", data.T, strict=True)
    }


def vector(data):
    return gue_sim.Result(estimate=pd.Series(data.mean(axis=0), index=["a", "b"]), se=0.5)


def simulate(out, procedures=(medians, means), design=ROWS, alpha=(0.2, 0.1), **more):
    named = {function.__name__: function for function in procedures}
    settings = {"alpha": list(alpha), "replications": 4, "block": 2, "cluster": "serial", "report": False, **more}
    return gue_sim.simulate(pairs, named, truth=lambda mu: {"a": mu, "b": 0}, design=design, out=out, **settings)


def assert_like_fresh(out="out", fresh="fresh"):
    xr.testing.assert_equal(stored(out), stored(fresh))
    assert gue_sim.open(out).attrs["damaged"] == "0"


@pytest.mark.parametrize(
    ("labels", "remaining"),
    [
        ({"procedure": "medians", "alpha": 0.2}, {"procedures": [means], "alpha": [0.1]}),
        ({"mu": np.array([0.0])}, {"design": ROWS[1:2]}),
        pytest.param({"condition": 0, "n": 6}, {"design": ROWS[1:2]}, marks=pytest.mark.slow),
    ],
    ids=lambda value: ",".join(value),
)
def test_the_rest_is_like_a_fresh_store(no_tables, labels, remaining):
    simulate("out")
    gue_sim.drop("out", **labels)
    simulate("fresh", **remaining)
    assert_like_fresh()
    assert {*Folder.at("out/results.zarr").names()} == {*Folder.at("fresh/results.zarr").names()}
    configs = [json.loads(stored(out).attrs["config"]) for out in ("out", "fresh")]
    assert all(configs[0][key] == configs[1][key] for key in ("alpha", "design", "procedures"))


def test_the_store_extends_like_a_fresh_one(no_tables, capsys):
    simulate("out", design=ROWS[:1])
    before = gue_sim.open("out")
    values = before.copy().load()
    assert (values.status == 2).any()
    gue_sim.drop("out", procedure="medians")
    assert (json.loads(gue_sim.open("out").attrs["failures"]), stored("out").attrs["format_version"]) == ([], 3)
    assert not [path for path in Path("out/results.zarr/errors").iterdir() if "too large" in path.read_text()]
    assert_array_equal(before.estimate.sel(procedure="means"), values.estimate.sel(procedure="means"))
    with pytest.raises(gue_sim.RunError, match="no longer holds"):
        before.estimate.sel(procedure="medians").load()
    capsys.readouterr()
    simulate("out", design=ROWS[:1])
    assert "Computing 8 replications of 2 cell(s)" in capsys.readouterr().err
    xr.testing.assert_equal(gue_sim.open("out").isel(procedure=[1, 0]).load(), values)
    first, dropping, again = json.loads(stored("out").attrs["commands"])
    assert (dropping, again) == ("python -m gue_sim drop OUT procedure=medians", first)


@pytest.mark.parametrize("procedure", [vector, pytest.param(means, marks=pytest.mark.slow)])
def test_an_estimand_is_dropped_and_comes_back_with_the_same_study(no_tables, capsys, procedure):
    whole = simulate("out", [procedure], ROWS[:2]).load()
    gue_sim.drop("out", estimand="a")
    xr.testing.assert_equal(gue_sim.open("out").load(), whole.sel(estimand=["b"]))
    simulate("out", [procedure], ROWS[:2], replay={"condition": 1, "replication": 3})
    assert capsys.readouterr().out.count(" same") == 2
    simulate("out", [procedure], ROWS[:1])
    assert gue_sim.open("out").estimate.count("replication").values[:, :, 0, 0].tolist() == [[4, 4], [4, 0]]
    xr.testing.assert_equal(simulate("out", [procedure], ROWS[:2]).load(), whole)


def test_the_command_replays_an_array_that_has_lost_an_entry(no_tables, command):
    Path("three_means.py").write_text(
        "import gue_sim\n"
        "def draw(rng): return rng.normal(size=3)\n"
        "def z(data): return gue_sim.Result(estimate=data, se=1)\n"
    )
    own = "generator={_target_:three_means.draw}", "+procedures.z={_target_:three_means.z}", "truth=[0,1,2]"
    small = "~procedures.online", "~procedures.offline", "replications=1", "alpha=0.1", "cluster=serial"
    assert command(*own, *small, "out=results", "--config-dir", ".")[0] == 0
    gue_sim.drop("results", estimand=1)
    status, printed = command("replay", "results", "replication=0", "--config-dir", ".")
    assert (status, printed.count(" same")) == (0, 2)
    assert "1 will be computed again" in command(*own, *small, "out=results", "--config-dir", ".")[1]
    assert stored("results").truth.values.tolist() == [0, 2, 1]


def scaled(data, scale, shift):
    return gue_sim.Result(estimate=data.mean() + shift, se=scale)


def test_varied_procedures_are_dropped_by_label_or_by_value(no_tables, command):
    def simulate_varied(out, **values):
        procedures, design = {"z": gue_sim.vary(scaled, **values)}, ROWS[:1]
        gue_sim.simulate(pairs, procedures, truth=0, design=design, replications=1, cluster="serial", out=out)

    simulate_varied("out", scale=[1, 2], shift=[0, 1])
    assert command("drop", "out", "shift=1", "procedure=z(scale=2, shift=0)")[0] == 0
    simulate_varied("fresh", scale=[1], shift=[0])
    assert_like_fresh()
    assert [*json.loads(stored("out").attrs["config"])["procedures"]] == ["z(scale=1, shift=0)"]


@pytest.mark.slow
@pytest.mark.parametrize(("dropped", "remaining"), [("4", "[6,9]"), ("9", "[4,6]")])
def test_an_inner_n_leaves_the_paths_of_a_fresh_store(no_tables, run, command, dropped, remaining):
    run(*BUILT_IN, "n=[4,9,6]")
    assert command("drop", "out", f"n={dropped}", "alpha=0.20")[0] == 0
    for out in "out", "fresh":
        run(*BUILT_IN[:2], f"n={remaining}", "alpha=0.1", "replications=5", out=out)
    xr.testing.assert_equal(stored("out").sortby("n"), stored("fresh"))


@pytest.mark.slow
def test_steps_that_were_spread_to_a_dropped_n_stay_filled(run):
    study = *BUILT_IN, "paths.steps=5", "~procedures.offline"
    steps = run(*study, "n=[12,40]").step.values
    gue_sim.drop("out", n=40)
    ds = run(*study, "n=12", "replications=5")
    assert_array_equal(ds.step, steps[steps <= 12])
    fresh = run(*study, "paths.steps=12", "n=12", "replications=5", out="fresh")
    xr.testing.assert_equal(ds.log_gue_path, fresh.log_gue_path.sel(step=ds.step))


@pytest.mark.slow
def test_paths_of_another_sample_go_with_their_n(command):
    study = *BUILT_IN, "selection=file_drawer", "cluster=serial"
    command(*study, "n=[4,9]", "out=out")
    before = stored("out")
    status, printed = command("drop", "out", "n=9")
    assert (status, "from the run to n=9 were dropped" in printed) == (0, True)
    assert (before.width_path.count() > 0, stored("out").width_path.count()) == (True, 0)
    xr.testing.assert_equal(gue_sim.open("out").lower.load(), before.lower.sel(n=[4]))


def test_the_command_writes_the_tables_again(command):
    simulate("out", design={"mu": [0, 0.5, 1], "n": 4})
    before = stored("out")
    status, printed = command("drop", "out/results.zarr", "mu=[0,1]", "estimand=a", "procedure=medians")
    assert (status, printed.splitlines()[0]) == (0, "Dropped mu=0,1 estimand=a procedure=medians.")
    xr.testing.assert_equal(stored("out").lower, before.lower.sel(mu=[0.5], estimand=["b"], procedure=["means"]))
    assert len(Path("out/summary.csv").read_text().splitlines()) == 1 + 2


def test_bad_requests_are_refused_and_change_nothing(no_tables, command):
    simulate("out", design=ROWS[:2])
    files = snapshot("out")
    for labels, message in [
        ({"procedure": ["medians", "mean"]}, "no procedure 'mean'. Did you mean 'means'"),
        ({"alpha": 0.2, "replication": 1}, "no dimension 'replication'"),
        ({"mu": {"a": 1}}, "no mu"),
        ({"mu": False}, "no mu 'false'"),
        ({"alpha": []}, "names no label"),
        ({}, "Name the labels"),
        ({"alpha": [0.1, 0.2]}, "every result"),
        ({"mu": 0, "condition": 1}, "every result"),
    ]:
        with pytest.raises(gue_sim.BadInput, match=message):
            gue_sim.drop("out", **labels)
    for words in ["out"], ["out", "means"], ["elsewhere", "n=4"], ["out", "procedure=means", "procedure=medians"]:
        assert command("drop", *words)[0] == 2
    with lock.hold(Folder.at("out"), print), pytest.raises(gue_sim.BadInput, match="in use"):
        gue_sim.drop("out", procedure="means")
    assert (snapshot("out"), Path("elsewhere").exists()) == (files, False)


@pytest.mark.slow
def test_a_kill_at_any_step_leaves_the_old_store_or_the_new_one(monkeypatch):
    monkeypatch.setattr(layout, "FEW_BLOCKS", 4)
    with monkeypatch.context() as patch:
        patch.setattr("gue_sim.store.merging.merge", lambda *arguments, **options: None)
        old = simulate("before", design=ROWS[:1]).load()
    new, outcomes = simulate("fresh", [means], ROWS[:1], [0.1]).load(), []
    for fatal in itertools.count(0, 7):
        shutil.rmtree("out", ignore_errors=True)
        shutil.copytree("before", "out")
        with killed_at(fatal, counts=lambda folder, key: not key.startswith(".")):
            try:
                gue_sim.drop("out", procedure="medians", alpha=0.2)
                break
            except Killed:
                found = gue_sim.open("out").load()
        outcomes.append(found.sizes["procedure"])
        xr.testing.assert_equal(found, old if outcomes[-1] == 2 else new)
        table = Path("out/summary.csv")
        assert not table.exists() or ("medians" in table.read_text()) == (outcomes[-1] == 2)
        if fatal % 3 == 0:
            xr.testing.assert_equal(simulate("out", design=ROWS[:1]).load(), old)
    assert {*outcomes} == {1, 2}
