"""`from_frame` gives the numbers that pandas gives, and warns of every guess that it makes."""

import io
import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from analysis.synthetic import trial
from scipy import stats
from statsmodels.stats.weightstats import DescrStatsW

import gue_sim
from gue_sim import BadInput

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
Z = stats.norm.isf(0.025)


def named(rows, *other_columns):
    return {name: name for name in rows if name not in other_columns}


def fits(**factors):
    """Twelve random estimates `b` and standard errors `s`, numbered by `id`, for each combination of the factors."""
    rows = pd.DataFrame(itertools.product(*factors.values(), range(12)), columns=[*factors, "id"])
    rng = np.random.default_rng(5)
    return rows.assign(b=rng.normal(0.3, 1.5, len(rows)), s=rng.uniform(0.5, 1.5, len(rows)))


def read(rows, **options):
    return gue_sim.from_frame(rows, **{"truth": 0, "estimate": "b", "se": "s", "replication": "id", **options})


def assert_paired(comparison, rows):
    wide = rows.pivot(index="id", columns="method", values="b")
    gap = (wide["x"] - wide["y"]).dropna()
    found = [comparison[name].item() for name in ("done", "bias_difference", "bias_difference_mcse")]
    assert found == pytest.approx([len(gap), gap.mean(), gap.sem()])


def test_a_frame_turns_back_into_the_same_summary():
    ds = trial()
    for name, of_an_empty_set in {"lower": np.nan, "upper": np.nan, "width": 0, "covered": 0}.items():
        ds[name][0, 0, 0, 0, 0] = of_an_empty_set
    with pytest.warns(UserWarning, match="does not name"):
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
    ds = gue_sim.from_frame(rows.set_index("estimate", drop=False), truth="size", by="size", **named(rows, "size"))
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
        ({"truth": {"arm": 1}}, "needs estimand="),
        ({"truth": {"y": 1}, "estimand": "text"}, "no estimand 'y'"),
        ({"by": "bias"}, "cannot be called 'bias'"),
        ({"by": "gap"}, "no label in row 1"),
        ({"rejected": "b"}, "'b' is 0.1 in row 0"),
        ({"rejected": "id", "alpha": [0.1, 0.2]}, "at one level"),
        ({"test": 0}, "needs intervals"),
        ({"test": {"pont": 0}}, "Did you mean 'point'"),
        ({"test": {"point": 0, "lower": 1}}, "both a point and an interval"),
        ({"test": {"lower": 1, "upper": 0}}, "Swap them"),
        ({"test": "b"}, "as a number"),
        ({"truth": np.zeros(2)}, "name of one column"),
    ],
)
def test_from_frame_refuses_what_it_would_have_to_guess(options, message):
    with pytest.raises(BadInput, match=message):
        gue_sim.from_frame(ROWS, **{"estimate": "b", **options})


def test_a_factor_called_df_is_not_taken_for_the_intervals():
    ds = gue_sim.from_frame(pd.DataFrame({"df": [1, 2], "b": 0.0, "s": 1.0}), estimate="b", se="s", by="df")
    np.testing.assert_allclose(ds.upper.values.ravel(), 1.959964)


LABEL_TYPES = {
    "int": lambda ids: ids,
    "nullable": lambda ids: ids.astype("Int64"),
    "categorical": lambda ids: pd.Categorical(ids, categories=range(20, -1, -1)),
    "text": lambda ids: ids.map("run {}".format).astype("string"),
    "float32": lambda ids: (ids / 10).astype("float32"),
    "time": lambda ids: pd.Timestamp("2020-01-01").as_unit("ns") + pd.to_timedelta(ids, "D"),
    "zoned time": lambda ids: pd.Timestamp("2020-01-01", tz="UTC") + pd.to_timedelta(ids, "D"),
    "bins": lambda ids: pd.cut(ids, range(-1, 12)),
}


@pytest.mark.parametrize("role", ["procedure", "by"])
@pytest.mark.parametrize("kind", LABEL_TYPES)
def test_shuffled_rows_with_gaps_are_paired_by_id(kind, role):
    rows = fits(method="xy").drop([2, 19]).sample(frac=1, random_state=0)
    ds = read(rows.assign(id=LABEL_TYPES[kind](rows.id)), **{role: "method"})
    assert_paired(ds.gue.compare("x", "y", dim="method" if role == "by" else role), rows)


@pytest.mark.parametrize("kind", LABEL_TYPES)
def test_a_factor_of_any_type_can_be_selected_compared_and_printed(kind):
    rows = fits(level=[3, 1])
    rows["level"] = LABEL_TYPES[kind](rows.level)
    first, second = rows.level.iloc[0], rows.level.iloc[-1]
    ds = read(rows, by="level")
    assert ds.sel(level=first).gue.summary().bias.item() == pytest.approx(rows.b[:12].mean())
    difference = ds.gue.compare(first, second, dim="level").bias_difference.item()
    assert difference == pytest.approx(rows.b[:12].mean() - rows.b[12:].mean())
    table = pd.read_csv(io.StringIO(ds.gue.table("bias", format="csv")), dtype=str)
    assert table.level[0] == str(first).removesuffix(" 00:00:00")
    assert len(ds.gue.frame()) == 24
    assert ds.gue.plot.measure("bias", x="level").axes


def test_an_id_may_be_in_the_index_or_written_as_text_in_some_rows():
    rows = fits(method="xy").drop(4)
    mixed = rows.assign(id=rows.id.astype(object).where(rows.method == "x", rows.id.astype(str)))
    for given in (rows.set_index("id"), mixed):
        assert_paired(read(given, procedure="method").gue.compare("x", "y"), rows)


def test_ids_that_run_through_the_conditions_pair_within_them_and_take_no_extra_room():
    rows = fits(n=[10, 20], method="xy").drop([0, 17, 30]).eval("id = id + 100 * n")
    ds = read(rows, by=["n", "method"])
    assert ds.sizes["replication"] == 12
    for n, own in rows.groupby("n"):
        assert_paired(ds.gue.compare("x", "y", dim="method").sel(n=n), own)
    assert ds.gue.frame().set_index("estimate").replication_id[rows.b].tolist() == rows.id.tolist()
    with pytest.warns(UserWarning, match="no replication id in common"):
        ds.gue.compare(10, 20, dim="n")


def test_pairing_by_position_and_having_no_pairs_are_warned_of():
    rows = fits(method="xy")
    with pytest.warns(UserWarning, match="by their order"):
        ds = read(rows, procedure="method", replication=None)
    with pytest.warns(UserWarning, match="by the order of their rows"):
        assert_paired(ds.where(ds.se > 0).gue.compare("x", "y"), rows)
    with pytest.warns(UserWarning, match="no pairs"):
        assert read(rows.assign(id=range(24)), procedure="method").gue.compare("x", "y").done == 0


@pytest.mark.parametrize(
    "columns", [{"df": 3}, {"alpha": 0.2}, {"lower": 1, "upper": 2}, {"p_value": 0.5}, {"rejected": 1}, {"estimand": 1}]
)
def test_a_column_that_is_used_without_being_named_is_warned_of(columns):
    rows = fits().assign(**columns)
    with pytest.warns(UserWarning, match=f"does not name: '{next(iter(columns))}' as") as heard:
        ds = read(rows)
    assert heard[0].filename == __file__
    xr.testing.assert_identical(ds, read(rows, **named(columns)))


@pytest.mark.parametrize(
    "spelling", [(1, 0), (True, False), ("TRUE", "FALSE"), ("yes", " No"), ("1", "0"), ("T", "F")], ids=str
)
@pytest.mark.parametrize("dtype", [None, object, "category"])
def test_decisions_give_the_power_however_they_are_spelled(spelling, dtype):
    rows = fits().assign(p=1.0, hit=pd.Series([spelling[0], spelling[1], spelling[1], None] * 3, dtype=dtype))
    summary = read(rows, rejected="hit", p_value="p", extras="hit").gue.summary().squeeze()
    assert (summary.power, summary.mean_hit, summary.done, summary.failed) == (1 / 3, 1 / 3, 9, 3)


def test_a_column_of_widths_that_marks_an_empty_set_is_warned_of():
    rows = pd.DataFrame({"lo": [-1, np.nan], "hi": [1, np.nan], "width": [2, 0]})
    with pytest.warns(UserWarning, match="column 'width'"):
        assert gue_sim.from_frame(rows, truth=0, lower="lo", upper="hi").gue.summary().coverage == 0.5


def test_a_column_called_rejected_that_holds_counts_is_left_alone():
    with pytest.warns(UserWarning, match="did not use the column 'rejected'"):
        assert "rejected" not in read(fits().assign(rejected=range(12)))


@pytest.mark.parametrize(
    ("test", "low", "high"),
    [(0, 0, 0), ({"point": 1}, 1, 1), ({"upper": -1}, -np.inf, -1), ({"lower": 1, "upper": 1.5}, 1, 1.5)],
)
def test_an_interval_that_misses_the_null_rejects_it(test, low, high):
    rows = fits()
    expected = (rows.b + Z * rows.s < low) | (rows.b - Z * rows.s > high)
    assert expected.any()
    assert read(rows, test=test).rejected.values.ravel().tolist() == expected.tolist()


def test_which_rows_count_as_failed():
    rows = fits(case=["whole", "no se", "no estimate", "infinite"]).assign(seconds=1.0)
    rows.loc[rows.case == "no se", "s"] = np.nan
    rows.loc[rows.case == "no estimate", "b"] = np.nan
    rows.loc[[36, 37], "b"] = np.inf, -np.inf
    rows.loc[0, "s"] = np.nan
    ds = read(rows.assign(t=np.where(rows.b.isna(), np.nan, 0)), truth="t", by="case", df=5, extras="seconds")
    summary = ds.gue.summary().squeeze()
    assert summary.failed.values.tolist() == [1, 0, 12, 2]
    np.testing.assert_allclose(summary.bias, [rows.b[1:12].mean(), rows.b[12:24].mean(), np.nan, rows.b[38:].mean()])


@pytest.mark.parametrize("dtype", ["float32", "Float32"])
@pytest.mark.parametrize("truth", [0.1, 0.7, 1 / 3])
def test_float32_values_tie_with_the_truth_and_the_level(truth, dtype):
    rows = pd.DataFrame({"lower": [truth, 0, 0.9], "upper": [1, truth, 1], "p_value": 0.01, "alpha": 0.01}, dtype=dtype)
    summary = gue_sim.from_frame(rows, truth=truth, **named(rows)).gue.summary().sel(alpha=0.01)
    assert (summary.coverage.item(), summary.power.item()) == (2 / 3, 0)


def test_factors_that_are_not_crossed_become_rows():
    rows = fits(n=[80, 20, 45], method="xy").drop(3)
    rows = rows.assign(effect=4 / rows.n, errors=np.where(rows.n > 50, "skewed", "normal"))
    ds = read(rows, truth="effect", by=["n", "effect", "errors"], procedure="method")
    assert ds.status.dims == ("condition", "procedure", "alpha", "replication")
    expected = (rows.b - rows.effect).groupby([rows.n, rows.method], sort=False).mean()
    found = ds.gue.summary().to_dataframe().reset_index().set_index(["n", "procedure"]).bias
    np.testing.assert_allclose(found[expected.index], expected)
    assert_paired(ds.gue.compare("x", "y").isel(condition=0), rows[rows.n == 80])
    chosen = ds.set_index(condition=["n", "errors"]).sel(n=20, errors="normal", procedure="y")
    assert chosen.gue.summary().bias.item() == pytest.approx(expected[20, "y"])
    assert ds.gue.table("bias", format="csv").startswith("n,effect,errors,procedure")
    assert ds.gue.plot.measure("bias", x="n").axes


def test_a_nearly_crossed_design_keeps_a_dimension_for_each_factor():
    rows = fits(a=[3, 1, 2], c=["u", "v"]).query("a != 1 or c != 'v'")
    ds = read(rows, by=["a", "c"])
    assert ds.a.values.tolist() == [3, 1, 2]
    assert ds.sel(a=2, c="v").gue.summary().bias.item() == pytest.approx(rows.b.tail(12).mean())


def test_a_csv_table_has_no_thousands_separator():
    table = gue_sim.from_frame(pd.DataFrame({"b": range(1200)}), estimate="b").gue.table(format="csv")
    assert pd.read_csv(io.StringIO(table)).done.tolist() == [1200]
