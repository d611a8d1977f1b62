"""Stops, selections, tests and trajectories, each checked against the data of single replications."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from stores import assert_same

import gue_sim
from gue_sim import distributions, losses, selection


def data(distribution, n, rows=20, chosen=None):
    return (chosen or selection.Selection()).draw(distribution, losses.Squared(), 0, np.arange(rows), n)


def first(hits, cap):
    return next((n for n, hit in hits if hit), cap)


def test_a_replications_data_depend_on_nothing_else():
    z = data(distributions.Logistic(), 300, rows=600).z
    some = selection.Selection().draw(distributions.Logistic(), None, 0, np.array([3, 255, 256, 599]), 70).z
    assert_array_equal(some, z[[3, 255, 256, 599], :70])
    assert len(np.unique(z[..., 0])) == 600 * 300


@pytest.mark.parametrize(
    "study",
    [
        "stopping=reject +procedures.t.kind=t_interval +procedures.b.kind=bootstrap +procedures.c.kind=catoni",
        "loss=quantile loss.q=0.3 stopping=first_miss calibrator=central calibrator.warmup=3 test.upper=-0.4",
        "distribution=logistic loss=hinge stopping=sum_of_squares calibrator.draws=5",
        "distribution=logistic loss=savage calibrator=safe_bayes calibrator.points=9 engine=numpy",
        "distribution=two_normals loss=threshold selection=file_drawer calibrator.draws=9",
        "distribution=linear loss=quantile_regression calibrator=uniform +procedures.p.kind=powell outline=true",
        "distribution=clusters loss=kmeans calibrator=fixed +procedures.b={kind:bootstrap,draws:9}",
        "selection=tukey_fences selection.fences=sample calibrator=parametric calibrator.draws=9",
        "distribution=anova_crossed calibrator=closed_form",
    ],
)
@pytest.mark.slow
def test_results_do_not_depend_on_what_else_is_computed(run, study):
    whole = run(*study.split(), "n=[8,14]", "alpha=[0.2,0.1,0.05]", "replications=6", "block=6", out="whole")
    alone = run(*study.split(), "n=14", "alpha=0.1", "replications=6", "block=1", out="alone")
    assert_same(whole, alone)
    smaller = run(*study.split(), "n=8", "alpha=0.2", "replications=6", "block=4", out="smaller")
    finals = [name for name in smaller if "n" in smaller[name].dims]
    assert_same(whole[finals], smaller[finals])


def test_the_store_holds_what_a_fit_gives(run):
    ds = run(
        "distribution=exponential",
        "loss=absolute",
        "calibrator=fixed",
        "n=[9,20]",
        "replications=5",
        "test.point=1.2",
    )
    for r, z in enumerate(data(distributions.Exponential(), 20, 5).z):
        for name, method in ("online", gue_sim.online), ("offline", gue_sim.offline):
            fit, cell = (
                method(z[:9], "absolute", 0.5, 0.2),
                ds.sel(procedure=name, n=9, alpha=0.2, replication=r),
            )
            found = [cell[x].item() for x in ("lower", "upper", "estimate", "log_gue", "covered", "rejected", "capped")]
            assert_allclose(
                found,
                [
                    *fit.interval(),
                    fit.estimate,
                    fit.log_gue(np.log(2)),
                    fit.contains(np.log(2)),
                    not fit.contains(1.2),
                    0,
                ],
            )
        path = ds.sel(procedure="online", alpha=0.2, replication=r)
        fits = [gue_sim.online(z[:n], "absolute", 0.5, 0.2) for n in range(1, 21)]
        assert_allclose(path.width_path, [np.ptp(fit.interval()) for fit in fits])
        assert_allclose(path.log_gue_null_path, [fit.log_gue(1.2) for fit in fits])
        assert path.always_covered.sel(n=20) == path.covered_path.min()
    assert ds.always_covered.sel(procedure="offline").isnull().all()


def test_sum_of_squares_and_the_cap(run):
    ds = run("stopping=sum_of_squares", "calibrator=fixed", "n=[10,12]", "alpha=0.1", "replications=20").squeeze(
        "alpha"
    )
    stops = np.array([first(enumerate(np.cumsum(z**2) > 10, 1), 99) for z in data(distributions.Normal(), 12).z])
    for n in (10, 12):
        assert (ds.sample_size.sel(n=n) == np.minimum(stops, n)).all()
        assert (ds.capped.sel(n=n) == (stops > n)).all()
    assert_array_equal(ds.omega_path.sel(procedure="online").count("step"), np.minimum(stops, 12))


@pytest.mark.parametrize(
    ("loss", "p_value"),
    [
        ("squared", lambda z: stats.ttest_1samp(z, 0.4).pvalue),
        ("absolute", lambda z: stats.binomtest((z < 0.4).sum(), len(z)).pvalue),
    ],
)
def test_reject_stops_at_the_first_significant_test(run, loss, p_value):
    ds = run(
        "stopping=reject",
        "stopping.null_value=0.4",
        f"loss={loss}",
        "n=20",
        "alpha=[0.2,0.05]",
        "replications=6",
    )
    for r, z in enumerate(data(distributions.Normal(), 20, 6).z[..., 0]):
        p = {n: p_value(z[:n]) for n in range(2, 21)}
        expected = [first(((n, p[n] < alpha) for n in p), 20) for alpha in (0.2, 0.05)]
        assert (ds.sample_size.sel(n=20, replication=r) == expected).all()


def test_first_miss_turns_time_uniform_coverage_into_coverage(run):
    ds = run(
        "stopping=fixed,first_miss",
        "+procedures.t.kind=t_interval",
        "n=range(4,16)",
        "alpha=0.2",
        "replications=60",
    )
    stopped, fixed = ds.sel(stopping="first_miss", n=15, drop=True), ds.sel(stopping="fixed", drop=True)
    assert_array_equal(stopped.covered.sel(procedure="online"), fixed.always_covered.sel(procedure="online", n=15))
    assert_array_equal(stopped.covered.sel(procedure="offline"), fixed.covered.sel(procedure="offline").min("n"))
    assert stopped.covered.sel(procedure="t").mean() < 0.6


def test_an_interval_null_is_rejected_when_its_e_value_is_large(run):
    ds = run(
        "distribution=logistic",
        "loss=threshold",
        "calibrator=fixed",
        "calibrator.omega=1",
        "alpha=0.3",
        "test.lower=0.5",
        "test.upper=0.7",
        "replications=30",
        "n=20",
    )
    online = ds.sel(procedure="online").squeeze()
    for r, z in enumerate(data(distributions.Logistic(), 20, 30).z):
        large = [gue_sim.online(z[:n], "threshold", 1, 0.3).e_value(0.5, 0.7) >= 1 / 0.3 for n in range(1, 21)]
        assert (online.rejected[r], online.ever_rejected[r]) == (large[-1], any(large))
    assert 0 < online.rejected.mean() < online.ever_rejected.mean()


def test_tukeys_fences():
    normal, fence = distributions.Normal(), 3 * stats.norm.ppf(0.75)
    z = data(normal, 500, chosen=selection.TukeyFences().bind(normal, None, [500])).z
    assert stats.kstest(z.ravel(), stats.truncnorm(-fence, fence).cdf).pvalue > 1e-3
    kept, lengths = data(normal, 30, chosen=selection.TukeyFences(fences="sample"))
    for sample, x, length in zip(kept[..., 0], data(normal, 30).z[..., 0], lengths, strict=True):
        low, high = np.percentile(x, [25, 75])
        assert_array_equal(sample[:length], x[(x >= 2 * low - high) & (x <= 2 * high - low)])


def test_the_file_drawer_keeps_a_truncated_distribution():
    z = data(distributions.Normal(), 4, rows=1000, chosen=selection.FileDrawer(at_most=-0.5)).z
    assert stats.kstest(z.mean(axis=1).ravel(), stats.truncnorm(-np.inf, -1, scale=0.5).cdf).pvalue > 1e-3


def test_unit_dominance_is_the_integral(run):
    """Each estimate is within 4.5 of its own standard errors."""
    ds = run("+experiment=unit_dominance", "n=12", "replications=2").squeeze()
    for r, z in enumerate(data(distributions.Exponential(), 12, 2).z):
        for step in (2, 7, 12):
            cell, t = ds.sel(replication=r, step=step), np.median(z[: step - 1])

            def factor(x, w=float(cell.omega_path), t=t):
                return np.exp(-x - w * (abs(x - t) - abs(x - np.log(2))))

            exact = integrate.quad(factor, 0, 50, points=[t, np.log(2)])[0]
            assert abs(cell.dominance_path - exact) <= 4.5 * cell.dominance_se_path + 1e-9


def test_an_outline_lies_on_the_edge_of_the_set(run):
    ds = run(
        "distribution=linear",
        "loss=quantile_regression",
        "calibrator=fixed",
        "outline=true",
        "replications=1",
        "alpha=0.05",
    )
    cell = ds.sel(procedure="offline").squeeze()
    fit = gue_sim.offline(np.column_stack([cell.sample_x, cell.sample_y]), "quantile_regression", 0.5)
    assert_allclose(
        [fit.log_gue(v) for v in zip(cell.outline_x.values, cell.outline_y.values, strict=True)], np.log(20)
    )
    assert_allclose([cell.outline_y.min(), cell.outline_y.max()], fit.interval())
