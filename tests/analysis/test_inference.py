"""Paired comparisons and verdicts."""

import numpy as np
import pytest
import xarray as xr
from analysis.synthetic import one_cell, study
from scipy import stats
from statsmodels.stats.multitest import multipletests

import gue_sim.analysis.accessor  # noqa: F401
from gue_sim.errors import BadInput


def test_a_comparison_is_a_paired_t_test_on_what_both_finished():
    ds = study(n=[10], alpha=[0.1])
    ds.status[0, ..., :20] = 2
    ds.status[1, ..., 150:] = 0
    difference = ds.gue.compare("online", "offline").squeeze()
    assert difference.done == 130
    for measure, variable in (("coverage", "covered"), ("mean_width", "width")):
        a, b = ds[variable].values[:, 0, 0, 20:150]
        value, error = difference[f"{measure}_difference"], difference[f"{measure}_difference_mcse"]
        assert value.item() == pytest.approx(np.mean(a - b))
        assert (value / error).item() == pytest.approx(stats.ttest_rel(a, b).statistic)
    assert difference.always_coverage_difference.isnull()
    assert f"{np.mean(a - b):.2f}"[:3] in difference.gue.table("mean_width_difference")


def test_any_dimension_can_be_compared():
    ds = study({"calibrator": ["central", "fixed"]})
    coverage = ds.gue.summary().coverage
    difference = ds.gue.compare("fixed", "central", dim="calibrator").coverage_difference
    xr.testing.assert_allclose(difference, coverage.diff("calibrator").squeeze("calibrator", drop=True))


def test_verdicts_are_holm_adjusted_binomial_tests():
    ds = study({"seed": [0, 1]}, replications=40)
    ds.status[0, 0] = 0
    judged = ds.gue.verdicts().to_dataframe().reset_index()
    assert set(judged.verdict[judged.done == 0]) == {"no results"}
    rows = judged[judged.done > 0]
    p_values = stats.binom.cdf(np.round(rows.coverage * rows.done), rows.done, 1 - rows.alpha)
    rejected, adjusted, *_ = multipletests(p_values, method="holm")
    np.testing.assert_allclose(rows.p_value, p_values)
    np.testing.assert_allclose(rows.p_adjusted, adjusted)
    assert rows.undercovers.tolist() == rejected.tolist() == (rows.verdict == "undercovers").tolist()
    assert 0 < rejected.sum() < len(rows)


def test_many_exact_cells_are_not_called_undercovering():
    covered = np.random.default_rng(0).random((500, 1000)) < 0.95
    ds = one_cell(covered=covered[0]).expand_dims(seed=np.arange(500))
    judged = ds.assign(covered=ds.covered.copy(data=covered.reshape(ds.covered.shape) * 1.0)).gue.verdicts()
    assert (judged.p_value < 0.05).sum() > 10
    assert not judged.undercovers.any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda gue: gue.compare("online", "ofline"), "Did you mean 'offline'"),
        (lambda gue: gue.compare("a", "b", dim="method"), "no dimension 'method'"),
        (lambda gue: gue.verdicts("bias"), "no kind of coverage 'bias'"),
        (lambda gue: gue.verdicts(error_rate=5), "not between 0 and 1"),
        (lambda gue: gue.table("coverag"), "Did you mean 'coverage'"),
        (lambda gue: gue.table(format="tex"), "Did you mean 'latex'"),
        (lambda gue: gue.table(across="level"), "no dimension 'level'"),
        (lambda gue: gue.plot.coverage(hue="seed"), "no dimension to draw as lines 'seed'"),
        (lambda gue: gue.plot.heat_map(x="n", y="n"), "twice"),
        (lambda gue: gue.plot.dominance(), "needs 'dominance_path'"),
    ],
)
def test_bad_requests_name_the_cause(call, message):
    with pytest.raises(BadInput, match=message):
        call(study(replications=5).gue)
