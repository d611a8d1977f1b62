"""Monitored procedures, sequences and first_rejection, held against plain loops."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from own_studies import draws, normal, simulate, t_result
from scipy import stats

from gue_sim import BadInput, Result
from gue_sim.procedures import Monitored, Sequence

pytestmark = pytest.mark.usefixtures("empty_folder")

LOOKS = [3, 6, 9, 12]
STUDY = {"truth": lambda mu: mu, "design": {"n": 12, "mu": 0.4}, "alpha": [0.3, 0.1], "test": {"point": 0}}


def running_t(x):
    seen = pd.Series(x).expanding()
    return Result(estimate=seen.mean(), se=seen.std() / seen.count() ** 0.5, df=seen.count() - 1)


def t_test(x):
    return Result(p_value=stats.ttest_1samp(x, 0).pvalue)


@pytest.mark.parametrize("stopping", ["fixed", "first_rejection"])
def test_against_a_loop(stopping):
    tests = {
        "function": Monitored(t_result, looks=LOOKS),
        "built_in": Monitored("t_interval", looks=LOOKS),
        "p_value": Monitored(t_test, looks=LOOKS),
        "sequence": Sequence(running_t),
    }
    ds = simulate(normal, tests, stopping=stopping, replications=12, **STUDY).squeeze()
    for r, x in enumerate(draws(normal, 12, n=12, mu=0.4)):
        ends = {k: stats.ttest_1samp(x[:k], 0).confidence_interval(0.7) for k in range(2, 13)}
        for name in tests:
            looks, found = [*ends] if name == "sequence" else LOOKS, ds.sel(procedure=name, alpha=0.3, replication=r)
            rejecting = [k for k in looks if not ends[k].low <= 0 <= ends[k].high]
            last = rejecting[0] if rejecting and stopping != "fixed" else 12
            assert (found.sample_size, found.rejected, found.ever_rejected) == (
                last,
                last in rejecting,
                bool(rejecting),
            )
            if name != "p_value":
                seen = [k for k in looks if k <= last]
                assert found.always_covered == all(ends[k].low <= 0.4 <= ends[k].high for k in seen)
                assert_allclose(found.width_path.sel(step=seen), [np.ptp(ends[k]) for k in seen])
                assert_allclose([found.lower, found.upper], ends[last])
                assert found.covered_path.count() == last - looks[0] + 1
    assert 0 < ds.ever_rejected.mean() < 1


@pytest.mark.parametrize("wrap", [pd.DataFrame, dict, lambda columns: tuple(columns.values())])
def test_a_look_takes_the_first_rows_of_any_table(wrap):
    def rows(data):
        column = data[0] if isinstance(data, tuple) else data["a"]
        return Result(estimate=len(column), lower=0, upper=len(column))

    def generator(rng):
        return wrap({"a": rng.random(7), "b": rng.random(7)})

    ds = simulate(generator, {"f": Monitored(rows, looks=[2, 5, 50])}, alpha=0.1, replications=1).squeeze()
    assert_array_equal(ds.width_path, [np.nan, 2, 2, 2, 5, 5, 5])
    assert (ds.estimate, ds.sample_size, "the last look sees 5" in ds.attrs["notes"]) == (5, 5, True)


def test_nothing_is_fitted_after_the_stop():
    def brittle(x):
        assert len(x) in (3, 12), "fitted after the stop"
        return Result(p_value=0.0)

    ds = simulate(normal, {"f": Monitored(brittle, looks=LOOKS)}, n=12, stopping="first_rejection")
    assert (ds.sample_size == 3).all()


def test_samples_of_random_length():
    def arrivals(rng):
        return rng.normal(size=rng.integers(3, 9))

    ds = simulate(arrivals, {"whole": t_result, "sequence": Sequence(running_t)}, truth=0, alpha=0.1).squeeze()
    assert (ds.sample_size == [len(x) for x in draws(arrivals)]).all()
    assert_allclose(ds.lower.sel(procedure="whole"), ds.lower.sel(procedure="sequence"))


def whole_sd(x):
    n = np.arange(1, len(x) + 1)
    return Result(estimate=np.cumsum(x) / n, se=x.std() / n**0.5)


def next_row(x):
    return Result(estimate=pd.Series(x).rolling(3, center=True, min_periods=1).mean(), se=1)


def horizon(x, rng):
    n = np.arange(1, len(x) + 1)
    return Result(estimate=np.cumsum(x) / n + rng.normal(size=len(x)), se=np.log(len(x)) / n, final=x[-1])


def centred_first(x):
    n, deviations = np.arange(1, len(x) + 1), x - x.mean()
    mean = np.cumsum(deviations) / n
    return Result(estimate=x.mean() + mean, se=np.abs(np.cumsum(deviations**2) / n - mean**2) ** 0.5)


def no_ties(x):
    assert len(set(x)) == len(x)
    return running_t(x)


def later_rows_note(ds):
    found = re.search(r"uses later rows: in a trial, early entries of (.*?) changed", ds.attrs["notes"])
    return found and found[1]


@pytest.mark.slow
@pytest.mark.parametrize(("origin", "unit"), [(0, 1), (1.7e9, 60), (0, 1e-12)])
@pytest.mark.parametrize(
    ("function", "fields"),
    [(whole_sd, "se"), (next_row, "estimate"), *((f, None) for f in (running_t, horizon, centred_first, no_ties))],
)
def test_a_sequence_that_uses_later_rows_is_noted(function, fields, origin, unit):
    ds = simulate(lambda rng: origin + unit * rng.normal(size=20), {"f": Sequence(function)}, replications=1)
    assert later_rows_note(ds) == fields
    assert (ds.status == 1).all()


@pytest.mark.parametrize(("function", "fields"), [(whole_sd, "se"), (running_t, None)])
@pytest.mark.parametrize(
    ("wrap", "column"),
    [
        (lambda x: pd.DataFrame({"y": x}, pd.date_range("2020", periods=len(x))), lambda data: data.y.asfreq("D")),
        (lambda x: {"y": x}, lambda data: data["y"]),
        (lambda x: (x, -x), lambda data: data[0]),
        (list, np.array),
    ],
)
def test_later_rows_are_found_in_any_table_and_estimand(wrap, column, function, fields):
    tests = {"f": Sequence(lambda data: {"mean": function(np.asarray(column(data)))})}
    assert later_rows_note(simulate(lambda rng: wrap(rng.normal(size=9)), tests, replications=1)) == fields


def test_nan_after_the_first_set_fails_the_replication():
    def gappy(x):
        return Result(lower=np.where(np.arange(len(x)) == 5, np.nan, -1), upper=1)

    assert (simulate(normal, {"f": Sequence(gappy)}, truth=0).status == 2).all()


def test_monitoring_in_a_study_of_a_distribution_is_first_miss(run):
    tests = {"online": None, "offline": None, "watched": Monitored("t_interval"), "t": "t_interval"}
    ds = run("stopping=fixed,first_miss", "n=[6,10]", "replications=20", "alpha=0.2", procedures=tests)
    watched = ds.always_covered.sel(stopping="fixed", procedure="watched")
    assert_array_equal(watched, ds.covered.sel(stopping="first_miss", procedure="t"))
    assert 0 < watched.mean() < 1


def test_what_cannot_be_monitored_is_refused():
    with pytest.raises(BadInput, match="list of sample sizes"):
        Monitored(t_result, looks=5)
    with pytest.raises(BadInput, match="one entry for each of the 30 rows"):
        simulate(normal, {"f": Sequence(lambda x: Result(estimate=x[1:]))})
    with pytest.raises(BadInput, match="first rows of the data"):
        simulate(lambda rng: rng.random(), {"f": Monitored(lambda x: Result(estimate=x))})
