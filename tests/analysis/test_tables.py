"""summary.csv, the tables for papers, and the terminal's."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from analysis.synthetic import one_cell, stopped, study, with_attrs

import gue_sim.analysis.accessor  # noqa: F401
from gue_sim.analysis.outputs import render, terminal
from gue_sim.analysis.wording import with_error


def summary_csv(ds) -> pd.DataFrame:
    ((path, content),) = render(ds, ds.gue.summary(), report=False)
    assert path == "summary.csv"
    return pd.read_csv(io.BytesIO(content))


def printed(ds) -> str:
    return terminal(ds, ds.gue.summary())


def test_the_csv_is_the_summary_without_what_was_left_out():
    ds = study({"distribution": ["t", "normal"], "capped_run": [True, False]})
    ds.planned[1, 0, 1] = 0
    rows, summary = summary_csv(ds), ds.gue.summary()
    dims = ["distribution", "capped_run", "procedure", "n", "alpha"]
    assert list(rows) == [*dims, *summary.data_vars]
    assert len(rows) == 7 * 6
    expected = summary.to_dataframe().loc[pd.MultiIndex.from_frame(rows[dims])]
    np.testing.assert_allclose(rows.drop(columns=dims), expected, rtol=1e-12)


def test_a_table_puts_each_number_under_its_labels():
    ds = study(replications=100)
    ds.covered[...] = 1
    ds.covered.loc["offline", 30, 0.1][:10] = 0
    ds.status.loc["online", 10, 0.2] = ds.planned.loc["online", 10, 0.2] = 0
    ds.status.loc["online", 30, 0.05][30:] = 0
    assert ds.gue.table(across="alpha", context=False) == (
        "| procedure |  n |      done | pending |  nominal 0.80 |  nominal 0.90 |  nominal 0.95 |\n"
        "| --------- | -: | --------: | ------: | ------------: | ------------: | ------------: |\n"
        "| online    | 10 |       100 |       0 |             - | 1.000 (0.000) | 1.000 (0.000) |\n"
        "| online    | 30 | 30 to 100 | 0 to 70 | 1.000 (0.000) | 1.000 (0.000) | 1.000 (0.000) |\n"
        "| offline   | 10 |       100 |       0 | 1.000 (0.000) | 1.000 (0.000) | 1.000 (0.000) |\n"
        "| offline   | 30 |       100 |       0 | 1.000 (0.000) | 0.900 (0.030) | 1.000 (0.000) |\n"
    )


def test_latex_uses_booktabs_and_real_signs():
    ds = one_cell(estimate=[-1.0, -2.0], width=[np.inf, np.inf]).assign(truth=0.0)
    lines = [" ".join(line.split()) for line in ds.gue.table("bias", "median_width", format="latex").splitlines()]
    assert lines == [
        r"\begin{tabular}{lrrrrr}",
        r"\toprule",
        r"procedure & n & alpha & done & bias & median\_width \\",
        r"\midrule",
        r"online & 10 & 0.05 & 2 & $-$1.50 (0.50) & $\infty$ \\",
        r"\bottomrule",
        r"\end{tabular}",
    ]


@pytest.mark.parametrize(
    ("format", "name", "written"),
    [
        ("latex", r"\input{x} 5% a_b", r"\textbackslash{}input\{x\} 5\% a\_b"),
        ("latex", "[1] & $inf$", r"{[}1{]} \& \$inf\$"),
        ("markdown", "a|b <i>*c*\n_d_ e_f", r"a\|b \<i\>\*c\* \_d\_ e_f"),
        ("csv", "=1+1", "\n'=1+1,"),
        ("csv", "-1.5", "\n-1.5,"),
    ],
)
def test_labels_stay_text(format, name, written):
    assert written in one_cell(covered=[1.0]).assign_coords(procedure=[name]).gue.table(format=format)


def test_the_csv_holds_no_formula():
    names = ["=A1", "@sum", "+x", "-y", 'a,"b"\nc', "d\re"]
    rows = summary_csv(study(procedures=names, n=[10], alpha=[0.1], replications=2))
    assert rows.procedure.tolist() == ["'=A1", "'@sum", "'+x", "'-y", *names[4:]]


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.01676616, 0.004778676, "0.0168 (0.0048)"),
        (950.26, 31.7, "950 (32)"),
        (-0.00001, 0.02, "0.000 (0.020)"),
        (0.45, 1e-18, "0.45 (0)"),
        (1.2341e-12, 2.1e-14, "1.234e-12 (2.1e-14)"),
        (3.0, np.nan, "3"),
        (np.nan, np.nan, "-"),
    ],
)
def test_digits_follow_the_standard_error(value, error, text):
    assert with_error(value, error) == text


def test_the_terminal_counts_what_is_done_failed_and_pending():
    ds = stopped(study(replications=100), after=30)
    ds.status[1, ..., 30:32] = 2
    text = " ".join(printed(ds).split())
    assert "30 replications are done in each of 2 cells; 2 failed in 1 cell; 138 pending in 2 cells" in text


def test_the_terminal_marks_only_what_undercovers():
    marked = [line.split() for line in printed(study()).splitlines() if ")*" in line]
    assert [(words[0], words[3], "".join(words).count("*")) for words in marked] == [("offline", "coverage", 3)] * 2


def test_the_terminal_is_short_however_large_the_study():
    ds = study({"seed": range(60)}, n=range(5, 15), alpha=np.arange(1, 21) / 100, replications=2)
    text = printed(ds)
    assert len(text.splitlines()) < 64
    assert "nominal 0.80 nominal 0.90 nominal 0.95 nominal 0.99" in " ".join(text.split())
    assert re.search(r"4 of 20 levels, 1\d of 1,200 combinations of labels", text)


def test_the_terminal_notes():
    ds = study(paths=True)
    ds.width.loc["offline", 30] = ds.width.loc["offline", 10, 0.05] = np.inf
    notes = [{"cell": {"procedure": name}, "text": "The rate is 0."} for name in ("online", "offline")]
    text = " ".join(printed(with_attrs(ds, notes=notes, damaged=2)).split())
    summary = ds.gue.summary().sel(procedure="online", n=30, alpha=0.05)
    for expected in (
        f"top of the grid, at nominal 0.95 and n=30: online {summary.at_cap:.3f}",
        "unbounded. Their share: offline (n=10): 0.0% to 100% offline (n=30): 100% Share",
        f"over 40 kept sequences: online {summary.unit_dominance:.3f}",
        "over 40 kept outlines: online 0.0313",
        "2 blocks had files lost",
        "restore them. The rate is 0.",
    ):
        assert expected in text


@pytest.mark.parametrize(
    ("cells", "where"),
    [
        ([(0, "online"), (1, "online")], "online"),
        ([(1, "online"), (1, "offline")], "seed=1"),
        ([(0, "online"), (1, "offline")], "online (seed=0); offline (seed=1)"),
    ],
)
def test_a_note_names_just_its_cells(cells, where):
    notes = [{"cell": {"seed": seed, "procedure": name}, "text": "Why."} for seed, name in cells]
    assert printed(with_attrs(study({"seed": [0, 1]}), notes=notes)).endswith(f"\n{where}: Why.")
