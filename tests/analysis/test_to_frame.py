"""Results as a table with a row for each replication: `frame` and `export`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from analysis.synthetic import on_disk, stopped, study, trial

from gue_sim.analysis import pieces, to_frame


def test_a_frame_has_a_row_for_each_finished_replication_and_no_empty_column(tmp_path, monkeypatch):
    monkeypatch.setattr(pieces, "MAX_VALUES", 10)
    monkeypatch.setattr(to_frame, "MAX_ROWS", 4)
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


@pytest.mark.slow
@pytest.mark.parametrize("file", ["rows.csv", "rows.parquet"])
def test_export_writes_the_frame(run, command, monkeypatch, file):
    ds = run("replications=12", "calibrator=fixed", "engine=numpy", "distribution=normal,exponential", "n=[2,9]")
    monkeypatch.setattr(pieces, "MAX_VALUES", 30)
    monkeypatch.setattr(to_frame, "MAX_ROWS", 4)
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
