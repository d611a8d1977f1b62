"""Every distribution, with every loss that suits it: truths agree with draws, and move with origin, unit and mirror."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.stats._distr_params import distcont, distdiscrete

from gue_sim import distributions as d
from gue_sim import losses
from gue_sim.engine.distributions.scipy_object import as_distribution
from gue_sim.engine.truth import risk_minimiser
from gue_sim.errors import BadInput, Unsuitable

MONEY = np.random.default_rng(0).lognormal(size=1001).round(2)


def from_file(kind, **settings):
    def make(a, b, folder):
        path = folder / f"{a}_{b}.csv"
        np.savetxt(path, a + b * MONEY, "%.17g", header="x", comments="")
        return kind(str(path), "x", **settings)

    return make


ENTRIES = {
    "Anova": lambda a, b, _: b > 0 and d.Anova(a + b, (0.1 * b**2, 0.05 * b**2, b**2)),
    "AnovaCrossed": lambda a, b, _: b > 0 and d.AnovaCrossed(a + b, (0.1 * b**2, 0.05 * b**2, b**2)),
    "Beta": lambda a, b, _: {(0, 1): d.Beta(5, 2), (1, -1): d.Beta(2, 5)}.get((a, b)),
    "Clusters": lambda a, b, _: d.Clusters(((a,), (a + 12 * b,), (a + 30 * b,)), (2, 3, 4), abs(b)),
    "Empirical": from_file(d.Empirical),
    "Exponential": lambda a, b, _: b > 0 and d.Exponential(a, b),
    "Function": lambda a, b, _: d.Function(lambda rng, n: a + b * rng.gamma(2, size=n)),
    "Linear": lambda a, b, _: (a, b) == (0, 1) and d.Linear(1, (2,), 0.5, df=5),
    "Logistic": lambda a, b, _: (a, b) == (0, 1) and d.Logistic(-0.5, (1.5,)),
    "Lognormal": lambda a, b, _: (a, b) == (0, 1) and d.Lognormal(),
    "Normal": lambda a, b, _: d.Normal(a + b, abs(b)),
    "Observed": from_file(d.Observed, shuffle=True),
    "Scipy": lambda a, b, _: d.Scipy("gumbel_r" if b > 0 else "gumbel_l", {"loc": a, "scale": abs(b)}),
    "StudentT": lambda a, b, _: (a, b) == (0, 1) and d.StudentT(),
    "Triangular": lambda a, b, _: d.Triangular(*sorted([a, a + b, a + 4 * b])),
    "TwoNormals": lambda a, b, _: b > 0 and d.TwoNormals((a, a + 2 * b), b, 0.3),
}
"""The distribution with its first column moved to a + b x, or something false if its settings cannot do that."""
MOVES = [(1e12, 1), (0, 1e-12), (0, 1e12), (1.7e9, 3600), (1, -1)]
GROUPS, ROWS = 16, 100


def truth(distribution, loss):
    return risk_minimiser(distribution, loss, [ROWS]).truth


def suited(distribution, candidates):
    for loss in candidates:
        try:
            yield loss, truth(distribution, loss)
        except BadInput:
            continue


def every_loss():
    built_in = [getattr(losses, name)() for name in losses.__all__ if name != "Function"]
    return [*built_in, losses.Quantile(0.8)]


@pytest.mark.parametrize("name", d.__all__)
@pytest.mark.slow
def test_truths_agree_with_draws(name, tmp_path):
    """The estimate from 16 samples of 400 is within two sds of one sample's: 8 standard errors, or 5 at a cube root."""
    distribution, rng = ENTRIES[name](0, 1, tmp_path), np.random.default_rng(1)
    z = np.array([distribution.sample(rng, ROWS) for _ in range(4 * GROUPS)]).reshape(GROUPS, 4 * ROWS, -1)
    slow = [losses.KMeans()] if name == "Function" else []  # on a million draws
    pairs = list(suited(distribution, [loss for loss in every_loss() if loss not in slow]))
    assert pairs
    for loss, true in pairs:
        estimation = loss.estimation
        pooled = estimation.estimate(z.reshape(1, -1, z.shape[-1]))[0]
        assert (np.abs(pooled - true) <= 2 * estimation.estimate(z).std(axis=0) + 1e-9).all(), loss


@pytest.mark.parametrize("name", d.__all__)
def test_truths_and_quartiles_move_with_the_data(name, tmp_path):
    """To 1e-9 of the unit, or to the rounding of the origin."""
    plain = ENTRIES[name](0, 1, tmp_path)
    moves = [(a, b, moved) for a, b in MOVES if (moved := ENTRIES[name](a, b, tmp_path))]
    located = [losses.Squared(), losses.Absolute(), losses.Quantile(0.8), losses.Threshold()]
    assert plain.quantile(0.25) < plain.quantile(0.75)
    pairs = list(suited(plain, located if plain.columns > 1 else located[:3]))
    for a, b, moved in moves:
        close = {"rtol": 0, "atol": 1e-9 * abs(b) + 8 * np.spacing(float(a))}
        assert_allclose(moved.quantile(0.25 if b > 0 else 0.75), a + b * plain.quantile(0.25), **close)
        for loss, true in pairs:
            mirrored = losses.Quantile(0.2) if b < 0 and loss == located[2] else loss
            sampled = 1e-4 * abs(b) * (name == "Function" and b < 0)  # the next of a million draws may be taken
            assert_allclose(truth(moved, mirrored), a + b * true, rtol=0, atol=close["atol"] + sampled)


TOO_SLOW = {"studentized_range", "kstwo", "ksone", "gausshyper"}
"""scipy searches for each of their draws."""
NO_MEAN = {"alpha", "cauchy", "foldcauchy", "halfcauchy", "kappa3", "landau", "levy", "levy_l", "skewcauchy"}
FAMILIES = {name: shapes for name, shapes in reversed(distcont + distdiscrete) if isinstance(name, str)}


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(FAMILIES.keys() - TOO_SLOW))
def test_every_distribution_of_scipy(name):
    """2,000 draws: the mean within 5 standard errors, and binomial tests of the median at level 1e-6."""
    scale = {} if hasattr(getattr(stats, name), "pmf") else {"scale": 2}
    distribution = as_distribution(getattr(stats, name)(*FAMILIES[name], loc=3, **scale))
    z = distribution.sample(np.random.default_rng(1), 2000)
    median = distribution.true_minimiser(losses.Absolute())[0]
    assert stats.binom.cdf(min((z <= median).sum(), (z >= median).sum()), len(z), 0.5) > 1e-6
    if name in NO_MEAN:
        with pytest.raises(Unsuitable, match="no mean"):
            distribution.true_minimiser(losses.Squared())
    else:
        assert abs(z.mean() - distribution.true_minimiser(losses.Squared())[0]) <= 5 * z.std() / len(z) ** 0.5
