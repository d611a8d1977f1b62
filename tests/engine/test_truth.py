"""True minimisers, and samplers that agree with them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from gue_sim import distributions as d
from gue_sim import losses
from gue_sim.engine.losses.estimator import Estimator
from gue_sim.engine.truth import risk_minimiser
from gue_sim.errors import Unsuitable

ONE_NUMBER = [
    d.Normal(-3, 3),
    d.Exponential(1, 2),
    d.Beta(),
    d.StudentT(),
    d.Lognormal(0.5),
    d.Triangular(0, 0.5, 2),
    d.Scipy("gamma", {"a": 2, "scale": 3}),
    d.Anova(),
    d.Clusters(((0,), (3,)), (1, 2), 1),
]


@pytest.mark.parametrize("distribution", ONE_NUMBER, ids=lambda x: x.label)
def test_samples_have_the_stated_mean_and_quantiles(distribution):
    """100,000 draws: within 4 standard errors, and a binomial test at level 1e-4."""
    z = distribution.sample(np.random.default_rng(0), 100_000).ravel()
    assert abs(z.mean() - true_minimiser(distribution, losses.Squared())) < 4 * distribution.std() / len(z) ** 0.5
    assert stats.binomtest((z < true_minimiser(distribution, losses.Quantile(0.84))).sum(), len(z), 0.84).pvalue > 1e-4


@pytest.mark.parametrize("distribution", [*ONE_NUMBER, d.Scipy("poisson", {"mu": 3})], ids=lambda x: x.label)
def test_numerical_integration_finds_the_same_truth(distribution):
    for loss in losses.Squared(), losses.Quantile(0.3):
        found = true_minimiser(distribution, losses.Function(lambda t, z, loss=loss: loss(t[..., None], z[..., None])))
        assert_allclose(found, true_minimiser(distribution, loss), atol=1e-3 * distribution.std())


@pytest.mark.parametrize(
    ("distribution", "loss", "truth"),
    [
        (d.Logistic(), losses.Hinge(), [0, 1.0357442456]),
        (d.Logistic(0, (0.6, -0.8)), losses.Hinge(), [0, 0.6 * 1.0357442456, -0.8 * 1.0357442456]),
        (d.Logistic(-3, (0.5,)), losses.Hinge(), [-1, 0]),
        (d.Logistic(-1), losses.Savage(), [-1, 1]),
        (d.Logistic(-1, (2,)), losses.Threshold(), [0.5]),
        (d.TwoNormals(), losses.Threshold(), [7.5]),
        (d.Normal(-3, 3), losses.Quantile(0.84, lower=0), [0]),
        (d.Scipy("bernoulli", {"p": 0.5}), losses.Absolute(), [0.5]),
        (d.Linear(1, (2, 3), 2), losses.QuantileRegression(0.9), [1 + 2 * stats.norm.ppf(0.9), 2, 3]),
        (d.Clusters(), losses.KMeans(), [-0.5, 0.75**0.5, 1, 0, -0.5, -(0.75**0.5)]),
    ],
)
def test_known_truths(distribution, loss, truth):
    assert_allclose(true_minimiser(distribution, loss), truth, atol=1e-9)


@pytest.mark.parametrize(
    ("distribution", "loss"),
    [
        (d.Logistic(-0.5, (1.5,)), losses.Hinge()),
        (d.TwoNormals((2, 0), 1, 0.3), losses.Hinge()),
        (d.TwoNormals((0, 2), 1, 0.3), losses.Savage()),
    ],
)
def test_a_general_search_of_the_risk_agrees(distribution, loss):
    points, weights = (
        x.reshape(2, -1, *x.shape[1:])[:, : 2**14].reshape(-1, *x.shape[1:]) for x in distribution.nodes()
    )
    assert_allclose(
        Estimator(loss).weighted_argmin(points[None], weights[None])[0], true_minimiser(distribution, loss), atol=5e-3
    )


@pytest.mark.parametrize(
    ("distribution", "loss", "reason"),
    [
        (d.StudentT(1), losses.Squared(), "no mean"),
        (d.Scipy("cauchy"), losses.Squared(), "cauchy distribution has no mean"),
        (d.Scipy("cauchy"), losses.Function(lambda t, z: (t - z) ** 2), "does not settle"),
        (d.Function(lambda rng, n: rng.standard_cauchy(n)), losses.Squared(), "do not settle"),
        (d.Normal(), losses.Hinge(), "needs covariates"),
        (d.Linear(), losses.Hinge(), "no class labels"),
        (d.Logistic(), losses.Squared(), "one number"),
        (d.Clusters(scale=0.17), losses.KMeans(k=2), "loss.k=3"),
        (d.Clusters(scale=0.3), losses.KMeans(), "too close"),
    ],
)
def test_a_pair_with_no_truth_is_refused(distribution, loss, reason):
    with pytest.raises(Unsuitable, match=reason):
        true_minimiser(distribution, loss)


@pytest.mark.parametrize("distribution", [d.Logistic(), d.Linear(), d.TwoNormals((0, 3), 1, 0.2)])
def test_the_quartiles_of_a_covariate(distribution):
    """A binomial test at level 1e-4."""
    x = distribution.sample(np.random.default_rng(0), 100_000)[:, 0]
    assert stats.binomtest((x < distribution.quantile(0.75)).sum(), len(x), 0.75).pvalue > 1e-4


def test_a_crossed_table_shares_its_effects():
    """The variance of the table's mean is 0.1/10 + 0.05/10 + 1/100; 4,000 tables give it within about 2.5%."""
    rng = np.random.default_rng(0)
    assert np.var([d.AnovaCrossed().sample(rng, 100).mean() for _ in range(4000)]) == pytest.approx(0.025, rel=0.1)


def true_minimiser(distribution, loss):
    return risk_minimiser(distribution, loss, [30]).truth
