"""Warm starts and quick bounds in the regression kernels change no result."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from parts import regression

from gue_sim import losses
from gue_sim.core.streams import replication_keys
from gue_sim.engine.losses.estimator import Estimator
from gue_sim.engine.losses.resampler import Resampler


def awkward(kind):
    z = regression(2)(np.random.default_rng(0), (3, 70))
    if kind == "tied":
        z = np.round(z)
    if kind == "late":  # two columns are constant at first, and then in far units
        z[:, :20, 1:] = 0
        z *= [1, 1e12, 1e-12]
    if kind == "outlier":
        z[:, 2, -1] = 1e9
    if kind == "exact":
        z[..., -1] = 0.1 + z[..., 0] / 3
    return z


every_kind = pytest.mark.parametrize("kind", ["plain", "tied", "late", "outlier", "exact"])


@every_kind
@pytest.mark.parametrize("q", [0.5, 0.15])
def test_warm_quantile_regression_equals_cold_fits(kind, q):
    loss, z, keys = losses.QuantileRegression(q).compiled(), awkward(kind), replication_keys(0, np.arange(3))
    estimation, unit = loss.estimation, np.array([1e-12, 1e-12, 1e-24]) if kind == "late" else 1
    running, _ = estimation.fit_running(z)
    known = slice(20 if kind == "outlier" else 0, None)  # in fewer rows, so far an outlier blurs the cold fit
    assert_allclose(running[:, known] / unit, Estimator.fit_running(estimation, z)[0][:, known] / unit, atol=1e-9)
    cold = Resampler(loss, estimation).bootstrap_estimates(z, keys, 10)
    assert_allclose(loss.resampler.bootstrap_estimates(z, keys, 10) / unit, cold / unit, atol=1e-9)
    first, state = estimation.fit_running(z[1:2, :21])
    assert_array_equal(np.hstack([first, estimation.fit_running(z[1:2], 21, state)[0]]), running[1:2])


@every_kind
@pytest.mark.parametrize("loss", [losses.LeastSquares(), losses.Huber(), losses.QuantileRegression(0.2)])
def test_the_quick_bound_on_rounding_decides_as_the_definition_does(loss, kind):
    fast, z = loss.compiled(), awkward(kind)
    theta = fast.estimation.estimate(z)
    for factor in 0.99, 1.01, 1e12:
        size = factor * loss.rounding(theta, z)
        assert_array_equal(
            fast.resampler.exceeds_rounding(size, theta, z), loss.resampler.exceeds_rounding(size, theta, z)
        )
