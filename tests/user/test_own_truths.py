"""A truth for each replication, from a Sample or a Result, held against plain loops."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from own_studies import draws, normal, simulate, t_result
from scipy import stats

from gue_sim import BadInput, Result, Sample
from gue_sim.procedures import Monitored, Sequence

pytestmark = pytest.mark.usefixtures("empty_folder")


def from_prior(rng):
    mean = rng.normal()
    return Sample(rng.normal(mean, 1, 6), truth=mean, positive=mean > 0)


SAMPLES = draws(from_prior, 20)
X, MEANS = np.array([one.data for one in SAMPLES]), np.array([one.truth for one in SAMPLES])
STEPS = np.arange(1, 7)


def test_every_kind_of_procedure_is_judged_by_each_samples_own_truth():
    procedures = {
        "function": t_result,
        "built in": "t_interval",
        "monitored": Monitored(t_result, looks=[3, 6]),
        "sequence": Sequence(lambda x: Result(estimate=x.cumsum() / STEPS, se=STEPS**-0.5)),
        "oracle": lambda x, truth: Result(estimate=truth),
    }
    ds = simulate(from_prior, procedures, alpha=0.4, replications=20).squeeze("alpha")
    covers = [stats.ttest_1samp(X[:, :n].T, MEANS).pvalue >= 0.4 for n in (3, 6)]
    z_covers = np.abs(X.cumsum(axis=1) / STEPS - MEANS[:, None]) * STEPS**0.5 <= stats.norm.isf(0.2)
    assert_array_equal(ds.covered[:4], [covers[1]] * 3 + [z_covers[:, -1]])
    assert_array_equal(ds.always_covered[2:4], [covers[0] & covers[1], z_covers.all(axis=1)])
    assert_array_equal(ds.truth, [MEANS] * 5)
    assert_array_equal([ds.estimate.sel(procedure="oracle"), ds.positive[0]], [MEANS, MEANS > 0])


def test_a_procedure_may_choose_its_own_target():
    def two_groups(rng):
        return rng.normal([0, 0.5], 1, (5, 2))

    def winner(z):
        best = z.mean(axis=0).argmax()
        return Result(estimate=z[:, best].mean(), se=5**-0.5, truth=0.5 * best)

    procedures = {"winner": winner, "first": lambda z: t_result(z[:, 0])}
    simulate(two_groups, procedures, truth=0, alpha=0.3, replications=10)
    ds = simulate(two_groups, procedures, truth=0, alpha=0.3, replications=20).squeeze("alpha")
    means = np.mean(draws(two_groups, 20), axis=1)
    truths = 0.5 * means.argmax(axis=1)
    assert_array_equal(ds.truth, [truths, 0 * truths])
    assert_array_equal(ds.covered[0], np.abs(means.max(axis=1) - truths) <= stats.norm.isf(0.15) * 5**-0.5)


def test_a_sample_may_name_its_estimands_and_an_oracle_gets_them_as_given():
    def generate(rng):
        x = rng.normal(size=4)
        return Sample(x, truth={"low": x.min(), "high": x.max()})

    def oracle(x, truth):
        return {name: Result(lower=truth["low"], upper=x.mean()) for name in ("high", "low")}

    ds = simulate(generate, {"oracle": oracle}, alpha=0.1).squeeze()
    assert ds.covered.mean("replication").to_series().to_dict() == {"low": 1, "high": 0}
    assert_allclose(ds.truth.sel(estimand="high"), [one.data.max() for one in draws(generate)])


def test_a_decision_takes_precedence_and_a_fixed_truth_reaches_an_oracle():
    def decides(x, alpha, truth):
        return Result(estimate=truth, se=1, p_value=0.0, rejected=x[0] > alpha)

    ds = simulate(normal, {"f": decides}, truth=3, alpha=0.2, test={"point": 0}).squeeze()
    assert_array_equal([ds.rejected, ds.estimate], [np.array(draws(normal, n=30))[:, 0] > 0.2, [3] * 8])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"truth": 0}, "The truth is given twice"),
        ({"generator": lambda rng: Sample([1, 2], kind="a")}, "extra 'kind' is not one number.*return Sample"),
        ({"generator": lambda rng: Sample(np.arange(2.0), width=1)}, "cannot be called 'width'|have 'width'"),
        ({"procedures": {"f": lambda x: Result(estimate=1, positive=1)}}, "Both the generator's Sample and"),
        ({"procedures": {"f": lambda x: Result(rejected=0.3)}}, "rejected must be True or False"),
        ({"generator": normal, "procedures": {"f": lambda x, truth: (0, 1)}}, "the study has no truth"),
    ],
)
def test_it_is_refused_before_any_work(change, message):
    with pytest.raises(BadInput, match=message):
        simulate(**{"generator": from_prior, "procedures": {"t": t_result}} | change)
