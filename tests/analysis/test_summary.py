"""The measures against published values, against numpy on whole arrays, and on unfinished stores."""

import tracemalloc

import dask.array
import numpy as np
import pytest
import xarray as xr
from analysis.synthetic import on_disk, one_cell, stopped, study
from scipy import stats

from gue_sim.analysis import median, pieces
from gue_sim.analysis.median import MiddleValues, median_of
from gue_sim.analysis.summary import summarize
from gue_sim.core import threads
from gue_sim.errors import BadInput


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(pieces, "MAX_VALUES", 150)
    monkeypatch.setattr(median, "MAX_HELD", 5)


def ragged() -> xr.Dataset:
    """With failures, gaps, missing estimates and unbounded sets, and labels out of order."""
    ds = study({"distribution": ["t", "normal"]}, replications=90)
    chance = np.random.default_rng(1).random((4, *ds.covered.shape))
    ds.status.values[chance[0] < 0.2] = 0
    ds.status.values[chance[0] < 0.1] = 2
    ds.covered.values[chance[1] < 0.05] = np.nan
    ds.estimate.values[chance[2] < 0.1] = np.nan
    ds.width.values[chance[3] < 0.2] = np.inf
    ds.width.values[chance[3] < 0.05] = np.nan
    return ds.assign(dict.fromkeys(("truth", "truth_focus"), ("distribution", [1.0, 1.25])))


def test_every_measure_equals_its_formula():
    ds = ragged()
    summary = summarize(ds)
    is_done = (ds.status == 1) & ds.covered.notnull()
    done, error = ds.where(is_done), (ds.estimate - ds.truth_focus).where(is_done)
    over = {"dim": "replication"}
    means = {
        "bias": error,
        "mse": error**2,
        "mean_width": done.width.where(np.isfinite(done.width)),
        "mean_omega": done.omega,
        "mean_sample_size": done.sample_size,
        "at_cap": done.at_cap,
    }
    shares = {
        "coverage": done.covered,
        "always_coverage": done.always_covered,
        "power": done.rejected,
        "unbounded": np.isinf(done.width).where(done.width.notnull()),
    }
    sd = error.std(ddof=1, **over)
    expected = {
        "done": is_done.sum(**over),
        "failed": (ds.status == 2).sum(**over),
        "pending": (~is_done & (ds.status != 2)).sum(**over),
        "estimates": error.count(**over),
        "empirical_se": sd,
        "empirical_se_mcse": sd / np.sqrt(2 * (error.count(**over) - 1)),
        "median_width": done.width.median(**over),
    }
    for name, x in means.items():
        expected |= {name: x.mean(**over), f"{name}_mcse": x.std(ddof=1, **over) / np.sqrt(x.count(**over))}
    for name, x in shares.items():
        p = x.mean(**over)
        expected |= {name: p, f"{name}_mcse": np.sqrt(p * (1 - p) / x.count(**over))}
    for name, values in expected.items():
        np.testing.assert_allclose(summary[name], values.transpose(*summary.done.dims), atol=1e-13, err_msg=name)


@pytest.mark.parametrize("use_dask", [False, True])
def test_a_store_read_in_pieces_gives_the_same(tmp_path, request, use_dask):
    ds = ragged().isel(distribution=[0])[["status", "covered", "estimate", "width", "planned", "truth_focus"]]
    whole = summarize(ds)
    request.getfixturevalue("small_pieces")
    streamed = summarize(on_disk(ds, tmp_path / "s.zarr", block=25, dask=use_dask))
    xr.testing.assert_allclose(streamed, whole, rtol=1e-12)
    np.testing.assert_array_equal(streamed.median_width, whole.median_width)


@pytest.mark.parametrize(
    "selection",
    [{"alpha": 0.1}, {"n": [10]}, {"distribution": "normal", "procedure": "online", "n": 30, "alpha": 0.2}],
)
def test_selecting_and_summarising_commute(selection):
    ds = ragged()
    xr.testing.assert_allclose(summarize(ds.sel(selection)), summarize(ds).sel(selection))


def test_the_order_of_dimensions_does_not_matter():
    ds = ragged()
    xr.testing.assert_allclose(summarize(ds.transpose("replication", "alpha", ...)), summarize(ds))


@pytest.mark.parametrize("hits", [0, 1, 27, 30])
def test_the_interval_is_exact(hits):
    summary = summarize(one_cell(covered=1.0 * (np.arange(30) < hits)))
    exact = stats.binomtest(hits, 30).proportion_ci()
    assert (summary.coverage_lower.item(), summary.coverage_upper.item()) == pytest.approx(exact)


def test_counts_follow_what_was_planned():
    ds = stopped(study(n=[10], alpha=[0.1], procedures="abcd", replications=100), after=30)
    ds.planned[:, 0, 0] = [100, 20, 500, 0]
    ds.status[3] = 0
    summary = summarize(ds).squeeze()
    assert summary.done.values.tolist() == [30, 30, 30, 0]
    assert summary.pending.values.tolist() == [70, 0, 70, 0]
    assert summary[["coverage", "coverage_lower", "median_width"]].isel(procedure=3).to_dataarray().isnull().all()


def test_moments_survive_a_large_offset(small_pieces):
    noise = np.random.default_rng(0).normal(size=1000)
    summary = summarize(one_cell(estimate=1e9 + noise).assign(truth=1e9))
    assert summary.empirical_se.item() == pytest.approx(noise.std(ddof=1), rel=1e-7)
    assert summary.bias.item() == pytest.approx(noise.mean(), abs=1e-7)


def test_an_empty_set_is_not_a_point():
    summary = summarize(one_cell(width=[0, 0, 2, np.inf], lower=[np.nan, 1, 0, -np.inf])).squeeze()
    assert (summary["empty"], summary.unbounded, summary.mean_width, summary.median_width) == (
        0.25,
        0.25,
        2 / 3,
        1,
    )


def test_a_vector_truth_gives_no_bias():
    summary = summarize(one_cell(estimate=[1.0, 3.0]).assign(truth=("coordinate", [0.0, 1.0])))
    assert "bias" not in summary
    assert summary.empirical_se.item() == pytest.approx(2**0.5)


@pytest.mark.parametrize("size", [1, 2, 3, 400, 401])
@pytest.mark.parametrize("kind", ["signed", "ties", "adjacent floats", "mostly infinite", "constant"])
def test_the_streamed_median_is_exact(small_pieces, kind, size):
    noise = np.random.default_rng(size).normal(size=size)
    values = {
        "signed": noise * 10.0 ** (50 * noise[::-1]),
        "ties": np.round(noise),
        "adjacent floats": 1 + np.round(9 * noise) * 2.0**-52,
        "mostly infinite": np.where(noise > 0.5, noise, np.inf),
        "constant": np.full(size, 0.3),
    }[kind]
    parts = np.array_split(np.r_[values, np.nan, -np.nan], 3)
    streamed = median.streamed_median([lambda part=part: part for part in parts], np.array(size))
    assert streamed[0] == np.median(values)
    np.testing.assert_array_equal(streamed, median.median_of(values))


def test_the_standard_error_of_the_median_matches_its_spread():
    medians, errors = median.median_of(np.random.default_rng(0).exponential(size=(2000, 400)))
    assert errors.mean() == pytest.approx(medians.std(), rel=0.06)


def test_threads_give_the_same_summary_to_the_last_bit(small_pieces):
    ds = ragged()
    with threads.allowing(3):
        threaded = summarize(ds)
    xr.testing.assert_identical(threaded, summarize(ds))


def test_later_passes_ignore_replications_that_finish_meanwhile():
    ds = stopped(one_cell(width=[1.0, 2.0, 3.0]), after=2)
    reread = next(next(pieces.tiles(ds)).pieces(ds)).rereader()
    ds.status[...] = 1
    np.testing.assert_array_equal(reread()["width"].ravel(), [1, 2, np.nan])


def test_memory_does_not_grow_with_replications(monkeypatch):
    monkeypatch.setattr(pieces, "MAX_VALUES", 50_000)

    def peak(size: int) -> int:
        width = dask.array.random.default_rng(0).random(size, chunks=50_000)
        ds = xr.Dataset(dict.fromkeys(("status", "covered"), ("replication", 1 + 0 * width)))
        tracemalloc.start()
        with dask.config.set(scheduler="synchronous"):
            assert summarize(ds.assign(width=("replication", width))).done == size
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    small = peak(100_000)
    assert peak(1_000_000) < 1.3 * small


def test_unit_dominance_and_area_belong_to_the_largest_n():
    ds = stopped(study(paths=True, alpha=[0.05]), after=35)
    summary = summarize(ds).squeeze("alpha")
    kept = ds.sel(procedure="online", alpha=0.05).isel(replication=slice(35))
    bounds = kept.dominance_path - stats.norm.isf(0.05 / 30) * kept.dominance_se_path
    share = (bounds <= 1).all("step").mean().item()
    assert 0 < share < 1
    np.testing.assert_allclose(summary.unit_dominance, [[share, np.nan], [np.nan, np.nan]])
    assert summary.sequences.sel(procedure="online", n=30) == 35
    np.testing.assert_allclose(summary.mean_area.sel(n=30), np.pi * np.array([0.1, 0.2]) ** 2, rtol=0.002)
    assert summarize(ds.sel(n=10)).mean_area.isnull().all()


def test_a_dataset_that_is_not_a_store_is_refused():
    with pytest.raises(BadInput, match="needs 'replication'"):
        summarize(study().isel(replication=0))


@pytest.mark.parametrize("kind", ["continuous", "ties", "constant", "unbounded", "gaps", "drifting"])
def test_the_median_of_one_pass_is_exact_or_is_not_given(kind):
    z = np.random.default_rng(0).normal(size=(2, 20_001))
    values = {
        "continuous": z,
        "ties": z.round(),
        "constant": 0 * z + 2,
        "unbounded": np.where(z > -0.01, np.inf, z),
        "gaps": np.where(z > [[1], [-9]], np.nan, z),
        "drifting": np.sort(z),
    }[kind]
    middle = MiddleValues()
    for part in np.array_split(values, 30, axis=-1):
        middle.add(part)
    found = middle.median((~np.isnan(values)).sum(axis=-1))
    if kind == "drifting":
        assert found is None
    else:
        np.testing.assert_array_equal(found, median_of(values))
        np.testing.assert_array_equal(
            found[0], [np.median(row[~np.isnan(row)]) if len(row[~np.isnan(row)]) else np.nan for row in values]
        )
