"""Results that are vectors of estimands, held against plain loops."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from own_studies import draws, simulate
from scipy import stats

from gue_sim import BadInput, Result, Sample
from gue_sim.procedures import Monitored

pytestmark = pytest.mark.usefixtures("empty_folder")

NAMES = ["a", "b", "c", "d"]


def effects(m):
    return np.arange(m) % 2 * 0.8


def genes(rng, m):
    return rng.normal(effects(m), 1, (9, m))


def t_tests(z, alpha):
    p = stats.ttest_1samp(z, 0).pvalue
    return Result(estimate=z.mean(axis=0), se=stats.sem(z), df=8, rejected=stats.false_discovery_control(p) <= alpha)


def is_one_array(out="out"):
    return xr.open_zarr(f"{out}/results.zarr").estimate.dims[-1] == "estimand"


def test_vectors_of_different_lengths_extend_and_equal_a_plain_loop(capsys):
    study = {"generator": genes, "procedures": {"t": t_tests}, "truth": effects, "alpha": [0.3, 0.1]}
    simulate(**study, design={"m": [3]}, replications=5)
    ds = simulate(**study, design={"m": [3, 6]}).sel(procedure="t", alpha=0.3)
    assert (is_one_array(), ds.estimand.values.tolist()) == (True, list(range(6)))
    for m in 3, 6:
        z, found = draws(genes, m=m), ds.sel(m=m, estimand=range(m)).transpose("replication", ...)
        assert_array_equal(found.rejected, [t_tests(one, 0.3).rejected for one in z])
        assert_array_equal(found.covered, [stats.ttest_1samp(one, effects(m)[None]).pvalue >= 0.3 for one in z])
        assert_allclose(found.estimate, np.mean(z, axis=1))
    assert ds.estimate.sel(m=3, estimand=[3, 4, 5]).isnull().all()
    capsys.readouterr()
    simulate(**study, design={"m": [3, 6]}, replay={"m": 3, "alpha": 0.1, "replication": 6})
    assert capsys.readouterr().out.count(" same\n") == 3


def selected(z):
    """Only the columns with a positive mean, in reverse, with the standard errors in another order."""
    table = pd.DataFrame(z, columns=NAMES)
    kept = table.loc[:, table.mean() > 0]
    return Result(estimate=kept.mean()[::-1], se=table.sem())


@pytest.mark.parametrize("procedure", [selected, Monitored(selected, looks=[4, 9])], ids=["axis", "cells"])
def test_series_are_matched_by_label_and_an_absent_estimand_is_no_failure(procedure):
    truth = pd.Series(effects(4), NAMES)[["d", "a", "c", "b"]]
    ds = simulate(genes, {"f": procedure}, truth=truth, design={"m": 4}, alpha=0.3).squeeze().sel(estimand=NAMES)
    z = np.array(draws(genes, m=4))
    means = np.where(z.mean(axis=1) > 0, z.mean(axis=1), np.nan)
    covers = np.abs(means - effects(4)) <= stats.norm.isf(0.15) * stats.sem(z, axis=1)
    assert_allclose(ds.estimate.T, means)
    assert_array_equal(ds.covered.T, np.where(np.isnan(means), np.nan, covers))
    assert (ds.status == 1).all()
    assert is_one_array() == (procedure is selected)


def test_a_label_that_no_trial_shows_gets_its_place():
    def largest(z):
        return Result(estimate=pd.Series(z.mean(axis=0), NAMES).nlargest(1))

    for replications in 8, 12:
        ds = simulate(genes, {"f": largest}, design={"m": 4}, alpha=0.1, replications=replications).squeeze()
    expected = pd.DataFrame([largest(z).estimate for z in draws(genes, 12, m=4)])
    assert expected.shape[1] > 1
    assert_allclose(ds.estimate.sel(estimand=list(expected)).T, expected)


def test_a_vector_of_truths_may_vary_and_may_be_unknown():
    def from_prior(rng):
        means = rng.normal(size=3)
        return Sample(rng.normal(means), truth=[*means[:2], np.nan])

    ds = simulate(from_prior, {"z": lambda x: Result(estimate=x, se=1)}, alpha=0.3).squeeze()
    x, truths = (np.array([getattr(one, name) for one in draws(from_prior)]) for name in ("data", "truth"))
    assert_array_equal(ds.truth.T, truths)
    assert_array_equal(ds.covered.T, np.where(np.isnan(truths), np.nan, np.abs(x - truths) <= stats.norm.isf(0.15)))


def by_name(z):
    return {f"gene {k}": Result(estimate=z[:, k].mean(), se=1 / 3) for k in range(z.shape[1])}


def test_a_mapping_of_many_results_is_one_array():
    truth = {f"gene {k}": effect for k, effect in enumerate(effects(40))}
    ds = simulate(genes, {"f": by_name}, truth=truth, design={"m": 40}, alpha=0.1).squeeze()
    assert (is_one_array(), len(list(Path("out").rglob("*"))) < 100) == (True, True)
    means = np.mean(draws(genes, m=40), axis=1)
    assert_array_equal(ds.covered.T, np.abs(means - effects(40)) <= stats.norm.isf(0.05) / 3)


def test_a_store_with_a_cell_for_each_of_many_estimands_still_extends(monkeypatch):
    study = {"generator": genes, "procedures": {"f": by_name}, "design": {"m": 3}, "alpha": 0.1, "out": None}
    simulate(**study, replications=2)
    monkeypatch.setattr("gue_sim.study.cells.MANY_ESTIMANDS", 3)
    ds = simulate(**study).squeeze()
    (folder,) = Path("outputs").iterdir()
    assert not is_one_array(folder)
    assert_allclose(ds.estimate.T, np.mean(draws(genes, m=3), axis=1))


def test_an_array_of_another_length_fails_its_replication():
    ds = simulate(genes, {"f": lambda z: Result(estimate=z[0, : 3 - (z[0, 0] < 0)])}, design={"m": 3}, alpha=0.1)
    signs = np.array(draws(genes, m=3))[:, 0, 0] < 0
    assert_array_equal(ds.status.isel(estimand=0).squeeze() == 2, signs != signs[0])
    assert "give a Series" in json.loads(ds.attrs["failures"])[0]["error"]


@pytest.mark.parametrize(
    ("result", "truth", "message"),
    [
        (lambda z: Result(estimate=z), None, r"shape \(9, 4\), not one number or a vector"),
        (lambda z: Result(estimate=z[0], se=z[:, 0] ** 2), None, "different lengths"),
        (lambda z: Result(estimate=pd.Series(z[0], NAMES), se=z[0] ** 2), None, "only be matched by position"),
        (lambda z: Result(estimate=pd.Series(z[0], ["a"] * 4)), None, "the same label twice"),
        (lambda z: Result(estimate=z[0]), np.zeros(5), "array of 4 estimands.*truth has 5"),
        (lambda z: Result(estimate=z[0]), dict.fromkeys(NAMES, 0), "both with labels"),
        (lambda z: Result(estimate=pd.Series(z[0], NAMES)), np.zeros(4), "gives what truth lacks"),
    ],
)
def test_vectors_that_do_not_match_are_refused(result, truth, message):
    with pytest.raises(BadInput, match=message):
        simulate(genes, {"f": result}, truth=truth, design={"m": 4})
