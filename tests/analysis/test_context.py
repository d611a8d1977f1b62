"""What stands beside a number, in every table, figure and finding, so that it does not mislead."""

import html
import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from analysis.synthetic import CONFIG, one_cell, study, with_attrs, with_manifest

import gue_sim
from gue_sim.analysis import figures
from gue_sim.analysis.outputs import render, terminal
from gue_sim.analysis.wording import label


@pytest.fixture
def texts(monkeypatch):
    """Every text that shows a run's results, with single spaces."""
    monkeypatch.setattr(figures, "drawings", lambda ds, summary: [])

    def of(ds):
        summary = ds.gue.summary()
        found = {name: content.decode() for name, content in render(ds, summary, report=True) if "csv" not in name}
        found |= {format: summary.gue.table(format=format) for format in ("markdown", "latex", "csv")}
        found |= {"terminal": terminal(ds, summary), "across": summary.gue.table("coverage", across="alpha")}
        return {name: " ".join(html.unescape(text).replace("\\_", "_").split()) for name, text in found.items()}

    return of


def words(figure) -> str:
    texts = [figure.get_suptitle(), figure.get_supxlabel()]
    texts += [text for axes in figure.axes for text in (axes.get_title(), axes.get_xlabel())]
    return " ".join(" ".join(texts).split())


def with_wide_sets(ds, count, low=-np.inf, high=np.inf):
    ds.lower[0, ..., :count], ds.upper[0, ..., :count], ds.width[0, ..., :count] = low, high, high - low
    return ds


def bounded(procedure):
    return {"loss": {"lower": -10.0, "upper": 10}, f"procedures.{procedure}": {}}


@pytest.mark.parametrize("alpha", [[0.05], [0.05, 0.1]])
@pytest.mark.parametrize("ends", [(-np.inf, np.inf), (-10, 10)])
def test_every_table_of_coverage_has_the_share_unbounded_and_the_median_width(texts, alpha, ends):
    ds = with_manifest(with_wide_sets(study(n=[10], alpha=alpha), 26, *ends), bounded)
    for name, text in texts(ds).items():
        assert "0.130 (0.024)" in text, name
        assert ("unbounded_or_full" in text) == np.isfinite(ends[0]) or name == "report.html", name
        assert "median_width" in text, name
    assert "13.0% of its sets are unbounded" in texts(ds)["report.html"]
    assert "0.130 (0.024)" in ds.gue.verdicts().gue.table("verdict")
    assert "0.130 (0.024)" in ds.gue.compare("online", "offline").gue.table("coverage_difference")


@pytest.mark.parametrize(
    "kind", ["measure", "coverage", "coverage_by_n", "width_by_coverage", "nested_loop", "heat_map", "zip", "intervals"]
)
def test_every_figure_of_coverage_has_the_share_once_it_passes_one_percent(kind):
    for count, is_shown in ((2, False), (26, True)):
        text = words(getattr(with_wide_sets(study(n=[10], alpha=[0.05, 0.1]), count).gue.plot, kind)())
        assert ("Unbounded: " in text and "13.0%" in text) if is_shown else "Unbounded" not in text


def test_coverage_along_the_run_has_the_share_at_each_step():
    lines = study(paths=True).gue.plot.trajectories(variable="covered_path").axes[0].lines
    (crosses,) = (line for line in lines if line.get_marker() == "x")
    np.testing.assert_array_equal(crosses.get_ydata()[:3], [1, 1, np.nan])


def test_each_cell_has_its_own_bounds():
    def settings(loss_upper, procedure):
        own = {"bounds": [0, 2]} if procedure == "offline" else {}
        return {"loss": {"lower": 0, "upper": loss_upper}, f"procedures.{procedure}": own}

    ds = study({"loss_upper": [5, 2.5]}, n=[10], alpha=[0.1], replications=4)
    ds.lower[...], ds.upper[...] = 0, xr.DataArray([1.0, 2, 2.5, 5], dims="replication")
    ds.upper[...] = np.minimum(np.minimum(ds.upper, ds.loss_upper), xr.DataArray([9, 2], dims="procedure"))
    ds = with_manifest(ds.assign(width=ds.upper), settings)
    summary = ds.gue.summary().squeeze()
    assert summary.unbounded_or_full.values.tolist() == [[0.25, 0.75], [0.5, 0.75]]
    assert not summary.unbounded.any()
    assert ds.sel(loss_upper=2.5, procedure="online").gue.summary().unbounded_or_full.item() == 0.5


def test_bounds_that_come_from_the_distribution_count(run):
    settings = "distribution=beta", "procedures.online=null", "procedures.offline=null", "n=[10,20]", "replications=50"
    ds = run(*settings, "+procedures.sequence.kind=empirical_bernstein")
    expected = ((ds.lower == 0) & (ds.upper == 1)).mean("replication")
    assert 0 < expected.mean() < 1
    np.testing.assert_array_equal(ds.gue.summary().unbounded_or_full, expected)


def test_a_sequence_shows_both_coverages_each_with_its_verdict(texts):
    ds = study(procedures=["online"], n=[300], alpha=[0.05], replications=1000)
    ds.covered[...], ds.always_covered[...] = np.arange(1000) < 967, np.arange(1000) < 784
    found = texts(ds)
    assert all("0.967 (0.006)" in text and "0.784 (0.013)" in text for text in found.values())
    assert "0.967 (0.006) 0.784 (0.013)*" in found["terminal"]
    assert r"0.784 (0.013)\*" in found["summary.md"]


def test_the_worst_cell_is_always_shown(texts):
    ds = study({"seed": range(30)}, n=range(5, 10), alpha=[0.05, 0.1], replications=1000).drop_vars("rejected")
    ds.covered[...] = 1
    ds.covered.loc[28, "offline", 6, 0.05][643:] = 0
    found = texts(ds)
    assert "28 offline 6 1,000 coverage 1.000 (0.000) 0.643 (0.015)*" in found["terminal"]
    assert 'class="flagged">0.643 (0.015)' in found["report.html"]
    assert "Worst of all: 0.643 (0.015) at nominal 0.95, for offline (seed=28, n=6)" in words(ds.gue.plot.coverage())


def test_failures_are_added_over_cells(texts):
    ds = study()
    ds.status[..., :21] = 2
    assert "42 failed in 2 cells" in texts(ds)["report.html"]
    assert "failed: 42 in all" in words(ds.gue.plot.coverage())


def test_a_setting_that_follows_the_sweep_has_each_cells_value(texts):
    def settings(distribution_loc, procedure):
        return {"distribution": {"loc": distribution_loc, "truth": distribution_loc}}

    ds = with_manifest(study({"distribution_loc": [0, 2]}), settings)
    ds = ds.assign(truth=1.0 * ds.distribution_loc, truth_focus=1.0 * ds.distribution_loc)
    ds = with_attrs(ds, config=CONFIG | settings(0, ""))
    each = "0 at distribution_loc=0; 2 at distribution_loc=2"
    assert f"truth=({each})" in texts(ds)["report.html"]
    assert f"risk: {each}" in texts(ds)["report.html"]


def test_under_a_stopping_rule_n_is_a_cap(texts):
    ds = study(n=[10_000])
    ds.sample_size[...] = [10, 21] * 100
    for name, text in texts(ds).items():
        assert "at most 10,000" in text, name
        assert "15.50 (0.39)" in text, name
    for kind in ("coverage", "zip", "measure"):
        text = words(getattr(ds.gue.plot, kind)())
        assert "n at most 10,000" in text
        assert "Mean stopping time: 15.5." in text
    assert not any("at most 30" in text for text in texts(study()).values())


def test_ends_in_the_wrong_order_get_a_warning(run, capsys):
    def swapped(sample, alpha):
        return sample.mean(), sample.mean() - 1, sample.mean() + 1

    def right(sample, alpha):
        return sample.mean() - 1, sample.mean() + 1

    run("replications=4", procedures={"online": None, "offline": None, "swapped": swapped, "right": right})
    printed = " ".join(capsys.readouterr().out.split())
    assert printed.count("gave an empty set") == 1
    assert "swapped gave an empty set in 100% of replications, as happens when lower > upper" in printed
    assert "(lower, upper, estimate)" in printed


def test_a_borrowed_estimate_says_whose_it_is(texts):
    whose = "the squared loss's estimator"
    ds = with_attrs(study(n=[10]), borrowed_estimates=[{"cell": {"procedure": "offline"}, "text": whose}])
    ((_, content),) = render(ds, ds.gue.summary(), report=False)
    for rows in (pd.read_csv(io.BytesIO(content), keep_default_na=False), ds.gue.frame()):
        assert set(zip(rows.procedure, rows.estimate_from, strict=True)) == {("online", ""), ("offline", whose)}
    for measure in ("bias", "empirical_se", "mse", "rmse"):
        assert whose in ds.gue.table(measure)
        assert whose in ds.gue.table(measure, across="procedure")
        assert f"offline are by {whose}" in words(ds.gue.plot.measure(measure))
    assert f"offline are by {whose}" in words(ds.gue.plot.intervals())
    assert f"offline: {whose}" in ds.gue.compare("online", "offline").gue.table("bias_difference")
    assert whose in texts(ds)["report.html"]
    assert whose not in ds.gue.table("coverage") + ds.sel(procedure="online").gue.table("bias")


@pytest.mark.parametrize(("origin", "unit"), [(1e12, 1), (0, 1e-12), (0, 1e12)])
def test_origin_and_unit_cost_no_digits(monkeypatch, origin, unit):
    monkeypatch.setattr("gue_sim.analysis.pieces.MAX_VALUES", 70)
    x = np.round(np.random.default_rng(0).normal(0.3, size=1000) * 1024) / 1024  # exact beside 1e12

    def summary(origin, unit):
        rows = pd.DataFrame({"estimate": origin + unit * x, "se": unit * (1 + x**2)})
        return gue_sim.from_frame(rows, truth=origin, estimate="estimate", se="se").gue.summary()

    plain, moved = summary(0, 1), summary(origin, unit)
    for name, power in {"bias": 1, "empirical_se": 1, "mse": 2, "rmse": 1, "relative_se_error": 0}.items():
        for variable in (name, f"{name}_mcse"):
            assert moved[variable].item() == pytest.approx(plain[variable].item() * unit**power, rel=1e-12, abs=0)
        value, error = moved.gue.table(name, format="csv").split(",")[-1].strip(")\n").split(" (")
        assert abs(float(value) - moved[name].item()) < 0.06 * float(error)


def test_values_far_from_zero_are_printed_with_the_digits_that_differ():
    ds = with_attrs(one_cell(mine=1e12 + np.array([0.25, 0.75])), extras=["mine"])
    assert "1000000000000.50 (0.25)" in ds.gue.table("mean_mine")
    values = 1e12 + 0.5, 1_700_000_001.0, 1e-12, 0.15000000000000002, 1 / 3
    assert list(map(label, values)) == ["1000000000000.5", "1700000001", "1e-12", "0.15", "0.33333333"]
