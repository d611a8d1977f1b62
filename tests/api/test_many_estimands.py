"""What a run with many estimands prints and writes."""

import numpy as np
import pandas as pd
import pytest

import gue_sim
from gue_sim.cli.export import export

EFFECTS = np.repeat([0.0, 2.0], [20, 5])
SETTINGS = {"test": {"point": 0}, "alpha": 0.05, "replications": 12, "cluster": "serial"}


def draw_effects(rng):
    effects = EFFECTS * rng.exponential(size=25)
    return gue_sim.Sample(effects + rng.normal(size=25), truth=effects)


def selected(z):
    return gue_sim.Result(estimate=np.where(abs(z) > 0.5, z, np.nan), se=np.ones(25))


def fixed_effects(rng):
    return EFFECTS + rng.normal(size=25)


def by_name(z):
    return {f"gene{i}": gue_sim.Result(estimate=value, se=1.0) for i, value in enumerate(z)}


def test_a_run_with_a_long_vector_shows_its_summary_over_estimands(tmp_path, capsys):
    gue_sim.simulate(draw_effects, {"selected": selected}, out=tmp_path, report=False, **SETTINGS)
    printed = capsys.readouterr().out
    assert "fdr" in printed
    assert "taken over estimands" in printed

    export([str(tmp_path), str(tmp_path / "rows.csv")])
    rows, (summary,) = pd.read_csv(tmp_path / "rows.csv"), pd.read_csv(tmp_path / "summary.csv").itertuples()
    is_rejected = abs(rows.estimate) > 1.959964
    false_share = (rows.truth == 0)[is_rejected].groupby(rows.replication).mean().reindex(range(12), fill_value=0)
    assert (summary.fdr, summary.fdr_mcse) == pytest.approx((false_share.mean(), false_share.sem()))
    assert summary.bias == pytest.approx((rows.estimate - rows.truth).groupby(rows.replication).mean().mean())
    assert summary.absent == 12 * 25 - len(rows) > 0


@pytest.mark.slow
def test_named_estimands_keep_their_rows_and_may_have_their_own_figures(tmp_path):
    truth = {f"gene{i}": effect for i, effect in enumerate(EFFECTS)}
    figures = {"each": {"plot": "measure", "measure": "bias", "x": "estimand"}}
    gue_sim.simulate(fixed_effects, {"z": by_name}, truth=truth, out=tmp_path, figures=figures, **SETTINGS)
    assert pd.read_csv(tmp_path / "summary.csv").estimand.tolist() == list(truth)
    drawn = {path.stem for path in (tmp_path / "figures").glob("*.png")}
    assert drawn == {"each", "coverage", "simultaneous_coverage", "fdr", "power", "bias"}
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "False discovery rate" in report
    assert "Not drawn" not in report
