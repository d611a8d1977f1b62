import math

import numpy as np
import pytest
from searches import finish, share

from gue_sim import BadInput
from gue_sim.search.base import NO_OUTCOME, Outcome, Range
from gue_sim.search.extreme import WorstSearch
from gue_sim.search.root import RootSearch

SEARCHES = {
    "root": lambda budget: RootSearch(Range(0.01, 1, False), 0.5, budget, True),
    "worst": lambda budget: WorstSearch([Range(0.01, 1, False)], budget, True, False, seed=3),
}
each_search = pytest.mark.parametrize("make", SEARCHES.values(), ids=SEARCHES)


@pytest.mark.parametrize("ends", [(5, 5), (9, 2), (0, math.inf), (math.nan, 1)], ids=str)
def test_an_empty_reversed_or_unbounded_range_is_refused(ends):
    with pytest.raises(BadInput, match="lowest first"):
        Range(*ends, False)


@pytest.mark.parametrize("split", [0, 1, 4, 9])
def test_pooled_outcomes_are_those_of_all_the_values(split):
    values = np.random.default_rng(0).normal(5, 2, 10)
    first, second = (
        Outcome(len(x), x.mean(), x.var(ddof=1) if len(x) > 1 else math.nan) if len(x) else NO_OUTCOME
        for x in np.split(values, [split])
    )
    assert first.pooled_with(second) == pytest.approx((10, values.mean(), values.var(ddof=1)))


@each_search
def test_a_new_search_that_is_told_the_outcomes_repeats_the_first(make):
    first, second = make(5000), make(5000)
    answer = finish(first, share(lambda x: x, np.random.default_rng(1)))
    for done in first.rounds:
        assert second.propose() == [proposal for proposal, _ in done]
        second.tell([outcome for _, outcome in done])
    assert second.propose() == []
    np.testing.assert_equal(second.answer(), answer)


@each_search
def test_the_budget_that_a_refusal_names_is_enough(make):
    with pytest.raises(BadInput, match=r"budget=100 is too small.*at least \d+") as refusal:
        make(100)
    enough = int(str(refusal.value).split()[-1].rstrip("."))
    found = finish(make(enough), share(lambda x: x, np.random.default_rng(2)))
    assert found.lower < found.upper


@each_search
def test_a_search_in_which_everything_fails_stops_with_no_answer(make):
    search = make(5000)
    assert math.isnan(finish(search, lambda x, count: NO_OUTCOME).lower)
    assert len(search.rounds) == 1
