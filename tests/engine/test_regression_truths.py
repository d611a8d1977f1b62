"""The true minimisers of the regression losses, against large samples."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, stats

from gue_sim import distributions as d
from gue_sim import losses
from gue_sim.errors import Unsuitable

OF_RESIDUALS = [losses.LeastSquares(), losses.Huber(0.6), losses.Expectile(0.85)]
LINES = [
    d.Linear(1.0, (2.0, -1.0), 0.5, df=5),
    d.Linear(heteroskedasticity=1),
    d.Linear(-1.0, (0.5, 1.0), heteroskedasticity=0.5, quadratic=0.7, df=6),
]
LABELS = [d.Logistic(0.5, (1.0, -2.0)), d.TwoNormals((1.0, 3.0), 1.5, 0.3), d.Scipy("bernoulli", {"p": 0.3})]
NUMBERS = [d.Lognormal(), d.Exponential(5.0, 2.0), d.Scipy("poisson", {"mu": 1.5})]
PAIRS = [
    *((law, loss) for law in LINES + LABELS + NUMBERS for loss in OF_RESIDUALS),
    *((law, losses.Logistic()) for law in LABELS),
    *((law, losses.QuantileRegression(q)) for law in LINES for q in (0.1, 0.5)),
]


@pytest.mark.parametrize(("law", "loss"), PAIRS, ids=lambda part: part.label)
def test_the_risk_is_level_at_the_truth(law, loss):
    """Along each coordinate, the mean slope of 200,000 losses is within 4 standard errors of 0."""
    z = law.sample(np.random.default_rng(3), 200_000).reshape(200_000, -1).astype(float)
    truth = law.true_minimiser(loss)
    for step in 1e-5 * np.eye(len(truth)):
        slopes = loss(truth + step, z) - loss(truth - step, z)
        assert abs(slopes.mean()) < 4 * stats.sem(slopes)


def test_truths_by_integration_are_precise():
    def over_v(f):
        return 2 * integrate.quad(lambda v: f(v) * stats.norm.pdf(v), 0, 10, epsabs=1e-11)[0]

    def beyond(t):
        """E max(|v| e - t, 0)."""
        return over_v(lambda v: v * stats.norm.pdf(t / v) - t * stats.norm.sf(t / v))

    law = d.Linear(heteroskedasticity=1)
    quantile, expectile = (
        law.true_minimiser(loss)[0] for loss in (losses.QuantileRegression(0.9), losses.Expectile(0.9))
    )
    assert_allclose(over_v(lambda v: stats.norm.cdf(quantile / v)), 0.9, atol=1e-9)
    assert_allclose(optimize.newton(lambda t: 0.8 * beyond(t) - 0.1 * t, 1.0), expectile, atol=1e-6)


@pytest.mark.parametrize("loss", [losses.LeastSquares(), losses.Huber()])
def test_symmetric_errors_give_the_line_itself(loss):
    assert_array_equal(d.Linear(1e12, (1e-12,), 3.0, df=3, heteroskedasticity=1).true_minimiser(loss), [1e12, 1e-12])
    assert_array_equal(d.Normal(0.0, 2.0).true_minimiser(loss), [0])


@pytest.mark.parametrize(
    ("law", "loss", "words"),
    [
        (d.Linear(df=2), losses.LeastSquares(), "risk of this loss is infinite"),
        (d.StudentT(1.5), losses.Expectile(), "risk of this loss is infinite"),
        (d.Linear(df=1), losses.Huber(), "risk of this loss is infinite"),
        (d.Linear(), losses.Logistic(), "labels"),
        (d.Normal(), losses.Logistic(), "labels"),
    ],
)
def test_a_pair_with_no_truth_is_refused(law, loss, words):
    with pytest.raises(Unsuitable, match=words):
        law.true_minimiser(loss)


def test_the_truth_of_a_file_is_its_minimiser_if_it_has_one(tmp_path):
    (tmp_path / "a.csv").write_text("x,y\n1,0\n2,0\n3,1\n4,1\n")
    law = d.Empirical(str(tmp_path / "a.csv"), ("x", "y"))
    assert_allclose(law.true_minimiser(losses.LeastSquares()), [-0.5, 0.4])
    with pytest.raises(Unsuitable, match="separate"):
        law.true_minimiser(losses.Logistic())


def test_the_default_linear_draws_are_a_line_plus_noise_to_the_last_bit():
    rng = np.random.default_rng(0)
    x = rng.normal(size=9)
    assert_array_equal(
        d.Linear(1.0, (2.0,), 3.0).sample(np.random.default_rng(0), 9)[:, 1], 1 + 2 * x + 3 * rng.normal(size=9)
    )
