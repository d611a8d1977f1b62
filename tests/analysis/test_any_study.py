"""Studies with no loss: designs by rows, estimands, tests alone, and the measures of reported standard errors."""

import inspect
import io
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from analysis.synthetic import one_cell, study, trial, with_attrs, with_manifest

import gue_sim
from gue_sim.analysis import figures, pieces
from gue_sim.analysis.measures import reserved_names
from gue_sim.analysis.outputs import render, terminal
from gue_sim.analysis.plots.kinds import KINDS

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")

PUBLISHED = {  # by rsimsum, for CC, MI_LOGT and MI_T
    "bias": [0.01676616, 0.0009230987, -0.001190835],
    "bias_mcse": [0.004778676, 0.004174410, 0.004250977],
    "empirical_se": [0.1511150, 0.1320064, 0.1344277],
    "empirical_se_mcse": [0.003380725, 0.002953231, 0.003007399],
    "mse": [0.02309401, 0.01740913, 0.01805415],
    "mse_mcse": [0.001133839, 0.0008812805, 0.0009112249],
    "coverage": [0.943, 0.949, 0.943],
    "coverage_mcse": [0.007331507, 0.006956939, 0.007331507],
}
COMPUTED = {  # from the same file by a plain script, with the decimals that were kept
    "model_se": ([0.1470963, 0.1349413, 0.1338346], 7),
    "model_se_mcse": ([0.0005274, 0.0006046, 0.0005856], 7),
    "relative_se_error": ([-2.6594, 2.2233, -0.4412], 4),
    "bias_eliminated_coverage": ([0.940, 0.949, 0.943], 3),
}


@pytest.fixture
def outputs(monkeypatch):
    monkeypatch.setattr(figures, "as_files", lambda figure: {"png": b""})

    def of(ds):
        found = {name: content.decode() for name, content in render(ds, ds.gue.summary(), report=True)}
        assert "Not drawn" not in found["report.html"]
        return found | {"terminal": " ".join(terminal(ds, ds.gue.summary()).split())}

    return of


def test_the_misim_example_gives_the_published_values(public_data, tmp_path, monkeypatch):
    script = Path(__file__).parents[2] / "examples" / "misim.py"
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script), str(public_data / "MIsim.csv")])
    summary = runpy.run_path(str(script))["summary"].sel(procedure=["CC", "MI_LOGT", "MI_T"], alpha=0.05)
    for name, values in PUBLISHED.items():
        np.testing.assert_allclose(summary[name], values, rtol=2e-6, err_msg=name)
    for name, (values, decimals) in COMPUTED.items():
        np.testing.assert_allclose(summary[name], values, atol=0.51 * 10.0**-decimals, err_msg=name)


def test_the_standard_errors_of_the_measures_match_their_spread():
    """Over 600 studies the spread is known to 3%, so 12% is four of its standard errors."""
    rng, shape = np.random.default_rng(0), (600, 2, 300)
    estimate = 0.3 + rng.normal(size=(600, 1, 300)) + [[0.4], [0.8]] * rng.normal(size=shape)
    dims = "study", "procedure", "replication"
    variables = {"estimate": estimate, "se": np.sqrt(rng.chisquare(8, shape) / 8), "status": np.ones(shape)}
    ds = xr.Dataset({name: (dims, v) for name, v in variables.items()}, {"procedure": ["a", "b"]}).assign(truth=0.0)
    summary, difference = ds.gue.summary().sel(procedure="a"), ds.gue.compare("a", "b")
    for found, name in [(summary, n) for n in ("rmse", "model_se", "relative_se_error")] + [
        (difference, "relative_precision")
    ]:
        assert found[f"{name}_mcse"].mean() == pytest.approx(found[name].std().item(), rel=0.12), name
    variance = estimate.var(axis=-1)
    np.testing.assert_allclose(difference.relative_precision, 100 * (variance[:, 1] / variance[:, 0] - 1))
    np.testing.assert_allclose(summary.rmse, np.sqrt((estimate[:, 0] ** 2).mean(axis=-1)))


@pytest.mark.parametrize("piece", [7, 10_000])
def test_bias_eliminated_coverage_is_of_the_mean_estimate(monkeypatch, piece):
    monkeypatch.setattr(pieces, "MAX_VALUES", piece)
    ds = study(n=[10], replications=30)
    centre = ds.estimate.mean("replication")
    expected = ((ds.lower <= centre) & (centre <= ds.upper)).mean("replication")
    np.testing.assert_allclose(ds.gue.summary().bias_eliminated_coverage, expected)


def test_focus_coverage_counts_an_empty_set_and_skips_one_that_was_not_computed():
    ds = one_cell(
        lower=[0, 0, 3, np.nan, np.nan], upper=[4, np.inf, 4, np.nan, np.nan], width=[4, np.inf, 1, 0, np.nan]
    )
    assert ds.assign(truth=("coordinate", [9.0, 2.0]), truth_focus=2.0).gue.summary().focus_coverage.item() == 0.5
    assert "focus_coverage" not in ds.assign(truth=2.0, truth_focus=2.0).gue.summary()


@pytest.mark.parametrize("has_manifest", [False, True])
def test_a_procedure_with_no_set_is_done_and_a_lost_chunk_is_not(has_manifest):
    ds = with_manifest(trial(), lambda **labels: {}) if has_manifest else trial()
    ds.covered[0, 0, 0, :, : 60 if has_manifest else 20] = np.nan
    summary = ds.gue.summary().squeeze()
    assert summary.done[0].values.tolist() == [[0 if has_manifest else 40, 60], [60, 0]]
    np.testing.assert_allclose(summary.mean_r2[1:], ds.r2[1:].mean("replication").squeeze())


def test_a_design_by_rows_shows_its_factors_and_speaks_of_no_loss(outputs):
    cell = {"condition": 4, "estimand": "arm", "procedure": "ancova"}
    warning = {"cell": cell, "warning": "Did not converge", "count": 3, "unit": "replication", "replications": [7]}
    timings = [{"cell": cell, "seconds": seconds, "calls": 100} for seconds in (0.1, 0.4)]
    found = outputs(with_attrs(trial(), warnings=[warning], timings=timings))
    assert "effect n errors estimand procedure done coverage median_width rejected" in found["terminal"]
    assert "bias empirical_se model_se relative_se_error" in found["terminal"]
    rows = pd.read_csv(io.StringIO(found["summary.csv"]))
    assert (list(rows)[:4], len(rows)) == (["condition", "effect", "n", "errors"], 18)
    assert {"figures/coverage.png", "figures/power.png", "figures/bias.png"} < set(found)
    assert "ancova (effect=0.5, n=50, errors=skewed, estimand=arm): 3 replications" in found["report.html"]
    assert "2.5 ms, timed over 200 calls" in found["report.html"]
    for name in ("terminal", "summary.md", "report.html"):
        assert not re.search(r"\b(loss|rates?|risk|minimiser)\b", found[name], re.IGNORECASE)


@pytest.mark.parametrize(("kept", "leads"), [(["p_value", "rejected"], "rejected"), (["estimate"], "empirical_se")])
def test_with_no_coverage_the_tables_lead_with_what_there_is(outputs, kept, leads):
    ds = trial()[["status", "planned", *kept]].drop_vars("n")
    found = outputs(ds)
    assert f"procedure done {leads}" in found["terminal"]
    assert leads in ds.gue.table()
    assert not any("overage" in text for text in found.values())


def test_a_factor_can_be_drawn_along_or_as_lines_or_columns():
    summary = trial().gue.summary().sel(estimand="arm", procedure="ancova", alpha=0.05)
    figure = summary.gue.plot.measure("power", x="effect", hue="errors")
    lines = {line.get_label(): line.get_xydata().T for line in figure.axes[0].lines}
    np.testing.assert_allclose(lines["errors=skewed"], [[0, 0.5, 1], summary.power[3:]])
    assert "n is tied to effect: 200, 50, 20" in " ".join(figure.get_supxlabel().split())
    panels = summary.isel(condition=[0, 2, 3, 4]).gue.plot.measure("bias", x="n").axes
    assert [axes.get_title() for axes in panels] == ["errors=normal", "errors=skewed"]
    np.testing.assert_allclose(panels[0].lines[0].get_xydata().T, [[20, 200], summary.bias[[2, 0]]])
    table = pd.read_csv(io.StringIO(summary.gue.table("done", across="errors", format="csv")))
    assert (table.n.tolist(), list(table)[-2:]) == ([200, 50, 20], ["errors=normal", "errors=skewed"])


@pytest.mark.parametrize("kind", list(KINDS)[:9])
def test_every_kind_draws_a_design_by_rows(kind):
    takes_hue = "hue" in KINDS[kind].__annotations__
    figure = getattr(trial(10).sel(estimand="arm").gue.plot, kind)(
        **{"hue": ["errors", "procedure"]} if takes_hue else {}
    )
    texts = " ".join(text.get_text() for text in figure.findobj(lambda artist: hasattr(artist, "get_text")))
    assert "skewed" in texts
    assert "condition" not in texts


def test_sizes_that_are_cells_of_their_own_each_keep_their_trajectories():
    ds = study(procedures=["online"], paths=True)
    paths = ds.covered_path.expand_dims(n=ds.n)
    ds = with_attrs(ds[["status", "covered"]].assign(covered_path=paths), sweep={"n": "design.n"})
    assert [axes.get_title() for axes in ds.gue.plot.trajectories(variable="covered_path").axes] == ["n=10", "n=30"]


def test_a_comparison_can_be_drawn():
    difference = study().gue.compare("online", "offline")
    drawn = difference.gue.plot.measure("coverage_difference", x="n").axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(drawn, difference.coverage_difference.sel(alpha=0.05, n=[10, 30]))


def test_the_reserved_names_are_all_that_results_use():
    ds = with_attrs(study(paths=True), borrowed_estimates=[{"cell": {"procedure": "online"}, "text": "other"}])
    ds = ds.assign(se=ds.width, truth=("coordinate", [0.0, 1.0]))
    used = {*ds.gue.summary(), *ds.gue.verdicts(), *ds.gue.compare("online", "offline"), *ds.gue.frame()}
    assert used - set(ds.variables) <= reserved_names()


@pytest.mark.parametrize("kind", KINDS)
def test_help_shows_each_plots_options(kind):
    plot = getattr(gue_sim.from_frame(pd.DataFrame({"b": [1.0]}), estimate="b").gue.plot, kind)
    options = list(inspect.signature(plot).parameters)
    assert options == list(inspect.signature(KINDS[kind]).parameters)[1:]
    described = re.findall(r"^(\w[\w, ]*) : ", inspect.getdoc(plot), re.MULTILINE)
    assert ", ".join(described) == ", ".join(options)


def test_a_real_design_by_rows_opened_by_plain_xarray(run):
    rows = [{"loss.lower": -0.01, "loss.upper": 0.01, "n": 6}, {"loss.lower": -90, "loss.upper": 90, "n": 8}]
    procedures = {"online": None, "offline": None, "mine": lambda sample, alpha: (-1, 1)}
    run("replications=3", "alpha=0.1", design=rows, procedures=procedures)
    ds = xr.open_zarr("out/results.zarr")
    summary = ds.gue.summary()
    assert summary.unbounded_or_full.values.ravel().tolist() == [1, 0]
    assert "squared loss" in summary.gue.table("bias")
    assert ds.gue.frame()[["loss_upper", "n"]].drop_duplicates().values.tolist() == [[0.01, 6], [90, 8]]
    assert "n=8" in [axes.get_title().split()[-1] for axes in ds.gue.plot.zip().axes]


def test_rejections_can_be_asked_for_by_their_heading():
    summary = trial().gue.summary()
    assert summary.gue.table("rejected", format="csv") == summary.gue.table("power", format="csv").replace(
        "power", "rejected"
    )
    assert summary.gue.plot.measure("rejected").get_suptitle().startswith("Share rejected against effect")
