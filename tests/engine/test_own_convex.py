"""A user's loss with `convex` or `gradient`, against the built-in loss of the same formula and against statsmodels."""

import math

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

import gue_sim
from gue_sim import losses
from gue_sim.errors import BadInput
from gue_sim.losses import Function

pytestmark = pytest.mark.filterwarnings("ignore::gue_sim.SampleWarning")


def residual(theta, z):
    return z[1] - theta[0] - theta[1] * z[0]


def square(theta, z):
    return residual(theta, z) ** 2


def square_gradient(theta, z):
    return -2 * residual(theta, z), -2 * residual(theta, z) * z[0]


def check(theta, z):
    return abs(residual(theta, z)) / 2


def logistic(theta, z):
    return np.logaddexp(0, (1 - 2 * z[1]) * (theta[0] + theta[1] * z[0]))


def logistic_gradient(theta, z):
    excess = 1 / (1 + np.exp(-theta[0] - theta[1] * z[0])) - z[1]
    return [excess, excess * z[0]]


def poisson(theta, z):
    return np.exp(theta[0] + theta[1] * z[0]) - z[1] * (theta[0] + theta[1] * z[0])


def poisson_gradient(theta, z):
    excess = np.exp(theta[0] + theta[1] * z[0]) - z[1]
    return [excess, excess * z[0]]


def sample(n=40, seed=0):
    rng = np.random.default_rng(seed)
    x = 2 + rng.normal(size=n)
    return np.column_stack([x, x - 2 + rng.standard_t(5, n)])


def labelled(z):
    return np.column_stack([z[:, 0], z[:, 1] > 0])


def solved(loss, z, like, focus):
    """The range of {sum of losses < its least + 3}, and the infimum over a null beyond it."""
    weights, estimate = np.linspace(0, 1, len(z)), like.estimation.estimate(z[None])
    weights /= like.weighted_sum(estimate[0], z, 1 / len(z)) or 1
    level = np.array([[like.solver.infimum(z, weights, -np.inf, np.inf) + 3]])
    beyond = like.replace(focus=focus).solver.extent(z[None], weights[None, None], level + 2, estimate).lower.item()
    solver = loss.replace(focus=focus).solver
    lower, upper, _ = solver.extent(z[None], weights[None, None], level, estimate)
    return lower.item(), upper.item(), solver.infimum(z, weights, -np.inf, beyond) if np.isfinite(beyond) else 0


CASES = {
    "square": (Function(square, 2, convex=True), losses.LeastSquares()),
    "square_gradient": (Function(square, 2, convex=True, gradient=square_gradient), losses.LeastSquares()),
    "check": (Function(check, 2, convex=True), losses.QuantileRegression()),
    "logistic": (Function(logistic, 2, convex=True), losses.Logistic()),
    "logistic_gradient": (Function(logistic, 2, convex=True, gradient=logistic_gradient), losses.Logistic()),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(("origin", "unit"), [(0, 1), (1.7e9, 1e6), (0, 1e-12)])
@pytest.mark.slow
def test_projections_equal_those_of_the_built_in_loss(name, origin, unit):
    own, built_in = CASES[name]
    z = (labelled(sample()) if "logistic" in name else sample()) * [unit, 1] + [origin, 0]
    own.check_data(z)
    assert_allclose(solved(own, z, built_in, 1), solved(built_in, z, built_in, 1), rtol=1e-6)


@pytest.mark.parametrize("name", ["logistic", "logistic_gradient"])
def test_separated_and_constant_covariates_give_unbounded_sets(name):
    own, built_in = CASES[name]
    x = np.linspace(-1, 2, 30)
    for z in np.column_stack([x, x > 0.33]), np.column_stack([0 * x + 2, np.arange(30) % 2]):
        found = solved(own, z, built_in, 1)
        assert found[1] == np.inf
        assert_allclose(found, solved(built_in, z, built_in, 1), rtol=1e-6)


@pytest.mark.parametrize("name", ["square_gradient", "check"])
def test_one_observation_fits_exactly_and_bounds_nothing(name):
    z = np.array([[[0.125, -0.125]]])
    assert CASES[name][0].solver.extent(z, np.ones((1, 1, 1)), np.ones((1, 1)), z[0]).width.item() == np.inf


def test_without_a_gradient_a_far_origin_is_refused():
    gue_sim.offline(sample(), CASES["check"][0], 0.5)  # an earlier use of the same loss must not waive the check
    with pytest.raises(BadInput, match="Subtract a typical value"):
        gue_sim.online(sample() + np.array([1e12, 0]), CASES["check"][0])


def test_bounds_cut_the_projection():
    z = sample()
    fit = gue_sim.offline(z, Function(square, 2, convex=True, lower=-2.2, upper=5), 0.3)
    upper = fit.interval()[1]
    least = optimize.minimize_scalar(lambda a: fit.log_gue([a, upper]), bounds=(-2.2, 5), options={"xatol": 1e-9}).fun
    assert_allclose([least, np.log(fit.e_value(upper, np.inf))], np.log(20), atol=1e-4)
    assert_allclose(fit.interval(0)[0], -2.2)


@pytest.mark.parametrize("gradient", [None, poisson_gradient])
def test_poisson_regression_overflows_far_away(gradient):
    z = sample()
    z[:, 1] = np.random.default_rng(1).poisson(np.exp(3 + z[:, 0] / 2))
    fit = gue_sim.offline(z, Function(poisson, 2, convex=True, gradient=gradient), 0.5)
    for end in fit.interval():
        least = optimize.minimize_scalar(lambda a, end=end: fit.log_gue([a, end]), bracket=(2, 4)).fun
        assert_allclose([least, np.log(fit.e_value(end))], np.log(20), atol=1e-6)


@pytest.mark.parametrize(("origin", "unit"), [(0, 1), (1.7e9, 1e3), (0, 1e12)])
def test_newton_and_the_sandwich_equal_statsmodels(origin, unit):
    z = sample()
    z[:, 1] = np.random.default_rng(1).poisson(np.exp(z[:, 0]))
    reference = sm.Poisson(z[:, 1], sm.add_constant(z[:, 0])).fit(cov_type="HC0", disp=0)
    loss = Function(poisson, 2, convex=True, gradient=poisson_gradient)
    estimate, se = loss.estimation.sandwich(z[None] * [unit, 1] + [origin, 0])
    assert_allclose([estimate[0, 1] * unit, se[0] * unit], [reference.params[1], reference.bse[1]], rtol=1e-6)


@pytest.mark.parametrize("name", ["check", "logistic_gradient"])
def test_no_result_depends_on_the_batch(name):
    loss, z = CASES[name][0], np.array([labelled(sample(12, seed)) for seed in range(2)])

    def ends(z):
        estimate = loss.estimation.estimate(z)
        return np.column_stack(
            [estimate, *loss.solver.extent(z, np.ones((len(z), 1, 12)), np.full((len(z), 1), 8.0), estimate)]
        )

    assert_array_equal(ends(z)[1:], ends(z[1:]))


@pytest.mark.parametrize(
    ("loss", "words"),
    [
        (Function(lambda t, z: np.log1p(square(t, z)), 2, convex=True), "convex=true does not hold"),
        (Function(lambda t, z: np.minimum(square(t, z), 9), 2, convex=True), "convex=true does not hold"),
        (Function(square, 2, gradient=lambda t, z: [-g for g in square_gradient(t, z)]), "not the gradient"),
        (Function(square, 2, gradient=lambda t, z: [g / 2 for g in square_gradient(t, z)]), "not the gradient"),
        (Function(square, 2, gradient=lambda t, z: square_gradient(t, z)[::-1]), "not the gradient"),
        (Function(square, 2, gradient=lambda t, z: square_gradient(t, z)[0]), "must give 2 number"),
        (
            Function(
                check,
                2,
                gradient=lambda t, z: [
                    np.sign(g) / 2 * abs(x) for g, x in zip(square_gradient(t, z), (1, z[0]), strict=True)
                ],
            ),
            "jumps",
        ),
    ],
)
def test_false_claims_are_refused(loss, words):
    with pytest.raises(BadInput, match=words):
        gue_sim.online(sample(), loss)


@pytest.mark.parametrize(("origin", "unit"), [(0, 1), (1e12, 1), (0, 1e-12), (0, 1e12)])
def test_true_claims_are_accepted_at_any_origin_and_unit(origin, unit):
    def huber(theta, z):
        return (z - theta) ** 2 / 2 if abs(z - theta) < unit else unit * (math.fabs(z - theta) - unit / 2)

    loss = Function(huber, convex=True, gradient=lambda theta, z: np.clip(theta - z, -unit, unit))
    z = origin + unit * sample()[:, 1:]
    loss.check_data(z)
    expected = losses.Huber(unit).estimation.estimate(z[None])
    assert_allclose(loss.estimation.estimate(z[None]), expected, rtol=1e-15, atol=1e-7 * unit)


def test_a_range_is_a_length_or_two_ends():
    assert [Function(square, range=given).range for given in (2, [0, 1])] == [2, (0, 1)]
    with pytest.raises(BadInput, match="low below high"):
        Function(square, range=[1, 1])


def test_separated_classes_have_no_sandwich():
    x = np.linspace(-1, 2, 30)
    assert np.isnan(CASES["logistic_gradient"][0].estimation.sandwich(np.column_stack([x, x > 0.33])[None])[1]).all()


def test_a_poisson_slope_is_unbounded_where_one_group_has_only_zeros():
    z = np.array([[[5.0, 0], [5, 0], [6, 2], [6, 1]]])
    loss = Function(poisson, 2, convex=True, gradient=poisson_gradient)
    lower, upper, _ = loss.solver.extent(z, np.ones((1, 1, 4)), np.array([[4.0]]), loss.estimation.estimate(z))
    assert upper.item() == np.inf
    assert_allclose(
        optimize.minimize_scalar(lambda a: loss.weighted_sum(np.array([a, lower.item()]), z[0], 1.0)).fun, 4
    )


def test_an_online_fit_gets_past_separated_and_tied_prefixes():
    z = labelled(np.round(sample(24)))
    own, built_in = (gue_sim.online(z, loss, "central") for loss in CASES["logistic_gradient"])
    assert_allclose(own.estimate, built_in.estimate, rtol=1e-8)


@pytest.mark.slow
def test_a_study_from_yaml_equals_that_of_the_built_in_loss(tmp_path):
    (tmp_path / "loss").mkdir()
    (tmp_path / "loss" / "mine.yaml").write_text(
        "_target_: own_expectile.loss\nq: 0.8\nparameters: 2\nconvex: true\ngradient: own_expectile.gradient\n"
    )
    (tmp_path / "own_expectile.py").write_text(
        "def loss(theta, z, q):\n"
        "    r = z[1] - theta[0] - theta[1] * z[0]\n"
        "    return abs(q - (r < 0)) * r**2\n"
        "def gradient(theta, z, q):\n"
        "    r = z[1] - theta[0] - theta[1] * z[0]\n"
        "    return [-2 * abs(q - (r < 0)) * r * x for x in (1, z[0])]\n"
    )
    common = "distribution=linear calibrator=fixed n=40 replications=6 alpha=0.1 cluster=serial report=false "
    common += "~procedures.online +procedures.sandwich.kind=sandwich test.upper=0.3"
    own = gue_sim.run("--config-dir", str(tmp_path), "loss=mine", f"out={tmp_path / 'a'}", *common.split())
    built_in = gue_sim.run("loss=expectile", "loss.q=0.8", f"out={tmp_path / 'b'}", *common.split())
    for name in "lower", "upper", "estimate", "se", "rejected":
        assert_allclose(own[name], built_in[name], rtol=1e-6)
    assert_allclose(own.truth, built_in.truth, atol=1e-4)
