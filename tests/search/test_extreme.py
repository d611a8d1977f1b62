import math

import numpy as np
import pytest
from scipy import special, stats
from searches import finish, gamma_mean, noiseless, share

from gue_sim.search.base import NO_OUTCOME, Outcome, Range
from gue_sim.search.extreme import WorstSearch

pytestmark = pytest.mark.filterwarnings("error")
UNIT = Range(0, 1, False)
HITS = np.arange(51)
WAYS = special.comb(50, HITS)


def wilson(p):
    covers = np.abs(HITS / 50 - p) <= 1.959964 * math.sqrt(p * (1 - p) / 50)
    return WAYS * p**HITS * (1 - p) ** (50 - HITS) @ covers


def test_the_narrow_dip_of_wilsons_interval_is_found():
    """The least coverage is .8376, and it is below .85 on less than a thousandth of the range."""
    outcome = share(wilson, np.random.default_rng(0))
    searches = [WorstSearch([Range(0.001, 0.5, False)], 200_000, True, False, seed) for seed in range(5)]
    assert np.median([wilson(*finish(search, outcome).point) for search in searches]) < 0.85
    assert max(sum(map(len, search.rounds)) for search in searches) <= 1200


def test_a_corner_of_six_mixed_factors_is_found():
    def coverage(*point):
        return 0.95 - 0.03 * sum(point[:3]) + 0.003 * sum(n - 12 for n in point[3:])

    search = WorstSearch([UNIT] * 3 + [Range(2, 12, True)] * 3, 50_000, True, False, 0)
    assert coverage(*finish(search, share(coverage, np.random.default_rng(0))).point) < 0.77 + 0.02


def test_one_bad_point_among_a_few_integers_is_found():
    search = WorstSearch([Range(1, 3, True), Range(0, 1, True)], 3000, True, False, 0)
    assert finish(search, share(lambda a, b: 0.8 if (a, b) == (2, 1) else 0.95, np.random.default_rng(0))).point == (
        2,
        1,
    )


def test_the_highest_mean_is_found_with_a_t_interval():
    search = WorstSearch([Range(-5, 5, False)], 10_000, False, True, 0)
    found = finish(search, gamma_mean(lambda x: 1 + math.exp(-((x - 1) ** 2)), 4, np.random.default_rng(0)))
    [(_, (count, mean, variance))] = search.rounds[-1]
    assert found.point == pytest.approx((1,), abs=0.4)
    assert (found.lower, found.upper) == pytest.approx(
        stats.t.interval(0.95, count - 1, mean, (variance / count) ** 0.5)
    )


def test_a_mean_with_no_noise_is_minimised():
    found = finish(WorstSearch([UNIT], 5000, False, False, 0), noiseless(lambda x: (x - 0.3) ** 2))
    assert found.point == pytest.approx((0.3,), abs=0.005)
    assert found.lower == found.mean == found.upper


def test_the_answer_is_the_exact_interval_of_the_last_round_alone():
    search = WorstSearch([UNIT], 2000, True, False, 0)
    found = finish(search, share(lambda x: 0.9, np.random.default_rng(0)))
    [(proposal, fresh)] = search.rounds[-1]
    assert (found.point, found.count, found.mean) == (proposal.point, fresh.count, fresh.mean)
    assert found.count >= 2000 / 5
    exact = stats.binomtest(round(fresh.mean * fresh.count), fresh.count).proportion_ci()
    assert (found.lower, found.upper) == pytest.approx(exact)


@pytest.mark.slow
def test_a_flat_surface_is_not_made_to_look_worse():
    """Over 300 runs the standard errors are 0.001 for the mean and 0.012 for the coverage. The test allows three."""
    outcome = share(lambda x: 0.9, np.random.default_rng(0))
    found = [finish(WorstSearch([UNIT], 1500, True, False, seed), outcome) for seed in range(300)]
    assert np.mean([each.mean for each in found]) == pytest.approx(0.9, abs=0.003)
    assert np.mean([each.lower <= 0.9 <= each.upper for each in found]) > 0.95 - 0.036


def test_points_that_fail_are_passed_over():
    values = share(lambda x: x, np.random.default_rng(0))
    found = finish(WorstSearch([UNIT], 20_000, True, False, 0), lambda x, n: NO_OUTCOME if x < 0.5 else values(x, n))
    assert 0.5 <= found.point[0] < 0.6


@pytest.mark.parametrize("highest", [True, False])
def test_an_infinite_mean_is_the_highest(highest):
    search = WorstSearch([UNIT], 2000, False, highest, 0)
    found = finish(search, lambda x, count: Outcome(count, math.inf, math.nan) if x > 0.9 else Outcome(count, x, 0.0))
    assert found.mean == (math.inf if highest else 0)
