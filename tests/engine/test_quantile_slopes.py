"""The experiment quantile_slopes, against plain loops over its definitions."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from stores import assert_same, stored

import gue_sim
from gue_sim.engine.quantile_slopes import e_bh, log_merged, sample, slope_tests, true_slopes

QUANTILES = np.linspace(0.02, 0.98, 48)


def plain_e_bh(e_values, alpha):
    ranked = sorted(range(len(e_values)), key=lambda i: -e_values[i])
    passing = [k for k, i in enumerate(ranked, 1) if e_values[i] >= len(e_values) / (k * alpha)]
    return np.isin(range(len(e_values)), ranked[: max(passing, default=0)])


def plain_merged(e_values):
    return sum(k * e for k, e in enumerate(sorted(e_values, reverse=True), 1)) / len(e_values) ** 2


@pytest.mark.parametrize(
    ("e_values", "rejected"),
    [
        ([1, 39, 2, 3], [0, 0, 0, 0]),
        ([1, 41, 2, 3], [0, 1, 0, 0]),
        ([14, 15, 2, 14], [1, 1, 0, 1]),  # the third largest passes, though the two above it do not
        ([11, 11, 11, 11], [1, 1, 1, 1]),
    ],
)
def test_e_bh_and_the_merged_e_value(e_values, rejected):
    assert_array_equal(e_bh(np.log(e_values), 0.1), rejected)
    assert np.exp(log_merged(np.log(e_values))) == pytest.approx(plain_merged(e_values))


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "D"), [("triangle", 0), ("triangle", 1), ("trapezoid", 0.75)])
def test_the_e_values_are_those_of_the_offline_gue(shape, D):
    z, seed = sample(np.random.default_rng(0), 50, shape, D), int(np.random.default_rng(1).integers(2**32))
    calibrator = gue_sim.calibrators.Bootstrap(grid=(1, 400, 400), factor=0.5)
    with warnings.catch_warnings(action="ignore", category=gue_sim.SampleWarning):
        fits = [gue_sim.offline(z, gue_sim.losses.QuantileRegression(q), calibrator, 0.1, seed=seed) for q in QUANTILES]
    e_values = [fit.e_value(0) for fit in fits]
    found = slope_tests(z, 0.1, np.random.default_rng(1))
    assert_allclose(found.extras["log_e_value"], np.log(e_values), atol=1e-6)
    assert_array_equal(found.rejected, plain_e_bh(e_values, 0.1))
    assert found.extras["type_two_error"] == (plain_merged(e_values) < 10)


@pytest.mark.parametrize("shape", ["triangle", "trapezoid"])
def test_the_true_slopes_join_the_quantiles_at_the_two_ends(shape):
    s, D = np.arange(100) / 99, 0.6
    at_0, at_1 = (s, s + D * (0.5 - s)) if shape == "triangle" else ((1 - D) * s, s)
    ranks = [next(i for i in range(100) if (i + 1) / 100 >= q) for q in QUANTILES]
    assert_allclose(true_slopes(shape, D), np.sort(at_1)[ranks] - np.sort(at_0)[ranks])
    assert not true_slopes(shape, 0).any()
    x, y = sample(np.random.default_rng(0), 200, shape, D).T
    assert np.isclose(y[:, None], at_0 + (at_1 - at_0) * x[:, None]).any(axis=1).all()


@pytest.mark.slow
def test_the_experiment_extends_and_replays_like_any_built_in_one(command):
    small = "+experiment=quantile_slopes", "design.shape=[trapezoid]", "design.D=[1]", "cluster=serial", "report=false"
    for out, replications in ("grown", 1), ("grown", 3), ("fresh", 3):
        assert command(*small, f"replications={replications}", f"out={out}")[0] == 0
    assert_same(stored("grown"), stored("fresh"))
    ds = gue_sim.open("grown").squeeze().load()
    e_values = np.exp(ds.log_e_value.transpose("replication", "estimand").values)
    summary = ds.gue.summary(over="estimand")
    assert summary.power == pytest.approx(np.mean([plain_e_bh(e, 0.1) for e in e_values]))
    assert summary.mean_type_two_error == pytest.approx(np.mean([plain_merged(e) < 10 for e in e_values]))
    status, printed = command("replay", "grown", "replication=2")
    assert (status, "same" in printed, "differs" in printed) == (0, True, False), printed


@pytest.mark.slow
def test_one_null_point_gives_no_smaller_e_values_than_the_infimum():
    z = sample(np.random.default_rng(0), 50, "triangle", 0.5)
    least, at_point = (
        slope_tests(z, 0.1, np.random.default_rng(1), departures=some).extras["log_e_value"]
        for some in ([], ["one_point"])
    )
    assert (at_point >= least - 1e-9).all()
    assert (at_point > least + 0.01).any()
