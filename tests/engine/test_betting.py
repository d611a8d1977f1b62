"""The betting procedure against its formulas, and its supermartingale property by enumeration."""

import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from parts import labelled

from gue_sim import BadInput, losses, procedures
from gue_sim.core.arrays import ALL
from gue_sim.core.batch import Batch
from gue_sim.core.samples import ArraySamples
from gue_sim.core.streams import replication_keys

both_engines = pytest.mark.parametrize("compiled", [False, True])
LEVELS = (0.6, 0.2, 0.01)
BETTING_ALONE = "+procedures.betting.kind=betting", "~procedures.online", "~procedures.offline"


def bets(z, loss, bounds=None, alpha=(0.05,), compiled=True):
    z = np.asarray(z, dtype=float)
    z = z.reshape(1, -1, 1) if z.ndim == 1 else z
    procedure = procedures.Betting(bounds, loss=loss.compiled() if compiled else loss)
    return procedure.sequences(Batch(ArraySamples.of(z), np.array(alpha), replication_keys(0, np.arange(len(z)))))


def log_gue(made, theta):
    return made.measure(np.atleast_1d(np.asarray(theta, dtype=float)))["log_gue"][:, 0]


def ends(made):
    return np.ravel(made.extent()[:2])


def wealth(gains):
    shares = [1 / ((k + 4) * (k + 5)) for k in range(20)]
    return sum(p * math.prod(1 + 0.9 / 2**k * g for g in gains) for k, p in enumerate(shares)) / sum(shares)


def problems(rows, n):
    rng = np.random.default_rng(n)
    shape = rows, n, 1
    classes = labelled(1)(rng, shape[:2])
    return {
        "median": (rng.standard_cauchy(shape), losses.Absolute(), None),
        "tied quantile": (rng.poisson(2, shape) / 4, losses.Quantile(0.8), None),
        "mean": (rng.beta(1, 3, shape), losses.Squared(), (0, 1)),
        "rare ones": (1.0 * (rng.random(shape) < 0.05), losses.Squared(), (0, 1)),
        "no upper bound": (rng.lognormal(-2, 2, shape), losses.Squared(), (0, math.inf)),
        "no lower bound": (1 - rng.exponential(size=shape), losses.Squared(upper=0.8), (None, 1)),
        "threshold": (classes * [0.5, 1], losses.Threshold(), None),
        "tied threshold": (np.round(classes * [4, 1]) / 4, losses.Threshold("class_means", start=0, lower=-1), None),
    }


every_problem = pytest.mark.parametrize("name", problems(1, 1))


@both_engines
def test_the_checked_values(compiled):
    whole = np.arange(1, 101)
    median = bets(whole, losses.Absolute(), compiled=compiled)
    assert ends(median).tolist() == [34, 67]
    assert log_gue(median, 30.5)[0, -1] == pytest.approx(5.703554149, abs=1e-9)
    assert ends(bets(whole, losses.Quantile(0.9), compiled=compiled)).tolist() == [79, 99]
    even = bets(whole / 100 - 0.005, losses.Squared(), (0, 1), compiled=compiled)
    assert_allclose(ends(even), [0.406295576, 0.593704424], atol=1e-9, rtol=0)
    assert log_gue(even, 0.4)[0, -1] == pytest.approx(3.645350323, abs=1e-9)
    rare = bets(whole <= 5, losses.Squared(), (0, 1), compiled=compiled)
    assert_allclose(ends(rare), [0.006657241, 0.163921016], atol=1e-9, rtol=0)


@both_engines
def test_log_gue_is_the_formula(compiled):
    z, t = [2, 3, 3, 7, 4, 3, 5], 3

    def found(data, loss, bounds=None):
        return math.exp(log_gue(bets(data, loss, bounds, compiled=compiled), t)[0, -1])

    up, down = wealth([(x > t) / 0.7 - 1 for x in z]), wealth([(x < t) / 0.3 - 1 for x in z])
    assert found(z, losses.Quantile(0.3)) == pytest.approx((up + down) / 2, rel=1e-12)
    up, down = wealth([(x - t) / (t - 1) for x in z]), wealth([(t - x) / (9 - t) for x in z])
    means = [found(z, losses.Squared(), bounds) for bounds in [(1, 9), (1, None), (-math.inf, 9)]]
    assert_allclose(means, [(up + down) / 2, up, down], rtol=1e-12)
    pairs = np.array([[(4, 0), (6, 1), (2, 0), (3.5, 0), (4.5, 1)]])  # the plug-ins are none, 4, 5, 5 and 5
    assert found(pairs, losses.Threshold()) == pytest.approx(wealth([0, 0, 0, 1, -1]), rel=1e-12)


CLASSES = [(0, 0), (0, 1), (1, 0), (1, 1)]


@both_engines
@pytest.mark.parametrize(
    ("points", "chances", "loss", "bounds", "truth", "fair"),
    [
        ([0, 1], [0.5, 0.5], losses.Absolute(), None, 0.5, True),
        ([0, 1, 2], [0.5, 0.2, 0.3], losses.Absolute(), None, 0, False),
        ([0, 1, 2], [0.6, 0.35, 0.05], losses.Quantile(0.9), None, 1, False),
        ([0, 0.5, 2], [0.7, 0.2, 0.1], losses.Squared(), (0, 2), 0.3, True),
        ([0, 0.5, 2], [0.7, 0.2, 0.1], losses.Squared(), (-1, None), 0.3, True),
        ([0], [1], losses.Squared(), (0, 1), 0, False),
        (CLASSES, [0.3, 0.2, 0.15, 0.35], losses.Threshold(), None, 0.5, False),
        (CLASSES, [0.3, 0.2, 0.15, 0.35], losses.Savage(), None, [math.log(2 / 3), math.log(3.5)], False),
    ],
)
def test_g_at_the_truth_is_a_supermartingale(points, chances, loss, bounds, truth, fair, compiled):
    """Every sequence of five draws: after each history, the mean of the next G is at most the present one."""
    k, n = len(points), 5
    z = np.array(list(itertools.product(points, repeat=n)), dtype=float).reshape(k**n, n, -1)
    g = np.exp(log_gue(bets(z, loss, bounds, compiled=compiled), truth))
    g = np.column_stack([np.ones(len(g)), g])
    for seen in range(n):
        tree = g.reshape(k**seen, k, -1, n + 1)[:, :, 0]
        ratio = tree[..., seen + 1] @ chances / tree[:, 0, seen]
        assert ratio.max() <= 1 + 1e-12
        assert not fair or ratio.min() >= 1 - 1e-12
    assert fair or ratio.min() < 1 - 1e-6


@every_problem
@pytest.mark.parametrize("n", [1, 7, 150])
def test_kernels_equal_numpy(name, n):
    fast, plain = (bets(*problems(4, n)[name], LEVELS, compiled) for compiled in (True, False))
    assert type(fast) is not type(plain)
    assert_allclose(fast.extent(), plain.extent(), rtol=1e-11, atol=1e-14)
    for theta in 0, 1e-9, 0.25, 0.7:
        assert_allclose(log_gue(fast, theta), log_gue(plain, theta), rtol=1e-11, atol=1e-12)


def test_a_stake_that_was_all_but_lost_can_win_again():
    z = np.repeat([0.0, 1.0], [1000, 9000])
    fast, plain = (bets(z, losses.Squared(), (0, None), compiled=compiled) for compiled in (True, False))
    assert_allclose(log_gue(fast, 0.3), log_gue(plain, 0.3), rtol=1e-10)


@every_problem
def test_sets_agree_with_a_scan(name):
    z, loss, bounds = problems(1, 120)[name]
    made = bets(z, loss, bounds, LEVELS)
    grid = np.union1d(np.linspace(-3, 3, 601), z[0, :, 0].clip(-3, 3))
    scanned = np.array([log_gue(made, theta)[0, -1] for theta in grid])
    for level, lower, upper in zip(LEVELS, *np.clip(made.extent()[:2], -3, 3)[:, 0], strict=True):
        inside = grid[scanned < -math.log(level)]
        assert lower <= inside[0] <= lower + 0.0101
        assert upper - 0.0101 <= inside[-1] <= upper
    least = made.at(ALL, ALL, 120).least_log_gue(-0.5, 0.5)[0]
    assert least - 1e-9 <= scanned[np.abs(grid) <= 0.5].min() <= least + 0.02


@every_problem
@pytest.mark.parametrize("null", [(-math.inf, 0.1), (0.5, math.inf), (0.25, 0.25), (0.3, 0.9), (5, 6)])
def test_an_interval_null_along_the_path_is_that_of_each_set(name, null):
    made = bets(*problems(2, 70)[name], LEVELS)
    sizes = range(1, 71, 9 if name in ("mean", "rare ones") else 1)
    each = np.stack([made.at(ALL, ALL, size).meets(*null) for size in sizes], axis=-1)
    assert_array_equal(made.meets(*null)[..., np.array(sizes) - 1], each)


def test_rounding_breaks_no_tie():
    z = np.random.default_rng(0).poisson(2, (20, 80, 1)) / 10
    exact, noisy = (bets(x, losses.Absolute(), alpha=LEVELS) for x in (z, np.nextafter(z, 2 * z)))
    assert_array_equal(log_gue(noisy, 0.2), log_gue(exact, 0.2))
    assert_allclose(noisy.extent(), exact.extent(), atol=1e-15)


def test_a_function_with_a_range():
    z = np.random.default_rng(0).normal(size=60)

    def capped(declared):
        return losses.Function(lambda t, x: 3 + np.minimum((t - x) ** 2, 2), estimator=np.median, range=declared)

    def log_w(t):
        gains = [(min((t - z[i]) ** 2, 2) - min((np.median(z[:i]) - z[i]) ** 2, 2)) / 2 for i in range(1, 60)]
        return math.log(wealth(gains))

    for declared in 2, (3, 5):
        assert_allclose([log_w(end) for end in ends(bets(z, capped(declared)))], math.log(20))
    for declared in 1, (0, 4):
        with pytest.raises(BadInput, match=r"to 5, which loss.range=(1|\[0,4\]) does not allow"):
            bets(z, capped(declared)).extent()


def test_a_study_takes_the_bounds_from_the_distribution(run):
    ds = run(*BETTING_ALONE, "distribution=beta", "n=60", "replications=50", "test.upper=0.1")
    ds = ds.sel(procedure="betting", alpha=0.05).squeeze()
    assert 0 < ds.lower.min() < ds.upper.max() < 1
    assert_array_equal(ds.covered, ds.log_gue < math.log(20))
    assert_array_equal(ds.covered, (ds.lower < ds.truth) & (ds.truth < ds.upper))
    assert_array_equal(ds.rejected, ds.lower > 0.1)
    assert_array_equal(ds.log_gue_path.isel(step=-1)[:5], ds.log_gue[:5])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("distribution=normal", "needs bounds"),
        ("distribution=linear loss=quantile_regression", "needs a loss with a known range"),
        ("distribution=normal +procedures.betting.bounds=[0,1]", r"lies outside bounds=\[0,1\]"),
        ("distribution=beta +procedures.betting.bounds=[1,0]", "low below high"),
        ("distribution=beta loss.lower=0.99", "must not leave it out"),
        ("distribution=two_normals loss=threshold +procedures.betting.bounds=[0,1]", "not for the threshold loss"),
    ],
)
def test_refusals(run, settings, message):
    with pytest.raises(BadInput, match=message):
        run(*BETTING_ALONE, "replications=2", *settings.split())


def test_the_asymptotic_sequence_is_its_formula():
    x = 1e9 + np.random.default_rng(0).exponential(size=30)
    batch = Batch(ArraySamples.of(x.reshape(1, -1, 1)), np.array([0.05]), replication_keys(0, np.arange(1)))
    made = procedures.Asymptotic(50, 5, loss=losses.Squared()).sequences(batch)
    assert made.at(ALL, ALL, 4).extent().width == math.inf
    r = (-2 * math.log(0.05) + math.log(1 - 2 * math.log(0.05))) / 50
    for t in 5, 30:
        radius = x[:t].std(ddof=1) * math.sqrt(2 * (t * r + 1) / (t**2 * r) * math.log(math.sqrt(t * r + 1) / 0.05))
        assert_allclose(ends(made.at(ALL, ALL, t)), x[:t].mean() + np.array([-radius, radius]), rtol=0, atol=1e-6)
