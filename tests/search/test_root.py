import math

import numpy as np
import pytest
from scipy import optimize, special, stats
from searches import finish, gamma_mean, noiseless, share

from gue_sim import BadInput
from gue_sim.search.base import NO_OUTCOME, Outcome, Range
from gue_sim.search.root import RootSearch

pytestmark = pytest.mark.filterwarnings("error")


def z_power(n):
    return special.ndtr(math.sqrt(n / 8) - 1.96)


Z_ROOT = 8 * (1.96 + special.ndtri(0.8)) ** 2
CURVES = {
    "power": (z_power, Range(10, 500, True), 0.95, None),
    "levels off": (lambda n: 0.9 * n / (n + 20), Range(5, 2000, True), 0.8, None),
    "settles": (lambda x: 0.03 + 0.4 / (1 - x) ** 2, Range(-30, 0, False), 0.05, None),
    "near an end": (z_power, Range(10, 66, True), 0.8, None),
    "falls": (lambda x: special.expit(-x), Range(-10, 10, False), 0.05, None),
    "steep": (lambda x: 0.1 + 0.8 * special.expit(x - 777), Range(0, 1e4, False), 0.5, None),
    "between integers": (lambda n: 1 - 0.7**n, Range(2, 12, True), 0.8, None),
    "skewed mean": (lambda n: 4 / math.sqrt(n), Range(5, 5000, True), 0.37, 2),
}


def errors_in_limits(name, runs, budget=11_000):
    """Return the solution and the ends of the interval in each run, less the root, in units of the limit."""
    curve, searched, target, shape = CURVES[name]
    root = optimize.brentq(lambda x: curve(x) - target, searched.low, searched.high)
    sd = math.sqrt(target * (1 - target) if shape is None else target**2 / shape)
    limit = sd / math.sqrt(budget) / abs((curve(root + 1e-5) - curve(root - 1e-5)) / 2e-5)
    rng = np.random.default_rng(list(name.encode()))
    outcome = share(curve, rng) if shape is None else gamma_mean(curve, shape, rng)
    found = [finish(RootSearch(searched, target, budget, shape is None), outcome)[:3] for _ in range(runs)]
    return (np.array(found) - root) / limit


@pytest.mark.parametrize("name", CURVES)
def test_the_root_is_found_to_within_a_few_limits(name):
    error, lower, upper = errors_in_limits(name, runs=5).T
    assert np.abs(error).max() < 4.5
    assert 3 < np.median(upper - lower) < 6


@pytest.mark.slow
def test_the_accuracy_is_near_the_limit():
    """Over 800 runs the standard errors are 0.03 for the RMSE and 0.008 for the coverage."""
    error, lower, upper = np.concatenate([errors_in_limits(name, runs=100) for name in CURVES]).T
    assert np.sqrt(np.nanmean(error**2)) < 1.25
    assert np.mean((lower <= 0) & (upper >= 0)) > 0.93
    assert np.nanmedian(upper - lower) < 1.25 * 3.92


@pytest.mark.parametrize("side", [1, -1])
def test_a_curve_that_levels_off_just_past_the_target_gives_little_bias(side):
    """Every outcome is its expected value, so the error is bias alone. It must be under half the limit of 0.23."""
    search = RootSearch(Range(*sorted([0, 30 * side]), False), 0.05, 11_000, True)
    found = finish(search, noiseless(lambda x: 0.03 + 0.4 / (1 + abs(x)) ** 2))
    assert side * found.solution == pytest.approx(math.sqrt(20) - 1, abs=0.23 / 2)


@pytest.mark.parametrize(("integer", "width"), [(True, 0.01), (False, 1e-5)])
def test_a_mean_with_no_noise_gives_its_root(integer, width):
    found = finish(RootSearch(Range(2, 12, integer), 1.9, 2000, False), noiseless(lambda n: 4 / math.sqrt(n)))
    assert found.lower <= (4 / 1.9) ** 2 <= found.upper < found.lower + width
    assert found.note == ""


def test_a_range_of_two_integers_allows_for_unseen_curvature():
    found = finish(RootSearch(Range(4, 5, True), 1.9, 2000, False), noiseless(lambda n: 4 / math.sqrt(n)))
    assert 4 <= found.lower < (4 / 1.9) ** 2 < found.upper <= 5


@pytest.mark.parametrize(("ends", "nearer"), [((10, 30), 30), ((100, 500), 100)], ids=str)
def test_a_target_out_of_reach_gives_the_measure_at_the_nearer_end(ends, nearer):
    search = RootSearch(Range(*ends, True), 0.8, 5000, True, "n", "power")
    found = finish(search, share(z_power, np.random.default_rng(0)))
    assert np.isnan(found[:3]).all()
    assert f"not reached in the range: power is {search.tried[nearer,].mean:.4g} where n is {nearer}," in found.note
    assert search.tried[nearer,].mean == pytest.approx(z_power(nearer), abs=0.04)


@pytest.mark.parametrize("is_share", [True, False])
@pytest.mark.parametrize("value", [0.0, 1.0])
def test_a_constant_measure_does_not_reach_the_target(value, is_share):
    found = finish(RootSearch(Range(0, 1, False), 0.8, 2000, is_share), noiseless(lambda x: value))
    assert "not reached" in found.note


@pytest.mark.parametrize("is_share", [True, False])
def test_a_measure_that_always_equals_the_target_gives_no_bounded_interval(is_share):
    found = finish(RootSearch(Range(0, 1, False), 0.5, 2000, is_share), noiseless(lambda x: 0.5))
    assert (found.lower, found.upper) == (-math.inf, math.inf)


def test_an_interval_is_not_cut_off_at_the_end_of_the_range():
    search = RootSearch(Range(10, Z_ROOT + 0.5, False), 0.8, 5000, True)
    found = finish(search, noiseless(z_power))
    assert found.solution == pytest.approx(Z_ROOT, abs=0.2)
    assert found.upper > Z_ROOT + 1.5
    assert "past an end" in found.note


def test_the_saw_tooth_of_an_exact_test_gets_a_note():
    power = share(lambda n: stats.binom.sf(stats.binom.isf(0.025, n, 0.5), n, 0.7), np.random.default_rng(0))
    assert "contradict" in finish(RootSearch(Range(5, 200, True), 0.8, 100_000, True), power).note


def test_a_curve_that_falls_and_rises_gets_a_note():
    power = share(lambda effect: z_power(200 * effect**2), np.random.default_rng(0))
    assert "contradict a monotone" in finish(RootSearch(Range(-1, 1, False), 0.8, 10_000, True), power).note


@pytest.mark.parametrize("seed", range(5))
def test_a_jump_lies_within_the_interval(seed):
    jump = share(lambda x: 0.2 if x < math.pi else 0.9, np.random.default_rng(seed))
    found = finish(RootSearch(Range(0, 10, False), 0.5, 10_000, True), jump)
    assert found.lower <= math.pi <= found.upper < found.lower + 1e-3


@pytest.mark.parametrize("small", ["fails", "is infinite"])
def test_the_root_is_found_beside_points_with_no_finite_value(small):
    width = gamma_mean(lambda n: 4 / math.sqrt(n), 50, np.random.default_rng(0))

    def outcome(n, count):
        if n >= 6:
            return width(n, count)
        return NO_OUTCOME if small == "fails" else Outcome(count, math.inf, math.nan)

    found = finish(RootSearch(Range(2, 100_000, True), 1.5, 5000, False), outcome)
    assert found[:3] == pytest.approx([(4 / 1.5) ** 2] * 3, abs=0.2)


@pytest.mark.parametrize(("target", "is_share"), [(80, True), (1, True), (0, True), (math.nan, False)])
def test_an_impossible_target_is_refused(target, is_share):
    with pytest.raises(BadInput, match=f"target={target}"):
        RootSearch(Range(1, 9, True), target, 10_000, is_share)


def test_a_share_near_one_needs_a_larger_budget():
    with pytest.raises(BadInput, match="at least 10000"):
        RootSearch(Range(1, 9, True), 0.999, 5000, True)


def test_the_proposals_are_those_that_released_stores_hold():
    """A stored search is read by telling it its outcomes again, so docs/development.md forbids a change of these."""

    def last_round(search, curve):
        finish(search, lambda value, count: Outcome(count, curve(value), 0.5))
        return sorted((proposal.point[0], proposal.replications) for proposal, _ in search.rounds[-1])

    of_a_share = last_round(RootSearch(Range(10, 500, integer=True), 0.8, 2000, is_share=True), z_power)
    assert of_a_share[:6] == [(41, 14), (42, 24), (59, 128), (60, 10), (61, 60), (62, 78)]
    of_a_mean = last_round(
        RootSearch(Range(0.0, 30.0, integer=False), 2, 2000, is_share=False), lambda x: 1 + 9 / (1 + x)
    )
    assert of_a_mean == [(5.96, 38), (7.67, 138), (7.9, 138), (8.13, 137), (8.37, 138), (10.74, 38)]
