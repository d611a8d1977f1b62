"""A distribution given as a function: the pilot, whole samples, and truths estimated from draws."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import signal

from gue_sim import distributions as d
from gue_sim import losses, selection
from gue_sim.engine import drawing
from gue_sim.engine.distributions import independence
from gue_sim.engine.truth import risk_minimiser
from gue_sim.errors import Unsuitable


def autoregressive(rho):
    return lambda rng, n: signal.lfilter([1], [1, -rho], rng.normal(size=n + 200))[200:]


def arch(rng, n):
    x = rng.normal(size=n).tolist()
    for i in range(1, n):
        x[i] *= (1 + 0.3 * x[i - 1] ** 2) ** 0.5
    return x


def standardised(rng, n):
    x = rng.lognormal(size=n)
    return (x - x.mean()) / x.std()


def lagged_covariate(rng, n):
    x = rng.normal(size=n + 1)
    return np.column_stack([x[1:], x[:-1] + rng.normal(size=n)])


def antithetic(rng, n):
    x = rng.normal(size=n)
    return np.concatenate([x[: n // 2], -x[: n - n // 2]])


def now_and_then(rng, n):
    if rng.random() < 0.3:
        raise RuntimeError("no luck")
    return rng.normal(size=n)


DEPENDENT = {
    "AR(0.3)": autoregressive(0.3),
    "AR(-0.15)": autoregressive(-0.15),
    "ARCH": arch,
    "trend": lambda rng, n: rng.normal(size=n) + 0.3 * np.arange(n) / n,
    "timestamps": lambda rng, n: 1.7e12 + rng.exponential(size=n).cumsum(),
    "first half": lambda rng, n: np.column_stack([rng.standard_cauchy(n), np.arange(n) < n // 2, rng.random(n)]),
    "balanced": lambda rng, n: rng.permutation(np.arange(n) % 2),
    "alternation": lambda rng, n: rng.normal(size=n) + 0.3 * (np.arange(n) % 2),
    "one outlier": lambda rng, n: rng.normal(size=n) + 5 * (np.arange(n) == 0),
    "clusters": lambda rng, n: rng.normal(size=n) + 0.5 * rng.normal(size=n).repeat(5)[:n],
    "shared effect": lambda rng, n: rng.normal(size=n) + 0.3 * rng.normal(),
    "shared scale": lambda rng, n: rng.normal(size=n) * rng.lognormal(sigma=0.3),
    "standardised": standardised,
    "sorted": lambda rng, n: np.sort(rng.poisson(2, n)),
    "scale by n": lambda rng, n: rng.normal(size=n) / n**0.5,
    "local alternative": lambda rng, n: rng.normal(size=n) + 2 / n**0.5,
    "lagged covariate": lagged_covariate,
    "antithetic": antithetic,
}
INDEPENDENT = {
    "normal": lambda rng, n: 1e12 + rng.normal(size=n),
    "heavy": lambda rng, n: rng.pareto(0.1, n),
    "rare": lambda rng, n: rng.random(n) < 0.001,
    "constant": lambda rng, n: np.full(n, 0.1),
    "labelled": lambda rng, n: d.Logistic(0, (1, 2)).sample(rng, n),
    "failing": now_and_then,
}


@pytest.mark.parametrize("n", [20, 100])
@pytest.mark.parametrize("name", DEPENDENT)
def test_the_pilot_finds_dependence_and_says_so(name, n):
    bound = d.Function(DEPENDENT[name]).bind([n])
    assert not bound.is_independent
    assert "distribution.independent=false" in bound.notes()[0]


def test_a_change_late_in_a_long_sample():
    assert not d.Function(lambda rng, n: rng.normal(size=n) + (np.arange(n) > 3000)).bind([5000]).is_independent


@pytest.mark.parametrize("name", INDEPENDENT)
def test_independent_rows_pass(name):
    assert d.Function(INDEPENDENT[name]).bind([1, 50]).is_independent


@pytest.mark.parametrize("name", ["normal", "heavy", "rare", "labelled"])
def test_the_bound_on_false_alarms_holds_where_it_can_be_counted(name):
    """At level 0.2, more than 35 alarms in 100 trials has a chance of 1e-4."""
    rng, draw = np.random.default_rng(0), d.Function(INDEPENDENT[name]).sample
    trials = (draw(rng, 2 * 60 * 8).reshape(2, 60, 8, -1) for _ in range(100))
    assert sum(independence._significant_difference(a, b, 0.2) is not None for a, b in trials) <= 35


def drawn(distribution, n, replications):
    return selection.Selection().draw(distribution.bind([n]), losses.Squared(), 0, np.arange(replications), n).z


def test_independent_rows_are_drawn_in_tiles():
    normal = d.Function(INDEPENDENT["normal"])
    assert_array_equal(drawn(normal, 70, 3), drawing.independent(normal.sample, 0, np.arange(3), 70, 1, pooled=False))


def test_a_series_is_drawn_whole():
    """4,000 means give their sd within 4.5%, which is 4 standard errors."""
    lags = np.abs(np.subtract.outer(np.arange(100), np.arange(100)))
    sd = np.sqrt((0.95**lags).mean() / (1 - 0.95**2))
    assert drawn(d.Function(autoregressive(0.95)), 100, 4000).mean(axis=1).std() == pytest.approx(sd, rel=0.045)


def test_half_are_treated():
    assert (drawn(d.Function(DEPENDENT["first half"]), 20, 5)[..., 1].mean(axis=1) == 0.5).all()


@pytest.mark.parametrize("independent", [None, False])
def test_a_function_may_work_for_one_n_only(independent):
    asked = set()

    def design(rng, n):
        asked.add(n)
        return np.arange(12) + rng.normal(size=n)

    bound = d.Function(design, independent=independent).bind([12])
    assert risk_minimiser(bound, losses.Squared(), [12]).truth == pytest.approx(5.5, abs=0.01)
    drawer = selection.FileDrawer(at_most=5.5).bind(bound, losses.Squared(), [12])
    assert drawer.draw(bound, losses.Squared(), 0, np.arange(4), 12).z.mean(axis=1).max() <= 5.5
    assert asked == ({12} if independent is False else {12, 32})
    with pytest.raises(Unsuitable, match="independent observations"):
        selection.TukeyFences().bind(bound, losses.Squared(), [12])


def test_the_user_can_insist():
    bound = d.Function(autoregressive(0.9), 0, independent=True).bind([20])
    assert bound.is_independent
    assert not bound.notes()


def truth(function, loss, sizes):
    return risk_minimiser(d.Function(function).bind(sizes), loss, sizes)


def test_a_truth_that_depends_on_n():
    """The standard error of each estimate is below 0.002."""
    assert truth(DEPENDENT["local alternative"], losses.Squared(), [100]).truth == pytest.approx(0.2, abs=0.008)
    assert truth(DEPENDENT["scale by n"], losses.Squared(), [100, 400]).truth == pytest.approx(0, abs=0.008)
    with pytest.raises(Unsuitable, match="depends on n"):
        truth(DEPENDENT["local alternative"], losses.Squared(), [100, 400])


@pytest.mark.parametrize(
    "function",
    [
        lambda rng, n: rng.pareto(1, n),
        lambda rng, n: 1e9 - 1e-3 * rng.pareto(0.8, n),
        lambda rng, n: rng.zipf(2, n),
        lambda rng, n: rng.pareto(1, n) * (rng.random(n) < 0.05),
        lambda rng, n: rng.normal(size=n) + rng.standard_cauchy(),
    ],
)
def test_a_mean_that_does_not_exist(function):
    with pytest.raises(Unsuitable, match="do not settle"):
        truth(function, losses.Squared(), [100])


def test_an_expectile_needs_a_mean_too():
    with pytest.raises(Unsuitable, match="do not settle"):
        truth(lambda rng, n: rng.pareto(1, n), losses.Expectile(), [100])


@pytest.mark.parametrize(
    ("function", "mean"),
    [
        (lambda rng, n: rng.pareto(2, n), 1),
        (lambda rng, n: rng.lognormal(0, 2, n), np.exp(2)),
        (lambda rng, n: rng.random(n) < 0.01, 0.01),
        (standardised, 0),
    ],
)
def test_a_mean_that_does(function, mean):
    assert truth(function, losses.Squared(), [100]).truth == pytest.approx(mean, rel=0.04, abs=1e-12)


def test_the_median_of_a_die_is_an_interval():
    assert "All of [3, 4] minimises" in truth(lambda rng, n: rng.integers(1, 7, n), losses.Absolute(), [20]).notes[0]
    assert not truth(lambda rng, n: rng.integers(1, 6, n), losses.Absolute(), [20]).notes
    assert not truth(lambda rng, n: rng.normal(size=n).round(2), losses.Absolute(), [20]).notes
