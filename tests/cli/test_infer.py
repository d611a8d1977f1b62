"""The `infer` command gives the library's numbers for a file, and explains the odd ones."""

import json
import subprocess
import sys

import numpy as np
import pytest

import gue_sim
from gue_sim.api.fitted import Fit
from gue_sim.cli.infer.analysis import analyse
from gue_sim.cli.infer.arguments import parse
from gue_sim.cli.infer.command import infer
from gue_sim.cli.infer.plot import draw_sequence
from gue_sim.errors import BadInput

RNG = np.random.default_rng(0)
A, B = RNG.normal(size=(2, 40))
Y = 1 + 2 * A - B + RNG.normal(size=40)
ODD_NAMES = ["e zC", "dose, mg", "[Na]", "size [cm]", "Größe", "a=b", "$x_$", "1e3", "null"]


def write(path, columns):
    rows = zip(*(np.asarray(values).tolist() for values in columns.values()), strict=True)
    lines = [",".join(f'"{name}"' for name in columns), *(",".join(map(str, row)) for row in rows)]
    path.write_text("\n".join(lines), encoding="utf-8")
    return str(path)


@pytest.fixture
def file(tmp_path):
    columns = {"y": Y, "a": A, "b": B, "sorted": np.sort(A), "same": np.full(40, 3.0), "far": 1e9 + A}
    return write(tmp_path / "n=40.csv", columns | dict.fromkeys(ODD_NAMES, B))


@pytest.fixture
def run(file, capsys):
    def run(*arguments, file=file):
        assert infer([file, *arguments, "format=json"]) == 0
        out, err = capsys.readouterr()
        result = json.loads(out, parse_constant=pytest.fail)
        assert err.splitlines() == [f"Note: {note}" for note in result["notes"]]
        return result

    return run


def ends(member):
    return member["lower"], member["upper"]


def test_refit_growth_reaches_the_online_fit(run):
    result = run("x=a", "y=y", "loss=huber", "refit_growth=0.5")
    fits = [gue_sim.online(np.column_stack([A, Y]), "huber", refit_growth=growth) for growth in (0.5, 0)]
    assert ends(result["online"]) == fits[0].interval() != fits[1].interval()
    with pytest.raises(BadInput, match="refit_growth=10% is not a number from 0 to 1"):
        run("column=y", "refit_growth=10%")


def test_the_offline_set_solves_the_formula(run):
    result = run("column=a", "calibrator=0.5", "alpha=0.1")
    first, second = A[:20], A[20:]
    half_width = np.sqrt((second.mean() - first.mean()) ** 2 + np.log(10) / (0.5 * 20))
    assert ends(result["offline"]) == pytest.approx(second.mean() + np.array([-half_width, half_width]))
    assert [result[name]["estimate"] for name in ("online", "offline")] == pytest.approx([A.mean()] * 2)
    assert (result["n"], result["notes"]) == (40, [])


@pytest.mark.parametrize("procedure", ["online", "offline"])
def test_every_setting_reaches_the_fit(run, procedure):
    settings = "loss=quantile loss.q=0.7 loss.start=1e-1 loss.lower=-2 alpha=0.2 seed=3 calibrator=bootstrap"
    result = run("column=a", *settings.split(), "calibrator.grid=[0,2,21]")
    loss = gue_sim.losses.Quantile(0.7, start=0.1, lower=-2)
    calibrator = gue_sim.calibrators.Bootstrap(grid=(0, 2, 21))
    fit = getattr(gue_sim, procedure)(A, loss=loss, calibrator=calibrator, alpha=0.2, seed=3)
    assert (result[procedure]["estimate"], ends(result[procedure])) == (fit.estimate, fit.interval())


def test_the_defaults_are_the_librarys(run):
    assert ends(run("column=a")["online"]) == gue_sim.online(A).interval()


def test_a_regression_lists_every_coordinate(run):
    result = run("y=y", "x=[b, 'a']", "loss=quantile_regression", "loss.focus=1", "calibrator=1")
    fit = gue_sim.online(np.column_stack([B, A, Y]), loss="quantile_regression", calibrator=1)
    coordinates = result["online"]["coordinates"]
    assert [coordinate["name"] for coordinate in coordinates] == ["intercept", "b", "a"]
    assert [coordinate["estimate"] for coordinate in coordinates] == fit.estimate.tolist()
    assert [ends(coordinate) for coordinate in coordinates] == [fit.interval(j) for j in range(3)]
    assert (ends(result["online"]), result["extent"]) == (fit.interval(1), "projection")


@pytest.mark.parametrize("name", ODD_NAMES)
def test_any_name_can_be_a_column(run, name):
    result = run(f"column={name}", "calibrator=1")
    assert (result["columns"], result["online"]["estimate"]) == ([name], pytest.approx(B.mean()))


def test_lists_take_odd_names():
    request = parse(["data.csv", "x=[size [cm],'dose, mg', e zC]", "y=[Na]"])
    assert request.columns == ["size [cm]", "dose, mg", "e zC", "[Na]"]


def test_reader_options_reach_the_reader(run, tmp_path):
    (tmp_path / "odd.txt").write_text("id:mass\na:1,500 kg\nb:lost 2\nc:2,500 kg\nd:9 kg\n", encoding="utf-16-le")
    options = ["delimiter=:", "decimal=comma", "rows=3", "missing=[lost 2]", "encoding=utf-16-le"]
    result = run("column=[mass]", "extract=[0-9,]+", *options, file=str(tmp_path / "odd.txt"))
    assert (result["n"], result["online"]["estimate"]) == (2, 2.0)


@pytest.mark.parametrize(("rows", "unbounded"), [(10, 2), (11, 1), (19, 1), (20, 0)])
def test_the_warm_up_explains_an_unbounded_set(run, rows, unbounded):
    result = run("column=a", f"rows={rows}")
    members = [result[name] for name in ("online", "offline") if result[name]["status"] == "unbounded"]
    assert [ends(member) for member in members] == [(None, None)] * unbounded
    assert sum("warm-up of 10" in note for note in result["notes"]) == unbounded


def test_ties_explain_a_rate_of_zero(run):
    assert "tied" in run("column=same")["notes"][0]


def test_an_empty_set_is_explained(run, monkeypatch):
    monkeypatch.setattr(Fit, "interval", lambda *_: (np.nan, np.nan))  # Real data seldom give one.
    result = run("column=a")
    assert (result["online"]["status"], ends(result["online"])) == ("empty", (None, None))
    assert "online set is empty" in result["notes"][0]


def test_sorted_rows_draw_a_warning(run):
    assert "sorted by 'sorted'" in run("column=sorted")["notes"][0]


def test_a_shuffle_is_the_librarys_and_is_said(run):
    result = run("column=sorted", "shuffle=true", "seed=3")
    assert ends(result["online"]) == gue_sim.online(np.sort(A), shuffle=True, seed=3).interval()
    assert ends(result["offline"]) == gue_sim.offline(np.sort(A), shuffle=True, seed=3).interval()
    (note,) = result["notes"]
    assert "no cure for a time series" in note


def test_heavy_tails_draw_one_note(run, tmp_path):
    file = write(tmp_path / "revenue.csv", {"z": np.exp(2 * A)})
    assert sum("calibrator=guarded" in note for note in run("column=z", file=file)["notes"]) == 1


SITE = RNG.choice(["south", "north", "None"], size=40)


@pytest.fixture
def sites(tmp_path):
    code = np.select([SITE == "south", SITE == "north"], [10, 9], 2)
    columns = {"site": SITE, "code": code, "a": A, "y": Y, "alive": np.where(Y > 1, "yes", "no")}
    odd = {
        "typo": [*A[:5], "1.o", *A[6:]],
        "mass": [f"{k % 3} kg" for k in range(40)],
        "name": [f"s{k}" for k in range(40)],
    }
    return write(tmp_path / "sites.csv", columns | odd)


@pytest.mark.parametrize(
    ("arguments", "reference", "names", "levels"),
    [
        ("x=[site,a]", {"site": "None"}, ["site=north", "site=south"], ["north", "south"]),
        ("x=[site,a] reference.Site=south", {"site": "south"}, ["site=None", "site=north"], ["None", "north"]),
        ("x=[code,a] categorical=code", {"code": "2"}, ["code=9", "code=10"], ["north", "south"]),
    ],
)
def test_categories_become_indicators(run, sites, arguments, reference, names, levels):
    result = run(*arguments.split(), "y=y", "loss=quantile_regression", "calibrator=1", file=sites)
    z = np.column_stack([levels[0] == SITE, levels[1] == SITE, A, Y])
    fit = gue_sim.online(z, loss="quantile_regression", calibrator=1)
    coordinates = result["online"]["coordinates"]
    assert [coordinate["name"] for coordinate in coordinates] == ["intercept", *names, "a"]
    assert [ends(coordinate) for coordinate in coordinates] == [fit.interval(j) for j in range(4)]
    assert result["reference"] == reference
    assert f"level, '{next(iter(reference.values()))}'" in result["notes"][0]


def test_a_response_may_be_two_words(run, sites):
    result = run("x=a", "y=alive", "loss=threshold", "calibrator=1", file=sites)
    assert ends(result["online"]) == gue_sim.online(np.c_[A, Y > 1], loss="threshold", calibrator=1).interval()
    assert "'yes' counts as 1" in result["notes"][0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("x=typo y=y", "line 7: '1.o'.*categorical='typo'"),
        ("x=mass y=y", "extract=.*categorical='mass'"),
        ("x=name y=y", "40 level"),
        ("x=a y=site", "3 level"),
        ("x=site y=y reference.site=sooth", "Did you mean 'south'"),
        ("x=code y=y reference.code=9", "categorical=code"),
        ("x=a y=y categorical=code", "not among a, y"),
        ("x=[site,a] y=y missing=[north,south]", "1 level"),
    ],
)
def test_doubtful_categories_are_refused(sites, arguments, message):
    with pytest.raises(BadInput, match=message):
        infer([sites, *arguments.split(), "loss=quantile_regression"])


def test_a_rate_at_the_cap_draws_a_warning(run):
    result = run("column=a", "calibrator=bootstrap", "calibrator.grid=[0.01,0.01,1]")
    assert "largest candidate, 0.01" in result["notes"][0]


def test_a_grid_that_is_too_low_explains_a_rate_of_zero(run):
    result = run("column=a", "calibrator=bootstrap", "calibrator.grid=[0,0.001,2]")
    assert "No candidate up to 0.001" in result["notes"][0]


def test_an_end_that_is_only_a_bound_is_pointed_out(run):
    result = run("column=a", "loss.upper=0.1")
    assert result["online"]["upper"] == 0.1
    assert "loss.upper=0.1" in result["notes"][0]


def test_an_offline_calibrator_gives_its_one_set(run):
    result = run("column=a", "calibrator=closed_form")
    assert result["online"] is None
    assert ends(result["offline"]) == gue_sim.offline(A, calibrator="closed_form").interval()
    assert "no online set" in result["notes"][0]


def test_the_table_has_enough_digits_for_a_narrow_set(file, capsys):
    infer([file, "column=far", "calibrator=0.5"])
    row = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("far"))
    _, estimate, lower, _, upper, *_ = row.split()
    fit = gue_sim.online(1e9 + A, calibrator=0.5)
    expected = [fit.estimate, *fit.interval()]
    assert [float(estimate), float(lower), float(upper)] == pytest.approx(expected, rel=0, abs=0.005)


@pytest.mark.parametrize(("origin", "unit"), [(1234567890123, 1), (0, 1e-12), (1.7e-3, 1e-12)])
@pytest.mark.parametrize("rows", [5, 40])
def test_text_and_plot_keep_their_digits_at_any_origin_and_unit(tmp_path, capsys, origin, unit, rows):
    arguments = [write(tmp_path / "far.csv", {"far": origin + unit * A[:rows]}), "column=far"]
    infer(arguments)
    row = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("far"))
    assert (float(row.split()[1]) - origin) / unit == pytest.approx(A[:rows].mean(), abs=0.02)
    (axes,) = draw_sequence(analyse(parse(arguments), say=print)).axes
    subtracted = float(axes.get_ylabel().partition("\N{MINUS SIGN}")[2] or 0)
    assert (subtracted - origin + axes.lines[0].get_ydata()[-1]) / unit == pytest.approx(A[:rows].mean(), abs=0.02)
    assert np.ptp(axes.get_ylim()) < 20 * unit


@pytest.mark.parametrize(("name", "start"), [("sets.png", b"\x89PNG"), ("sets.pdf", b"%PDF")])
def test_the_plot_is_saved(run, tmp_path, name, start):
    run("column=$x_$", "rows=12", f"plot={tmp_path / name}")
    assert (tmp_path / name).read_bytes().startswith(start)


def test_the_plot_shows_the_running_estimate(file):
    (axes,) = draw_sequence(analyse(parse([file, "column=a"]), say=print)).axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("observations", "a")
    assert axes.lines[0].get_ydata() == pytest.approx(A.cumsum() / np.arange(1, 41))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "column=NAME"),
        ("x=a", "both x="),
        ("colum=a", "Did you mean 'column'"),
        ("column=e zC", "in quotes"),
        ("column=a column=b", "twice"),
        ("column=", "no value"),
        ("column=sorte", "Did you mean 'sorted'"),
        ("column=[a,b]", "one number an observation"),
        ("column=[a,y] loss=quantile_regression", "x="),
        ("x=a y=y", "no response"),
        ("x=a y=y loss=hinge", "labels"),
        ("column=[a,b] extract=1", r"extract\.NAME="),
        ("column=a alpha=5", "alpha=0.05"),
        ("column=a alpha=nan", "alpha=0.05"),
        ("column=a seed=-1", "seed=-1"),
        ("column=a loss=absolut", "Did you mean 'absolute'"),
        ("column=a loss.q=0.5", r"loss\.q"),
        ("column=a loss.name=quantile", "loss=quantile"),
        ("column=a calibrator=-1", "-1"),
        ("column=a calibrator=1 calibrator.omega=2", "Keep one"),
        ("column=a shuffle=maybe", "shuffle=true"),
        ("column=a layout=raged", "Did you mean 'ragged'"),
        ("column=a format=xml", "json"),
        ("column=a plot=sets.doc", "png"),
        ("column=a plot=absent/sets.png", "folder"),
    ],
)
def test_bad_arguments_are_refused_and_print_no_result(file, capsys, arguments, message):
    with pytest.raises(BadInput, match=message):
        infer([file, *arguments.split()])
    assert capsys.readouterr().out == ""


def test_help_imports_nothing_heavy():
    code = "import sys, gue_sim.cli.infer.command as m; m.infer(['--help']); sys.exit('numpy' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.startswith("usage:")


@pytest.mark.slow
def test_the_betting_set_is_given_where_it_applies(run, tmp_path):
    """The ends are the values that a separate implementation gives."""
    order = np.random.default_rng(0).permutation(100)
    file = write(tmp_path / "ranks.csv", {"rank": order + 1, "share": (order + 0.5) / 100})
    assert ends(run("column=rank", "loss=absolute", file=file)["betting"]) == (34, 67)
    assert run("column=share", file=file)["betting"] is None
    bounded = run("column=share", "bounds=[0,1]", file=file)
    assert ends(bounded["betting"]) == pytest.approx((0.406295576, 0.593704424))
    assert bounded["betting"].keys() == bounded["online"].keys()
    one_sided = run("column=share", "bounds=[0,inf]", file=file)
    assert (one_sided["betting"]["upper"], "one-sided" in one_sided["notes"][-1]) == (None, True)
    for wrong, message in ("bounds=[0,0.5]", "lies outside"), ("bounds=1", "not two numbers"):
        with pytest.raises(BadInput, match=message):
            run("column=share", wrong, file=file)
