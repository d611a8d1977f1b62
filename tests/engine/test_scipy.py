"""Truths from scipy.stats: its objects are used as they are, and its formulas are held against its draws."""

import pickle

import cloudpickle
import numpy as np
import pytest
from scipy import integrate, special, stats

from gue_sim import distributions as d
from gue_sim import losses
from gue_sim.engine.distributions.scipy_object import as_distribution
from gue_sim.engine.truth import risk_minimiser
from gue_sim.errors import BadInput, Unsuitable

SQUARED = losses.Function(lambda t, z: (t - z) ** 2)
ABSOLUTE = losses.Function(lambda t, z: abs(t - z))


class Ramp(stats.rv_continuous):
    def _pdf(self, x):
        return 2 * x

    def _cdf(self, x):
        return x**2


class WrongQuantiles(Ramp):
    def _ppf(self, q):
        return q

    def _rvs(self, size=None, random_state=None):
        return random_state.random(size) ** 0.5


class WrongMean(WrongQuantiles):
    def _stats(self):
        return 0.5, 0.001, None, None


class Evens(stats.rv_discrete):
    def _pmf(self, k):
        return np.where(k % 2 == 0, 0.25, 0.0)


class PowerTail(stats.rv_continuous):
    def _cdf(self, x):
        return 1 - x**-0.9


def target(given, loss):
    return risk_minimiser(as_distribution(given), loss, [20])


def test_scipys_own_families_keep_their_names():
    assert as_distribution(stats.gamma(2, scale=3)) == d.Scipy("gamma", {"a": 2, "scale": 3})
    assert as_distribution(stats.norm) == d.Scipy("norm")
    assert [as_distribution(x) for x in (len, 1.0, d.Normal(), stats.multivariate_normal())] == [None] * 4


@pytest.mark.parametrize(
    ("given", "mean", "median"),
    [
        (stats.rv_discrete(values=([0.1, 0.25, 7], [0.2, 0.5, 0.3]))(loc=0.1), 2.345, 0.35),
        (stats.rv_discrete(values=([0, 10**9], [0.7, 0.3])), 3e8, 0),
        (stats.rv_histogram(([1, 3], [0, 1, 2])), 1.25, 4 / 3),
        (Ramp(a=0, b=1, name="expon"), 2 / 3, 0.5**0.5),
        (Ramp(a=0, b=1, name="expon")(loc=1, scale=3), 3, 1 + 3 * 0.5**0.5),
        (stats.Normal(mu=2, sigma=3), 2, 2),
        (stats.make_distribution(stats.gamma)(a=1) * 2 + 1, 3, 1 + 2 * np.log(2)),
        (stats.truncnorm(0, np.inf), (2 / np.pi) ** 0.5, stats.norm.ppf(0.75)),
        (stats.randint(0, 10**7 + 1), 5e6, 5e6),
    ],
)
def test_objects_are_used(given, mean, median):
    distribution = as_distribution(given)
    for loss, value, share in (losses.Squared(), mean, 1e-7), (losses.Absolute(), median, 1e-7), (SQUARED, mean, 1e-4):
        assert risk_minimiser(distribution, loss, [20]).truth == pytest.approx(value, rel=share)


@pytest.mark.parametrize("given", [stats.gamma, stats.norm([0, 1]), stats.Normal(mu=0, sigma=-1)])
def test_an_object_that_is_not_one_distribution(given):
    with pytest.raises(BadInput, match=r"needs|out of range"):
        as_distribution(given)


@pytest.mark.parametrize(
    "given",
    [
        stats.invweibull(0.8),
        stats.invweibull(1, loc=1e9, scale=1e3),
        stats.burr(0.8, 2),
        stats.burr12(0.8, 1),
        stats.fisk(0.9),
        stats.gengamma(0.5, -1.5),
        stats.tukeylambda(-1.2),
        stats.pareto(1),
        stats.zipf(2),
        stats.make_distribution(stats.invweibull)(c=0.8),
        PowerTail(a=1),
    ],
)
def test_an_infinite_mean_is_refused(given):
    with pytest.raises(Unsuitable, match="has no mean"):
        target(given, losses.Squared())


def test_an_infinite_variance_is_refused():
    distribution = as_distribution(stats.invweibull(1.5))
    assert distribution.mean() == pytest.approx(special.gamma(1 / 3))
    with pytest.raises(Unsuitable, match="no finite variance"):
        as_distribution(stats.invweibull(0.45)).std()


def test_a_circular_distribution_has_the_truth_of_its_draws():
    def expected(f, end=np.pi):
        return integrate.quad(lambda x: f(x) * np.exp(2 * np.cos(x - 3)) / (2 * np.pi * special.i0(2)), -np.pi, end)[0]

    distribution, mean = d.Scipy("vonmises", {"kappa": 2, "loc": 3}), expected(lambda x: x)
    assert distribution.mean() == pytest.approx(mean)
    assert distribution.std() ** 2 == pytest.approx(expected(lambda x: (x - mean) ** 2))
    assert expected(lambda x: 1, distribution.quantile(0.3)) == pytest.approx(0.3)
    assert distribution.support() == (-np.pi, np.pi)


def test_formulas_that_the_draws_contradict():
    assert target(WrongQuantiles(a=0, b=1), losses.Absolute()).truth == pytest.approx(0.5**0.5)
    for given in WrongMean(a=0, b=1), stats.poisson(30, loc=0.5):
        with pytest.raises(Unsuitable, match="contradict"):
            target(given, losses.Squared())
    with pytest.raises(Unsuitable, match="contradict"):
        as_distribution(WrongMean(a=0, b=1)).std()
    assert as_distribution(stats.poisson(1, loc=0.5)).support() == (-np.inf, np.inf)


@pytest.mark.parametrize(
    ("given", "loss", "note"),
    [
        (stats.randint(1, 7), losses.Absolute(), "[3, 4] minimises the risk of the absolute loss. Results are scored"),
        (stats.randint(1, 7), losses.Absolute(lower=3.75), "[3.75, 4]"),
        (stats.randint(1, 7), ABSOLUTE, "[3, 4]"),
        (stats.randint(1, 11, loc=10**9), losses.Quantile(0.3), "[1000000003, 1000000004]"),
        (stats.rv_histogram(([1, 0, 1], [0, 1, 2, 3])), losses.Absolute(), "[1, 2]"),
        (Evens(a=0, b=6), losses.Absolute(), "[2, 4]"),
        (stats.randint(1, 7), SQUARED, None),
        (stats.randint(1, 6), ABSOLUTE, None),
        (stats.dweibull(5), losses.Absolute(), None),
    ],
)
def test_a_flat_minimum_is_noted(given, loss, note):
    notes = target(given, loss).notes
    assert note in notes[0] if note else not notes


def test_a_flat_minimum_over_a_file(tmp_path):
    (tmp_path / "a.csv").write_text("x,y\n1,0\n2,0\n5,1\n9,1\n")
    for column, loss in ("x", losses.Absolute()), ("x", ABSOLUTE), (("x", "y"), losses.Threshold()):
        assert "All of [2, 5]" in risk_minimiser(d.Empirical(str(tmp_path / "a.csv"), column), loss, [9]).notes[0]


@pytest.mark.parametrize(("loc", "scale"), [(0, 1), (1e12, 1e3), (0, 1e-12), (0, 1e12)])
def test_whether_a_risk_settles_at_any_origin_and_unit(loc, scale):
    for family in stats.cauchy, stats.levy:
        with pytest.raises(Unsuitable, match="does not settle"):
            target(family(loc, scale), SQUARED)
    assert (target(stats.t(2, loc, scale), SQUARED).truth - loc) / scale == pytest.approx(0, abs=1e-5)


def test_a_study_draws_from_the_object_and_knows_it_again(run):
    def study(values):
        given = stats.rv_discrete(values=(values, [0.25, 0.75]))
        return run("replications=5", "n=8", "calibrator=fixed", distribution=given)

    assert float(study([0.5, 2.5]).truth) == float(study([0.5, 2.5]).truth) == 2
    with pytest.raises(BadInput):
        study([0.5, 3.5])


@pytest.mark.parametrize(
    "given",
    [
        stats.Normal(mu=5, sigma=2),
        stats.exp(stats.Normal(mu=1, sigma=2)),
        stats.truncate(stats.Normal(mu=1, sigma=2), 0, 9),
        stats.Mixture([stats.Normal(mu=5, sigma=2), stats.Normal()]),
        stats.make_distribution(stats.gamma)(a=2),
        stats.abs(stats.Normal(mu=1, sigma=2)),
        Ramp(a=0, b=1)(loc=3),
    ],
)
def test_a_worker_draws_what_the_object_does(given):
    rng = np.random.default_rng
    sent = pickle.loads(cloudpickle.dumps(as_distribution(given)))
    expected = given.rvs(4, random_state=rng(0)) if hasattr(given, "rvs") else given.sample(4, rng=rng(0))
    assert sent.sample(rng(0), 4).tolist() == expected.tolist()
    assert sent.quantile(0.3) == as_distribution(given).quantile(0.3)
