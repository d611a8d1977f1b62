"""What must hold for every loss and every sample."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from parts import LOSSES, batch

import gue_sim
from gue_sim import losses

pytestmark = pytest.mark.filterwarnings("ignore::gue_sim.SampleWarning")

seeds = st.integers(0, 2**32)
levels = st.floats(0.001, 0.5)
fits = st.sampled_from([gue_sim.online, gue_sim.offline])
LOCATIONS = ["squared", "squared_tied", "absolute", "absolute_tied", "quantile"]


def huber(theta, z):
    return np.where(abs(z - theta) < 1, (z - theta) ** 2 / 2, abs(z - theta) - 0.5)


def sample(name, n, seed):
    return batch(name, 1, n, seed=seed).z[0]


@given(
    st.sampled_from([*(LOSSES[name][0] for name in LOCATIONS), huber]),
    fits,
    st.integers(4, 60),
    levels,
    seeds,
)
def test_the_ends_of_a_set_solve_the_equation(loss, method, n, alpha, seed):
    fit = method(sample("squared", n, seed), loss, "uniform", alpha, seed=seed)
    lower, upper = fit.interval()
    if np.isnan(lower):
        assert fit.e_value(-np.inf, np.inf) >= 1 / alpha
    else:
        assert_allclose([fit.log_gue(lower), fit.log_gue(upper)], np.log(1 / alpha), atol=1e-7)
        assert fit.contains((lower + upper) / 2)


@given(st.sampled_from(["hinge", "hinge_3", "quantile_regression"]), seeds)
@settings(max_examples=10)
def test_the_ends_of_a_projection_solve_the_equation(name, seed):
    fit = gue_sim.online(sample(name, 50, seed), LOSSES[name][0], 0.3)
    assert_allclose([fit.e_value(end) for end in fit.interval()], 20, rtol=1e-6)


@given(st.sampled_from(["erm", "erm_bounded", "class_means", "savage", "kmeans"]), seeds)
@settings(max_examples=15)
def test_a_set_in_pieces_has_the_hull_and_length_of_a_fine_grid(name, seed):
    data = batch(name, 1, 40, alpha=[0.2], seed=seed)
    sets = data.sets(gue_sim.procedures.Online(gue_sim.calibrators.Fixed(1.0)))
    lower, upper, width = (x.item() for x in sets.extent())
    grid = np.linspace(max(-12, data.loss.bounds[0]), min(12, data.loss.bounds[1]), 6001)
    thetas = np.repeat(np.nan_to_num(sets.estimate), len(grid), axis=0)
    thetas[:, data.loss.focus] = grid
    inside = data.loss.weighted_sum(thetas, data.z[0], sets.terms.weights[0, 0]) < sets.level.item()
    assert ((lower <= grid[inside]) & (grid[inside] <= upper)).all()
    assert (
        (inside[0] or inside[-1]) if np.isinf(width) else width == pytest.approx(inside.mean() * np.ptp(grid), abs=0.04)
    )


@given(
    st.sampled_from(["squared", "absolute", losses.Quantile(0.8)]),
    fits,
    st.floats(-1e6, 1e6),
    st.floats(1e-3, 1e4),
    seeds,
)
def test_central_sets_follow_a_shift_and_a_change_of_units(loss, method, shift, scale, seed):
    z = sample("squared", 41, seed)
    moved = (np.array(method(shift + scale * z, loss).interval()) - shift) / scale
    assert_allclose(moved, method(z, loss).interval(), rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("name", LOSSES)
@pytest.mark.parametrize("unchanged", [0, 1, 4, 9])
def test_no_estimate_or_predictable_rate_sees_its_own_observation(name, unchanged):
    n = unchanged + 2
    data = batch(name, 2, n)
    other = data.z.copy()
    other[:, unchanged:] = batch(name, 2, n, seed=1).z[:, unchanged:]
    before, after = (data.loss.estimation.estimates(z) for z in (data.z, other))
    assert_array_equal(before[:, : unchanged + 1], after[:, : unchanged + 1])
    for calibrator in gue_sim.calibrators.Central(3, 5), gue_sim.calibrators.Bootstrap(5, timing="predictable"):
        before, after = calibrator.online(*data), calibrator.online(*data._replace(z=other))
        assert_array_equal(before[..., : unchanged + 1], after[..., : unchanged + 1])


@given(st.sampled_from([*LOCATIONS, "squared_bounded", "erm"]), st.floats(-2, 2), st.floats(0, 2), seeds)
def test_a_composite_null_takes_the_infimum(name, lower, length, seed):
    z = sample(name, 20, seed)
    fit = gue_sim.online(z, LOSSES[name][0], 0.7)
    candidates = np.concatenate([np.linspace(lower, lower + length, 200), z[:, 0], fit.loss.bounds])
    least = min(fit.log_gue(t) for t in candidates if lower <= t <= lower + length)
    assert np.log(fit.e_value(lower, lower + length)) == pytest.approx(least, abs=1e-3)
