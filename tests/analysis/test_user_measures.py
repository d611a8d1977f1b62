"""Users' measures, filters, bounds for failures and verdicts within a tolerance, against loops and other libraries."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from statsmodels.stats.multitest import multipletests

import gue_sim
from gue_sim import BadInput
from gue_sim.analysis import pieces
from gue_sim.analysis.measures import MEASURES, Measure
from gue_sim.analysis.terminal import results_text

R = 200


def median_error(estimate, truth):
    """The median distance from the truth."""
    return np.median(np.abs(estimate - truth))


def mean_error(estimate, truth):
    return np.mean(estimate - truth)


@pytest.fixture(scope="module")
def rows():
    """Two methods on the same data sets. Method b fails in every tenth, and reports a huge se in some others."""
    rng, parts = np.random.default_rng(1), []
    for n in (10, 40):
        shared = rng.normal(1, n**-0.5, R)
        for method in "ab":
            b, se = shared + rng.normal(0, 0.02, R), n**-0.5 * rng.uniform(0.8, 1.2, R)
            if method == "b":
                b[::10], se[3::7] = np.nan, 50
            parts.append(pd.DataFrame({"n": n, "method": method, "id": range(R), "b": b, "s": se}))
    return pd.concat(parts)


@pytest.fixture(scope="module")
def ds(rows):
    return gue_sim.from_frame(rows, truth=1, estimate="b", se="s", procedure="method", replication="id", by="n")


def cells(summary, rows):
    for (n, method), own in rows.groupby(["n", "method"]):
        yield summary.sel(n=n, procedure=method, alpha=0.05), own.dropna(), own.b.isna().sum()


def covers(rows):
    return abs(rows.b - 1) <= stats.norm.ppf(0.975) * rows.s


def test_a_measure_gets_the_finished_replications_and_the_factors_that_it_names(ds, rows):
    def scaled(estimate, truth, n, procedure, alpha, power=1):
        assert estimate.shape == truth.shape == (R if procedure == "a" else R - 20,)
        return n**power * alpha * estimate.max()

    summary = ds.gue.summary(measures={"median_error": median_error, "scaled": partial(scaled, power=2)})
    for cell, done, _ in cells(summary, rows):
        assert cell.median_error == pytest.approx(np.median(abs(done.b - 1)))
        assert cell.scaled == pytest.approx(cell.n.item() ** 2 * 0.05 * done.b.max())


def test_the_standard_error_agrees_with_the_formula_and_with_scipy(ds, rows):
    summary = ds.gue.summary(measures=[mean_error, median_error])
    np.testing.assert_allclose(summary.mean_error_mcse, summary.bias_mcse, rtol=0.12)  # 3.8 of the bootstrap's own sd
    for cell, done, _ in cells(summary, rows):
        theirs = stats.bootstrap([abs(done.b - 1)], np.median, n_resamples=2000, method="percentile", rng=0)
        assert cell.median_error_mcse == pytest.approx(theirs.standard_error, rel=0.15)


def test_a_measure_is_the_same_in_a_selection_and_in_small_pieces(ds, monkeypatch):
    names = ["median_error", "median_error_mcse"]
    whole = ds.gue.summary(measures=median_error)[names]
    xr.testing.assert_equal(ds.sel(n=40).gue.summary(measures=median_error)[names], whole.sel(n=40))
    cell = {"n": 40, "procedure": "b", "alpha": 0.05}
    xr.testing.assert_equal(ds.sel(cell).gue.summary(measures=median_error, complete=True)[names], whole.sel(cell))
    monkeypatch.setattr(pieces, "MAX_VALUES", 64)
    xr.testing.assert_equal(ds.chunk(replication=50).gue.summary(measures=median_error)[names], whole)


def test_a_measure_gets_the_truth_of_each_replication(ds):
    truth = xr.DataArray(np.linspace(0, 1, R), dims="replication")
    summary = ds.drop_vars("covered").assign(truth=truth).gue.summary(measures=mean_error)
    expected = (ds.estimate - truth).where(ds.status == 1).mean("replication")
    xr.testing.assert_allclose(summary.mean_error, expected.transpose(*summary.mean_error.dims))


def test_a_measure_is_nan_for_a_procedure_without_its_variable_and_cannot_change_the_results(ds):
    def spoils(se):
        se[:] = 0
        return 1

    partly = ds.assign(extra=ds.se.where(ds.procedure == "a"))
    summary = partly.gue.summary(
        measures={"count": lambda extra: len(extra), "spoils": spoils, "top": lambda se: se.max()}
    )
    np.testing.assert_array_equal(summary["count"].sel(n=10).squeeze(), [R, np.nan])
    assert (summary.top > 0).all()


def test_a_built_in_measure_with_a_bootstrap_is_one_entry(ds, monkeypatch):
    entry = Measure("Median error", "median distance", ("estimate", pieces.TRUTH), function=median_error)
    expected = ds.gue.summary(measures=median_error).median_error_mcse
    monkeypatch.setitem(MEASURES, "median_error", entry)
    xr.testing.assert_equal(ds.gue.summary().median_error_mcse, expected)
    assert "median_error_difference" in ds.gue.compare("a", "b")


def test_differences_are_paired(ds, rows):
    difference = ds.gue.compare("a", "b", measures=[mean_error, median_error])
    for n, own in rows.groupby("n"):
        errors = abs(own.pivot(index="id", columns="method", values="b").dropna() - 1)
        assert difference.median_error_difference.sel(n=n) == pytest.approx(errors.a.median() - errors.b.median())
    np.testing.assert_allclose(difference.mean_error_difference, difference.bias_difference)
    np.testing.assert_allclose(difference.mean_error_difference_mcse, difference.bias_difference_mcse, rtol=0.12)
    named = ds.gue.compare("a", "b", measures={"is_a": lambda estimate, procedure: procedure == "a"})
    assert (named.is_a_difference == 1).all()
    assert "procedure" not in named.coords


def test_where_excludes_finished_replications_and_failures_stay_failed(ds, rows):
    summary = ds.gue.summary(measures=median_error, where=ds.se < 10)
    for cell, done, failed in cells(summary, rows):
        kept = done[done.s < 10]
        counts = [cell[name].item() for name in ("planned", "done", "excluded", "failed", "pending")]
        assert counts == [R, len(kept), len(done) - len(kept), failed, 0]
        assert cell.coverage == pytest.approx(covers(kept).mean())
        assert cell.median_width == pytest.approx(2 * stats.norm.ppf(0.975) * kept.s.median())
        assert cell.median_error == pytest.approx(np.median(abs(kept.b - 1)))
    assert "excluded" in summary.gue.table("bias")
    assert "excluded" not in ds.gue.summary()


def test_where_is_matched_by_label(ds):
    whole = ds.gue.summary(where=ds.se < 10)
    xr.testing.assert_equal(ds.gue.summary(where=(ds.se < 10).isel(procedure=[1, 0])), whole)
    xr.testing.assert_equal(ds.gue.summary(where=lambda results: results.se < 10), whole)
    xr.testing.assert_equal(ds.sel(procedure="b").gue.summary(where=ds.se < 10), whole.sel(procedure="b"))
    by_b = ds.gue.summary(where=ds.se.sel(procedure="b") < 10)
    assert (by_b.done == whole.done.sel(procedure="b", drop=True)).all()


def test_complete_keeps_what_every_procedure_finished(ds, rows):
    summary = ds.gue.summary(complete=True)
    for cell, done, failed in cells(summary, rows):
        assert (cell.done, cell.excluded, cell.failed) == (R - 20, 20 - failed, failed)
        assert cell.bias == pytest.approx(done.b[done.id % 10 > 0].mean() - 1)
    without_b = rows[(rows.n == 10) | (rows.method == "a")]
    uneven = gue_sim.from_frame(without_b, truth=1, estimate="b", procedure="method", replication="id", by="n")
    assert uneven.gue.summary(complete=True).done.sel(procedure="a").values.ravel().tolist() == [R - 20, R]


def test_a_comparison_keeps_the_pairs_that_pass_the_filter(ds, rows):
    difference = ds.gue.compare("a", "b", where=ds.se < 10).sel(n=10).squeeze()
    pairs = rows[(rows.n == 10) & (rows.s < 10)].pivot(index="id", columns="method", values="b").dropna()
    assert (difference.done, difference.excluded) == (len(pairs), R - 20 - len(pairs))
    assert difference.bias_difference == pytest.approx((pairs.a - pairs.b).mean())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measures": {"m": lambda estimat: 0}}, "Did you mean 'estimate'"),
        ({"measures": {"m": lambda n: 0}}, "names no variable"),
        ({"measures": {"m": lambda estimate: estimate}}, r"array of shape \(200,\)"),
        ({"measures": {"m": lambda estimate: None}}, "returned None"),
        ({"measures": {"m": lambda estimate: 1 / 0}}, r"m raised ZeroDivisionError.* a \(n=10"),
        ({"measures": {"bias": median_error}}, "a name that the results use"),
        ({"measures": {"n": median_error}}, "a name that the results use"),
        ({"measures": {"m": 3}}, "not a function"),
        ({"measures": "bias"}, "does not map names to functions"),
        ({"measures": [lambda estimate: 0]}, "a name of its own"),
        ({"where": np.ones(R, bool)}, "must be a DataArray"),
        ({"where": lambda ds: ds.se}, "has the type float64"),
        ({"where": lambda ds: ds.se.sel(n=[10]) < 1}, "each label of 'n'"),
        ({"where": lambda ds: (ds.se < 1).expand_dims(step=2)}, "varies along 'step'"),
        ({"complete": "yes"}, "not True or False"),
    ],
)
def test_bad_measures_and_filters_are_refused(ds, options, message):
    with pytest.raises(BadInput, match=message):
        ds.gue.summary(**options)


def test_a_summary_cannot_be_filtered(ds):
    with pytest.raises(BadInput, match="A summary has no replications"):
        ds.gue.summary().gue.summary(complete=True)


def test_tables_and_plots_take_a_measure_or_its_name(ds):
    summary = ds.gue.summary(measures=median_error)
    assert ds.gue.table("bias", median_error) == summary.gue.table("bias", "median_error")
    assert "typical" in ds.gue.table({"typical": median_error})
    for figure in (ds.gue.plot.measure(median_error, x="n"), summary.gue.plot.measure("median_error", x="n")):
        drawn = [line.get_ydata() for line in figure.axes[0].lines if line.get_label() == "a"]
        np.testing.assert_allclose(drawn[0], summary.median_error.sel(procedure="a").values.ravel())


def test_failures_bound_the_coverage(ds, rows):
    summary = ds.gue.summary()
    for cell, done, failed in cells(summary, rows):
        assert cell.coverage_worst == pytest.approx(covers(done).sum() / R)
        assert cell.coverage_best == pytest.approx((covers(done).sum() + failed) / R)
        assert cell.coverage_best_mcse == pytest.approx(np.sqrt(cell.coverage_best * (1 - cell.coverage_best) / R))
    worst = summary.sel(procedure="b").squeeze().sortby("coverage_worst").isel(n=0)
    assert (
        f"10.0% failed, coverage is between {worst.coverage_worst:.3f} and {worst.coverage_best:.3f}"
        in results_text(summary)
    )
    assert "coverage_worst" in summary.gue.table("coverage")


@pytest.mark.parametrize(("failures", "is_shown"), [(0, False), (2, False), (3, True)])
def test_the_bounds_are_shown_where_over_one_percent_failed(failures, is_shown):
    rows = pd.DataFrame({"method": "a", "b": [np.nan] * failures + [0.0] * (R - failures), "s": 1.0})
    summary = gue_sim.from_frame(rows, truth=0, estimate="b", se="s", procedure="method").gue.summary()
    assert ("coverage_worst" in summary.gue.table("coverage")) == is_shown
    assert ("coverage_worst" in results_text(summary)) == is_shown


def summary_of(hits, counts):
    hits, counts = np.array(hits), np.array(counts)
    variables = {"coverage": hits / counts, "planned": counts, "done": counts, "failed": 0 * hits, "pending": 0 * hits}
    return xr.Dataset({name: ("procedure", v) for name, v in variables.items()}, {"alpha": 0.05})


def test_validity_is_the_exact_test_with_holms_adjustment():
    hits, counts = [9500, 960, 900, 1000, 0, 94_500, 955], [10_000, 1000, 1000, 1000, 5, 100_000, 1000]
    found = summary_of(hits, counts).gue.verdicts(tolerance=0.01)
    p = [stats.binomtest(k, n, 0.94, alternative="greater").pvalue for k, n in zip(hits, counts, strict=True)]
    rejected, adjusted, *_ = multipletests(p, 0.05, "holm")
    np.testing.assert_allclose(found.p_valid, p, rtol=1e-9)
    np.testing.assert_allclose(found.p_valid_adjusted, adjusted, rtol=1e-9)
    np.testing.assert_array_equal(found.valid, rejected)
    valid, short = "valid within 0.01", "undercovers"
    assert found.verdict.values[:6].tolist() == [valid, valid, short, valid, short, valid]
    assert found.verdict.values[6].startswith(
        f"undecided: about {found.replications_needed.values[6]:,.0f} replications"
    )
    assert found.replications_needed[:6].isnull().all()


@pytest.mark.parametrize("share", [0.93, 0.94, 0.945, 0.95, 0.97])
def test_the_replications_needed_would_decide_and_far_fewer_would_not(share):
    def verdict_at(count):
        return summary_of([round(share * count)], [count]).gue.verdicts(tolerance=0.01)

    first = summary_of([share * 20], [20]).gue.verdicts(tolerance=0.01)
    needed = first.replications_needed.item()
    assert not verdict_at(round(1.3 * needed)).verdict.item().startswith("undecided")
    assert verdict_at(round(0.7 * needed)).verdict.item().startswith("undecided")


@pytest.mark.parametrize("tolerance", [0, -0.01, 1, "0.01", np.nan])
def test_a_bad_tolerance_is_refused(tolerance):
    with pytest.raises(BadInput, match=r"use tolerance=0\.01"):
        summary_of([95], [100]).gue.verdicts(tolerance=tolerance)


def drawn_effects(rng):
    effects = rng.normal(size=3)
    return gue_sim.Sample(effects + rng.normal(size=3), truth=effects, first=effects[0])


def every_effect(z):
    return gue_sim.Result(estimate=z, se=np.ones(3))


def large_effects(z):
    if z[0] > 2:
        raise ValueError("too large")
    return gue_sim.Result(estimate=np.where(abs(z) > 0.5, z, np.nan), se=np.ones(3))


@pytest.fixture(scope="module")
def selected(tmp_path_factory):
    """Three estimands with a truth for each replication. One procedure leaves some out, and sometimes fails."""
    settings = {"replications": 100, "alpha": 0.2, "cluster": "serial", "report": False}
    out, procedures = tmp_path_factory.mktemp("selected"), {"all": every_effect, "large": large_effects}
    ds = gue_sim.simulate(drawn_effects, procedures, out=out, measures={"mean_error": mean_error}, **settings)
    assert "mean_error_mcse" in pd.read_csv(out / "summary.csv")
    return ds.load()


def test_a_measure_gets_only_the_replications_in_which_its_estimand_is_present(selected):
    errors = abs(selected.estimate - selected.truth)
    by_cell = selected.gue.summary(measures=median_error)
    assert (by_cell.absent.sel(procedure="large") > 0).all()
    xr.testing.assert_allclose(by_cell.median_error, errors.median("replication").transpose(*by_cell.done.dims))
    over = selected.gue.summary(over="estimand", measures=[median_error, mean_error])
    np.testing.assert_allclose(over.median_error, by_cell.median_error.mean("estimand"))
    whole = over.sel(procedure="all")
    np.testing.assert_allclose(whole.mean_error_mcse, whole.bias_mcse, rtol=0.12)


def test_filters_and_bounds_in_a_summary_over_estimands(selected):
    large = selected.sel(procedure="large").squeeze(drop=True)
    failed, kept = (large.status == 2).any("estimand"), (large["first"] < 0).all("estimand")
    shares = large.covered.mean("estimand")
    over = large.assign_coords(alpha=0.2).gue.summary(over="estimand", where=large["first"] < 0)
    counts = [over[name].item() for name in ("done", "excluded", "failed", "pending")]
    assert counts == [(kept & ~failed).sum(), (~kept & ~failed).sum(), failed.sum(), 0]
    assert over.coverage == pytest.approx(shares[kept & ~failed].mean())
    assert over.absent == large.estimate.isnull().where(kept & ~failed).sum()

    over = selected.gue.summary(over="estimand").sel(procedure="large").squeeze()
    assert over.failed > 0
    for name, value in (("coverage_worst", 0), ("coverage_best", 1)):
        scores = shares.where(~failed, value).dropna("replication")
        assert over[name] == pytest.approx(scores.mean())
        assert over[f"{name}_mcse"] == pytest.approx(stats.sem(scores), rel=0.02)
    expected = stats.ttest_1samp(shares.dropna("replication"), 0.7, alternative="greater").pvalue
    assert over.gue.verdicts(tolerance=0.1).p_valid == pytest.approx(expected, rel=0.1)
    by_cell = selected.gue.summary(where=selected.se < 10)
    xr.testing.assert_equal(by_cell.done, selected.gue.summary().done)
    assert (selected.gue.summary(over="estimand", complete=True).done == 100 - failed.sum()).all()
