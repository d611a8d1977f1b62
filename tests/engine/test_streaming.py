"""A fit that takes its rows in pieces equals one that takes them at once, and both agree with a study."""

import copy
import math
import pickle
import warnings
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from parts import LOSSES, batch, labelled

import gue_sim
from gue_sim import BadInput, calibrators, losses, procedures
from gue_sim.core.arrays import ALL

pytestmark = pytest.mark.filterwarnings("ignore::gue_sim.SampleWarning")


class Fading(calibrators.Fixed):
    def online(self, loss, z, alpha, keys):
        return super().online(loss, z, alpha, keys) / np.arange(1, z.shape[1] + 1)


def by_spread(past, alpha):
    return 1 / (1 + np.var(past))


CALIBRATORS = {
    "fixed": calibrators.Fixed(0.3),
    "uniform": calibrators.Uniform(factor=0.5),
    "central": calibrators.Central(warmup=0, dense=9, growth=0.2),
    "guarded": calibrators.Guarded(dense=3),
    "bootstrap": calibrators.Bootstrap(20, dense=6),
    "predictable bootstrap": calibrators.Bootstrap(20, dense=6, timing="predictable"),
    "parametric": calibrators.Parametric(10, dense=3, growth=1),
    "safe_bayes": calibrators.SafeBayes((-3, 3)),
    "predictable safe_bayes": calibrators.SafeBayes((-3, 3), timing="predictable"),
    "function": calibrators.Function(by_spread),
    "subclass": Fading(),
}


def results(fit):
    near = np.nan_to_num(np.atleast_1d(fit.estimate)) + 0.01
    e_value = fit.e_value(0.3, 0.5) if len(near) == 1 else 0
    return np.hstack([fit.estimate, fit.interval(), fit.log_gue(near), e_value, getattr(fit, "omega", [])])


def in_pieces(make, z, cuts):
    fit = make(z[: cuts[0]])
    for start, stop in pairwise([*cuts, len(z)]):
        fit = pickle.loads(pickle.dumps(fit)).update(z[start:stop])
    return fit


def check_online(name, calibrator, n, cuts):
    data = batch(name, 1, n, alpha=[0.2])

    def make(z):
        return gue_sim.online(z, LOSSES[name][0], calibrator, alpha=0.2)

    whole = make(data.z[0])
    assert_array_equal(results(in_pieces(make, data.z[0], cuts)), results(whole))
    batched = data.sequences(procedures.Online(calibrator))
    assert_allclose(whole.omega, batched.values["omega"][0, 0], rtol=1e-6)
    assert_allclose(whole.interval(), np.ravel(batched.at(ALL, ALL, n).extent()[:2]), rtol=1e-6)
    return whole, batched


@pytest.mark.parametrize("name", LOSSES)
def test_every_loss(name):
    whole, batched = check_online(name, calibrators.Uniform(0.5, 2), 26, [1, 2, 3, 8, 9, 17])
    assert_allclose(whole.sequence().estimate, batched.estimates[0, 1:, whole.loss.focus], rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("name", CALIBRATORS)
def test_every_calibrator(name):
    assert check_online("squared", CALIBRATORS[name], 40, [1, 2, 6, 7, 8, 9, 10, 11, 25])[0].omega.any()


@pytest.mark.parametrize("name", ["squared_bounded", "absolute", "absolute_tied", "quantile", "quantile_bounded"])
def test_long_streams_agree_with_the_sum_of_their_terms(name):
    cuts = [3, 500, 511, 512, 513, 5000, *range(5110, 5130)]
    whole, batched = check_online(name, calibrators.Guarded(), 5200, cuts)
    terms = batched.terms
    assert_allclose(whole.interval(), np.ravel(batched.at(ALL, ALL, 5200).extent()[:2]), rtol=1e-9)
    for theta in -7, 0, whole.estimate, 0.85, 40:
        assert whole.log_gue(theta) == pytest.approx(terms.log_gue(np.array([theta]))[0, 0, -1], rel=1e-9)
    for null in (-math.inf, math.inf), (whole.estimate + 0.01, 9), (-1, whole.estimate - 0.01):
        assert whole.e_value(*null) == pytest.approx(terms.e_value(*null), rel=1e-8)


@pytest.mark.parametrize("loss", ["squared", "absolute"])
def test_a_far_origin_costs_a_stream_no_digits(loss):
    z = np.round(np.random.default_rng(0).normal(size=3000) * 1024) / 1024
    near, far = (gue_sim.online(z + origin, loss, 0.4).interval() for origin in (0, 1e12))
    assert_allclose(np.subtract(far, 1e12), near, atol=3e-4)


def test_the_size_of_an_outlier_does_not_move_the_set_for_a_median():
    z = np.random.default_rng(0).normal(size=300)
    small, large = (gue_sim.online(np.insert(z, [99, 199], [far, -far]), "absolute", 1) for far in (50, 1e30))
    assert small.interval() == large.interval()


def test_a_hinge_stream_may_meet_huge_covariates():
    z = labelled(1)(np.random.default_rng(0), (12,))
    z[8, 0] = 1e7

    def make(rows):
        return gue_sim.online(rows, "hinge", 0.5)

    assert_array_equal(results(in_pieces(make, z, [3, 7, 10])), results(make(z)))
    assert_array_equal(make(z).sequence().estimate, losses.Hinge().compiled().estimation.estimates(z[None])[0, 1:, 1])


@pytest.mark.parametrize(
    ("name", "bounds"),
    [("absolute_tied", None), ("quantile_bounded", None), ("squared", (-1, 20)), ("erm", None), ("savage", None)],
)
def test_betting(name, bounds):
    data = batch(name, 1, 70, alpha=[0.05])

    def make(z):
        return gue_sim.betting(z, LOSSES[name][0], bounds=bounds)

    whole, batched = make(data.z[0]), data.sequences(procedures.Betting(bounds))
    assert_array_equal(results(in_pieces(make, data.z[0], [1, 2, 15, 16, 17, 64])), results(whole))
    sequence, theta = whole.sequence(4), np.atleast_1d(whole.estimate) + 0.5
    ends = [np.ravel(batched.at(ALL, ALL, size).extent()[:2]) for size in sequence.step]
    assert_array_equal(np.column_stack([sequence.lower, sequence.upper]), ends)
    assert whole.log_gue(theta) == pytest.approx(batched.measure(theta)["log_gue"][0, 0, -1])


def test_betting_refuses_what_it_cannot_prove():
    with pytest.raises(BadInput, match="needs bounds"):
        gue_sim.betting([1, 2])
    with pytest.raises(BadInput, match=r"^bounds=\(0,\) is not"):
        gue_sim.betting([1, 2], bounds=(0,))
    with pytest.raises(BadInput, match="known range"):
        gue_sim.betting([1, 2], lambda theta, z: abs(theta - z))
    with pytest.raises(BadInput, match=r"2 lies outside bounds=\[0,1\]"):
        gue_sim.betting([0.5], bounds=(0, 1)).update(2)


def test_finished_rates_and_estimates_are_not_made_again():
    rated, fitted = [], []
    loss = losses.Function(lambda t, z: (t - z) ** 2, estimator=lambda z: fitted.append(len(z)) or np.mean(z))
    fit = gue_sim.online([3, 1, 4, 1, 5], loss, lambda past, alpha: rated.append(len(past)) or 0.1)
    fit.update(9).update([2, 6]).interval()
    assert (rated, fitted) == (list(range(1, 8)), list(range(1, 9)))


@pytest.mark.parametrize("calibrator", [calibrators.Central(warmup=2), calibrators.Bootstrap(2, dense=1, growth=9)])
def test_a_study_estimates_once_from_each_prefix(calibrator):
    data, samples = batch("squared", 1, 8), []
    loss = losses.Function(lambda t, z: (t - z) ** 2, estimator=lambda z: samples.append(z.tolist()) or np.mean(z))
    data._replace(loss=loss).sequences(procedures.Online(calibrator))
    assert [samples.count(data.z[0, :size, 0].tolist()) for size in (6, 7, 8)] == [1, 1, 1]


@pytest.mark.parametrize(("name", "calibrator"), [("absolute", "bootstrap"), ("hinge", "central")])
def test_an_update_may_be_one_observation_or_none(name, calibrator):
    z = batch(name, 1, 16).z[0].squeeze()
    fit = gue_sim.online(z[:11], name, calibrator, seed=3).update(z[11]).update([]).update(z[12:])
    assert_array_equal(results(fit), results(gue_sim.online(z, name, calibrator, seed=3)))


@pytest.mark.parametrize("loss", ["squared", "absolute"])
def test_a_failed_update_leaves_the_fit_as_it_was(loss):
    z = np.random.default_rng(0).normal(size=50)

    def rate(past, alpha):
        return -1 if past[-1] == 99 else 0.3

    fit = gue_sim.online(z[:20], loss, rate).update(z[20:30])
    with pytest.raises(FloatingPointError):
        fit.update([1, 99, 2])
    with warnings.catch_warnings(action="error"), pytest.raises(gue_sim.SampleWarning):
        fit.update(np.arange(90))
    assert_array_equal(results(fit), results(gue_sim.online(z[:30], loss, rate)))
    assert_array_equal(results(fit.update(z[30:])), results(gue_sim.online(z, loss, rate)))


def test_a_copy_goes_its_own_way():
    z = np.random.default_rng(0).normal(size=30)
    fit = gue_sim.online(z)
    other = copy.copy(fit).update(5.0)
    fit.update(-5.0)
    assert_array_equal(other.sequence(), gue_sim.online([*z, 5]).sequence())
