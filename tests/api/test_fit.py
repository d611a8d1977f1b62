"""gue_sim.online and gue_sim.offline."""

import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gue_sim
from gue_sim import BadInput, losses

Z = np.random.default_rng(0).exponential(size=40)


def test_a_fit_by_hand():
    fit = gue_sim.online([1, 3, 2], calibrator=0.5, start=0.0)
    assert fit.log_gue(1.0) == 0.5 * ((0 - 1) + (4 - 4) + (1 - 0))
    assert (fit.estimate, fit.omega.tolist()) == (2, [0.5] * 3)
    assert_allclose(fit.interval(), 2 + np.array([-1, 1]) * math.sqrt((2 * math.log(20) + 3) / 3))
    assert fit.e_value(0.0, 0.5) == pytest.approx(math.exp(fit.log_gue(0.5)))
    fit = gue_sim.offline(pd.Series([1, 3, 2]), calibrator=0.5)
    assert (fit.log_gue(2), fit.omega, fit.estimate) == (0.5 * (1 - 5), 0.5, 2)


def test_bounds_clip_the_estimate_and_cut_the_set():
    fit = gue_sim.online(Z, losses.Squared(lower=1.3), 0.2)
    assert fit.estimate == fit.interval()[0] == 1.3
    assert not fit.contains(1.29)
    assert fit.e_value(0, 1) == math.inf


@pytest.mark.parametrize("z", [Z[:10], [0.1] * 30])
@pytest.mark.parametrize("loss", ["squared", "absolute"])
def test_a_rate_of_zero_gives_the_whole_line(z, loss):
    fit = gue_sim.online(z, loss)
    assert (fit.interval(), fit.e_value(5, 6)) == ((-math.inf, math.inf), 1)


def test_an_empty_set_has_nan_ends():
    """Only the second and sixth observations have a rate. The plug-ins match both, and no fixed theta does."""
    z = [0, 0, 10, 10, 10, 10]
    fit = gue_sim.online(z, "absolute", lambda past, alpha: float(len(past) in (1, 5)))
    assert np.isnan(fit.interval()).all()
    assert fit.e_value(-math.inf, math.inf) == pytest.approx(math.exp(10))


def test_the_sequence_is_the_fit_on_each_prefix():
    sequence = gue_sim.online(Z, "absolute").sequence()
    assert (sequence.lower[24], sequence.upper[24]) == gue_sim.online(Z[:25], "absolute").interval()


@pytest.mark.parametrize(
    ("function", "name"),
    [
        (lambda theta, z: (theta - z) ** 2, "squared"),
        (lambda theta, z: math.pow(theta - z, 2), "squared"),
        (lambda theta, z: np.sum((theta - z) ** 2), "squared"),
        (lambda theta, z: 0.3 * (z - theta) if z > theta else 0.7 * (theta - z), losses.Quantile(0.3)),
    ],
)
def test_a_function_gives_the_built_in_loss(function, name):
    found, expected = (gue_sim.offline(1000 + Z[:15], loss, 0.5) for loss in (function, name))
    assert_allclose([found.estimate, *found.interval()], [expected.estimate, *expected.interval()], atol=1e-5)


def test_a_function_of_a_vector_theta():
    z = np.column_stack([Z, 1 + 2 * Z + np.sin(np.arange(40))])
    fit = gue_sim.offline(z, losses.Function(lambda t, z: (z[1] - t[0] - t[1] * z[0]) ** 2, parameters=2), 0.5)
    assert_allclose(fit.estimate, np.polyfit(*z.T, 1)[::-1], atol=1e-5)
    assert fit.log_gue([fit.estimate[0], fit.interval()[1]]) == pytest.approx(math.log(20))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"z": []}, "at least one"),
        ({"z": [1, None, 2]}, "first at index 1"),
        ({"z": ["a"]}, "not an array of numbers"),
        ({"alpha": 95}, "For 95% sets use alpha=0.05"),
        ({"loss": "sqared"}, "Did you mean 'squared'"),
        ({"loss": "hinge"}, "needs covariates and then a label"),
        ({"loss": "hinge", "z": np.ones((5, 2)) * 2}, "needs labels"),
        ({"calibrator": -1}, "calibrator.omega=-1"),
        ({"calibrator": "closed_form"}, "for the offline GUe"),
        ({"start": [1, 2]}, "theta has 1"),
        ({"seed": -1}, "seed=-1"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(BadInput, match=message):
        gue_sim.online(**{"z": Z, **arguments})
