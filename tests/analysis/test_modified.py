"""Results that were changed with xarray give the numbers that pandas gives, or are refused."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from analysis.synthetic import on_disk, stopped, study, with_manifest
from scipy import stats

import gue_sim
from gue_sim import BadInput

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(scope="module")
def rows():
    """Two procedures with intervals and one with only a p-value, in two conditions."""
    index = pd.MultiIndex.from_product([[40, 10], list("xyp"), range(25)], names=["n", "procedure", "replication"])
    rng = np.random.default_rng(3)
    rows = index.to_frame(index=False).assign(estimate=rng.normal(1, 1.5, 150), se=rng.uniform(0.5, 1.5, 150))
    rows["p_value"] = rng.uniform(0, 0.2, 150)
    rows.loc[rows.procedure == "p", ["estimate", "se"]] = np.nan
    half = stats.norm.isf(0.025) * rows.se
    return rows.assign(lower=rows.estimate - half, upper=rows.estimate + half, truth=1.0)


@pytest.fixture(scope="module")
def ds(rows):
    return gue_sim.from_frame(rows, by="n", **{name: name for name in rows if name != "n"})


def by_pandas(rows):
    covered = ((rows.lower <= rows.truth) & (rows.truth <= rows.upper)).astype(float).where(rows.lower.notna())
    scores = {"coverage": covered, "bias": rows.estimate - rows.truth, "mean_width": rows.upper - rows.lower}
    groups = rows.assign(**scores, power=rows.p_value < 0.05).groupby(["n", "procedure"])
    counts = groups.size()
    return groups[[*scores, "power"]].mean().assign(bias_mcse=groups.bias.sem(), done=counts, planned=counts, pending=0)


def widened(results):
    return results.assign(lower=results.lower - 1, upper=results.upper + 2)


def halves(ds):
    return [ds.isel(replication=slice(10)), ds.isel(replication=slice(10, None))]


CHANGES = {
    "where": (lambda ds: ds.where(ds.p_value < 0.1), lambda rows: rows[rows.p_value < 0.1]),
    "where with 0": (lambda ds: ds.where(ds.p_value < 0.1, 0), lambda rows: rows[rows.p_value < 0.1]),
    "where on a label": (lambda ds: ds.where(ds.n > 10, drop=True), lambda rows: rows[rows.n > 10]),
    "isel": (lambda ds: ds.isel(replication=slice(5, 9)), lambda rows: rows.query("5 <= replication < 9")),
    "dropna": (lambda ds: ds.dropna("procedure", subset=["se"]), lambda rows: rows.dropna()),
    "new truth": (lambda ds: ds.assign(truth=2.0), lambda rows: rows.assign(truth=2.0)),
    "both truths": (lambda ds: ds.assign(truth=2.0, truth_focus=2.0), lambda rows: rows.assign(truth=2.0)),
    "new truth by n": (lambda ds: ds.assign(truth=ds.n / 20), lambda rows: rows.assign(truth=rows.n / 20)),
    "new truth, then where": (
        lambda ds: ds.assign(truth=2.0).where(ds.p_value < 0.1),
        lambda rows: rows.assign(truth=2.0)[rows.p_value < 0.1],
    ),
    "new ends": (widened, widened),
    "new p-values": (lambda ds: ds.assign(p_value=2 * ds.p_value), lambda rows: rows.eval("p_value = 2 * p_value")),
    "sortby": (lambda ds: ds.sortby(["n", "procedure"]), None),
    "fillna": (lambda ds: ds.fillna(0), None),
    "astype": (lambda ds: ds.astype("float32"), None),
    "concat": (lambda ds: xr.concat(halves(ds), "replication", data_vars="all"), None),
    "groupby": (lambda ds: ds.groupby("n").map(lambda group: group), None),
    "a text variable": (lambda ds: ds.assign(side=xr.where(ds.estimate > 0, "above", "below")), None),
}


@pytest.mark.parametrize("name", CHANGES)
def test_the_summary_follows_the_change(ds, rows, name):
    change, same_in_pandas = CHANGES[name]
    changed, rows = change(ds), same_in_pandas(rows) if same_in_pandas else rows
    expected = by_pandas(rows)
    found = (
        changed.gue.summary().squeeze("alpha").to_dataframe(["n", "procedure"]).loc[expected.index, expected.columns]
    )
    np.testing.assert_allclose(found.astype(float), expected.astype(float), atol=1e-6)
    assert len(changed.gue.frame()) == len(rows)
    wide = rows.pivot(index=["n", "replication"], columns="procedure", values="estimate")
    gap = (wide.x - wide.y).groupby("n").mean()
    np.testing.assert_allclose(changed.gue.compare("x", "y").bias_difference.sel(n=gap.index).T[0], gap, atol=1e-6)


@pytest.mark.parametrize("name", ["where", "new truth", "new ends", "concat"])
def test_results_on_disk_follow_the_change_as_those_in_memory_do(ds, tmp_path, name):
    change, backed = CHANGES[name][0], on_disk(ds, tmp_path / "s.zarr", block=25, dask=True)
    xr.testing.assert_allclose(change(backed).gue.summary(), change(ds).gue.summary())


@pytest.mark.parametrize(
    "change",
    [
        lambda ds: ds.mean("n"),
        lambda ds: ds.sum("n"),
        lambda ds: ds.std("n"),
        lambda ds: ds.groupby(ds.n > 0).mean(),
        lambda ds: ds * 2,
        lambda ds: (ds * 2)[["status", "estimate"]],
        lambda ds: ds / 2,
        lambda ds: ds.astype(bool),
        lambda ds: ds.sel(procedure="x") - ds.sel(procedure="y"),
    ],
)
def test_what_no_longer_holds_replications_is_refused(ds, change):
    with pytest.raises(BadInput, match="no longer hold single replications"):
        change(ds).gue.summary()


def test_variables_that_are_out_of_date_are_warned_of(ds):
    with pytest.warns(UserWarning, match="se changed, but lower and upper did not"):
        assert (ds.assign(se=2.0).gue.summary().model_se == 2).all()
    with pytest.warns(UserWarning, match="`covered` disagrees"):
        widened(ds).where(ds.n > 0).gue.summary()


def test_a_users_own_rule_of_coverage_is_kept(ds):
    summary = ds.assign(covered=ds.estimate > 0).gue.summary()
    xr.testing.assert_allclose(summary.coverage, (ds.estimate > 0).mean("replication"), check_dim_order=False)


def test_a_new_truth_drops_what_cannot_be_judged_again():
    ds = study(replications=20)
    with pytest.warns(UserWarning, match="ignoring gaps.*always_covered"):
        summary = ds.assign(truth=1.3).gue.summary()
    np.testing.assert_allclose(summary.coverage, ((ds.lower <= 1.3) & (ds.upper >= 1.3)).mean("replication"))
    assert "always_coverage" not in summary
    with pytest.raises(BadInput, match="coverage of a vector"):
        ds.assign(truth=("coordinate", [2.0, 3.0])).gue.summary()


def test_new_ends_are_noticed_in_the_results_of_a_real_run(run):
    ds = run("replications=4", "calibrator=fixed", "engine=numpy", "n=8", "alpha=0.1")
    assert "always_coverage" in ds.gue.summary()
    with pytest.warns(UserWarning, match="lower or upper was replaced"):
        assert (ds.assign(lower=ds.estimate + 50, upper=ds.estimate + 60).gue.summary().coverage == 0).all()


def test_a_store_counts_masked_replications_nowhere_and_ignores_filled_values():
    ds = with_manifest(stopped(study(replications=20), after=8), lambda **labels: {})
    summary = ds.where(ds.replication % 2 == 0).gue.summary()
    assert [set(summary[name].values.flat) for name in ("planned", "done", "pending")] == [{10}, {4}, {6}]
    xr.testing.assert_equal(ds.fillna(0).gue.summary(), ds.gue.summary())


def test_a_summary_may_be_masked_or_rounded_but_not_averaged(ds):
    summary = ds.gue.summary()
    assert summary.where(summary.n > 10).gue.table() == summary.sel(n=[40]).gue.table()
    assert summary.round(3).gue.table() == summary.gue.table()
    for changed in (summary.mean("n"), summary.sum("n"), 100 * summary):
        with pytest.raises(BadInput, match="averaged, summed or scaled"):
            changed.gue.table()


def test_plots_follow_a_mask_and_a_new_dimension(ds, rows):
    one = ds.sel(n=40, procedure=["x"])
    covers, misses, *_ = one.where(one.se < 1).gue.plot.zip().axes[0].collections
    kept = rows.query("n == 40 and procedure == 'x' and se < 1")
    assert (len(covers.get_segments()), len(misses.get_segments())) == (
        (hits := len(kept.query("lower <= 1 <= upper"))),
        len(kept) - hits,
    )
    assert len(xr.concat([one, one], "study").gue.plot.intervals().axes) == 2


def test_repeated_labels_are_refused_in_tables_and_comparisons(ds):
    twice = ds.sel(procedure=["x", "x", "y"])
    for use in (twice.gue.table, lambda: twice.gue.compare("x", "y")):
        with pytest.raises(BadInput, match="different labels"):
            use()
