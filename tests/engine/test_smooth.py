"""The smooth losses and the sandwich, against other libraries and plain scans."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import gue_sim
from gue_sim import losses, procedures
from gue_sim.core.batch import Batch
from gue_sim.core.samples import ArraySamples
from gue_sim.core.streams import replication_keys
from gue_sim.errors import BadInput

pytestmark = pytest.mark.filterwarnings("ignore::gue_sim.SampleWarning")

SMOOTH = [losses.LeastSquares(), losses.Logistic(), losses.Huber(0.5), losses.Expectile(0.8)]
every_loss = pytest.mark.parametrize("loss", SMOOTH, ids=lambda loss: loss.label)
both_engines = pytest.mark.parametrize("compiled", [False, True], ids=["numpy", "numba"])


def sample(loss, n, covariates, seed=0):
    """Skewed and correlated covariates, and errors that grow with them. All are multiples of 1/64."""
    rng = np.random.default_rng(seed)
    x = np.cumsum(rng.exponential(size=(n, covariates)) - 1, axis=1)
    signal = 0.3 + 0.5 * x.sum(axis=1)
    y = signal + (1 + np.abs(signal)) * rng.standard_t(5, n)
    return np.round(64 * np.column_stack([x, y > 0 if loss.label == "logistic" else y])) / 64


def design(z):
    return np.column_stack([np.ones(len(z)), z[:, :-1]])


def on(loss, compiled):
    return loss.compiled() if compiled else loss


def sandwich(loss, z):
    batch = Batch(ArraySamples.of(z[None]), np.array([0.05]), replication_keys(0, np.arange(1)))
    return procedures.Sandwich(loss=loss).sets(batch)


@both_engines
@pytest.mark.parametrize("covariates", [0, 1, 4])
@pytest.mark.parametrize(("loss", "model"), [(losses.LeastSquares(), sm.OLS), (losses.Logistic(), sm.Logit)])
def test_estimates_and_the_sandwich_equal_statsmodels(loss, model, covariates, compiled):
    z = sample(loss, 150, covariates)
    reference = model(z[:, -1], design(z)).fit(cov_type="HC0", **({"disp": 0} if model is sm.Logit else {}))
    assert_allclose(on(loss, compiled).estimation.estimate(z[None])[0], reference.params, rtol=1e-9)
    for focus in range(covariates + 1):
        sets = sandwich(on(loss.replace(focus=focus), compiled), z)
        assert_allclose(sets.values["se"].item(), reference.bse[focus], rtol=1e-8)
        assert_allclose(np.ravel(sets.extent()[:2]), reference.conf_int()[focus], rtol=1e-8)


def test_the_sandwich_for_a_mean_is_that_of_least_squares():
    z = sample(losses.Squared(), 40, 0)
    reference = sm.OLS(z[:, 0], design(z)).fit(cov_type="HC0")
    assert_allclose(np.ravel(sandwich(losses.Squared(), z).extent()[:2]), reference.conf_int()[0])


def test_least_squares_on_longleys_collinear_data():
    """The certified intercept and last slope, from NIST's Statistical Reference Datasets."""
    data = sm.datasets.longley.load_pandas()
    estimate = gue_sim.online(np.column_stack([data.exog, data.endog]), "least_squares", 1.0).estimate
    assert_allclose(estimate[[0, -1]], [-3482258.63459582, 1829.15146461355], rtol=1e-9)


@both_engines
def test_huber_and_expectile_estimates_equal_scipy(compiled):
    z = sample(losses.Huber(), 200, 2)
    x, y = design(z), z[:, -1]
    tight = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15}
    robust = optimize.least_squares(lambda t: y - x @ t, np.zeros(3), loss="huber", f_scale=0.7, **tight).x
    assert_allclose(on(losses.Huber(0.7), compiled).estimation.estimate(z[None])[0], robust, atol=1e-6)
    expectile = on(losses.Expectile(0.9), compiled).estimation
    assert_allclose(expectile.estimate(z[None, :, -1:]).item(), stats.expectile(y, 0.9))
    theta = expectile.estimate(z[None])[0]
    assert_allclose(sm.WLS(y, x, np.where(y < x @ theta, 0.1, 0.9)).fit().params, theta)


@both_engines
def test_huber_with_a_tiny_delta_is_median_regression(compiled):
    z = sample(losses.Huber(), 61, 2) * [1, 1, 1e11]
    median = losses.QuantileRegression().estimation.estimate(z[None] / [1, 1, 1e11])
    assert_allclose(on(losses.Huber(), compiled).estimation.estimate(z[None]) / 1e11, median, atol=1e-8)
    assert_allclose(on(losses.Huber(), compiled).estimation.estimate(np.array([[[0.0], [10], [30], [90]]])), 20)


@every_loss
@both_engines
def test_a_projection_is_where_a_scan_of_the_profile_crosses_the_level(loss, compiled):
    z, weights = sample(loss, 40, 1), np.random.default_rng(1).uniform(size=40)
    level = loss.weighted_sum(loss.estimation.estimate(z[None])[0], z, weights) + 3
    for focus in (0, 1):
        solver = on(loss.replace(focus=focus), compiled).solver
        ends = np.ravel(solver.extent(z[None], weights[None, None], np.array([[level]]), np.zeros((1, 2)))[:2])

        def profile(t, focus=focus):
            return optimize.minimize_scalar(lambda s: loss.weighted_sum(np.roll([t, s], focus), z, weights)).fun

        assert_allclose([profile(end) for end in ends], level, rtol=1e-10)
        grid = np.linspace(ends[0] - 1, ends[1] + 1, 15)
        assert_array_equal([profile(t) < level for t in grid], (ends[0] < grid) & (grid < ends[1]))
        assert_allclose(solver.infimum(z, weights, ends[1] + 1, np.inf), profile(ends[1] + 1), rtol=1e-10)
        assert_allclose(solver.infimum(z, weights, *ends), optimize.minimize_scalar(profile).fun, rtol=1e-10)


@every_loss
def test_empty_and_unbounded_sets(loss):
    z = sample(loss, 30, 2)
    weights = np.array([[np.ones(30), np.zeros(30), np.arange(30) < 2]])
    lower, upper, width = loss.solver.extent(z[None], weights, np.array([[1.0, 1.0, 1.0]]), np.zeros((1, 3)))
    assert_array_equal([lower[0], upper[0]], [[np.nan, -np.inf, -np.inf], [np.nan, np.inf, np.inf]])
    assert_array_equal(width[0], [0, np.inf, np.inf])


@every_loss
def test_collinear_covariates_leave_the_other_slopes_as_they_were(loss):
    z = sample(loss, 80, 2)
    doubled = np.column_stack([3 * z[:, 0] + 1, np.full(80, 0.1), z])
    fit, plain = (gue_sim.online(data, loss, 0.1) for data in (doubled, z))
    assert_allclose(fit.estimate[-1], plain.estimate[-1])
    assert [np.isinf(fit.interval(j)).all() for j in range(5)] == [True, True, True, True, False]
    assert_allclose(sandwich(loss, doubled).values["se"], sandwich(loss, z).values["se"])
    assert np.isinf(sandwich(loss.replace(focus=1), doubled).extent().width).all()
    assert "collinear" in loss.notes(doubled)[0]
    assert loss.notes(z) == []


@both_engines
@pytest.mark.parametrize("tied", [False, True], ids=["complete", "in_part"])
def test_separated_classes_give_a_note_and_a_half_line(tied, compiled):
    x = np.arange(-10.0, 11)
    z = np.array([*zip(x, x > 0, strict=True), *[(0, 1)] * tied])
    loss, q = on(losses.Logistic(), compiled), design(z)
    assert "separate" in loss.notes(z)[0]
    ridge = optimize.minimize(lambda t: loss.weighted_sum(t, z, 1.0) + np.mean((q @ t) ** 2) / 2, [0, 0], tol=1e-10).x
    assert_allclose(loss.estimation.estimate(z[None])[0], ridge, atol=1e-6)
    lower, upper, _ = loss.solver.extent(z[None], np.ones((1, 1, len(z))), np.array([[4.0]]), ridge[None])
    assert upper.item() == np.inf
    assert_allclose(optimize.minimize_scalar(lambda a: loss.weighted_sum(np.array([a, lower.item()]), z, 1.0)).fun, 4)
    assert_allclose(loss.solver.infimum(z, np.ones(len(z)), 0, np.inf), tied * 2 * np.log(2), atol=1e-10)
    assert np.isnan(sandwich(loss, z).values["se"]).all()


@every_loss
@pytest.mark.parametrize(("origin", "unit"), [(1e12, 1), (1.7e9, 3600), (0, 1e-12), (0, 1e12)])
def test_a_covariates_origin_and_unit_move_only_its_coefficients(loss, origin, unit):
    z = sample(loss, 120, 2)
    moved = z * [1, unit, 1] + [0, origin, 0]
    plain, fit = (gue_sim.online(data, loss) for data in (z, moved))
    assert_allclose(fit.estimate[1:] * [1, unit], plain.estimate[1:], rtol=1e-9)
    assert_allclose(sandwich(loss, moved).values["se"] * unit, sandwich(loss, z).values["se"], rtol=1e-9)
    # An intercept near 1e12 is held to 1e-4, and so is every residual.
    assert_allclose(np.multiply(fit.interval(), unit), plain.interval(), rtol=2e-3 if origin == 1e12 else 1e-7)


def test_settings_that_cannot_work_are_refused():
    z = sample(losses.Huber(), 20, 1)
    for loss, data, words in [
        (losses.Huber(lower=0), z, "no bounds"),
        (losses.Huber(), z * 1e15, "units of the response"),
        (losses.Logistic(), z, "labels"),
    ]:
        with pytest.raises(BadInput, match=words):
            gue_sim.online(data, loss)


def test_newton_settles_with_rows_of_high_leverage():
    rng = np.random.default_rng(0)
    x = rng.standard_cauchy((40, 150, 3))
    z = np.concatenate([x, 1e6 * (10 * x.sum(axis=-1, keepdims=True) + rng.standard_t(2, (40, 150, 1)))], axis=-1)
    loss = losses.Expectile(0.97)
    assert_allclose(loss.compiled().estimation.fit_running(z)[0][:, -1], loss.estimation.fit(z), rtol=1e-7)
