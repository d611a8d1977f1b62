"""A truth for each replication, absent estimands, and summaries over estimands and conditions, against plain loops."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from analysis.synthetic import trial
from scipy.stats import ttest_1samp

import gue_sim
from gue_sim.analysis import pieces
from gue_sim.core.manifest import Entry, Manifest
from gue_sim.errors import BadInput

DIMS = ("shift", "estimand", "procedure", "alpha", "replication")
NULLS = {0.0: {"point": 0}, 1.0: {"upper": 0.5}}
NAMES = ["coverage", "simultaneous_coverage", "fdr", "fwer", "power", "discoveries", "bias", "mse", "mean_width"]


def results(is_truth_random: bool) -> xr.Dataset:
    """Five estimands. `select` leaves out small estimates, and all in replication 2. One replication fails."""
    rng, shape = np.random.default_rng(0), (2, 5, 2, 1, 40)
    fixed = np.array([[0, 0, 0, 1, 2], [0, 0.4, 1, 2, 3]])
    truth = np.broadcast_to(fixed[..., None, None, None], shape) * (
        rng.integers(3, size=shape) if is_truth_random else 1
    )
    estimate, half, status = truth + rng.normal(0.1, size=shape), rng.uniform(1, 2, shape), np.ones(shape, np.uint8)
    status[0, :, 0, :, 7], status[1, :, :, :, 37:] = 2, 0
    shown = status == 1
    shown[:, :, 1] &= (abs(estimate[:, :, 1]) > 0.5) & (np.arange(40) != 2)
    values = {"estimate": estimate, "lower": estimate - half, "upper": estimate + half, "width": 2 * half}
    values |= {"covered": abs(estimate - truth) <= half, "rejected": abs(estimate) > half}
    labels = {"shift": [0.0, 1.0], "estimand": list(range(5)), "procedure": ["all", "select"], "alpha": [0.05]}
    ds = xr.Dataset({name: (DIMS, np.where(shown, value, np.nan)) for name, value in values.items()}, labels)
    ds["status"], ds["planned"] = (DIMS, status), (DIMS[:-1], np.full(shape[:-1], 40))
    ds["truth"] = (DIMS, truth) if is_truth_random else (DIMS[:2], fixed)
    manifest = Manifest({"shift": "design.shift"}, labels, {})
    for number, place in enumerate(np.ndindex(2, 2)):
        settings = {"test": NULLS[labels["shift"][place[0]]], "estimands": labels["estimand"]}
        manifest.cells[place] = Entry(number, settings, list(values), [], -1, "numpy", "exact")
    return ds.assign_attrs(manifest=json.dumps(manifest.to_json()))


def as_stored(ds: xr.Dataset, path) -> xr.Dataset:
    """The same results as plain xarray opens them from a store with an axis of estimands."""
    ds = ds.assign({name: ds[name].isel(estimand=0, drop=True) for name in ("status", "planned")})
    ds = ds.transpose(..., "replication", "estimand").assign_coords(procedure=ds.procedure.astype(object))
    chunks = {"alpha": 1, "procedure": 1, "shift": 1, "replication": 16, "estimand": 5}
    encoding = {name: {"chunks": [chunks[dim] for dim in ds[name].dims]} for name in ds}
    ds.assign_attrs(axes='["estimand"]', vectors='["estimate"]').to_zarr(path, encoding=encoding, consolidated=False)
    return xr.open_zarr(path, consolidated=False, chunks=None)


@pytest.fixture(scope="module", params=["fixed truth", "random truth"])
def both(request, tmp_path_factory):
    ds = results(request.param == "random truth")
    return ds, as_stored(ds, tmp_path_factory.mktemp("over") / "results.zarr")


def score(rows: pd.DataFrame) -> dict[str, float]:
    """The scores of one family, whose rows include the absent estimands."""
    is_null = np.where(rows["shift"] == 0, rows.truth == 0, rows.truth <= 0.5)
    rejected, error = rows.rejected.to_numpy() == 1, rows.estimate - rows.truth
    mistakes = (rejected & is_null).sum()
    return {
        "coverage": rows.covered.mean(),
        "simultaneous_coverage": float((rows.covered.dropna() == 1).all()),
        "fdr": mistakes / max(rejected.sum(), 1),
        "fwer": float(mistakes > 0),
        "power": rejected[~is_null].mean() if (~is_null).any() else np.nan,
        "discoveries": rejected.sum(),
        "bias": error.mean(),
        "mse": (error**2).mean(),
        "mean_width": rows.width.mean(),
    }


def scores(ds: xr.Dataset) -> pd.DataFrame:
    replications = ds.to_dataframe().reset_index().groupby("replication")
    return pd.DataFrame({number: score(rows) for number, rows in replications if (rows.status == 1).all()}).T


def assert_agrees(summary: xr.Dataset, expected: pd.DataFrame) -> None:
    assert summary.done.item() == len(expected)
    np.testing.assert_allclose([summary[name].item() for name in NAMES], expected[NAMES].mean())
    np.testing.assert_allclose([summary[f"{name}_mcse"].item() for name in NAMES], expected[NAMES].sem(), atol=1e-15)


def test_a_summary_over_estimands_agrees_with_a_loop(both):
    ds, _ = both
    summary = ds.gue.summary(over="estimand")
    for cell in ({"shift": 0, "procedure": "all"}, {"shift": 1, "procedure": "select"}):
        assert_agrees(summary.sel(cell), scores(ds.sel(cell)))
    assert summary.failed.values.ravel().tolist() == [1, 0, 0, 0]
    assert summary.pending.values.ravel().tolist() == [0, 0, 3, 3]
    xr.testing.assert_equal(summary.absent, ds.gue.summary().absent.sum("estimand"))


def test_conditions_are_a_family_alone_and_are_averaged_beside_estimands(both):
    ds, _ = both
    cell = {"estimand": 1, "procedure": "all"}
    assert_agrees(ds.gue.summary(over="shift").sel(cell), scores(ds.sel(cell)))
    each = pd.concat([scores(ds.sel(procedure="all", shift=shift)) for shift in (0, 1)]).groupby(level=0)
    assert_agrees(ds.gue.summary(over=["shift", "estimand"]).sel(procedure="all"), each.mean()[each.size() == 2])


def test_each_estimand_is_measured_where_it_is_present_against_its_own_truth(both):
    cell = both[0].sel(shift=1, estimand=2, procedure="select").squeeze()
    rows = cell.to_dataframe().dropna(subset="estimate")
    error, summary = rows.estimate - rows.truth, cell.gue.summary()
    assert [summary[name] for name in ("done", "absent", "failed", "pending")] == [len(rows), 37 - len(rows), 0, 3]
    centre = rows.truth + error.mean()
    expected = {"coverage": rows.covered.mean(), "bias": error.mean(), "empirical_se": error.std()}
    expected["bias_eliminated_coverage"] = centre.between(rows.lower, rows.upper).mean()
    assert {name: summary[name].item() for name in expected} == pytest.approx(expected)
    assert cell.gue.frame().truth.tolist() == rows.truth.tolist()


def test_the_stored_layout_gives_the_same_results_in_any_pieces(both, monkeypatch):
    ds, stored = both
    expected = [ds.gue.summary(), ds.gue.summary(over="estimand"), ds.gue.compare("all", "select"), ds.gue.frame()]
    monkeypatch.setattr(pieces, "MAX_VALUES", 1)
    xr.testing.assert_allclose(stored.gue.summary(), expected[0])
    xr.testing.assert_allclose(stored.gue.summary(over="estimand"), expected[1])
    xr.testing.assert_allclose(stored.gue.compare("all", "select"), expected[2])
    pd.testing.assert_frame_equal(stored.gue.frame(), expected[3], check_like=True)


def test_a_summary_over_estimands_reads_each_chunk_once(both, monkeypatch):
    reads, read = [], pieces.ResultPiece._read
    monkeypatch.setattr(pieces, "MAX_VALUES", 1)
    monkeypatch.setattr(pieces.ResultPiece, "_read", lambda self, name: reads.append(name) or read(self, name))
    both[1].gue.summary(over="estimand")
    assert max(map(reads.count, reads)) == 2 * 2 * 3  # conditions, procedures and chunks


def test_relative_precision_and_plots_use_each_replications_truth():
    ds = results(is_truth_random=True).sel(shift=1, estimand=4)
    errors = (ds.estimate - ds.truth).squeeze().dropna("replication").values
    precision = 100 * (errors[1].var() / errors[0].var() - 1)
    assert ds.gue.compare("all", "select").relative_precision.item() == pytest.approx(precision)
    one = ds.sel(procedure=["all"])
    drawn = [segment[0, 0] for lines in one.gue.plot.zip().axes[0].collections for segment in lines.get_segments()]
    assert np.median(drawn) == pytest.approx((one.lower - one.truth).median())
    crosses = next(line for line in one.gue.plot.intervals().axes[0].lines if line.get_label() == "truth")
    assert crosses.get_xdata().tolist() == one.truth.values.ravel()[:10].tolist()


def test_a_table_from_elsewhere_may_have_varying_truths_and_missing_rows():
    ds = results(is_truth_random=True).sel(shift=[0], procedure=["select"])
    rows = ds.gue.frame()
    columns = {name: name for name in ("truth", "estimate", "lower", "upper", "rejected", "estimand", "replication")}
    theirs = gue_sim.from_frame(rows[list(columns)], test=0, **columns)
    errors = (rows.estimate - rows.truth).groupby(rows.estimand, sort=False)
    np.testing.assert_allclose(theirs.gue.summary().empirical_se.values.ravel(), errors.std())
    expected = scores(ds).drop(index=set(range(40)) - set(rows.replication))
    assert theirs.gue.summary(over="estimand").fdr.item() == pytest.approx(expected.fdr.mean())
    assert theirs.assign(truth=theirs.truth + 100).gue.summary().coverage.max() == 0


def test_a_truth_with_few_values_may_be_a_forgotten_factor():
    rows = pd.DataFrame({"theta": [0, 1] * 30, "b": 0.5})
    with pytest.warns(UserWarning, match="name it with by="):
        assert gue_sim.from_frame(rows, truth="theta", estimate="b").gue.summary().mse == 0.25


def test_error_rates_need_a_null_and_the_truth_of_every_test():
    ds = results(is_truth_random=False)
    assert {"discoveries", "fdr"} & set(ds.drop_attrs().gue.summary(over="estimand")) == {"discoveries"}
    summary = ds.assign(truth=ds.truth.where((ds["shift"] == 0) | (ds.estimand > 0))).gue.summary(over="estimand")
    assert summary.fdr.isnull().all("procedure").values.ravel().tolist() == [False, True]


def test_a_factor_of_a_design_by_rows_is_averaged_within_the_other_factors():
    ds = trial().sel(estimand="arm", procedure=["ancova"])
    summary = ds.gue.summary(over="errors")
    assert summary.effect.values.tolist() == [0, 0.5, 1]
    pair = ds.covered.sel(condition=[1, 4]).mean("condition")
    assert summary.coverage_mcse[1].item() == pytest.approx(pair.std(ddof=1) / np.sqrt(60))
    assert ds.gue.summary(over=["effect", "n"]).errors.values.tolist() == ["normal", "skewed"]
    with pytest.raises(BadInput, match="nothing to average"):
        ds.gue.summary(over="effect")


def test_tables_and_verdicts_take_a_summary_over_estimands():
    ds = results(is_truth_random=False)
    summary = ds.gue.summary(over="estimand")
    assert ds.gue.table("fdr", "power", over="estimand") == summary.gue.table("fdr", "power")
    cell = {"shift": 0, "procedure": "all"}
    expected = ttest_1samp(scores(ds.sel(cell)).coverage, 0.95, alternative="less").pvalue
    assert summary.gue.verdicts().p_value.sel(cell).item() == pytest.approx(expected)
    with pytest.raises(BadInput, match="needs single replications"):
        ds.gue.summary().gue.table(over="estimand")


@pytest.mark.parametrize(("over", "words"), [("estimands", "estimand"), ("procedure", "apart"), (3, "not a name")])
def test_a_wrong_name_is_refused(over, words):
    with pytest.raises(BadInput, match=words):
        results(is_truth_random=False).gue.summary(over=over)
