"""The experiments sample_sizes and worst_case, at small budgets, against exact answers."""

import numpy as np
import pytest
from scipy import stats

from gue_sim.engine.sign_test import median_interval

ONE_SHIFT = "+experiment=sample_sizes", "distribution.loc=0.8", "search.n=[5,100]", "budget=1000"
POSITIVE = stats.norm.cdf(0.8)
"""The probability that an observation lies above the null."""


def exact_sign_test_power(n):
    rejecting = [k for k in range(n + 1) if stats.binomtest(k, n).pvalue <= 0.05]
    return stats.binom.pmf(rejecting, n, POSITIVE).sum()


def exact_betting_power(largest):
    """The probability of a rejection by each n, from the law of the number of positive signs among the other runs."""
    k = np.arange(20)
    stakes, weights = 0.9 / 2**k, 1 / ((k + 4) * (k + 5))
    unrejected = np.ones(1)
    for n in range(1, largest + 1):
        unrejected = np.convolve(unrejected, [1 - POSITIVE, POSITIVE])
        wins = np.arange(n + 1)[:, None]
        up = (1 + stakes) ** wins * (1 - stakes) ** (n - wins) @ weights / weights.sum()
        unrejected[(up + up[::-1]) / 2 >= 20] = 0
        yield 1 - unrejected.sum()


@pytest.mark.parametrize("alpha", [0.2, 0.05])
@pytest.mark.parametrize("n", [1, 5, 6, 17, 40])
def test_the_interval_excludes_what_the_sign_test_rejects(n, alpha):
    for negatives in range(n + 1):
        found = median_interval(np.random.default_rng(0).permutation(n) + 0.5 - negatives, alpha)
        assert (not found.lower <= 0 <= found.upper) == (stats.binomtest(negatives, n).pvalue <= alpha)


@pytest.mark.slow
def test_the_sign_test_needs_an_n_at_which_its_exact_power_crosses_the_target(run):
    """The exact power is a saw-tooth, which crosses the target several times."""
    found = run(*ONE_SHIFT, "variant=one_look").squeeze()
    sizes = np.arange(5, 50)
    crossings = sizes[:-1][np.diff([exact_sign_test_power(n) >= 0.8 for n in sizes])]
    assert crossings.min() - 1 < found.solution < crossings.max() + 2


@pytest.mark.slow
def test_betting_needs_the_n_of_its_exact_power_and_the_guarded_gue_needs_more(run):
    found = run(*ONE_SHIFT, "variant=every_look").squeeze()
    betting, guarded = (found.sel(procedure=name) for name in ("betting", "guarded"))
    exact = np.searchsorted([*exact_betting_power(100)], 0.8) + 1
    assert abs(betting.solution - exact) < betting.solution_upper - betting.solution_lower < 12
    assert guarded.solution_lower > betting.solution_upper


@pytest.mark.slow
def test_the_control_holds_at_its_worst_point(run):
    found = run("+experiment=worst_case", "variant=beta", "budget=1000").squeeze()
    assert (found.procedure, found.failed) == ("betting", 0)
    assert found.always_coverage_upper > 0.95


@pytest.mark.slow
@pytest.mark.parametrize("family", ["lognormal", "gamma"])
def test_the_search_finds_where_central_fails(run, family):
    found = run("+experiment=worst_case", f"variant={family}", "budget=750", "n=30").squeeze()
    assert not found.failed.any()
    assert found.always_coverage_upper.sel(procedure="central") < 0.95
