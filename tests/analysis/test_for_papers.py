"""Tables with the user's digits, names and captions, plots on the user's axes, and both against varied arguments."""

import io
import pickle
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from analysis.synthetic import one_cell, stopped, study, trial, with_manifest
from matplotlib.figure import Figure

import gue_sim.analysis.accessor  # noqa: F401
from gue_sim.analysis.latex_text import latex_text
from gue_sim.analysis.outputs import check_figures
from gue_sim.analysis.plots.kinds import KINDS
from gue_sim.errors import BadInput

AWKWARD = [
    r"\input{x} 5% a_b #1",
    '[1] & $inf$ ~ ^ < > | "q" --- ?` !`',
    "*\N{GREEK SMALL LETTER RHO} ≤ ½, β̂₁ ± \N{GREEK SMALL LETTER SIGMA}², x̄, λ → ∞",
    "Šidák, Erdős, Dąbrowski, «ð»",
    "中文 Ж 🙂",
]


@pytest.fixture(scope="module")
def summary():
    return study({"rho": [0.0, 0.5]}, replications=100).gue.summary()


@pytest.fixture(scope="module")
def varied():
    """As `vary` labels them: two kinds at two values of lam, and a method that has neither."""
    rows = [("robust", kind, lam) for kind in ("HC0", "HC3") for lam in (1.0, 2.0)] + [("classical", "", np.nan)]
    names = [f"robust(kind={kind}, lam={lam:g})" if kind else method for method, kind, lam in rows]
    parts = dict(zip(("method", "kind", "lam"), zip(*rows, strict=True), strict=True))
    ds = study(procedures=names, n=[10], alpha=[0.1], replications=50)
    return ds.assign_coords({name: ("procedure", list(parts[name])) for name in sorted(parts)}).gue.summary()


def read(summary, *measures, **options) -> pd.DataFrame:
    text = summary.gue.table(*measures, format="csv", context=False, **options)
    return pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)


def entry(cell, measure, digits) -> str:
    return f"{cell[measure].item():z.{digits}f} ({cell[f'{measure}_mcse'].item():.{digits}f})"


def test_a_list_across_puts_each_number_under_its_combination(summary):
    table = read(summary, "coverage", "bias", across=["n", "alpha"], digits={"coverage": 2, "bias": 4})
    assert list(table)[:5] == ["rho", "procedure", "done", *(f"coverage, n=10, nominal 0.{x}0" for x in (8, 9))]
    assert table.shape == (4, 3 + 2 * 6)
    for _, row in table.iterrows():
        for n, alpha in [(n, alpha) for n in (10, 30) for alpha in (0.05, 0.1, 0.2)]:
            cell = summary.sel(rho=float(row.rho), procedure=row.procedure, n=n, alpha=alpha)
            assert row[f"coverage, n={n}, nominal {1 - alpha:.2f}"] == entry(cell, "coverage", 2)
            assert row[f"bias, n={n}, nominal {1 - alpha:.2f}"] == entry(cell, "bias", 4)


def test_only_the_combinations_of_a_design_get_columns():
    table = read(trial().sel(estimand="arm"), "rejected", across=["effect", "n"])
    assert list(table)[-4:] == ["done", "effect=0, n=200", "effect=0.5, n=50", "effect=1, n=20"]


def test_digits_leave_counts_whole():
    row = read(one_cell(estimate=[1.0, 2.0]).assign(truth=0.0), "bias", "estimates", "coverage_lower", digits=1)
    assert row.iloc[0].tolist()[3:] == ["2", "1.5 (0.5)", "2", "0.2"]


def test_labels_rename_measures_factors_and_values(summary):
    labels = {
        "rejected": "Power",
        "n": "Size",
        "done": "R",
        "online": "Online GUe",
        "rho": {"rho": "Dependence", 0: "none"},
        "mean_area": "a measure that another table has",
    }
    table = read(summary.sel(alpha=0.1), "power", across="n", labels=labels)
    assert list(table) == ["Dependence", "procedure", "alpha", "R", "Power, Size=10", "Power, Size=30"]
    assert table.iloc[:, :2].values.tolist() == [[r, p] for r in ("none", "0.5") for p in ("Online GUe", "offline")]
    assert table.iloc[:, 4:].values.tolist() == read(summary.sel(alpha=0.1), "power", across="n").values[:, 4:].tolist()


def test_labels_may_name_what_a_selection_from_a_store_left_out():
    ds = with_manifest(study(replications=5), lambda **_: {}).sel(procedure=["online"])
    assert {*read(ds, labels={"online": "A", "offline": "B"}).procedure} == {"A"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"digits": -1}, "digits=3"),
        ({"digits": True}, "digits=3"),
        ({"digits": {"bais": 2}}, "Did you mean 'bias'"),
        ({"labels": ["a"]}, "not a mapping"),
        ({"labels": {"onlin": "A"}}, "Did you mean 'online'"),
        ({"labels": {"rho": {0.7: "A"}}}, "Choose from: 0, 0.5"),
        ({"labels": {"bias": {0: "A"}}}, "no dimension or factor"),
        ({"labels": {"n": None}}, "not text"),
        ({"labels": {"online": "offline"}}, "2 values of procedure would read 'offline'"),
        ({"across": ["n", "m"]}, "no dimension 'm'"),
        ({"across": ["n", "n"]}, "twice"),
        ({"caption": 3}, "not text"),
        ({"caption": "A", "format": "csv"}, "no place for a caption"),
    ],
)
def test_bad_options_are_refused(summary, options, message):
    with pytest.raises(BadInput, match=message):
        summary.gue.table(**options)


def test_a_table_is_text_that_a_notebook_shows_as_a_table(summary):
    table = summary.gue.table(across=["n", "alpha"], context=False, caption="a < b", labels={"online": "<b>"})
    assert isinstance(table, str)
    assert table.endswith("|\n\nTable: a \\< b\n")
    html = pickle.loads(pickle.dumps(table))._repr_html_()
    assert "<caption>a &lt; b</caption>" in html
    assert "<b>" not in html
    assert re.findall(r'colspan="(\d)"[^>]*>([^<]*)', html) == [("3", ""), ("3", "n=10"), ("3", "n=30")]
    assert html.count("<td") == 4 * 9


def test_latex_has_a_row_of_headings_for_each_name_across(summary):
    latex = summary.gue.table(across=["n", "alpha"], context=False, format="latex", caption="95% sets")
    assert latex.startswith("\\begin{table}\n\\centering\n\\caption{95\\% sets}\n")
    assert r"\multicolumn{3}{c}{} & \multicolumn{3}{c}{n=10} & \multicolumn{3}{c}{n=30} \\" in latex
    assert r"\cmidrule(lr){4-6} \cmidrule(lr){7-9}" in latex


def test_latex_sets_greek_letters_and_scripts_as_mathematics():
    assert latex_text("β̂₁₂ ≤ λ², é") == r"$\hat{\beta}$$_{1 2}$ $\leq$ $\lambda$$^{2}$, é"


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="there is no pdflatex on PATH")
def test_latex_compiles_with_booktabs_alone(tmp_path):
    ds = study({"a_b": AWKWARD}, AWKWARD[:2], n=[10], alpha=[0.1], replications=5)
    tables = [
        ds.gue.table("bias", across=across, format="latex", caption=" ".join(AWKWARD), labels={"bias": AWKWARD[4]})
        for across in (None, "a_b", ["a_b", "procedure"])
    ]
    letters = "\n".join(latex_text(chr(code)) for code in range(0x21, 0x2300) if chr(code).isprintable())
    body = "\n".join([r"\listoftables", *tables, letters])
    (tmp_path / "paper.tex").write_text(
        f"\\documentclass{{article}}\\usepackage{{booktabs}}\\begin{{document}}\n{body}\n\\end{{document}}", "utf-8"
    )
    for _ in range(2):  # the second run reads the captions back for the list of tables
        command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "-draftmode", "paper.tex"]
        done = subprocess.run(command, cwd=tmp_path, stdin=subprocess.DEVNULL, capture_output=True)
        assert done.returncode == 0, done.stdout[-2000:]


@pytest.fixture(scope="module")
def one_panel():
    return study(procedures=["online"], n=[10], alpha=[0.1], replications=20, paths=True)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_draws_on_given_axes_and_leaves_the_rest_of_the_figure(one_panel, kind):
    figure = Figure((8, 4))
    other, ax = figure.subplots(1, 2)
    options = {"count": 1} if kind == "dominance" else {}
    assert getattr(one_panel.gue.plot, kind)(ax=ax, **options) is figure
    assert ax.has_data()
    assert ax.get_title()
    assert ax.texts[-1].get_text().startswith("Finished replications: 20.")
    assert (other.has_data(), figure.texts, figure.legends, figure.get_figwidth()) == (False, [], [], 8)


def test_given_axes_get_the_same_lines_even_if_they_have_a_log_scale(summary):
    figure = Figure()
    ax = figure.subfigures(1, 2)[0].subplots(subplot_kw={"xscale": "log"})
    own = summary.sel(rho=0.5).gue.plot.coverage_by_n().axes[0]
    assert summary.sel(rho=0.5).gue.plot.coverage_by_n(ax=ax) is figure
    assert [line.get_xydata().tolist() for line in ax.lines] == [line.get_xydata().tolist() for line in own.lines]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["online", "offline", "nominal"]


def test_several_panels_are_refused_before_anything_is_drawn(summary):
    ax = Figure().subplots()
    with pytest.raises(BadInput, match=r"a panel for each rho\. Select .* such as those with rho=0,"):
        summary.gue.plot.coverage_by_n(ax=ax)
    assert not ax.has_data()
    with pytest.raises(BadInput, match="one matplotlib Axes"):
        summary.gue.plot.coverage_by_n(ax=Figure().subplots(2))
    with pytest.raises(BadInput, match="one matplotlib Axes"):
        check_figures({"mine": {"plot": "coverage", "ax": 1}})


def test_a_table_takes_a_varied_argument_across(varied):
    assert list(read(varied, "mean_width"))[:2] == ["procedure", "n"]
    table = read(varied, "mean_width", across="kind", digits=3)
    assert list(table) == ["method", "lam", "n", "alpha", "done", "kind=HC0", "kind=HC3", "no kind"]
    widths = [entry(varied.isel(procedure=i), "mean_width", 3) for i in range(5)]
    assert table.drop(columns=["n", "alpha", "done"]).values.tolist() == [
        ["robust", "1", widths[0], widths[2], "-"],
        ["robust", "2", widths[1], widths[3], "-"],
        ["classical", "-", "-", "-", widths[4]],
    ]


def heights(axes) -> dict[str, list[float]]:
    return {line.get_label(): [y for y in line.get_ydata() if not np.isnan(y)] for line in axes.lines}


def test_a_plot_takes_a_varied_argument_as_its_axis(varied):
    a, b, c, d, classical = varied.mean_width.values.ravel()
    (axes,) = varied.gue.plot.measure("mean_width", x="kind").axes
    assert [text.get_text() for text in axes.get_xticklabels()] == ["HC0", "HC3", "no kind"]
    assert heights(axes) == {"robust(lam=1)": [a, c], "robust(lam=2)": [b, d], "classical": [classical]}
    (axes,) = varied.gue.plot.measure("mean_width", x="lam").axes
    assert heights(axes) == {"robust(kind=HC0)": [a, b], "robust(kind=HC3)": [c, d], "classical": [classical] * 2}
    first, second = varied.gue.plot.measure("mean_width", x="lam", hue="kind").axes
    assert (first.get_title(), heights(first)) == ("procedure=robust", {"kind=HC0": [a, b], "kind=HC3": [c, d]})
    assert heights(second) == {"no kind": [classical] * 2}
    (axes,) = varied.gue.plot.measure("mean_width", x="method").axes
    assert heights(axes)["kind=HC3, lam=1"] == [c]


def test_a_plot_against_a_varied_argument_counts_each_pending_replication_once():
    ds = stopped(study(procedures=["a(k=1)", "a(k=2)", "b"], n=[10], alpha=[0.1], replications=10), after=6)
    ds = ds.assign_coords(method=("procedure", ["a", "a", "b"]), k=("procedure", [1, 2, np.nan]))
    assert "pending: 12 in all" in ds.gue.plot.measure("coverage", x="k").get_supxlabel()
