"""The one pass that tests an interval null after every observation decides as the sets themselves do."""

import math

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from parts import batch

from gue_sim import calibrators, procedures
from gue_sim.core.sets import Sequences
from gue_sim.engine.procedures.gue_sets import GueSequences

SCALAR = ["squared", "squared_bounded", "absolute", "absolute_tied", "quantile", "quantile_bounded", "erm_bounded"]
NULLS = (-math.inf, 0), (1, math.inf), (-0.2, 0.3), (1, 1), (-math.inf, math.inf), (8, 9)


@pytest.mark.parametrize("name", [*SCALAR, "erm", "class_means"])
@pytest.mark.parametrize(
    "calibrator", [calibrators.Bootstrap(10, (0, 20, 21), dense=9), calibrators.Fixed(math.log(2))]
)
@pytest.mark.slow
def test_one_pass_decides_as_each_set_does(name, calibrator):
    """The first gives each level its rates, and some empty sets. Under the second, G can be 1 / alpha exactly."""
    sequences = batch(name, 8, 40, alpha=(0.5, 0.125)).sequences(procedures.Online(calibrator))
    for null in NULLS:
        assert_array_equal(sequences.meets(*null), Sequences.meets(sequences, *null), str(null))


@pytest.mark.parametrize("name", ["squared", "absolute", "erm"])
def test_the_pass_makes_no_sets(name, monkeypatch):
    sequences = batch(name, 3, 200).sequences(procedures.Online(calibrators.Uniform()))
    monkeypatch.setattr(GueSequences, "at", None)
    met = sequences.meets(1.5, math.inf)
    assert met[..., 0].all()
    assert not met[..., -1].any()


def test_a_threshold_passes_between_no_near_ties():
    data = batch("erm", 10, 60)
    data.z[..., 0] = np.round(data.z[..., 0], 1) + np.random.default_rng(0).normal(size=(10, 60)) * 1e-13
    plain = data.loss.replace(engine="numpy")
    assert_array_equal(data.loss.estimation.estimates(data.z), plain.estimation.estimates(data.z))
    for procedure in procedures.Online(calibrators.Fixed(1)), procedures.Betting():
        sequences = data.sequences(procedure)
        assert_array_equal(sequences.meets(0.5, 2), Sequences.meets(sequences, 0.5, 2))


@pytest.mark.parametrize("name", ["least_squares", "logistic", "hinge", "quantile_regression"])
@pytest.mark.slow
def test_a_point_in_the_null_spares_only_sets_that_meet_it(name):
    sequences = batch(name, 4, 25, alpha=(0.5, 0.125)).sequences(procedures.Online(calibrators.Fixed(0.7)))
    for null in NULLS:
        assert_array_equal(sequences.meets(*null), Sequences.meets(sequences, *null), str(null))
