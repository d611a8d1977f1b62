"""`keep` stores only some variables. Whatever is still shown must equal what a store of every variable shows."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from own_studies import draws

import gue_sim
from gue_sim import BadInput, Result, Sample

pytestmark = pytest.mark.usefixtures("empty_folder")


def draw(rng):
    return rng.normal(size=5)


def draw_with_truth(rng):
    mu = rng.normal()
    return Sample(rng.normal(mu, size=5), truth=mu)


def interval(z):
    """Some of its sets are empty, some are unbounded, and some calls fail."""
    if z[0] > 1.5:
        raise ValueError("too large")
    half = -1 if z[1] > 1 else np.inf if z[1] < -1 else 0.6
    return Result(lower=z.mean() - half, upper=z.mean() + half, estimate=z.mean(), se=0.4, first=z[0])


def named(z):
    """The estimand b is often absent, and c has no set."""
    found = {"a": Result(estimate=z.mean(), se=0.4), "c": Result(estimate=z[2])}
    return found | ({"b": Result(estimate=z[1], se=1)} if z[3] > -0.5 else {})


def many_named(z):
    return named(z) | {f"x{i}": Result(estimate=z[4] + i, se=1) for i in range(32)}


MANY_TRUTHS = dict.fromkeys([*"abc", *(f"x{i}" for i in range(32))], 0)
STUDIES = {
    "one estimand": (draw, interval, {"truth": 0}),
    "varying truth": (draw_with_truth, interval, {}),
    "estimands as cells": (draw, named, {"truth": dict.fromkeys("abc", 0)}),
    "estimands along an axis": (draw, many_named, {"truth": MANY_TRUTHS}),
}


def simulate(study="one estimand", **settings):
    generator, procedure, own = STUDIES[study]
    defaults = {"replications": 40, "alpha": 0.1, "cluster": "serial", "report": False, "out": "out", "block": 40}
    return gue_sim.simulate(generator, {"p": procedure}, **own | defaults | settings).load()


def assert_part_of(part, whole):
    for name in part.data_vars:
        xr.testing.assert_equal(part[name], whole[name])


@pytest.mark.parametrize("study", [*list(STUDIES)[:3], pytest.param(list(STUDIES)[3], marks=pytest.mark.slow)])
def test_what_is_left_equals_that_of_a_full_store(study):
    full = simulate(study, out="full", test={"point": 0})
    for keep in ["covered"], ["estimate", "lower", "upper"], ["rejected", "width"]:
        ds = simulate(study, keep=keep, test={"point": 0}, overwrite=True)
        assert {*ds} - {"status", "planned", "truth", "truth_focus", "has_result"} == {*keep}
        assert_part_of(ds.drop_vars("has_result", errors="ignore"), full)
        assert_part_of(ds.gue.summary(), full.gue.summary())
        rows = ds.gue.frame()
        pd.testing.assert_frame_equal(rows, full.gue.frame()[rows.columns])
        if "estimand" in ds.dims:
            assert full.gue.summary().absent.sum() > 0
            assert_part_of(ds.gue.summary(over="estimand"), full.gue.summary(over="estimand"))


@pytest.mark.slow
def test_built_in_procedures_with_bounds(run):
    study = "distribution=beta", "loss.lower=0", "loss.upper=1", "calibrator=fixed", "n=4", "replications=20"
    full, ds = run(*study, out="full"), run(*study, "keep=[width,always_covered,covered_path]")
    assert (full.gue.summary().unbounded_or_full > full.gue.summary().unbounded).any()
    assert_part_of(ds.gue.summary(), full.gue.summary())
    assert_part_of(ds.gue.compare("online", "offline"), full.gue.compare("online", "offline"))
    xr.testing.assert_equal(ds.covered_path, full.covered_path)


def test_the_files_and_the_commands(command):
    simulate(keep="covered", report=True, figures={"sets": {"plot": "intervals"}})
    root = json.loads(Path("out/results.zarr/zarr.json").read_text())["attributes"]
    assert (root["format_version"], json.loads(root["keep"])) == (4, ["covered"])
    assert not Path("out/results.zarr/width").exists()
    assert "left out of these results" in Path("out/report.html").read_text()
    command("export", "out", "rows.csv")
    assert "covered" in pd.read_csv("rows.csv")


@pytest.mark.parametrize("keep", ["status", "width", "first"])
def test_a_run_with_nothing_to_judge_still_reports(keep, capsys):
    assert "coverage" not in simulate(keep=keep, report=keep == "status").gue.summary()
    assert "Not stored, because of keep" in capsys.readouterr().out


def test_what_needs_another_variable_is_refused_by_name():
    ds = simulate(keep=["se"])
    for kind in "coverage", "width_by_coverage", "nested_loop", "heat_map", "zip", "intervals":
        with pytest.raises(BadInput, match=r"'(covered|width)'.*keep=\['se'\]"):
            getattr(ds.gue.plot, kind)()
    for ask in ds.gue.verdicts, lambda: ds.gue.table("bias"), lambda: ds.gue.plot.measure("bias"):
        with pytest.raises(BadInput, match="left out of these results"):
            ask()


def test_a_replaced_variable_does_not_leave_coverage_out_of_date_in_silence():
    ds = simulate(keep=["covered", "lower", "se"])
    with pytest.raises(BadInput, match="needs 'upper' and 'width'"):
        ds.assign(lower=ds.lower - 1).gue.summary()
    ds = simulate(keep=["covered", "se"], out="other")
    with pytest.warns(UserWarning, match="se changed, but lower and upper did not"):
        ds.assign(se=2 * ds.se).gue.summary()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"keep": ["coverage"]}, "Did you mean 'covered'.*Choose from: .*first"),
        ({"keep": ["covered"], "truth": None}, "There is no variable 'covered'"),
        ({"keep": []}, "keep"),
        ({"keep": ["se"], "precision": 0.1}, "precision is judged from 'covered'"),
        ({"keep": ["covered"], "measures": {"top": lambda covered, se=1: np.max(se)}}, "top needs 'se'"),
    ],
    ids=["unknown", "not computed", "empty", "precision", "measure"],
)
def test_bad_input_is_refused_before_any_work(settings, message):
    with pytest.raises(BadInput, match=message):
        simulate(**settings)
    assert not Path("out").exists()


def test_a_store_has_one_keep():
    simulate(keep=["se", "covered"])
    for other in None, ["covered"], ["covered", "se", "width"]:
        with pytest.raises(BadInput, match=r"Give keep=\['covered', 'se'\]"):
            simulate(keep=other, replications=50)
    more = {"replications": 90, "alpha": [0.1, 0.5], "block": 1}
    assert_part_of(simulate(keep=["covered", "se"], **more), simulate(out="full", **more | {"block": 90}))
    with pytest.raises(BadInput, match="Leave out keep"):
        simulate(out="full", keep=["covered"])


def test_each_keep_has_its_own_default_folder():
    assert "keep" not in json.loads(simulate(out=None).config)
    simulate(out=None, keep=["covered"])
    assert len(os.listdir("outputs")) == 2


def test_precision_stops_where_it_does_without_keep():
    full = simulate(precision=0.025, replications=2000, block=None, out="full")
    assert_part_of(simulate(precision=0.025, replications=2000, block=None, keep=["covered"]), full)


def test_replay_shows_everything_and_compares_what_is_kept(capsys):
    ds = simulate(keep=["covered"])
    capsys.readouterr()
    simulate(keep=["covered"], replay=int(ds.status.argmin(...)["replication"]))
    printed = capsys.readouterr().out
    assert "estimate" in printed
    assert " same\nCompared with the store: covered." in printed


def from_a_file(z):
    return Result(estimate=z.mean(), se=float(Path("se.txt").read_text()))


def test_a_change_outside_the_code_is_noticed_from_covered_alone():
    def call(replications):
        settings = {"truth": 0, "alpha": 0.05, "keep": ["covered"], "cluster": "serial", "report": False, "out": "out"}
        gue_sim.simulate(draw, {"p": from_a_file}, replications=replications, **settings)

    Path("se.txt").write_text("0.45")
    call(100)
    call(110)
    Path("se.txt").write_text("0.9")
    with pytest.raises(BadInput, match="was stored with covered=0, and now gives 1"):
        call(120)


def test_stored_replications_that_now_fail_are_noticed_although_an_extra_is_not_kept():
    def fragile(z):
        """The trial succeeds on replication 2. The check takes the first and the last that were stored."""
        if z[0] == firsts[0] or (z[0] in (firsts[1], firsts[7]) and Path("broken").exists()):
            raise ValueError("no fit")
        return Result(estimate=z.mean(), se=1, first=z[0])

    firsts = [z[0] for z in draws(draw)]
    settings = {"truth": 0, "replications": 8, "keep": ["estimate"], "cluster": "serial", "report": False, "out": "out"}
    gue_sim.simulate(draw, {"p": fragile}, **settings)
    Path("broken").touch()
    with pytest.raises(BadInput, match="now fails with ValueError: no fit"):
        gue_sim.simulate(draw, {"p": fragile}, **settings)


def test_dropping_an_estimand_keeps_the_record_of_absent_ones(command):
    before = simulate("estimands as cells", keep=["covered"]).gue.summary()
    assert command("drop", "out", "estimand=c")[0] == 0
    assert_part_of(gue_sim.open("out").gue.summary(), before.drop_sel(estimand="c"))
