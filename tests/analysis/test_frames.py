"""Results as rows, and rows as results: frame, export and from_frame."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from analysis.synthetic import on_disk, stopped, study, trial
from statsmodels.stats.weightstats import DescrStatsW

import gue_sim
from gue_sim import BadInput
from gue_sim.analysis import frames, pieces


def test_a_frame_has_a_row_for_each_finished_replication_and_no_empty_column(tmp_path, monkeypatch):
    monkeypatch.setattr(pieces, "MAX_VALUES", 10)
    monkeypatch.setattr(frames, "MAX_ROWS", 4)
    ds = stopped(trial(12), after=9).isel(condition=[4, 0])
    ds = ds.assign(omega=np.nan * ds.se, late=ds.se.where((ds.condition == 0) & (ds.replication == 8)))
    ds.status[0, 0, 0, 0, 2] = 2
    rows = on_disk(ds, tmp_path / "s.zarr", block=5).gue.frame()
    expected = ds.to_dataframe(list(ds.status.dims)).reset_index().query("status == 1").reset_index(drop=True)
    assert set(expected) - set(rows) == {"status", "planned", "omega"}
    assert len(rows) == 2 * 3 * 9 - 1
    pd.testing.assert_frame_equal(rows, expected[list(rows)], check_dtype=False)


def test_a_frame_of_a_selection_and_of_nothing():
    ds = study(paths=True, replications=5)
    rows = ds.sel(procedure="offline", n=10, alpha=0.1).gue.frame()
    assert rows[["procedure", "n", "alpha", "truth"]].drop_duplicates().values.tolist() == [["offline", 10, 0.1, 1]]
    assert not {"always_covered", "width_path"} & set(rows)
    assert stopped(ds, after=0).gue.frame().shape == (0, 4)


@pytest.mark.parametrize("file", ["rows.csv", "rows.parquet"])
def test_export_writes_the_frame(run, command, monkeypatch, file):
    ds = run("replications=12", "calibrator=fixed", "engine=numpy", "distribution=normal,exponential", "n=[2,9]")
    monkeypatch.setattr(pieces, "MAX_VALUES", 30)
    monkeypatch.setattr(frames, "MAX_ROWS", 4)
    assert command("export", "out", file) == (0, f"Wrote 384 row(s) to {file}.\n")
    rows = pd.read_csv(file, engine="pyarrow") if "csv" in file else pd.read_parquet(file)
    keys = ["distribution", "procedure", "n", "alpha", "replication"]
    rows, expected = (each.sort_values(keys, ignore_index=True) for each in (rows, ds.gue.frame()))
    pd.testing.assert_frame_equal(rows, expected, check_dtype=False, check_exact=True)
    assert sorted(path.name for path in Path().iterdir()) == ["out", file]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["out"], "a folder of results and a file"),
        (["out", "rows.xlsx"], ".csv or .parquet"),
        (["out", "absent/rows.csv"], "folder that exists"),
        (["out", "rows.csv"], "no results in"),
    ],
)
def test_export_refuses_bad_input(command, arguments, message):
    status, printed = command("export", *arguments)
    assert status == 2
    assert message in printed


def test_a_frame_turns_back_into_the_same_summary():
    ds = trial()
    for name, of_an_empty_set in {"lower": np.nan, "upper": np.nan, "width": 0, "covered": 0}.items():
        ds[name][0, 0, 0, 0, 0] = of_an_empty_set
    again = gue_sim.from_frame(ds.gue.frame(), by="condition", extras="r2")
    xr.testing.assert_allclose(again.gue.summary(), ds.gue.summary().drop_vars(["effect", "n", "errors"]))


def test_degrees_of_freedom_give_t_intervals_at_every_level():
    fits = [DescrStatsW(sample) for sample in np.random.default_rng(0).lognormal(size=(20, 6))]
    rows = pd.DataFrame({"b": [fit.mean for fit in fits], "s": [fit.std_mean for fit in fits]})
    ds = gue_sim.from_frame(rows, truth=1.65, estimate="b", se="s", df=5, alpha=[0.05, 0.3]).squeeze("procedure")
    for alpha in (0.05, 0.3):
        ends = np.array([fit.tconfint_mean(alpha) for fit in fits])
        np.testing.assert_allclose(ds[["lower", "upper"]].sel(alpha=alpha).to_dataarray().T, ends)
        assert ds.covered.sel(alpha=alpha).values.tolist() == [fit.ttest_mean(1.65)[1] >= alpha for fit in fits]


def test_rows_are_paired_by_their_numbers_and_gaps_are_counted():
    rows = pd.DataFrame(
        [("b", 1, 12, 4.0), ("a", 1, 11, 1.0), ("a", 1, 12, 2.0), ("b", 1, 11, np.nan), ("a", 2, 13, 7.0)],
        columns=["procedure", "size", "replication", "estimate"],
    )
    ds = gue_sim.from_frame(rows.set_index("estimate", drop=False), truth="size", by="size")
    summary = ds.gue.summary().sel(procedure=["a", "b"], alpha=0.05)
    assert (summary.done.values.tolist(), summary.failed.values.tolist()) == ([[2, 1], [1, 0]], [[0, 1], [0, 0]])
    assert not summary.pending.any()
    np.testing.assert_array_equal(summary.bias, [[0.5, 3], [5, np.nan]])
    assert ds.gue.compare("a", "b").bias_difference.sel(size=1).item() == -2


ROWS = pd.DataFrame({"id": [1, 1], "b": [0.1, 0.2], "s": [1, -1], "text": ["1", "x"], "bias": 0, "gap": [1, None]})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimate": "beta"}, "no column 'beta'"),
        ({"estimate": None}, "no results"),
        ({"estimate": "text"}, "'text' is x in row 1"),
        ({"se": "s"}, "'s' is -1 in row 1"),
        ({"df": 0}, "'df' is 0"),
        ({"lower": "b"}, "both lower= and upper="),
        ({"lower": "b", "upper": "b", "alpha": [0.1, 0.2]}, "at one level"),
        ({"alpha": 5}, "alpha=5 is not between 0 and 1"),
        ({"replication": "id"}, "Several rows have .*replication=1"),
        ({"truth": "b"}, "truth differs"),
        ({"truth": {"arm": 1}}, "needs estimand="),
        ({"truth": {"y": 1}, "estimand": "text"}, "no estimand 'y'"),
        ({"by": "bias"}, "cannot be called 'bias'"),
        ({"by": "gap"}, "no label in row 1"),
    ],
)
def test_from_frame_refuses_what_it_would_have_to_guess(options, message):
    with pytest.raises(BadInput, match=message):
        gue_sim.from_frame(ROWS, **{"estimate": "b", **options})


def test_a_factor_called_df_is_not_taken_for_the_intervals():
    ds = gue_sim.from_frame(pd.DataFrame({"df": [1, 2], "estimate": 0.0, "se": 1.0}), by="df")
    np.testing.assert_allclose(ds.upper.values.ravel(), 1.959964)
