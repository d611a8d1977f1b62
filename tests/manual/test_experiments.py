"""Every experiment runs, and meets the values of a separate implementation.

A value must be within 4 standard errors of the difference, plus the rounding of the reference. Among some 200
comparisons, a correct program would fail about once in a hundred seeds.
"""

from pathlib import Path

import numpy as np
import pytest
import yaml
from stores import stored

import gue_sim
from gue_sim.config import CONF

REFERENCE = yaml.safe_load((Path(__file__).parents[2] / "docs/gallery/reference.yaml").read_text())
EXPERIMENTS = {file.stem: yaml.safe_load(file.read_text()) for file in sorted(CONF.glob("experiment/*.yaml"))}
STUDIES = [name for name, experiment in EXPERIMENTS.items() if "question" not in experiment]
REPLICATIONS = {
    "svm": 6000,
    "bounded_mean": 6000,
    "heavy_tail": 6000,
    "optional_stopping": 400,
    "median_power": 300,
    "boundary": 500,
}
SMALL = {
    "anytime": ["n=30"],
    "growth_rate": ["n=[50,500]"],
    "safe_bayes": ["n=[3,6]"],
    "anime": ["calibrator.draws=20", "procedures.bootstrap.draws=20"],
}


def data(name, request):
    return [f"data.path={request.getfixturevalue('public_data')}"] if name in ("millikan", "anime") else []


@pytest.mark.parametrize("name", STUDIES)
@pytest.mark.slow
def test_it_runs_and_draws_its_figures(command, request, name):
    status, printed = command(
        f"+experiment={name}", "replications=4", "cluster=serial", *SMALL.get(name, []), *data(name, request)
    )
    ds = stored(f"outputs/{name}")
    left_out = 3 if name == "anytime" else 0  # the procedures that need bounds, on data without them
    assert (status, printed.count("Left out:"), int((ds.planned == 0).sum())) == (0, left_out, left_out)
    assert (ds.status == 1).where(ds.planned > 0, True).all()
    asked = EXPERIMENTS[name].get("figures", {})
    default = "fdr" if name == "quantile_slopes" else "coverage"  # that experiment has tests, and no sets
    for figure in {default, *asked} - {"names"}:
        is_dropped = figure in asked and asked[figure] is None
        assert Path(f"outputs/{name}/figures/{figure}.pdf").exists() != is_dropped


@pytest.mark.parametrize("name", REFERENCE)
@pytest.mark.slow
def test_the_checked_values(run, request, name):
    rows = [row for row in REFERENCE[name] if "checked" in row]
    levels = rows[0].get("along", {"alpha": [0.2, 0.1, 0.05, 0.01]}).get("alpha", [0.05])
    unchecked = ["~procedures.online", "~procedures.online_random", "~procedures.bootstrap"] if name == "kmeans" else []
    replications = REPLICATIONS.get(name, 1000)
    overrides = (
        f"+experiment={name}",
        f"alpha={levels}",
        f"replications={replications}",
        "paths.replications=0",
    )
    summary = gue_sim.summarize(run(*overrides, *unchecked, *data(name, request)))
    for row in rows:
        ours = summary[row.get("measure", "coverage")].sel(row["sel"]).sel(row.get("along", {})).values.ravel()
        p = (ours * replications + np.array(row["checked"]) * row["R"] + 1) / (replications + row["R"] + 2)
        tolerance = 4 * np.sqrt(p * (1 - p) * (1 / replications + 1 / row["R"])) + 0.0005
        assert (np.abs(ours - row["checked"]) < tolerance).all(), (row, ours)


@pytest.mark.slow
def test_calibrating_on_the_whole_sample_meets_its_checked_values(run):
    """Both sides have 40,000 replications. Calibrating on the first half gives .912 at 0.80, which would not pass."""
    others = "~procedures.online", "~procedures.bootstrap", "~procedures.catoni"
    settings = "procedures.offline.calibrate_on=all", "alpha=[0.2,0.1,0.05]", "replications=40000"
    ours = gue_sim.summarize(run("+experiment=heavy_tail", *others, *settings)).coverage.values.ravel()
    checked = np.array([0.898, 0.941, 0.968])
    assert (np.abs(ours - checked) < 4 * np.sqrt(2 * checked * (1 - checked) / 40_000) + 0.0005).all(), ours


def test_calibrating_on_the_whole_sample_is_called_invalid(command):
    small = "+experiment=closed_form", "replications=4", "cluster=serial", "report=false"
    assert "not valid" not in command(*small, "out=first")[1]
    status, printed = command(*small, "procedures.halved.calibrate_on=all", "out=all")
    assert status == 0
    assert "calibrate_on=all lets the rate see the observations that are scored" in " ".join(printed.split())


def test_the_growth_rate_is_the_rate_times_the_excess_risk(run):
    """At n = 20,000 the mean of 50 values of log G / n has standard error 0.0005; the tolerance is 0.003."""
    ds = run("+experiment=growth_rate", "n=20000", "replications=50").squeeze()
    assert ds.log_gue_null_path.isel(step=-1).mean() / 20_000 == pytest.approx(0.25, abs=0.003)


def test_paper_runs_the_experiments_that_it_can(command, monkeypatch):
    def offline(url, sha256):
        raise gue_sim.BadInput("There is no network.")

    monkeypatch.setattr("gue_sim.data.download.fetch", offline)
    status, printed = command(
        "paper",
        "+experiment=svm,millikan,anova",
        "replications=2",
        "report=false",
        "out=all",
        "cluster=serial",
    )
    assert (status, "millikan did not run: There is no network." in printed) == (1, True)
    assert sorted(path.name for path in Path("all").iterdir()) == ["anova", "svm"]


def test_paper_leaves_out_the_searches_and_nothing_else(command, monkeypatch):
    asked = []
    monkeypatch.setattr(
        "gue_sim.config.overrides.Command.specs", lambda self, name, arguments: asked.append(name) or []
    )
    command("paper")
    assert sorted(asked) == sorted(STUDIES)
