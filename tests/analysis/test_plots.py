"""What the figures draw, and which figures a run gets."""

import io
import subprocess
import sys

import numpy as np
import pytest
from analysis.synthetic import on_disk, stopped, study, with_manifest

import gue_sim.analysis.accessor  # noqa: F401
from gue_sim.analysis import figures
from gue_sim.analysis.outputs import check_figures, render
from gue_sim.analysis.plots.kinds import KINDS
from gue_sim.errors import BadInput

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


@pytest.fixture(scope="module")
def ds():
    return study(paths=True, replications=100)


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """Stopped early, with one level, a missing cell, unbounded and empty sets, and labels like TeX."""
    ds = study({"loss": [r"$\bad{$", "gone"]}, ["_a", "$x^$"], n=[10], alpha=[0.1], replications=100, paths=True)
    ds = stopped(ds, after=30)
    ds.status[1] = 0
    ds.width[0, 0], ds.upper[0, 0], ds.outline_x[0, 0] = np.inf, np.inf, np.nan
    ds.width[0, 1, ..., 0], ds.lower[0, 1, ..., 0], ds.upper[0, 1, ..., 0] = 0, np.nan, np.nan
    return on_disk(ds, tmp_path_factory.mktemp("store") / "s.zarr", block=100)


def line(axes, name):
    (found,) = (line for line in axes.lines if line.get_label().startswith(name))
    return found.get_xydata().T


def legend(figure) -> list[str]:
    return [text.get_text() for box in figure.legends for text in box.get_texts()]


def footer(figure) -> str:
    return " ".join(figure.get_supxlabel().split())


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_copes_with_an_awkward_store(awkward, kind):
    figure = getattr(awkward.gue.plot, kind)()
    figure.savefig(io.BytesIO(), dpi=40)
    assert footer(figure).startswith("Finished replications: 30; pending: 340 in all.")
    assert figure.axes[0].get_ylabel() or kind == "heat_map"


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_copes_with_one_selected_point_and_with_nothing_done(ds, kind):
    point = ds.sel(procedure="online", n=30, alpha=0.1)
    assert "procedure=online" in getattr(point.gue.plot, kind)().get_suptitle()
    assert footer(getattr(stopped(ds, after=0).gue.plot, kind)()).startswith("No finished replications")


def test_coverage_is_drawn_in_order_of_level_in_its_exact_band(ds):
    summary = ds.gue.summary().sel(procedure="offline", n=30, alpha=[0.2, 0.1, 0.05])
    axes = ds.gue.plot.coverage().axes[1]
    assert axes.get_title() == "n=30"
    np.testing.assert_allclose(line(axes, "offline"), [[0.8, 0.9, 0.95], summary.coverage])
    np.testing.assert_allclose(*line(axes, "nominal"))
    band = axes.collections[1].get_paths()[0].vertices[:, 1]
    assert set(band) == {*summary.coverage_lower.values, *summary.coverage_upper.values}


def test_a_wide_range_of_levels_gets_a_logit_axis():
    assert study(n=[10], alpha=[0.005, 0.05, 0.5]).gue.plot.coverage().axes[0].get_xscale() == "logit"


def test_type_two_error_by_another_hue():
    ds = study({"loc": [0.0, 1.5]}, ["online"])
    axes = ds.gue.plot.power(type_two=True, hue="loc").axes[0]
    power = ds.gue.summary().power.sel(loc=1.5, procedure="online", alpha=0.05, n=[10, 30])
    np.testing.assert_allclose(line(axes, "loc=1.5"), [[10, 30], 1 - power])


@pytest.fixture
def shifted(run):
    """Normal data with the means 0 and 1, under the given settings of `test`."""
    small = "calibrator=fixed", "procedures.offline=null", "n=[5,10]", "replications=20", "engine=numpy"
    return lambda *test: run("-m", "distribution.loc=0,1", *small, *test).gue.summary()


@pytest.mark.parametrize(
    ("test", "false_at"),
    [(["test.point=0"], [1]), (["test.lower=0.5"], [0]), (["test.upper=0"], [1]), (["test.point=0.5"], [0, 1])],
)
def test_the_type_two_error_is_drawn_only_where_the_null_is_false(shifted, test, false_at):
    figure = shifted(*test).gue.plot.power(type_two=True, hue="distribution_loc")
    assert legend(figure) == [*(f"distribution_loc={loc}" for loc in false_at), "1 - alpha"]
    assert ("the null is true are left out" in footer(figure)) == (len(false_at) == 1)


def test_under_a_true_null_a_rejection_is_called_a_type_one_error(shifted):
    summary = shifted("test.point=0")
    true_null = summary.sel(distribution_loc=0)
    assert true_null.gue.plot.power(type_two=True).get_suptitle().startswith("Share not rejected")
    assert "type I error" in footer(true_null.gue.plot.power())
    assert "type I error" not in footer(summary.gue.plot.power())


def observed(ds, truth):
    return with_manifest(ds, lambda procedure: {"distribution": {"_name_": "observed", "truth": truth}})


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        *((kind, {}) for kind in ("measure", "coverage", "coverage_by_n", "width_by_coverage", "nested_loop", "zip")),
        ("power", {}),
        ("power", {"type_two": True}),
        ("trajectories", {"variable": "covered_path"}),
    ],
)
def test_a_share_of_seeds_is_not_compared_with_the_nominal_level(ds, kind, options):
    ds = ds.sel(alpha=[0.05]) if kind == "width_by_coverage" else ds
    for results, is_fixed in ((ds, False), (observed(ds, truth=1.0), True)):
        figure = getattr(results.gue.plot, kind)(**options)
        assert {"nominal", "alpha", "1 - alpha"}.isdisjoint(legend(figure)) == is_fixed
        assert ("has the same data" in footer(figure)) == is_fixed


@pytest.mark.parametrize(("truth", "name"), [(None, "estimate from all the data"), (1.0, "truth")])
def test_the_minimiser_over_fixed_data_is_not_called_the_truth(ds, truth, name):
    results = observed(ds, truth)
    assert legend(results.gue.plot.intervals()) == [name]
    assert results.gue.plot.zip().axes[-1].get_xlabel() == f"Set minus the {name}"
    in_plane = results.assign(truth=("coordinate", [2.0, 1.0])).gue.plot.outlines()
    assert in_plane.axes[0].get_legend().get_texts()[-1].get_text() == name


def test_widths_side_by_side_are_drawn_from_zero_and_an_infinite_one_is_named():
    ds = study(procedures=["a", "b", "c"], n=[10], alpha=[0.05])
    ds.width[1] = np.inf
    axes = ds.gue.plot.measure("median_width", x="procedure").axes[0]
    assert axes.get_ylim()[0] <= 0
    assert [(text.get_position()[0], text.get_text()) for text in axes.texts] == [(1, "infinite")]


def test_a_line_that_lies_under_another_is_pointed_out():
    ds = study(n=[10])
    assert "cannot be seen" not in footer(ds.gue.plot.coverage())
    ds.covered[...] = 1
    assert "Where online cannot be seen, it lies under offline." in footer(ds.gue.plot.coverage())


def test_dropping_observations_is_not_called_stopping(run):
    settings = "selection=tukey_fences", "selection.fences=sample", "calibrator=fixed", "replications=20"
    ds = run(*settings, "engine=numpy", "procedures.online=null")
    assert f"Mean sample size: {ds.sample_size.mean().item():.3g}." in footer(ds.gue.plot.coverage())


def test_figures_get_file_names_that_every_system_can_hold(monkeypatch):
    monkeypatch.setattr(figures, "as_files", lambda figure: {"png": b"", "pdf": b""})
    asked = {name: {"plot": "heat_map", "y": "loc"} for name in ("Coverage", "aux", "con.1", "Mine", "draft.tmp")}
    ds = study({"loc": [0.0, 1.0]}, figures=asked)
    files = dict(render(ds, ds.gue.summary(), report=True))
    stems = ("Coverage_1", "aux_1", "con_1_1", "Mine", "draft.tmp", "coverage")
    assert {f"figures/{stem}.png" for stem in stems} <= files.keys()
    assert len({name.lower() for name in files}) == len(files)
    assert b"figures/Coverage_1.pdf" in files["report.html"]


def test_an_experiment_names_its_labels_in_every_figure(monkeypatch):
    drawn = []
    monkeypatch.setattr(figures, "as_files", lambda figure: drawn.append(figure) or {"png": b""})
    asked = {
        "names": {"loc": {0: "no shift", 1 / 3: "a third"}, "procedure": {"online": "Online GUe"}},
        "lines": {"plot": "coverage", "hue": "loc", "sel": {"procedure": "online", "n": 10}},
        "ticks": {"plot": "heat_map", "y": "loc"},
    }
    check_figures(asked)
    ds = study({"loc": [0.0, 1 / 3, 2.0]}, figures=asked)
    assert [drawing.name for drawing in figures.drawings(ds, ds.gue.summary())][:3] == ["lines", "ticks", "coverage"]
    lines, ticks, default = drawn[:3]
    assert legend(lines) == ["no shift", "a third", "loc=2", "nominal"]
    assert "Online GUe" in lines.get_suptitle()
    assert [tick.get_text() for tick in ticks.axes[0].get_yticklabels()] == ["no shift", "a third", "2"]
    assert legend(default) == ["Online GUe", "offline", "nominal"]
    assert default.axes[0].get_title() == "no shift\nn=10"


def test_names_must_map_labels_to_texts_and_a_figure_may_still_be_called_names():
    with pytest.raises(BadInput, match=r"figures\.names: procedure=GUe is not a mapping from labels to names"):
        check_figures({"names": {"procedure": "GUe"}})
    ds = study(figures={"names": {"plot": "zip"}})
    assert next(figures.drawings(ds, ds.gue.summary())).title.startswith("Zip plot")


def test_the_overviews_keep_values_with_their_labels():
    ds = study({"loss": ["b", "a"]})
    coverage = ds.gue.summary().coverage.sortby("n")
    axes = ds.gue.plot.heat_map().axes[0]
    row = [tick.get_text() for tick in axes.get_yticklabels()].index("a, offline, 10")
    assert [tick.get_text() for tick in axes.get_xticklabels()] == ["0.2", "0.1", "0.05"]
    expected = coverage.sel(loss="a", procedure="offline", n=10, alpha=[0.2, 0.1, 0.05]) - [0.8, 0.9, 0.95]
    np.testing.assert_allclose(axes.images[0].get_array()[row], expected)
    _, steps = line(ds.gue.plot.nested_loop().axes[0], "offline")
    np.testing.assert_allclose(steps[:-1], coverage.sel(procedure="offline", alpha=0.05).values.ravel())


def test_trajectories_are_medians_of_finished_runs_beside_the_theory(ds):
    theory = {"label": "root", "scale": None, "power": -0.5, "log_power": 0.5}
    figure = stopped(ds, after=30).gue.plot.trajectories(variable="log_gue_path", per_step=True, theory=theory)
    paths = ds.log_gue_path.sel(procedure="online", alpha=0.05)[:30] / ds.step
    steps, median = line(figure.axes[0], "online")
    np.testing.assert_allclose(median, paths.median("replication"))
    shape = np.sqrt(np.log(steps) / steps)
    np.testing.assert_allclose(line(figure.axes[0], "root (matched")[1, 1:], (shape * median[-1] / shape[-1])[1:])


def test_the_zip_plot_puts_the_misses_on_top(ds):
    cell = ds.sel(procedure="offline", n=10, alpha=0.1)
    covers, misses = (c.get_segments() for c in cell.gue.plot.zip().axes[0].collections)
    assert len(covers) == cell.covered.sum()
    assert max(segment[0, 1] for segment in covers) < min(segment[0, 1] for segment in misses)


def test_dominance_shows_six_sequences_and_the_share_of_all(ds):
    figure = ds.gue.plot.dominance()
    share = ds.gue.summary().unit_dominance.sel(procedure="online", n=30, alpha=0.05).item()
    assert len(figure.axes) == 6
    assert f"in {round(40 * share)} of 40 sequences" in footer(figure)
    expected = ds.dominance_path.sel(procedure="online", alpha=0.05)[5]
    np.testing.assert_allclose(line(figure.axes[5], "estimate")[1], expected)


def test_outlines_and_bands_of_a_disc(ds):
    legend = ds.gue.plot.outlines().axes[0].get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["online: area 0.0314", "offline: area 0.125"]
    x, low = line(ds.gue.plot.bands().axes[0], "offline")
    np.testing.assert_allclose(low, 2 + x - 0.2 * np.hypot(1, x), atol=1e-3)


def test_a_huge_sweep_says_what_it_leaves_out():
    figure = study({"seed": range(50)}, n=[10], replications=5).gue.plot.coverage()
    assert len(figure.axes) == 16
    assert "leaves out 34 combinations" in footer(figure)


def test_experiments_add_replace_and_drop_figures(monkeypatch):
    monkeypatch.setattr(figures, "as_files", lambda figure: {"png": b""})
    asked = {
        "mine": {"plot": "coverage", "sel": {"n": [10, 99], "procedure": "gone", "seed": 1}, "hue": "loss"},
        "width_by_coverage": None,
        "power": {"plot": "power", "type_two": True},
        "rings": {"plot": "outlines"},
    }
    ds = study(figures=asked)
    drawn = {drawing.name: drawing for drawing in figures.drawings(ds, ds.gue.summary())}
    assert list(drawn) == ["mine", "power", "rings", "coverage", "coverage_by_n"]
    assert drawn["mine"].title.endswith("\nn=10")
    assert len(drawn["mine"].remarks) == 4
    assert drawn["power"].title.startswith("Type II error")
    assert not drawn["rings"].files
    assert "needs 'outline_x'" in drawn["rings"].remarks[0]


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"plot": "coverge"}, "figures.mine: .*Did you mean 'coverage'"),
        ({"sel": {}}, "Give it a plot"),
        ("coverage", "Give it a plot"),
        ({"plot": "zip", "cuont": 3}, "Did you mean 'count'"),
        ({"plot": "zip", "count": 0}, "count=0 is not a whole number"),
        ({"plot": "zip", "sel": 0.05}, "not a mapping"),
        ({"plot": "coverage", "measure": "bias"}, "no coverage measure 'bias'"),
        ({"plot": "coverage", "hue": 3}, "not a dimension"),
        ({"plot": "power", "type_two": "yes"}, "not true or false"),
        ({"plot": "trajectories", "variable": "omega"}, "Did you mean 'omega_path'"),
        ({"plot": "trajectories", "theory": {"powr": 1}}, "Did you mean 'power'"),
        ({"plot": "trajectories", "theory": {"power": "half"}}, "theory.power=half is not a number"),
    ],
)
def test_a_bad_figure_is_refused(spec, message):
    with pytest.raises(BadInput, match=message):
        check_figures({"mine": spec})


def test_a_figure_cannot_be_named_out_of_its_folder():
    with pytest.raises(BadInput, match="file name"):
        check_figures({"../mine": {"plot": "zip"}})


def test_checking_figures_imports_nothing_heavy():
    script = (
        "import sys, gue_sim.analysis.accessor, gue_sim.analysis.outputs as outputs;"
        "outputs.check_figures({'a': {'plot': 'zip', 'count': 5}, 'b': None});"
        "print([name for name in ('matplotlib', 'jinja2', 'scipy.stats') if name in sys.modules])"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"


def test_a_procedure_keeps_its_colour_in_a_selection(ds):
    selected = figures._select(ds.gue.summary(), {"procedure": "offline"}, [])
    one, both = (summary.gue.plot.coverage().axes[0].lines for summary in (selected, ds.gue.summary()))
    assert one[0].get_color() == both[1].get_color() != both[0].get_color()
