"""Far origins, odd units, near ties and shared coordinates, each with its right value."""

from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from battery.models import LOG_ODDS, sets_of
from numpy.testing import assert_allclose, assert_array_equal
from parts import Data
from scipy import stats

import gue_sim
from gue_sim import calibrators, losses, procedures
from gue_sim.core.sets import Focus, Intervals
from gue_sim.core.streams import replication_keys

pytestmark = pytest.mark.filterwarnings("ignore::gue_sim.SampleWarning")


def read(name):
    return np.loadtxt(Path(__file__).parent / "samples" / f"{name}.csv", delimiter=",", skiprows=1)


def data(loss, z):
    return Data(loss.compiled(), z, np.array([0.2, 0.05]), replication_keys(0, np.arange(len(z))))


def test_dates_as_covariates():
    fit = gue_sim.online(read("timestamps"), "quantile_regression")
    assert_allclose([fit.estimate[1], *fit.interval()], [0.49336, 0.4657, 0.5400], atol=5e-5)
    truth = losses.QuantileRegression().estimation.empirical_minimiser(read("julian")[:, [0, 2]])
    assert truth[1] == pytest.approx(9.409, abs=5e-4)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e11])
def test_an_e_value_in_any_unit(unit):
    fit = gue_sim.online((read("timestamps") - [1.7e9, 0]) * [1, unit], "quantile_regression")
    assert fit.e_value(0.45 * unit) == pytest.approx(1022, abs=0.01)


def test_a_null_about_the_intercept_at_a_far_origin():
    fit = gue_sim.online(read("timestamps"), losses.QuantileRegression(focus=0))
    assert_allclose([fit.e_value(end) for end in fit.interval()], 20, rtol=1e-4)


@pytest.mark.parametrize(("origin", "unit"), [(0, 1e5), (0, 1e-12), (1e12, 1)])
def test_powell_on_the_engel_data(origin, unit):
    from statsmodels.datasets import engel

    z = origin + unit * engel.load_pandas().data[["income", "foodexp"]].to_numpy()
    covariance = data(losses.QuantileRegression(), z[None]).sets(procedures.Powell()).covariance
    assert np.sqrt(covariance[0, 1, 1]) == pytest.approx(0.03732, abs=5e-6)


@pytest.mark.parametrize(("origin", "unit", "bound"), [(0, 1e3, 10), (0, 1e12, 10), (0, 1e-9, 1e12), (1.7e9, 1, 1e12)])
def test_savage_follows_the_columns_where_its_bounds_allow(origin, unit, bound):
    z = LOG_ODDS.sample(1, 200)[0][:, [0, 2]]
    plain = gue_sim.offline(z, "savage", 1.0)
    fit = gue_sim.offline([origin, 0] + [unit, 1] * z, losses.Savage(lower=-bound, upper=bound), 1.0)
    assert fit.estimate[1] * unit == pytest.approx(plain.estimate[1], rel=1e-4)
    assert fit.interval()[0] < fit.estimate[1] < fit.interval()[1]
    if not origin:  # a slice holds the intercept, which is the log-odds at the origin
        assert_allclose(np.multiply(fit.interval(), unit), plain.interval(), rtol=1e-4)


@pytest.mark.parametrize(("loss", "cause"), [(losses.Hinge(), "standardise=true"), (losses.Savage(), "bounds")])
def test_a_note_says_when_the_definition_holds_the_estimate(loss, cause):
    assert cause in loss.notes(read("years"))[0]
    assert loss.notes(read("years") - [2005, 0]) == []


def test_the_hinge_keeps_its_penalty_or_standardises():
    slopes = [gue_sim.offline(read("years"), losses.Hinge(standardise=s), 1.0).estimate[1] for s in (False, True)]
    assert_allclose(slopes, [-0.000235, 0.1386], rtol=2e-3)


def test_the_hinge_penalty_on_a_slope_vanishes_in_a_large_unit():
    z = read("years")[:40] - [2005, 0]
    large, huge = (
        losses.Hinge().compiled().estimation.estimates(z[None] * [unit, 1]) * [1, unit] for unit in (1e3, 1e12)
    )
    assert_allclose(huge[:, 1:], large[:, 1:], atol=1e-4)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_a_function_whose_theta_is_on_another_scale(unit):
    x = np.random.default_rng(0).exponential(size=20)
    plain, fit = (gue_sim.offline(z, lambda rate, z: rate * z - np.log(rate), 0.5) for z in (x, unit * x))
    assert_allclose(np.multiply([fit.estimate, *fit.interval()], unit), [1 / x.mean(), *plain.interval()], rtol=1e-6)


@pytest.mark.parametrize(("origins", "units"), [((1.7e9, 0), 1), ((0, 1e9), 1), (0, (1e12, 1e-12)), (0, (1e-12, 1))])
def test_a_function_of_a_vector_in_any_columns(origins, units):
    z = np.random.default_rng(0).normal(size=(30, 2)) @ [[1, 2], [0, 1]]
    units = np.broadcast_to(units, 2)
    loss = losses.Function(lambda t, z: (z[1] - t[0] - t[1] * z[0]) ** 2, parameters=2)
    slope = loss.estimation.estimate((origins + units * z)[None])[0, 1]
    assert slope * units[0] / units[1] == pytest.approx(np.polyfit(*z.T, 1)[0], rel=1e-3)


@pytest.mark.parametrize("loss", ["squared", "absolute"])
def test_log_g_keeps_its_digits_beside_an_outlier(loss):
    power = 2 if loss == "squared" else 1
    z, theta = [0.25, 0.75, 1e17], 0.5 + 2.0**-52
    exact = sum(abs(Fraction(theta) - Fraction(x)) ** power - abs(Fraction(0.5) - Fraction(x)) ** power for x in z[2:])
    fit = gue_sim.offline(z, loss, 1.0, split=0.7)
    assert fit.log_gue(theta) == pytest.approx(float(exact), rel=1e-12, abs=0)


@pytest.mark.parametrize("family", ["t", "logistic"])
def test_a_searched_family_is_fitted_alike_in_any_unit(family):
    z = np.random.default_rng(0).standard_t(3, size=(1, 40, 1))
    rates = [
        calibrators.Parametric(50, (0, 10 / unit**2, 51), family=family).offline(*data(losses.Squared(), moved))
        * unit**2
        for unit, moved in [(1, z), (1e-9, 1e-9 * z), (1, 1e9 + z)]
    ]
    assert_allclose(rates[1:], [rates[0]] * 2)


def test_catoni_finds_its_ends_when_they_are_very_far_out():
    sets = sets_of(procedures.Catoni(1e4), losses.Squared(), np.array([[[0.0]]]), [0.0])
    limit = 1e4 * 0.1**2 / 2 + np.log(2 / np.array([0.2, 0.05]))
    assert_allclose(sets.extent().upper[0], (np.sqrt(2 * np.exp(limit) - 1) - 1) / 0.1)


@pytest.mark.parametrize("loss", ["absolute", lambda theta, z: abs(theta - z)])
def test_differences_of_readings(loss):
    gains = read("near_ties")[: 80 if loss == "absolute" else 25]
    fit = gue_sim.online(gains, loss)
    assert fit.omega.max() < 1000
    if loss == "absolute":
        assert_allclose(fit.interval(), [0.246, 0.402], atol=5e-4)


def test_a_flat_risk_gives_the_rate_zero():
    z = np.random.default_rng(0).poisson(1.0, size=(500, 10, 1)).astype(float)
    rates = calibrators.Central().offline(*data(losses.Quantile(0.9), z))
    assert 0.1 < np.mean(rates == 0) < 0.3
    assert rates[rates > 0].min() > 1e-3


@pytest.mark.parametrize("calibrator", ["central", "closed_form", calibrators.Bootstrap(grid=(0, 1e40, 11))])
def test_data_that_are_constant_up_to_rounding_give_the_rate_zero(calibrator):
    readings = np.arange(40) / 10
    assert gue_sim.offline((readings + 0.3) - readings, calibrator=calibrator).omega == 0


@pytest.mark.parametrize("closed", [True, False])
def test_the_bootstrap_covers_a_proportion_as_whole_numbers_would(closed):
    """Counted in twentieths, the ends and the truth are exact."""
    z = stats.bernoulli(0.3).rvs((400, 20, 1), random_state=0).astype(float)
    found = [
        data(losses.Squared(), sample).sets(procedures.Bootstrap(101, closed)).contains(np.array([truth]))
        for sample, truth in [(20 * z, 6.0), (z, 0.3), (1 - z, 0.7)]
    ]
    assert_array_equal(found[1:], [found[0]] * 2)


def test_a_users_ends_are_taken_as_given():
    ends = np.array([[0.1 + 0.2]]), np.array([[1.0]])
    assert [Intervals(Focus(), ends[0], *ends, computed=c).contains([0.3]).item() for c in (False, True)] == [
        False,
        True,
    ]


def two_clusters(rows, n):
    rng = np.random.default_rng(0)
    return np.array([[0.0, 0], [5, 0]])[rng.integers(2, size=(rows, n))] + rng.normal(0, 0.3, (rows, n, 2))


@pytest.mark.parametrize("procedure", [procedures.Offline(1.0), procedures.Bootstrap(30)])
@pytest.mark.parametrize("truth", [(0.0, 0, 5, 0), (5.0, 0, 0, 0)])
def test_centroids_are_matched_to_the_truth(procedure, truth):
    sets = sets_of(procedure, losses.KMeans(2, focus=0), two_clusters(20, 60), truth)
    assert_allclose([sets.point[:, 0], *sets.extent().lower.T, *sets.extent().upper.T], truth[0], atol=1.2)
    assert sets.contains(np.array(truth))[:, 1].mean() > 0.7


def test_without_a_truth_noise_does_not_order_the_centroids():
    assert_allclose(losses.KMeans(2).compiled().estimation.estimate(two_clusters(200, 60))[:, 0], 5, atol=0.3)
