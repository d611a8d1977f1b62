"""The numpy engine equals loops written straight from docs/method.md."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from parts import batch

from gue_sim import calibrators, losses, procedures
from gue_sim.core import streams
from gue_sim.core.streams import Use


def quantile(sample, q):
    """The middle of the observations that minimise the summed loss."""
    risk = [sum((z - t) * (q - (z < t)) for z in sample) for t in sample]
    best = [t for t, r in zip(sample, risk, strict=True) if r < min(risk) + 1e-12]
    return (min(best) + max(best)) / 2


def class_means(sample):
    groups = [[x for x, y in sample if y == label] for label in (0, 1)]
    return sum(sum(group) / len(group) for group in groups) / 2 if all(groups) else None


def zero_one(t, z):
    return (z[0] <= t and z[1] == 1) + (z[0] > t and z[1] == 0)


FORMULAS = {
    "squared": (lambda t, z: (t - z) ** 2, lambda s: sum(s) / len(s)),
    "squared_bounded": (lambda t, z: (t - z) ** 2, lambda s: sum(s) / len(s)),
    "absolute_tied": (lambda t, z: abs(z - t), lambda s: quantile(s, 0.5)),
    "quantile": (lambda t, z: (z - t) * (0.2 - (z < t)), lambda s: quantile(s, 0.2)),
    "quantile_bounded": (lambda t, z: (z - t) * (0.84 - (z < t)), lambda s: quantile(s, 0.84)),
    "class_means": (zero_one, class_means),
    "class_means_started": (zero_one, class_means),
}


class Plain:
    def __init__(self, name, n):
        self.batch = batch(name, 2, n, compiled=False)
        self.loss, self.fit = FORMULAS[name]
        self.z, self.key = self.batch.z[1].squeeze().tolist(), self.batch.keys[1:]
        self.theta = float(np.clip(0.25, *self.batch.loss.bounds))

    def estimate(self, sample):
        found = self.fit(sample) if sample else None
        found = self.batch.loss.start if found is None else found
        return None if found is None else min(max(found, self.batch.loss.bounds[0]), self.batch.loss.bounds[1])

    def term(self, theta, plug_in, z):
        return 0 if None in (theta, plug_in) else self.loss(theta, z) - self.loss(plug_in, z)

    def online(self, sample, theta, rates):
        return sum(w * self.term(theta, self.estimate(sample[:i]), sample[i]) for i, w in enumerate(rates))

    def offline(self, sample, theta, rate):
        half = len(sample) // 2
        return rate * sum(self.term(theta, self.estimate(sample[:half]), z) for z in sample[half:])

    def resamples(self, sample, use, draws):
        positions = np.arange(len(sample), dtype=float)[None, :, None]
        picks = streams.resample(positions, streams.substream(self.key, use, len(sample)), draws)
        return [[sample[int(i)] for i in row] for row in picks[0, ..., 0]]

    def algorithm_1(self, sample, alpha, log_gue):
        theta, resamples = self.estimate(sample), self.resamples(sample, Use.BOOTSTRAP, 20)

        def distance(w):
            hits = sum(log_gue(resample, theta, w) < math.log(1 / alpha) for resample in resamples)
            return round(abs(hits / 20 - (1 - alpha)), 9)

        return min(np.linspace(0.1, 6, 7), key=distance)

    def central(self, past):
        if len(past) < 4:
            return 0
        t = self.estimate(past)
        d = [self.term(self.estimate(b), t, z) for b in self.resamples(past, Use.CENTRAL, 30) for z in past]
        return 0.5 * max(0, 2 * np.mean(d) / np.mean(np.square(d))) if any(d) else 0


every_formula = pytest.mark.parametrize("name", FORMULAS)


@every_formula
@pytest.mark.parametrize("timing", ["inclusive", "predictable"])
def test_online_with_algorithm_1(name, timing):
    plain = Plain(name, 9)
    calibrator = calibrators.Bootstrap(20, (0.1, 6, 7), timing, dense=4, growth=0.5, factor=0.9)
    made = plain.batch.sequences(procedures.Online(calibrator))
    found = made.values | made.measure(np.array([plain.theta]))
    for k, alpha in enumerate(plain.batch.alpha):
        chosen = {
            m: 0.9 * plain.algorithm_1(plain.z[:m], alpha, lambda s, t, w: plain.online(s, t, [w] * len(s)))
            for m in (1, 2, 3, 4, 6, 9)
        } | {0: 0}
        usable = range(1, 10) if timing == "inclusive" else range(9)
        rates = [chosen[max(m for m in chosen if m <= i)] for i in usable]
        assert_allclose(found["omega"][1, k], rates)
        expected = [plain.online(plain.z, plain.theta, rates[:i]) for i in range(1, 10)]
        assert_allclose(found["log_gue"][1, k], expected, atol=1e-12)
        assert found["at_cap"][1, k, -1] == pytest.approx(np.mean(np.isclose(rates, 0.9 * 6)))


@every_formula
def test_offline_with_algorithm_1(name):
    plain = Plain(name, 15)
    made = plain.batch.sets(procedures.Offline(calibrators.Bootstrap(20, (0.1, 6, 7))))
    found = made.values | made.measure(np.array([plain.theta]))
    for k, alpha in enumerate(plain.batch.alpha):
        rate = plain.algorithm_1(plain.z[:7], alpha, plain.offline)
        assert found["omega"][1, k] == rate
        assert found["log_gue"][1, k] == pytest.approx(plain.offline(plain.z, plain.theta, rate), abs=1e-12)


@every_formula
def test_offline_calibrated_on_the_whole_sample_still_scores_only_the_second_part(name):
    plain = Plain(name, 15)
    made = plain.batch.sets(procedures.Offline(calibrators.Bootstrap(20, (0.1, 6, 7)), calibrate_on="all"))
    found = made.values | made.measure(np.array([plain.theta]))
    for k, alpha in enumerate(plain.batch.alpha):
        rate = plain.algorithm_1(plain.z, alpha, plain.offline)
        assert found["omega"][1, k] == rate
        assert found["log_gue"][1, k] == pytest.approx(plain.offline(plain.z, plain.theta, rate), abs=1e-12)


@every_formula
def test_central(name):
    plain, calibrator = Plain(name, 12), calibrators.Central(warmup=4)
    rates = [plain.central(plain.z[:i]) for i in range(12)]
    assert_allclose(plain.batch.sequences(procedures.Online(calibrator)).values["omega"][1, 0], rates, atol=1e-9)
    assert plain.batch.sets(procedures.Offline(calibrator)).values["omega"][1, 0] == pytest.approx(rates[6])


def test_safe_bayes():
    data = batch("squared", 6, 12, compiled=False)
    data = data._replace(z=4 * data.z)
    grid, rates = np.linspace(-6, 6, 25), [1, 1 / 2, 1 / 4, 1 / 8, 1 / 16]
    found = calibrators.SafeBayes((-6, 6), 25).online(*data)[:, 0]

    def score(sample, w):
        posteriors = (np.exp(-w * ((grid[:, None] - sample[:i]) ** 2).sum(1)) for i in range(len(sample)))
        return sum(np.average((grid - z) ** 2, weights=p) for z, p in zip(sample, posteriors, strict=True))

    expected = [[min(rates, key=lambda w, s=z[:i, 0]: score(s, w)) for i in range(1, 13)] for z in data.z]
    assert found.tolist() == expected
    assert len(np.unique(found)) > 2


def test_empirical_bernstein():
    data = batch("squared", 1, 300)
    x = np.random.default_rng(0).beta(5, 2, 300)
    found = data._replace(z=2 + 3 * x[None, :, None]).sets(procedures.EmpiricalBernstein((2, 5))).extent()
    level, mean, variance, squares = math.log(2 / 0.05), 0.5, 0.25, 0.25
    stake = gain = cost = lower = 0
    upper = 1
    for t, z in enumerate(x, 1):
        bet = min(0.5, math.sqrt(2 * level / (variance * t * math.log(1 + t))))
        stake, gain, cost = stake + bet, gain + bet * z, cost + (z - mean) ** 2 * (-math.log(1 - bet) - bet)
        lower, upper = max(lower, (gain - level - cost) / stake), min(upper, (gain + level + cost) / stake)
        mean = (0.5 + x[:t].sum()) / (t + 1)
        squares += (z - mean) ** 2
        variance = squares / (t + 1)
    assert_allclose([found.lower[0, 1], found.upper[0, 1]], [2 + 3 * lower, 2 + 3 * upper])


@pytest.mark.parametrize("n", [1, 10, 200])
def test_catoni(n):
    data, level = batch("squared", 1, n), math.log(2 / 0.05)
    found = data.sets(procedures.Catoni(3)).extent()
    bets = [
        math.sqrt(2 * level / (t * (3 + 6 * level / (t - 2 * level)))) if t > 2 * level else min(t**-0.5, 0.1)
        for t in range(1, n + 1)
    ]
    for end, sign in (found.lower, 1), (found.upper, -1):
        x = bets * (data.z[0, :, 0] - end[0, 1])
        score = np.sum(np.sign(x) * np.log(1 + abs(x) + x**2 / 2))
        assert sign * score == pytest.approx(3 * np.sum(np.square(bets)) / 2 + level)


def test_the_vector_losses():
    theta, z = np.array([0.5, -2.0]), np.array([1.5, 0.0])
    assert losses.Hinge()(theta, z) == 0
    assert losses.Hinge()(-theta, z) == 3.5
    assert losses.Savage()(theta, z) == pytest.approx((1 + math.exp(2.5)) ** -2)
    assert losses.QuantileRegression(0.1)(theta, z) == pytest.approx(0.25)
    assert losses.KMeans(2)(np.array([0.0, 0, 1, 2]), z) == 2.25


def test_the_random_stream_is_splitmix64():
    """The first outputs of the published generator for the seed 1234567."""
    found = streams.words(np.array([1234567], dtype=np.uint64), np.arange(3))
    assert found.tolist() == [6457827717110365317, 3203168211198807973, 9817491932198370423]
