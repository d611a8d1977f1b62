"""The fits warn of rows in an order that is not random, and of heavy tails, and seldom warn of anything else."""

import warnings

import numpy as np
import pytest
from scipy import signal, stats

import gue_sim
from gue_sim.api.cautions import FALSE_ALARM
from gue_sim.api.row_order import order_pattern

SHAPES = {
    "normal": lambda x: x,
    "heavy": lambda x: 1e12 + np.sinh(3 * x),
    "counts": lambda x: np.round(x) * 1e-12,
    "labels": lambda x: 1.0 * (x > 0.5),
}
ORDERS = {
    "sorted": lambda e, t: np.sort(e),
    "grouped": lambda e, t: e + np.array([0, 2, -1, 1, -2])[(5 * t).astype(int)],
    "many groups": lambda e, t: e + 1.5 * np.repeat(e[::-1][: len(e) // 4], 4),
    "trend": lambda e, t: e + 2 * t - 1,
    "alternating": lambda e, t: e + np.resize([1, -1], len(e)),
    "cycle": lambda e, t: e + np.resize([3, 0, 0, -1, 1, 0, 0], len(e)),
    "spread": lambda e, t: e * (0.1 + 3 * t**2),
    "serial": lambda e, t: signal.lfilter([1], [1, -0.7], e),
}


def said(fit, *arguments, **settings):
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit(*arguments, **settings)
    return " ".join(str(warning.message) for warning in caught if warning.category is gue_sim.SampleWarning)


@pytest.mark.parametrize("n", [300, 2000])
@pytest.mark.parametrize("order", ORDERS)
def test_orders_are_noticed_in_data_of_any_shape(order, n):
    x = ORDERS[order](np.random.default_rng(n).normal(size=n), np.arange(n) / n)
    assert [name for name, shape in SHAPES.items() if not order_pattern(shape(x), FALSE_ALARM)] == []


@pytest.mark.parametrize("n", [12, 100, 600])
def test_false_alarms_are_as_rare_as_stated(n):
    """Of 1,600 samples, at most 3.2 are expected; more than 10 has a chance under 0.001."""
    samples = np.random.default_rng(n).normal(size=(400, n))
    shapes = [*list(SHAPES.values())[1:], lambda x: 1.0 * (x < -2)]
    assert sum(bool(order_pattern(shape(x), FALSE_ALARM)) for x in samples for shape in shapes) <= 10


@pytest.mark.parametrize("fit", [gue_sim.online, gue_sim.offline])
def test_a_warning_is_shown_once_at_the_callers_line(fit):
    with warnings.catch_warnings(record=True, action="default") as caught:
        for seed in range(3):
            fit(np.sort(np.random.default_rng(seed).normal(size=30)))
    assert [(warning.category, warning.filename) for warning in caught] == [(gue_sim.SampleWarning, __file__)]
    assert "sorted by z" in str(caught[0].message)


def test_a_stream_is_checked_as_it_grows():
    fit = gue_sim.online([0.0], calibrator=1)
    with warnings.catch_warnings(record=True, action="always") as caught:
        for value in range(1, 70):
            fit.update(value)
    assert [warning.filename for warning in caught] == [__file__]


def test_any_column_is_named():
    z = np.random.default_rng(0).normal(size=(60, 2))
    assert "column 1 of z" in said(gue_sim.offline, z[np.argsort(z[:, 1])], "quantile_regression", 1)


@pytest.mark.parametrize("fit", [gue_sim.online, gue_sim.offline])
def test_a_shuffle_is_seeded_and_keeps_rows_whole(fit):
    x = np.arange(40.0)
    z = np.c_[x, 3 + 2 * x]
    assert said(fit, z, "quantile_regression", 1, shuffle=True) == ""
    assert fit(z, "quantile_regression", 1, shuffle=True).estimate == pytest.approx([3, 2])
    first, again, other = (fit(x, calibrator=0.01, shuffle=True, seed=seed).interval() for seed in (1, 1, 2))
    assert first == again != other
    assert x.tolist() == list(range(40))
    with pytest.raises(gue_sim.BadInput, match="shuffle="):
        fit(x, shuffle="sometimes")


@pytest.mark.parametrize(("origin", "unit"), [(0, 1), (1e12, 1), (0, 1e-12)])
def test_a_mean_draws_the_warning_when_the_kurtosis_passes_8(origin, unit):
    samples = np.random.default_rng(0).lognormal(size=(40, 60))
    heavy = (stats.kurtosis(samples, axis=1, fisher=False) > 8).tolist()
    assert 10 < sum(heavy) < 30
    assert ["kurtosis" in said(gue_sim.offline, origin + unit * z) for z in samples] == heavy


def test_extremes_that_are_nearly_equal_draw_it():
    rng = np.random.default_rng(0)
    assert "kurtosis" in said(gue_sim.offline, rng.permutation([*range(97), 9990, 9995, 9999]))
    assert "kurtosis" in said(gue_sim.offline, rng.gamma(0.2, size=300))


def test_rare_events_draw_it_unless_the_rate_is_fixed():
    z = 1.0 * (np.random.default_rng(0).random(200) < 0.04)
    assert "calibrator='guarded'" in said(gue_sim.online, z)
    assert said(gue_sim.online, z, calibrator=0.1) == ""


def test_quantiles_and_light_tails_do_not():
    rng = np.random.default_rng(1)
    x, e = rng.normal(size=(2, 300))
    revenue = (rng.random(300) < 0.1) * np.exp(e)
    cases = [
        (x, "squared"),
        (np.exp(2 * x), "absolute"),
        (revenue, "absolute"),
        (x, gue_sim.losses.Quantile(0.99)),
        (np.exp(2 * x), gue_sim.losses.Quantile(0.95)),
        (np.c_[x, x + e], gue_sim.losses.QuantileRegression(0.95)),
        (np.c_[x, x + rng.standard_cauchy(300)], "quantile_regression"),
        (np.c_[x, x + np.exp(2 * e)], gue_sim.losses.QuantileRegression(0.9)),
        (np.c_[x, 5 * x + e > 0], "hinge"),
        (np.c_[np.exp(2 * x), x + e > 0], "threshold"),
    ]
    assert [loss for z, loss in cases if "kurtosis" in said(gue_sim.offline, z, loss)] == []


def test_a_covariate_with_a_heavy_tail_draws_it():
    x, e = np.random.default_rng(0).normal(size=(2, 300))
    assert "kurtosis" in said(gue_sim.offline, np.c_[np.exp(2 * x), e], "quantile_regression")


def test_the_users_own_loss_draws_it_too():
    z = np.random.default_rng(0).lognormal(sigma=1.5, size=60)
    assert "kurtosis" in said(gue_sim.offline, z, lambda theta, z: (z - theta) ** 2)


def test_the_notes_of_a_loss_are_passed_on():
    class Noted(gue_sim.losses.Squared):
        def notes(self, z):
            return [f"{len(z)} rows."]

    assert said(gue_sim.online, [1.0, 3.0, 2.0], Noted()) == "3 rows."
