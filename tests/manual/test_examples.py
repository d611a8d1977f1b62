"""The example studies, run small, against their known answers. Shares and means may differ by 4 standard errors."""

import importlib.util
import itertools
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from own_studies import draws
from scipy import stats
from stores import stored

import gue_sim

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def example(empty_folder, monkeypatch):
    """Runs a script with some of its settings replaced, and gives its variables."""

    def run(name, **smaller):
        whole, quick = gue_sim.simulate, {"cluster": "serial", "report": False, **smaller}
        monkeypatch.setattr(gue_sim, "simulate", lambda *given, **settings: whole(*given, **settings | quick), False)
        return runpy.run_path(str(EXAMPLES / name))

    return run


def assert_near(summary, measure, expected):
    assert (abs(summary[measure] - expected) <= 4 * summary[f"{measure}_mcse"]).all(), (summary[measure], expected)


def test_binomial_intervals_cover_as_the_sum_of_binomial_probabilities_says(example):
    ds = example("binomial_intervals.py", replications=400, design={"n": [30], "p": [0.04, 0.1, 0.36]})["ds"].squeeze()
    k, n, z = np.arange(31), 30, stats.norm.ppf(0.975)
    share, centre = k / n, (k + z**2 / 2) / (n + z**2)

    def around(middle, radius):
        return middle - radius, middle + radius

    intervals = {
        "Wald": around(share, z * np.sqrt(share * (1 - share) / n)),
        "Wilson": around(centre, z * np.sqrt(n * share * (1 - share) + z**2 / 4) / (n + z**2)),
        "Agresti-Coull": around(centre, z * np.sqrt(centre * (1 - centre) / (n + z**2))),
        "Jeffreys": stats.beta(k + 0.5, n - k + 0.5).interval(0.95),
    }
    for name, (lower, upper) in intervals.items():
        for p in ds.p.values:
            exact = stats.binom(n, p).pmf(k) @ ((lower <= p) & (p <= upper))
            found = ds.covered.sel(procedure=name, p=p).mean()
            assert abs(found - exact) <= 4 * np.sqrt(exact * (1 - exact) / 400)
    assert Path("binomial_intervals.png").stat().st_size > 10_000


@pytest.mark.slow
def test_the_trial_follows_normal_theory(example):
    summary = example("trial.py", replications=200)["ds"].gue.summary().squeeze()
    arm, n = summary.sel(estimand="arm"), summary.n
    for cell in arm, summary.sel(estimand="baseline", procedure="ancova"):
        assert_near(cell, "bias", 0)
        assert (abs(cell.coverage - 0.95) <= 4 * np.sqrt(0.95 * 0.05 / 200)).all()
    assert_near(arm.sel(procedure="ancova"), "model_se", np.sqrt(0.8**2 * 4 / n * (n - 3) / (n - 4)))
    change, se = arm.sel(procedure="change"), np.sqrt((0.8**2 + 0.4**2) * 4 / n)
    assert_near(change, "model_se", se)
    assert_near(change, "empirical_se", se)
    assert_near(change, "power", stats.nct.sf(stats.t.ppf(0.975, n - 2), n - 2, summary.effect / se))


def test_the_mean_of_an_ar1_series_has_the_exact_variance(example):
    made = example("ar1_mean.py", replications=400, design={"n": [50], "rho": [0.8]})
    ds, lag = made["ds"].squeeze(), np.abs(np.subtract.outer(np.arange(50), np.arange(50)))
    assert_near(ds.gue.summary(), "empirical_se", np.sqrt((0.8**lag).mean() / (1 - 0.8**2)))
    series = draws(made["ar1_series"], 400, n=50, rho=0.8)
    bartlett = np.maximum(1 - lag / 8, 0)
    se = np.array([np.sqrt((x - x.mean()) @ bartlett @ (x - x.mean())) / 50 for x in series])
    found = ds.sel(procedure="newey_west")
    assert_allclose(found.se, se)
    assert_array_equal(found.covered, np.abs(np.mean(series, axis=1)) <= stats.norm.ppf(0.975) * se)


def test_the_ab_test_stops_where_a_loop_does(example):
    made = example("ab_test.py", replications=60)
    ds = made["ds"].squeeze().load()
    for lift in (0, 0.2):
        for r, x in enumerate(draws(made["differences"], 60, n=500, lift=lift)):
            sums = dict(enumerate(np.cumsum(x), 1))
            mixture = {t: (25 / (t + 25)) ** 0.5 * np.exp(s**2 / (2 * (t + 25))) for t, s in sums.items()}
            stops = {
                "peeking": [t for t in range(10, 501, 10) if abs(sums[t]) / t**0.5 > 1.959963984540054],
                "sequence": [t for t in sums if mixture[t] > 20],
            }
            for name, times in stops.items():
                found = ds[["sample_size", "rejected"]].sel(lift=lift, procedure=name).isel(replication=r)
                assert (found.sample_size, found.rejected) == (min(times, default=500), bool(times))


@pytest.mark.slow
def test_neymans_interval_is_exact_for_constant_effects_and_otherwise_conservative(example):
    ds = example("sample_average_effect.py", replications=2000)["ds"].squeeze().load()
    summary, margin = ds.gue.summary().squeeze(), 4 * np.sqrt(0.95 * 0.05 / 2000)
    assert abs(summary.coverage.sel(effect_sd=0) - 0.95) <= margin
    assert summary.coverage.sel(effect_sd=3) > 0.95 + margin
    assert_near(summary, "empirical_se", np.sqrt((2 + summary.effect_sd**2 / 2) / 20))
    assert_near(summary, "model_se", np.sqrt((2 + summary.effect_sd**2) / 20))

    def plain_loop(rng, sd):
        y, effects, treated = rng.normal(size=40), rng.normal(1, sd, size=40), rng.permutation(40) < 20
        # With equal arms, Neyman's interval is the pooled t interval.
        lower, upper = stats.ttest_ind((y + effects)[treated], y[~treated]).confidence_interval(0.95)
        return lower, upper, effects.mean()

    lower, upper, truth = np.transpose(draws(plain_loop, 200, sd=3))
    found = ds.sel(effect_sd=3).isel(replication=slice(200))
    assert_allclose([found.lower, found.upper, found.truth], [lower, upper, truth])
    assert_array_equal(found.covered, (lower <= truth) & (truth <= upper))


@pytest.mark.slow
def test_a_credible_interval_covers_at_its_level_only_under_the_right_prior(example):
    summary = example("credible_interval.py", replications=1500)["ds"].gue.summary()
    assert_near(summary.sel(procedure="right prior"), "bias", 0)
    for n, alpha in itertools.product([5, 50], [0.2, 0.05]):
        k = np.arange(n + 1)
        lower, upper = stats.beta(5 + k, 5 + n - k).interval(1 - alpha)
        posterior = stats.beta(2 + k, 8 + n - k)
        wrong = stats.betabinom(n, 2, 8).pmf(k) @ (posterior.cdf(upper) - posterior.cdf(lower))
        for name, exact in {"right prior": 1 - alpha, "wrong prior": wrong}.items():
            found = summary.coverage.sel(procedure=name, n=n, alpha=alpha)
            assert abs(found - exact) <= 4 * np.sqrt(exact * (1 - exact) / 1500)


@pytest.mark.slow
def test_the_corrections_for_multiple_testing_have_their_known_error_rates(example):
    from statsmodels.stats.multitest import multipletests

    made = example("multiple_testing.py", replications=400)
    ds = made["ds"].squeeze()
    summary = ds.gue.summary(over="estimand").squeeze()
    assert_near(summary.sel(procedure="BH"), "fdr", 0.1 * summary.null_share)
    assert_near(summary.sel(procedure="BY"), "fdr", 0.1 * summary.null_share / np.sum(1 / np.arange(1, 1001)))
    assert (summary.fwer.sel(procedure="Holm") <= 0.1 + 4 * np.sqrt(0.1 * 0.9 / 400)).all()
    for r, table in enumerate(draws(made["expression"], 3, n=20, null_share=0.5)):
        p_values = stats.ttest_1samp(table, 0).pvalue
        for name, method in {"BH": "fdr_bh", "BY": "fdr_by", "Holm": "holm"}.items():
            found = ds.rejected.sel(null_share=0.5, procedure=name).isel(replication=r)
            assert_array_equal(found, multipletests(p_values, 0.1, method)[0])


@pytest.mark.slow
def test_the_robust_errors_are_those_of_statsmodels(example):
    import statsmodels.api as sm

    made = example("robust_errors.py", replications=50, design={"n": [25], "noise_power": [1]})
    ds = made["ds"].squeeze().load()
    x = made["covariate"](np.random.default_rng(np.random.SeedSequence(0, spawn_key=(4, *b"x"))), 25)
    fits = [sm.OLS(y, sm.add_constant(x)) for y in draws(made["response"], 50, x=x, noise_power=1)]
    for kind in "HC0", "HC1", "HC2", "HC3":
        lower, upper = np.transpose([model.fit(cov_type=kind, use_t=True).conf_int(0.05)[1] for model in fits])
        found = ds.sel(procedure=f"robust(kind={kind})")
        assert_allclose([found.lower, found.upper], [lower, upper])
        assert_array_equal(found.covered, (lower <= 1) & (upper >= 1))


ON_TWO_WORKERS = """
import runpy, sys, gue_sim
simulate = gue_sim.simulate
small = {"replications": 20, "block": 5, "cluster": {"workers": 2}, "report": False, "out": "out"}
gue_sim.simulate = lambda *given, **settings: simulate(*given, **settings | small)
runpy.run_path(sys.argv[1], run_name="__main__")
"""
SAME_FIT_IN_R = """
for (rows in split(read.csv("samples.csv"), ~replication)) {
    set.seed(rows$seed[1])
    slopes <- numeric(100)
    for (b in 1:100) slopes[b] <- with(rows[sample.int(nrow(rows), replace = TRUE), ], line(x, y)$coefficients[2])
    cat(sprintf("%.17g", c(line(rows$x, rows$y)$coefficients[2], sd(slopes))), "\\n")
}
"""


@pytest.mark.slow
@pytest.mark.skipif(not (shutil.which("Rscript") and importlib.util.find_spec("rpy2")), reason="it needs R and rpy2")
def test_the_method_from_r_gives_on_workers_what_rscript_gives(empty_folder):
    """The study has a process of its own, as R cannot be unloaded. The two fits must agree to 10 digits."""
    subprocess.run([sys.executable, "-c", ON_TWO_WORKERS, EXAMPLES / "method_from_r.py"], check=True)
    ds = stored("out").sel(n=30).squeeze()
    assert (ds.status == 1).all()
    assert len(set(ds.r_seed.values)) == 20

    def points(rng):
        x = rng.uniform(0, 10, size=30)
        return pd.DataFrame({"x": x, "y": 2 * x + rng.standard_t(2, size=30)})

    samples = [rows.assign(replication=r, seed=int(ds.r_seed[r])) for r, rows in enumerate(draws(points, 20))]
    pd.concat(samples).to_csv("samples.csv", index=False)
    Path("fit.R").write_text(SAME_FIT_IN_R)
    printed = subprocess.run(["Rscript", "fit.R"], capture_output=True, text=True, check=True).stdout
    assert_allclose([ds.estimate, ds.se], np.loadtxt(printed.splitlines()).T, rtol=1e-10)
