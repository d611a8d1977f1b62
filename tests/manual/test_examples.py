"""The example studies, run small, against their known answers. Shares and means may differ by 4 standard errors."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from own_studies import draws
from scipy import stats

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
