"""The online GUe with `refit_growth` equals a plain loop, uses only the past, and is the same in studies and fits."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from parts import LOSSES, batch
from scipy import optimize

import gue_sim
from gue_sim import BadInput, calibrators, losses, procedures
from gue_sim.core.arrays import ALL
from gue_sim.core.sets import Sequences
from gue_sim.core.streams import Use, resample, substream
from gue_sim.engine.procedures.gue_sets import GueSequences

pytestmark = pytest.mark.filterwarnings("ignore::gue_sim.SampleWarning")
both_engines = pytest.mark.parametrize("compiled", [False, True], ids=["numpy", "numba"])

GROWTH, SIZES = 0.5, [1, 2, 3, 5, 8, 12, 18, 27, 41]
CALIBRATORS = {
    "fixed": calibrators.Fixed(0.3),
    "uniform": calibrators.Uniform(),
    "central": calibrators.Central(warmup=4),
    "guarded": calibrators.Guarded(dense=3),
    "bootstrap": calibrators.Bootstrap(10),
    "predictable bootstrap": calibrators.Bootstrap(10, timing="predictable"),
    "parametric": calibrators.Parametric(10),
    "safe_bayes": calibrators.SafeBayes((-3, 3)),
    "function": calibrators.Function(lambda past, alpha: 1 / (1 + np.var(past))),
}


def online(calibrator):
    return procedures.Online(calibrator, refit_growth=GROWTH)


def last_refit(seen):
    return max(size for size in SIZES if size <= seen)


@both_engines
@pytest.mark.parametrize("name", ["logistic", "huber", "expectile"])
def test_log_gue_and_the_estimate_equal_a_plain_loop(name, compiled):
    """The first twelve rows have rate 0, since a sample as small as that may have no single minimiser."""
    data = batch(name, 1, 45, seed=1, compiled=compiled)
    loss, z = data.loss, data.z[0]
    theta = np.full(z.shape[1], 0.5)

    def fitted(rows):
        options = {"xatol": 1e-8, "fatol": 1e-12, "maxfev": 5000}
        return optimize.minimize(lambda t: loss(t, rows).sum(), theta, method="Nelder-Mead", options=options).x

    fits = {size: fitted(z[:size]) for size in SIZES[5:]}
    terms = [(loss(theta, z[i]) - loss(fits[last_refit(i)], z[i])) / last_refit(i) for i in range(12, 45)]
    sequences = data.sequences(online(calibrators.Function(lambda past, alpha: (len(past) >= 12) / len(past))))
    assert_allclose(sequences.measure(theta)["log_gue"][0, 0, 12:], np.cumsum(terms), atol=1e-5)
    assert_allclose(sequences.at(ALL, ALL, 40).estimate[0], fitted(z[:40]), atol=1e-5)


@both_engines
def test_the_bootstrap_refits_its_resamples_on_the_schedule(compiled):
    data = batch("squared", 1, 27, alpha=[0.1], compiled=compiled)
    theta, grid = data.z.mean(), np.linspace(0, 200, 2001)
    sums = [
        sum((x[i] - theta) ** 2 - (x[i] - x[: last_refit(i)].mean()) ** 2 for i in range(1, 27))
        for x in resample(data.z, substream(data.keys, Use.BOOTSTRAP, 27), 200)[0, ..., 0]
    ]
    misses = (np.outer(grid, sums) >= np.log(10)).sum(axis=1)
    expected = grid[np.abs(misses - 20).argmin()]
    assert 0 < expected < 200
    assert data.sequences(online(calibrators.Bootstrap(200, (0, 200, 2001)))).values["omega"][0, 0, -1] == expected


def test_central_gives_its_usual_rate_at_each_refit_and_keeps_it_until_the_next():
    data, central = batch("huber", 2, 45), calibrators.Central()
    usual, kept = (data.sequences(p).values["omega"] for p in (procedures.Online(central), online(central)))
    assert_allclose(kept[..., 1:], usual[..., [last_refit(i) for i in range(1, 45)]], rtol=1e-6)


@both_engines
@pytest.mark.parametrize("calibrator", CALIBRATORS.values(), ids=CALIBRATORS)
def test_later_observations_change_no_earlier_value(calibrator, compiled):
    data = batch("squared", 2, 30, compiled=compiled)

    def first_values(z, count):
        sequences = data._replace(z=z).sequences(online(calibrator))
        sets, log_gue = sequences.at(ALL, ALL, count), sequences.measure(np.zeros(1))["log_gue"]
        arrays = sequences.estimates[:, : count + 1], log_gue[..., :count], sets.estimate, *sets.extent()
        return np.concatenate([np.ravel(array) for array in arrays])

    for count in 11, 12, 13:
        changed = data.z.copy()
        changed[:, count:] += 5
        assert_array_equal(first_values(changed, count), first_values(data.z, count))
        assert_array_equal(first_values(data.z[:, :count], count), first_values(data.z, count))


def check_fit_against_study(data, loss, calibrator):
    def results(fit):
        return np.hstack([fit.estimate, fit.interval(), fit.omega])

    def fit_of(rows):
        return gue_sim.online(rows, loss, calibrator, alpha=0.2, refit_growth=GROWTH)

    z = data.z[0]
    whole, pieces = fit_of(z), fit_of(z[:1])
    for rows in np.split(z, [1, 7, 8, 9, 11, 19])[1:]:
        pieces.update(rows)
    assert_array_equal(results(pieces), results(whole))
    sequences = data.sequences(online(calibrator))
    sets = sequences.at(ALL, ALL, len(z))
    expected = np.hstack([sets.estimate[0], np.ravel(sets.extent()[:2]), sequences.values["omega"][0, 0]])
    assert_allclose(results(whole), expected, rtol=1e-6)
    assert_array_equal(np.ravel(whole.estimate), data.loss.estimation.estimate(data.z)[0])


@pytest.mark.slow
@pytest.mark.parametrize("name", LOSSES)
def test_a_fit_in_pieces_equals_a_study_for_every_loss(name):
    check_fit_against_study(batch(name, 1, 24, alpha=[0.2]), LOSSES[name][0], CALIBRATORS["central"])


@pytest.mark.parametrize("calibrator", CALIBRATORS.values(), ids=CALIBRATORS)
def test_a_fit_in_pieces_equals_a_study_for_every_calibrator(calibrator):
    check_fit_against_study(batch("squared", 1, 24, alpha=[0.2]), "squared", calibrator)


def test_a_users_estimator_is_called_only_at_the_refits_and_for_the_reported_estimate():
    sizes, z = [], np.random.default_rng(0).normal(size=45)

    def mean(sample):
        sizes.append(len(sample))
        return sample.mean()

    loss = losses.Function(lambda theta, x: (theta - x) ** 2, estimator=mean)
    fit = gue_sim.online(z[:4], loss, 0.5, refit_growth=GROWTH)
    for x in z[4:]:
        fit.update(x).log_gue(0)
    assert sorted(sizes) == sorted([*SIZES, 4])
    built_in = pickle.loads(pickle.dumps(gue_sim.online(z[:4], "squared", 0.5, refit_growth=GROWTH))).update(z[4:])
    assert_allclose(fit.interval(), built_in.interval(), rtol=1e-6)
    assert_allclose(built_in.sequence().estimate, np.cumsum(z) / np.arange(1, 46))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["logistic", "expectile", "huber_location"])
def test_a_null_is_rejected_for_runs_of_steps_as_each_set_would(name, monkeypatch):
    sequences = batch(name, 3, 200).sequences(online(calibrators.Uniform(0, 0.5)))
    for null in (0, 0), (1, np.inf), (-np.inf, -0.5):
        assert_array_equal(sequences.meets(*null), Sequences.meets(sequences, *null), str(null))
    solved, at = [], GueSequences.at
    monkeypatch.setattr(GueSequences, "at", lambda *arguments: solved.append(arguments[-1]) or at(*arguments))
    assert not sequences.meets(-np.inf, -5)[..., -1].any()
    assert max(solved, default=0) <= 100


@pytest.mark.parametrize("growth", [-0.1, 10, np.nan, True, "fast", None])
def test_a_bad_growth_is_refused(growth):
    with pytest.raises(BadInput, match="refit_growth="):
        procedures.Online(refit_growth=growth)
    with pytest.raises(BadInput, match=r"use refit_growth=0\.1"):
        gue_sim.online([1, 2], refit_growth=growth)


def test_the_setting_is_recorded_only_if_it_is_used_and_does_not_go_with_peek():
    assert "refit_growth" not in procedures.Online(refit_growth=0).settings()
    assert online(0.5).settings()["refit_growth"] == GROWTH
    with pytest.raises(BadInput, match="peek=true"):
        procedures.Online(peek=True, refit_growth=0.1)
