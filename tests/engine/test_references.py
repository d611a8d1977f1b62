"""Estimates, rates and baselines against other libraries and published values."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from parts import Data, batch
from scipy import integrate, optimize, stats
from sklearn.cluster import KMeans
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeClassifier

import gue_sim
from gue_sim import calibrators, losses, procedures
from gue_sim.core.streams import replication_keys
from gue_sim.engine.calibrators import analytic


def batch_of(loss, z, alpha=(0.05,)):
    return Data(loss.compiled(), z, np.array(alpha), replication_keys(0, np.arange(len(z))))


@pytest.mark.parametrize("name", ["hinge", "hinge_3"])
def test_hinge_is_scikit_learns_linear_svc(name):
    loss, z, _, _ = batch(name, 5, 60)
    for sample, theta in zip(z, loss.estimation.estimate(z), strict=True):
        svc = LinearSVC(loss="hinge", C=1, tol=1e-10, max_iter=10**6, random_state=0).fit(sample[:, :-1], sample[:, -1])
        assert_allclose(theta, [*svc.intercept_, *svc.coef_[0]], atol=1e-6)


def test_kmeans_is_scikit_learns():
    loss, z, _, _ = batch("kmeans", 4, 60)
    for sample, theta in zip(z, loss.estimation.estimate(z), strict=True):
        centres = KMeans(3, n_init=10, random_state=0).fit(sample).cluster_centers_
        assert_allclose(theta, centres[np.argsort(-centres[:, 1])].ravel(), atol=1e-10)


def test_kmeans_with_too_few_distinct_points_returns_them():
    theta = losses.KMeans(3).compiled().estimation.estimate(np.array([[[1.0, 2], [1, 2], [0, 5], [1, 2]]]))
    assert {tuple(centroid) for centroid in theta.reshape(3, 2)} == {(1, 2), (0, 5)}


def test_the_threshold_has_the_fewest_errors():
    loss, z, _, _ = batch("erm", 20, 30)
    for sample, theta in zip(z, loss.estimation.estimate(z), strict=True):
        stump = DecisionTreeClassifier(max_depth=1).fit(sample[:, :1], sample[:, 1]).tree_.threshold[:1]
        rivals = np.concatenate([sample[:, 0], [-np.inf], stump])[:, None, None]
        assert loss(theta, sample).sum() == loss(rivals, sample).sum(-1).min()


def test_savage_reaches_a_local_minimum():
    loss, z, _, _ = batch("savage", 6, 200)
    for sample, theta in zip(z, loss.estimation.estimates(z)[:, -1], strict=True):
        best = optimize.minimize(lambda t, s=sample: loss(t, s).sum(), theta, bounds=[loss.bounds] * 2, tol=1e-12)
        assert loss(theta, sample).sum() == pytest.approx(best.fun, abs=1e-6)


def test_quantile_regression_is_statsmodels():
    loss, z, _, _ = batch("quantile_regression_3", 3, 151)
    for sample, theta in zip(z, loss.estimation.estimate(z), strict=True):
        fit = sm.QuantReg(sample[:, -1], sm.add_constant(sample[:, :-1])).fit(loss.q, p_tol=1e-9, max_iter=10**4)
        assert_allclose(theta, fit.params, atol=1e-3)
        assert loss(theta, sample).sum() <= loss(fit.params, sample).sum() + 1e-9


def test_powell_on_engels_data_is_what_r_gives():
    z = sm.datasets.engel.load_pandas().data[["income", "foodexp"]].to_numpy()[None]
    sets = batch_of(losses.QuantileRegression(0.5), z).sets(procedures.Powell())
    assert_allclose(sets.estimate[0], [81.48225, 0.56018], atol=1e-5)
    assert_allclose(np.sqrt(np.diag(sets.covariance[0])), [30.21532, 0.03732], atol=1e-5)
    edge = sets.support(np.array([[0.6, 0.8]]))[0, 0, 0] - sets.estimate[0]
    assert edge @ np.linalg.solve(sets.covariance[0], edge) == pytest.approx(stats.chi2.ppf(0.95, 2))
    assert [sets.contains(sets.estimate[0] + k * edge).item() for k in (0.999, 1.001)] == [True, False]


def test_the_t_and_z_intervals_are_statsmodels():
    data = batch("squared", 1, 12)
    described = sm.stats.DescrStatsW(data.z[0, :, 0])
    for procedure, expected in (
        (procedures.TInterval(), described.tconfint_mean),
        (procedures.ZInterval("sample"), described.zconfint_mean),
    ):
        assert_allclose(np.array(data.sets(procedure).extent())[:2, 0, 1], expected(0.05))


def test_the_z_interval_for_a_threshold():
    data = batch("class_means", 1, 30)
    x, y = data.z[0].T
    half = stats.norm.isf(0.025) * np.sqrt(4 * 30 / (4 * y.sum() * (30 - y.sum())))
    centre = (x[y == 0].mean() + x[y == 1].mean()) / 2
    assert_allclose(np.array(data.sets(procedures.ZInterval(2)).extent())[:2, 0, 1], [centre - half, centre + half])


@pytest.mark.parametrize(("name", "statistic"), [("squared", np.mean), ("quantile_bounded", None)])
def test_the_bootstrap_interval_is_scipys(name, statistic):
    """Both take 20,000 resamples, which puts their quantiles within about 1% of each other; the tolerance is 4%."""
    data = batch(name, 1, 200, alpha=[0.1])
    statistic = statistic or (
        lambda x, axis: np.maximum(np.quantile(x, 0.84, axis, method="averaged_inverted_cdf"), 0.8)
    )
    x = data.z[0, :, 0]
    drawn = stats.bootstrap([x], statistic, n_resamples=20_000, method="percentile", rng=1).bootstrap_distribution
    radius = np.quantile(np.abs(drawn - statistic(x, axis=0)), 0.9)
    assert data.sets(procedures.Bootstrap(20_000)).extent().upper.item() - statistic(x, axis=0) == pytest.approx(
        radius, rel=0.04
    )


def test_the_bootstrap_ellipse_has_the_covariance_of_the_mean():
    """One centroid is the mean. 20,000 resamples estimate its covariance within about 1%; the tolerance is 5%."""
    z = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.8], [0.8, 2]], (1, 40))
    sets = batch_of(losses.KMeans(1, 1), z).sets(procedures.Bootstrap(20_000))
    assert_allclose(sets.covariance[0], np.cov(z[0].T, ddof=0) / 40, rtol=0.05)


def test_the_closed_form_rates():
    alpha = np.array([0.3, 0.2, 0.1, 0.05, 0.01, 0.001])
    expected = [15.3902187864, 4.3918250284, 2.3629129496, 1.8135857748, 1.3742805214, 1.1656521981]
    z = np.random.default_rng(0).normal(size=(1, 9, 1))
    found = calibrators.ClosedForm().offline(*batch_of(losses.Squared(), z, alpha))
    assert_allclose(found[0] * z.var(ddof=1), expected, rtol=1e-9)


@pytest.mark.parametrize(("c", "alpha"), [(0.3, 0.2), (2, 0.05), (500, 0.34), (1, 1e-8)])
def test_the_miss_rate_is_the_integral(c, alpha):
    def integrand(z):
        return 2 * stats.norm.pdf(z) * stats.norm.cdf(np.log(alpha) / (2 * c * z) - z / 2)

    assert analytic.miss_rate(np.array(c), np.array(alpha)) == pytest.approx(
        integrate.quad(integrand, 0, 12, epsabs=0)[0], rel=1e-6
    )


def test_the_berry_esseen_rate_meets_its_bound_and_is_safe_in_simulation():
    """4,000 exponential samples; the miss rate must be below alpha outright."""
    rho, n, alpha = 12 / np.e - 2, 800, np.array([0.2, 0.1, 0.05])
    data = batch_of(losses.Squared(), np.random.default_rng(0).exponential(size=(4000, n, 1)), alpha)
    sets = data.sets(procedures.Offline(calibrators.BerryEsseen(1.0, rho)))
    found = sets.values | sets.measure(np.ones(1))
    c, e = found["omega"][0], 0.4748 * rho / np.sqrt(n / 2)
    bound = analytic.miss_rate(c[:2], alpha[:2]) + e + 4 * e * stats.norm.cdf(-np.sqrt(-np.log(alpha[:2]) / c[:2]))
    assert_allclose(bound, alpha[:2])
    assert e > 0.05
    assert c[2] == 0
    assert (1 - found["covered"].mean(axis=0) < alpha).all()


def test_the_parametric_bootstrap_finds_the_exact_normal_rate():
    """50,000 draws give the rate within about 1%; the tolerance is 4%."""
    data = batch_of(losses.Squared(), np.random.default_rng(0).normal(5, 2, size=(1, 20, 1)))
    rate = calibrators.Parametric(50_000, (0, 2, 2001), known={"scale": 2}).offline(*data)
    assert rate.item() * 4 == pytest.approx(1.8135857748, rel=0.04)


@pytest.mark.parametrize(("loss", "limit"), [(losses.Squared(), 1 / 2), (losses.Quantile(0.3), 0.7 / 0.21)])
def test_the_central_rate_tends_to_its_limit(loss, limit):
    """For Exp(1): 1 / (2 s^2), and f / (q (1 - q)). The mean of 100 rates is within about 2%; the tolerance is 8%."""
    data = batch_of(loss, np.random.default_rng(0).exponential(size=(100, 5000, 1)))
    assert calibrators.Central().offline(*data).mean() == pytest.approx(limit, rel=0.08)


def test_millikans_own_gue_values(public_data):
    z = gue_sim.distributions.Observed(str(public_data / "millikan.xlsx"), "e zC", rows=23).points
    assert_allclose([z.mean(), z.std(ddof=1)], [159.254939, 0.320909], atol=1e-6)
    found = [np.exp(method(z, calibrator=0.1).log_gue(160.2176634)) for method in (gue_sim.offline, gue_sim.online)]
    assert_allclose(found, [3.165071, 7.464687], atol=1e-6)


@pytest.mark.parametrize(
    ("year", "n", "line"), [(1980, 628, [3.657061, -0.229086]), (2000, 2926, [4.100781, 0.227893])]
)
def test_the_anime_regressions(public_data, year, n, line):
    data = gue_sim.distributions.Observed(
        str(public_data / "MAL-anime.csv"),
        ("Aired", "Score"),
        extract={"Aired": "[0-9]{4}"},
        below=year,
        standardise=True,
    )
    loss = losses.QuantileRegression(0.01)
    assert data.length == n
    assert_allclose(
        [data.true_minimiser(loss), loss.compiled().estimation.estimate(data.points[None])[0]], [line, line], atol=1e-6
    )
