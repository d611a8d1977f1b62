"""The guarded calibrator against its formula, and its coverage where the central one falls short."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from parts import batch

from gue_sim import calibrators, procedures
from gue_sim.core.streams import Use, resample, substream


@pytest.mark.parametrize(("name", "estimate"), [("squared", np.mean), ("absolute", np.median)])
def test_the_rate_is_the_formula(name, estimate):
    loss, z, alpha, keys = data = batch(name, 6, 12)
    expected = []
    for sample, resamples in zip(z, resample(z, substream(keys, Use.CENTRAL, 12), 30), strict=True):
        t = np.array([[estimate(x)] for x in [sample, *resamples]])
        d = loss(t[1:, None], sample) - loss(t[0], sample)
        s = (d**2).mean(axis=0)
        expected.append(2 * d.mean() / s.mean() * np.clip((s.sum() ** 2 / (s**2).sum() - 3) / 10, 0, 1))
    assert 0 < max(expected) < calibrators.Central().offline(*data).max()
    assert_allclose(calibrators.Guarded().offline(loss, z, alpha, keys)[:, 0], expected, rtol=1e-9, atol=1e-15)


@pytest.mark.parametrize("unit", [1e-60, 1e60])
def test_the_guard_does_not_overflow(unit):
    loss, z, alpha, keys = batch("squared", 3, 20)
    rates = [calibrators.Guarded().offline(loss, z * u, alpha, keys) * u**2 for u in (1, unit)]
    assert rates[0].any()
    assert_allclose(rates[1], rates[0], rtol=1e-9)


def test_it_holds_the_mean_of_revenue_where_central_does_not():
    """The shares are about 0.995 and 0.75. Each limit is at least four standard errors away."""
    data, rng = batch("squared", 200, 150, alpha=[0.05]), np.random.default_rng(0)
    data.z[:] = rng.lognormal(size=data.z.shape) * (rng.random(data.z.shape) < 0.1)
    guarded, central = (
        data.sequences(procedures.Online(calibrator)).measure(np.array([0.1 * np.exp(0.5)]))["covered"].all(-1).mean()
        for calibrator in (calibrators.Guarded(), calibrators.Central())
    )
    assert guarded > 0.97
    assert central < 0.88
